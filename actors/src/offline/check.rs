//! Reading all that a node's files hold, and checking it against the chain's own hashes and signatures.

use runoff_consensus::ChainLog;
use runoff_primitives::Height;
use runoff_storage::{FileKind, StorageError};

use super::{Database, DatabaseError};

/// What a check read and found sound.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Checked {
    /// Accepted blocks, without genesis.
    pub blocks: u64,
    /// Finality proofs.
    pub proofs: u64,
    /// Keys of the saved state.
    pub keys: u64,
    /// Pieces of archived states.
    pub archived_pieces: u64,
}

impl Database {
    /// Checks every file, and that the saved state leads to the last block's. It stops at the first fault.
    pub fn check(&mut self) -> Result<Checked, DatabaseError> {
        self.storage.check_pages()?;
        self.storage.signing.read()?;
        self.storage.blocks.unaccepted()?;
        let mut checked = Checked::default();
        self.check_blocks(&mut checked)?;
        for entry in self.storage.state.state().entries_from(&[]).map_err(StorageError::from)? {
            entry.map_err(StorageError::from)?;
            checked.keys += 1;
        }
        if let Some(archive) = self.storage.state.archive() {
            checked.archived_pieces = archive.check()?;
            for height in (archive.oldest().0..=self.storage.state.height().0).map(Height) {
                if !archive.holds(&self.header(height)?)? {
                    return Err(
                        self.damaged(FileKind::State, format!("its archive lacks the state at height {height}"))
                    );
                }
            }
        }
        self.state_at(None)?;
        Ok(checked)
    }

    fn check_blocks(&self, checked: &mut Checked) -> Result<(), DatabaseError> {
        let log = self.storage.blocks.reader();
        let mut parent = (log.oldest() == Height(0)).then(|| self.chain.genesis_hash());
        for height in (log.oldest().0.max(1)..=self.storage.blocks.height().0).map(Height) {
            let damaged = |what: &str| self.damaged(FileKind::Blocks, format!("block {height} {what}"));
            let block = log.accepted_block(height)?;
            let hash = block.header.hash();
            if parent.replace(hash).is_some_and(|parent| parent != block.header.parent_hash) {
                return Err(damaged("is not the child of the block before"));
            }
            if block.body.root() != block.header.extrinsics_root {
                return Err(damaged("has another body than its header names"));
            }
            if log.header(hash)?.as_ref() != Some(&block.header) {
                return Err(damaged("cannot be found by its hash"));
            }
            if let Some(proof) = log.last_proof_in(height..=height)? {
                if proof.header != block.header || proof.verify(&self.chain).is_err() {
                    return Err(damaged("has a false finality proof"));
                }
                checked.proofs += 1;
            }
            checked.blocks += 1;
        }
        Ok(())
    }

    fn damaged(&self, kind: FileKind, detail: String) -> DatabaseError {
        StorageError::Damaged { path: self.directory.join(kind.file_name()), kind, detail }.into()
    }
}
