//! What a node keeps on disk: four redb files, with separate writers, so a vote never waits for a large write.
//!
//! This is an internal part of the node. Chain builders should not depend on it: any release may change its API.
//!
//! # Guarantees
//!
//! - A write is atomic, and durable when it returns.
//! - Damage is an error that names the file and the way back, never a wrong value.
//! - The files of another chain or format version are refused before a byte of them changes.
//! - The [`StateFile`] never runs ahead of the [`BlockLog`]. After a crash, execute the accepted blocks above it again.
//!
//! It assumes that the disk keeps what it has synced, and tears no sector. `docs/storage.md` describes the formats.
//!
//! ```
//! use runoff_consensus::RecordWrite;
//! use runoff_primitives::{Hash, Header};
//! use runoff_state::State;
//! use runoff_storage::{Disk, Storage};
//!
//! let directory = tempfile::tempdir()?;
//! let genesis = Header::genesis(State::empty().root(), Hash::default());
//! let open = || Storage::open(Disk::directory(directory.path())?, &genesis, &State::empty(), 1 << 20);
//!
//! open()?.signing.write(&[RecordWrite { remove: vec![], put: vec![(vec![1], vec![2])] }])?;
//! assert_eq!(open()?.signing.read()?[&vec![1]], [2]);
//! # Ok::<(), Box<dyn std::error::Error>>(())
//! ```

mod archive;
mod block_log;
mod disk;
mod error;
mod file;
mod fuse;
mod index;
mod journal;
mod label;
mod pages;
mod rows;
mod signing;
mod snapshot;
mod state_file;
#[cfg(test)]
mod tests;

use std::sync::Arc;

use runoff_primitives::Header;
use runoff_state::State;

pub use archive::Archive;
pub use block_log::{BlockLog, LogReader, LogWrite};
pub use disk::Disk;
pub use error::StorageError;
pub use file::FileKind;
pub use index::{IndexEntry, IndexFile, Place};
pub use signing::SigningRecord;
pub use snapshot::{Anchor, SnapshotFile, SnapshotRecord, read_frame, write_frame};
pub use state_file::{SavedHeight, StateFile};

/// The bytes of one file.
pub type Backend = Arc<dyn redb::StorageBackend>;

/// A node's open files. Each writer can move to a thread of its own.
pub struct Storage {
    /// The signing record.
    pub signing: SigningRecord,
    /// The block log.
    pub blocks: BlockLog,
    /// The state.
    pub state: StateFile,
    /// The index of transactions.
    pub index: IndexFile,
}

impl Storage {
    /// Opens the files of the chain that starts at `genesis`, and sets up those that are new.
    /// Up to `state_cache_bytes` of the saved state stay in memory.
    pub fn open(
        disk: Disk,
        genesis: &Header,
        genesis_state: &State,
        state_cache_bytes: usize,
    ) -> Result<Self, StorageError> {
        let [signing, blocks, state, index] = FileKind::ALL.map(|kind| disk.check(kind, genesis.hash()));
        let (signing, blocks, state, index) = (signing?, blocks?, state?, index?);
        if blocks.is_ready && !signing.is_ready {
            tracing::warn!("The signing record is gone: only peers can tell what this node has signed before");
        }
        let signing = SigningRecord::open(signing)?;
        let mut blocks = BlockLog::open(blocks, genesis)?;
        let state = StateFile::open(state, genesis, genesis_state, state_cache_bytes)?;
        if let Some(anchor) = state.anchor()?.filter(|anchor| anchor.proof.header.number > blocks.height()) {
            blocks.restart_from(&anchor)?;
        }
        let (height, oldest) = (state.height(), blocks.reader().oldest());
        if height < oldest {
            return Err(StorageError::StateBehindLog { path: state.file.place.path.clone(), height, oldest });
        }
        if height > blocks.height() || blocks.reader().accepted_header(height)?.hash() != state.block_hash() {
            return Err(StorageError::StateAheadOfLog { path: state.file.place.path.clone(), height });
        }
        Ok(Self { signing, blocks, state, index: IndexFile::open(index)? })
    }

    /// Replaces the chain with a later block and the `state` after it, which must be tied to no store. There must be
    /// no archive. The state is written first, with the block, so that a start after a crash can finish the job.
    pub fn install(&mut self, anchor: &Anchor, state: &State) -> Result<(), StorageError> {
        assert!(anchor.proof.header.number > self.blocks.height(), "a node never goes back");
        self.state.install(anchor, state)?;
        self.blocks.restart_from(anchor)
    }

    fn files(&self) -> [&Arc<file::File>; 4] {
        [&self.signing.file, &self.blocks.reader().file, &self.state.file, &self.index.file]
    }

    /// Gives the files' free space back to the file system.
    pub fn compact(&mut self) -> Result<(), StorageError> {
        self.files().into_iter().try_for_each(|file| file.compact())
    }

    /// Has redb check every page of every file against its own checksums.
    pub fn check_pages(&mut self) -> Result<(), StorageError> {
        self.files().into_iter().try_for_each(|file| file.check_pages())
    }

    /// What can close the files after the writers have gone their ways.
    pub fn closer(&self) -> Closer {
        Closer(self.files().map(Arc::clone))
    }
}

/// Closes the files while readers and states still refer to them. Otherwise the last of those closes its file.
pub struct Closer([Arc<file::File>; 4]);

impl Closer {
    /// Closes them all and frees the directory. Later reads and writes fail.
    pub fn close(self) -> Result<(), StorageError> {
        self.0.map(|file| file.close()).into_iter().collect()
    }
}
