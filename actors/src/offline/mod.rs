//! A stopped node's files, for upkeep.

mod check;
mod exchange;

use std::path::{Path, PathBuf};
use std::sync::Arc;

use runoff_consensus::crypto::PublicKeys;
use runoff_consensus::{Chain, Params};
use runoff_primitives::{Hash, Header, Height};
use runoff_runtime::Runtimes;
use runoff_state::State;
use runoff_storage::{Disk, FileKind, Storage, StorageError};

pub use check::Checked;

use crate::executor::execute_accepted;
use crate::{Head, Limits, NodeError};

/// Why a job on a stopped node's files was not done. What the files held before, they still hold.
#[derive(Debug, thiserror::Error)]
#[allow(missing_docs, reason = "each message says it")]
pub enum DatabaseError {
    #[error(transparent)]
    Node(#[from] NodeError),
    #[error(transparent)]
    Storage(#[from] StorageError),
    #[error("there is no database in {}: check --base-path", .0.display())]
    Missing(PathBuf),
    #[error("the chain ends at block {newest}, so there is no block {height}")]
    NotReached { height: Height, newest: Height },
    #[error("block {height} is pruned: the oldest that this node keeps is {oldest}")]
    BlockPruned { height: Height, oldest: Height },
    #[error(
        "the state at height {height} is pruned, as are the blocks to rebuild it from: the oldest that this node \
         can give is at height {oldest}"
    )]
    StatePruned { height: Height, oldest: Height },
    #[error("the file of blocks {0}")]
    BadFile(String),
    #[error(transparent)]
    Io(#[from] std::io::Error),
}

/// The facts of a chain that its spec and its binary give.
pub struct Rules {
    /// The chain's first header.
    pub genesis: Header,
    /// The state that it commits to.
    pub genesis_state: State,
    /// The chain's consensus parameters.
    pub params: Params,
    /// The chain's validators.
    pub validators: PublicKeys,
    /// The versions of the runtime that this binary holds.
    pub runtimes: Runtimes,
}

/// What a node's files hold.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Contents {
    /// The height of the last accepted block.
    pub height: Height,
    /// Its hash.
    pub hash: Hash,
    /// The lowest height from which every block is kept.
    pub oldest_block: Height,
    /// The height of the saved state. A start executes the blocks above it.
    pub saved_state: Height,
    /// The lowest height of the archive of states, if there is one.
    pub archived_from: Option<Height>,
}

/// The files of a node that is not running. They are locked for as long as this, or a state from it, lives.
pub struct Database {
    directory: PathBuf,
    storage: Storage,
    chain: Arc<Chain>,
    runtime_chain: runoff_runtime::Chain,
    runtimes: Runtimes,
    genesis_state: State,
}

/// The chain as consensus knows it, and as runtimes do.
pub(crate) fn chains(
    genesis: Header,
    params: Params,
    validators: Arc<PublicKeys>,
) -> (Arc<Chain>, runoff_runtime::Chain) {
    let signing_keys = validators.validators().iter().map(|keys| keys.signing_key).collect();
    let runtime_chain = runoff_runtime::Chain::new(genesis.hash(), signing_keys, params.max_block_bytes);
    (Chain::new(genesis, params, validators.committee(), validators), runtime_chain)
}

impl Database {
    /// Opens the files in `directory`, which must be there.
    pub fn open(directory: &Path, rules: Rules) -> Result<Self, DatabaseError> {
        if !directory.join(FileKind::Blocks.file_name()).exists() {
            return Err(DatabaseError::Missing(directory.into()));
        }
        Self::open_or_create(directory, rules)
    }

    /// Opens the files in `directory`, and makes any that are not there.
    pub fn open_or_create(directory: &Path, rules: Rules) -> Result<Self, DatabaseError> {
        let Rules { genesis, genesis_state, params, validators, runtimes } = rules;
        let cache_bytes = Limits::default().state_cache_bytes;
        let storage = Storage::open(Disk::directory(directory)?, &genesis, &genesis_state, cache_bytes)?;
        let (chain, runtime_chain) = chains(genesis, params, validators.into());
        Ok(Self { directory: directory.into(), storage, chain, runtime_chain, runtimes, genesis_state })
    }

    /// What runtimes know of the chain.
    pub fn chain(&self) -> &runoff_runtime::Chain {
        &self.runtime_chain
    }

    /// What the files hold.
    pub fn contents(&self) -> Result<Contents, DatabaseError> {
        let Storage { blocks, state, .. } = &self.storage;
        Ok(Contents {
            height: blocks.height(),
            hash: self.header(blocks.height())?.hash(),
            oldest_block: blocks.reader().oldest(),
            saved_state: state.height(),
            archived_from: state.archive().map(|archive| archive.oldest()),
        })
    }

    fn header(&self, height: Height) -> Result<Header, DatabaseError> {
        let (log, newest) = (self.storage.blocks.reader(), self.storage.blocks.height());
        match height {
            _ if height > newest => Err(DatabaseError::NotReached { height, newest }),
            Height(1..) if height < log.oldest() => Err(DatabaseError::BlockPruned { height, oldest: log.oldest() }),
            _ => Ok(log.accepted_header(height)?),
        }
    }

    /// The accepted block at `height`, or the last, with the state after it. It writes nothing. A state that is not
    /// on disk is rebuilt in memory: from the saved one if it is later, and else from genesis.
    pub fn state_at(&self, height: Option<Height>) -> Result<Head, DatabaseError> {
        let Storage { blocks, state, .. } = &self.storage;
        let height = height.unwrap_or(blocks.height());
        let mut head = if height >= state.height() {
            self.header(height)?;
            Head::new(self.header(state.height())?, state.state().clone())
        } else if let Some(archive) = state.archive().filter(|archive| height >= archive.oldest()) {
            let header = self.header(height)?;
            Head::new(header.clone(), archive.state(&header))
        } else if height == Height(0) || blocks.reader().oldest() == Height(0) {
            Head::new(self.chain.genesis().clone(), self.genesis_state.clone())
        } else {
            return Err(DatabaseError::StatePruned { height, oldest: state.height() });
        };
        while head.header.number < height {
            let block = blocks.reader().accepted_block(head.header.number.next())?;
            head = execute_accepted(&self.runtimes, &self.runtime_chain, &head, block)?.head();
        }
        Ok(head)
    }

    /// Gives the files' free space back to the file system.
    pub fn compact(&mut self) -> Result<(), DatabaseError> {
        Ok(self.storage.compact()?)
    }
}
