//! Why a node does not start, or ends.

use std::sync::Arc;

use runoff_consensus::{Halt, RecordError};
use runoff_network::NetworkError;
use runoff_primitives::{Hash, Height};
use runoff_runtime::{Fault, InvalidBlock};
use runoff_storage::StorageError;
use tokio::sync::watch;

/// Why a node does not start, or cannot go on.
#[derive(Clone, Debug, thiserror::Error)]
#[allow(missing_docs, reason = "each message says it")]
pub enum NodeError {
    #[error(transparent)]
    Storage(#[from] StorageError),
    #[error(transparent)]
    Network(Arc<NetworkError>),
    #[error(transparent)]
    Runtime(#[from] Fault),
    #[error(transparent)]
    Halt(#[from] Halt),
    #[error(transparent)]
    Record(#[from] RecordError),
    #[error(
        "the accepted block {hash} at height {height} fails when it is executed again: {reason}. \
         Run the binary that this chain needs"
    )]
    Replay { hash: Hash, height: Height, reason: Box<InvalidBlock> },
    #[error("halted at block {height}, because of --halt-at")]
    Halted { height: Height },
    #[error("halted before block {height}: {fault} and start the node again. Its files need no change")]
    UpgradeNeeded { height: Height, fault: Fault },
    #[error(
        "{0} does not go with an archive of states, which needs every block and is kept once --state-pruning archive \
         has been used. Leave that flag out, or give the archive up by moving db/state.db away"
    )]
    NotForArchive(&'static str),
    #[error("cannot start a thread: {0}")]
    Thread(String),
    #[error("the node's {part} ended: {reason}")]
    PartEnded { part: &'static str, reason: String },
}

impl NodeError {
    pub(crate) fn panicked(part: &'static str, panic: &(dyn std::any::Any + Send)) -> Self {
        let message = panic.downcast_ref::<&str>().copied().or_else(|| panic.downcast_ref::<String>().map(|s| &s[..]));
        Self::PartEnded { part, reason: format!("it panicked: {}", message.unwrap_or("no message")) }
    }

    pub(crate) fn thread(error: std::io::Error) -> Self {
        Self::Thread(error.to_string())
    }
}

/// Ends the node. Only the first reason is kept, as the later ones follow from it.
#[derive(Clone, Default)]
pub(crate) struct Alarm(watch::Sender<Option<NodeError>>);

impl Alarm {
    pub(crate) fn raise(&self, error: impl Into<NodeError>) {
        self.0.send_modify(|reason| {
            reason.get_or_insert(error.into());
        });
    }

    pub(crate) fn reason(&self) -> Option<NodeError> {
        self.0.borrow().clone()
    }

    pub(crate) async fn raised(&self) -> NodeError {
        let _ = self.0.subscribe().wait_for(Option::is_some).await;
        self.reason().expect("this sender keeps the channel open until there is a reason")
    }
}
