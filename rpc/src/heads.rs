//! Passes accepted blocks on to subscribers, so that the node itself wakes one listener however many there are.

use std::num::NonZero;
use std::sync::Arc;

use parity_scale_codec::Encode;
use runoff_actors::{AcceptedBlock, Head};
use runoff_primitives::{Header, hex};
use serde_json::{Value, json};
use tokio::sync::Semaphore;
use tokio::sync::broadcast::{self, Receiver, error::RecvError};

/// An accepted block, with its header written out once for everyone.
pub(crate) struct NewHead {
    pub(crate) head: Head,
    pub(crate) json: String,
}

impl From<Head> for NewHead {
    fn from(head: Head) -> Self {
        Self { json: header_json(&head.header).to_string(), head }
    }
}

/// A header as Substrate writes it.
pub(crate) fn header_json(header: &Header) -> Value {
    json!({
        "parentHash": header.parent_hash,
        "number": format!("{:#x}", header.number.0),
        "stateRoot": header.state_root,
        "extrinsicsRoot": header.extrinsics_root,
        "digest": { "logs": Vec::from_iter(header.digest.logs.iter().map(|item| hex::encode(item.encode()))) },
    })
}

/// The last few heads, shared by all subscribers. One that falls further behind finds a gap in the heights.
pub(crate) struct Heads(broadcast::Sender<Arc<NewHead>>, Semaphore);

/// How many subscribers are sent a head between two looks at the other clients.
const SUBSCRIBERS_PER_TURN: usize = 16;

impl Heads {
    pub(crate) fn new(max_lag_blocks: NonZero<usize>) -> Self {
        Self(broadcast::Sender::new(max_lag_blocks.get()), Semaphore::new(SUBSCRIBERS_PER_TURN))
    }

    pub(crate) fn subscribe(&self) -> Receiver<Arc<NewHead>> {
        self.0.subscribe()
    }

    /// A block wakes every subscriber at once. They pass here a few at a time, so that nobody waits behind them all.
    pub(crate) async fn wait_for_turn(&self) {
        let _turn = self.1.acquire().await;
        tokio::task::yield_now().await;
    }

    pub(crate) async fn relay(&self, mut accepted: Receiver<Arc<AcceptedBlock>>) {
        loop {
            match accepted.recv().await {
                Ok(block) if self.0.receiver_count() > 0 => drop(self.0.send(Arc::new(block.head().into()))),
                Ok(_) | Err(RecvError::Lagged(_)) => {}
                Err(RecvError::Closed) => return,
            }
        }
    }
}
