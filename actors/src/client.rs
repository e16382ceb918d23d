//! What the rest of the program sees of a running node.

use std::sync::atomic::{AtomicU64, Ordering::Relaxed};
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};
use std::time::Instant;

use runoff_consensus::{ChainLog, FinalityProof, Report};
use runoff_network::Network;
use runoff_primitives::{Block, Hash, Header, Height, ValidatorIndex};
use runoff_runtime::{Chain, Runtimes};
use runoff_storage::{Archive, LogReader, StorageError};
use tokio::sync::broadcast;

use crate::health::Vitals;
use crate::pool::PoolHandle;
use crate::recent::RecentStates;
use crate::status::{Progress, Status};
use crate::{AcceptedBlock, Head};

/// How many blocks a subscriber may fall behind before it is told that it lags.
const SUBSCRIBER_BACKLOG: usize = 512;

/// Why a client's question has no answer.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
#[allow(missing_docs, reason = "each message says it")]
pub enum ClientError {
    #[error("block {0} is not in the accepted chain")]
    UnknownBlock(Hash),
    #[error("the state at height {height} is pruned: the oldest that this node keeps is at height {oldest}")]
    StatePruned { height: Height, oldest: Height },
    #[error("block {height} is pruned: the oldest that this node keeps is {oldest}")]
    BlockPruned { height: Height, oldest: Height },
    #[error("block {hash} is pruned, or is not in the accepted chain: the oldest that this node keeps is {oldest}")]
    PrunedOrUnknown { hash: Hash, oldest: Height },
    #[error(transparent)]
    Storage(#[from] StorageError),
}

/// Reads the accepted chain from any thread, without involving consensus. Nothing that it shows is ever undone.
#[derive(Clone)]
pub struct Client(Arc<Shared>);

/// The handles that a [`Client`] passes on.
pub(crate) struct Services {
    pub(crate) chain: Chain,
    pub(crate) runtimes: Runtimes,
    pub(crate) log: LogReader,
    pub(crate) archive: Option<Archive>,
    pub(crate) network: Network,
    pub(crate) pool: PoolHandle,
    pub(crate) index: crate::Index,
    pub(crate) vitals: Arc<Vitals>,
    pub(crate) validator: Option<ValidatorIndex>,
}

struct Shared {
    services: Services,
    recent: Mutex<RecentStates>,
    progress: Mutex<Progress>,
    transactions: AtomicU64,
    accepted: broadcast::Sender<Arc<AcceptedBlock>>,
}

/// A panic under one of these locks ends the node, and until then what they guard is still true.
fn lock<T>(mutex: &Mutex<T>) -> MutexGuard<'_, T> {
    mutex.lock().unwrap_or_else(PoisonError::into_inner)
}

impl Client {
    pub(crate) fn new(services: Services, recent: RecentStates) -> Self {
        let (progress, transactions) = Default::default();
        let accepted = broadcast::Sender::new(SUBSCRIBER_BACKLOG);
        Self(Arc::new(Shared { services, recent: recent.into(), progress, transactions, accepted }))
    }

    /// Makes the next block readable, then tells subscribers, then the pool: whoever hears of it can read it.
    pub(crate) fn publish(&self, block: AcceptedBlock) {
        let block = Arc::new(block);
        let expired = lock(&self.0.recent).push(block.head(), Instant::now());
        self.vitals().seen().last_block = Instant::now();
        self.0.transactions.fetch_add(block.block.body.len() as u64, Relaxed);
        let _ = self.0.accepted.send(block.clone());
        self.pool().block_accepted(block);
        drop(expired);
    }

    pub(crate) fn vitals(&self) -> &Arc<Vitals> {
        &self.0.services.vitals
    }

    /// Moves on to a block that came with its state, by a fast sync. Subscribers hear of the blocks after it.
    pub(crate) fn jump_to(&self, block: AcceptedBlock) {
        self.index().resume_above(block.block.header.number);
        lock(&self.0.recent).restart_from(block.head());
        self.pool().block_accepted(Arc::new(block));
    }

    /// Says that a fast sync is under way, and for which height if that is known. `None` ends it.
    pub(crate) fn set_fast_sync(&self, target: Option<Height>) {
        lock(&self.0.progress).fast_sync = target;
    }

    pub(crate) fn is_fast_syncing(&self) -> bool {
        lock(&self.0.progress).fast_sync.is_some()
    }

    pub(crate) fn unarchived_below(&self, height: Height) -> Vec<runoff_state::State> {
        lock(&self.0.recent).unarchived_below(height)
    }

    pub(crate) fn report(&self, report: Report) {
        lock(&self.0.progress).update(report, Instant::now());
    }

    pub(crate) fn signing_stopped(&self) {
        lock(&self.0.progress).signing_stopped = true;
    }

    /// The hash of block 0.
    pub fn genesis_hash(&self) -> Hash {
        self.chain().genesis_hash()
    }

    /// What runtimes know of the chain.
    pub fn chain(&self) -> &Chain {
        &self.0.services.chain
    }

    /// The versions of the runtime.
    pub fn runtimes(&self) -> &Runtimes {
        &self.0.services.runtimes
    }

    /// Accepted transactions, by hash and by account. It has each block before clients can read it.
    pub fn index(&self) -> &crate::Index {
        &self.0.services.index
    }

    /// The transaction pool.
    pub fn pool(&self) -> &PoolHandle {
        &self.0.services.pool
    }

    /// The node's address, peers and traffic.
    pub fn network(&self) -> &Network {
        &self.0.services.network
    }

    pub(crate) fn log(&self) -> &LogReader {
        &self.0.services.log
    }

    /// The last accepted block.
    pub fn head(&self) -> Head {
        lock(&self.0.recent).newest().clone()
    }

    /// The height of the last accepted block.
    pub fn height(&self) -> Height {
        lock(&self.0.recent).newest().header.number
    }

    /// The lowest height whose state can be read.
    pub fn oldest_state(&self) -> Height {
        self.0.services.archive.as_ref().map_or_else(|| lock(&self.0.recent).oldest_height(), Archive::oldest)
    }

    /// The lowest height from which every block can be read. Genesis always can.
    pub fn oldest_block(&self) -> Height {
        self.log().oldest()
    }

    /// An accepted block with its state, which only an archive keeps for more than recent blocks.
    pub fn at(&self, hash: &Hash) -> Result<Head, ClientError> {
        let newest = {
            let recent = lock(&self.0.recent);
            if let Some(head) = recent.find(hash) {
                return Ok(head.clone());
            }
            recent.newest().header.number
        };
        let header = self.logged_header(hash, newest)?.ok_or(ClientError::UnknownBlock(*hash))?;
        match self.0.services.archive.as_ref().filter(|archive| header.number >= archive.oldest()) {
            Some(archive) => Ok(Head::new(header.clone(), archive.state(&header))),
            None => Err(ClientError::StatePruned { height: header.number, oldest: self.oldest_state() }),
        }
    }

    /// The hash of the accepted block at `height`, if the chain is that long.
    pub fn block_hash(&self, height: Height) -> Result<Option<Hash>, ClientError> {
        {
            let recent = lock(&self.0.recent);
            if height >= recent.oldest_height() {
                return Ok(recent.at_height(height).map(|head| head.hash));
            }
        }
        let header = self.log().accepted_header(height);
        self.ensure_kept(height)?;
        Ok(Some(header?.hash()))
    }

    /// Call it after reading, as the block may be pruned at any moment.
    fn ensure_kept(&self, height: Height) -> Result<(), ClientError> {
        let oldest = self.oldest_block();
        if height > Height(0) && height < oldest { Err(ClientError::BlockPruned { height, oldest }) } else { Ok(()) }
    }

    /// The log also holds unaccepted blocks, but none at or below `accepted`, provided that was read first.
    fn logged_header(&self, hash: &Hash, accepted: Height) -> Result<Option<Header>, ClientError> {
        match (self.log().header(*hash)?, self.oldest_block()) {
            (None, oldest @ Height(1..)) => Err(ClientError::PrunedOrUnknown { hash: *hash, oldest }),
            (header, _) => Ok(header.filter(|header| header.number <= accepted)),
        }
    }

    /// The header of an accepted block.
    pub fn header(&self, hash: &Hash) -> Result<Option<Header>, ClientError> {
        self.logged_header(hash, self.height())
    }

    /// An accepted block.
    pub fn block(&self, hash: &Hash) -> Result<Option<Block>, ClientError> {
        let Some(header) = self.header(hash)? else { return Ok(None) };
        let body = self.log().body(*hash)?;
        self.ensure_kept(header.number)?;
        Ok(body.map(|body| Block { header, body }))
    }

    /// The proof of the accepted block at `height`, or of the descendant that it was accepted with.
    pub fn finality_proof(&self, height: Height) -> Result<Option<FinalityProof>, ClientError> {
        if height > self.height() {
            return Ok(None);
        }
        let proof = self.log().first_proof_from(height)?;
        self.ensure_kept(height.max(Height(1))).map(|()| proof)
    }

    /// Every block accepted from now on, in order. A receiver that falls 512 behind loses the oldest, and is told.
    pub fn subscribe(&self) -> broadcast::Receiver<Arc<AcceptedBlock>> {
        self.0.accepted.subscribe()
    }

    /// How the node is doing.
    pub fn status(&self) -> Status {
        let Head { hash, header, .. } = self.head();
        let progress = lock(&self.0.progress);
        Status {
            height: header.number,
            hash,
            best_known: progress.fast_sync.unwrap_or(progress.report.best_known).max(header.number),
            round: progress.report.round,
            // Consensus, which counts them otherwise, starts only after a fast sync.
            peers: if progress.fast_sync.is_some() { self.network().peers().len() } else { progress.report.peers },
            syncing: progress.is_far_behind(header.number),
            silent: progress.silent(Instant::now()),
            validator: self.0.services.validator.filter(|_| !progress.signing_stopped),
            transactions: self.0.transactions.load(Relaxed),
        }
    }
}
