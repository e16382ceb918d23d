//! A node between opening its files and starting consensus, which is when a fast sync can replace its chain.

use std::collections::BTreeSet;
use std::path::PathBuf;
use std::sync::Arc;
use std::time::Instant;

use actix::Addr;
use runoff_consensus::crypto::Signer;
use runoff_consensus::{Chain, Envelope};
use runoff_network::Events;
use runoff_primitives::PeerId;
use runoff_storage::Storage;

use crate::executor::SaveSchedule;
use crate::sync::{FastSync, Outcome, SyncServer};
use crate::{AcceptedBlock, Client, History, NodeError};

pub(super) struct Opened {
    pub(super) chain: Arc<Chain>,
    pub(super) signer: Option<Arc<dyn Signer>>,
    pub(super) history: History,
    pub(super) data_dir: PathBuf,
    pub(super) storage: Storage,
    pub(super) saves: SaveSchedule,
    pub(super) client: Client,
    pub(super) events: Events,
    pub(super) sync: Addr<SyncServer>,
    /// Tells consensus of the reserved nodes.
    pub(super) reserved: Envelope,
    /// Links whose `Connected` event is read already.
    pub(super) peers: BTreeSet<PeerId>,
}

impl Opened {
    pub(super) async fn sync_fast(&mut self) -> Result<(), NodeError> {
        let started = Instant::now();
        let download = FastSync::open(&self.data_dir, self.chain.clone(), self.client.clone())?;
        let Outcome { snapshot, peers } = download.run(&mut self.events, &self.sync).await?;
        self.peers = peers;
        if let Some((anchor, state)) = snapshot {
            self.storage.install(&anchor, &state)?;
            let (block, events, receipts) = (anchor.block(), Default::default(), Vec::new());
            let (hash, height) = (block.header.hash(), block.header.number);
            // The pool cannot use a state whose runtime the binary lacks.
            let accepted = AcceptedBlock { hash, block, state, events, receipts };
            crate::executor::end_after(&accepted.head(), self.client.runtimes(), None).map_or(Ok(()), Err)?;
            self.client.jump_to(accepted);
            tracing::info!("Fast sync: finished at block {height} in {:.1?}", started.elapsed());
        } else {
            tracing::info!("Fast sync: no snapshot is needed, so this node goes on from its last block");
        }
        self.client.set_fast_sync(None);
        Ok(())
    }
}
