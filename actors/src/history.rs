//! How a node gets the chain, how much of it the node keeps, and where it stops.

use std::time::Duration;

use runoff_primitives::Height;
use runoff_storage::Storage;

use crate::{Limits, NodeError};

/// How a node that is behind reaches the chain.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub enum SyncMode {
    /// It executes every block.
    #[default]
    Full,
    /// It starts from a peer's recent state, if it has no block yet or its peers have pruned the next one.
    Fast,
}

/// How many blocks, or states, a node keeps.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub enum Keep {
    /// Every one.
    #[default]
    All,
    /// This many of the latest.
    Last(u32),
}

/// A node's part of the chain. By default: every block, recent states, and no end.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct History {
    /// How it catches up.
    pub sync: SyncMode,
    /// Which states clients can read. If unset: all if the files hold an archive, and else those that [`Limits`] allow.
    pub states: Option<Keep>,
    /// Which blocks stay on disk.
    pub blocks: Keep,
    /// The last block. Once it is accepted, the node ends with [`NodeError::Halted`].
    pub halt_at: Option<Height>,
}

impl History {
    /// Refuses settings that contradict each other, given whether the files hold an archive of states already.
    pub fn check(&self, has_archive: bool) -> Result<(), NodeError> {
        let conflict = match self {
            _ if !has_archive && self.states != Some(Keep::All) => return Ok(()),
            Self { states: Some(Keep::Last(_)), .. } => "--state-pruning with a number",
            Self { blocks: Keep::Last(_), .. } => "--blocks-pruning with a number",
            Self { sync: SyncMode::Fast, .. } => "--sync fast",
            _ => return Ok(()),
        };
        Err(NodeError::NotForArchive(conflict))
    }

    /// Sets the files up to keep this much.
    pub(crate) fn apply_to(&self, storage: &mut Storage) -> Result<(), NodeError> {
        self.check(storage.state.archive().is_some())?;
        if self.states == Some(Keep::All) {
            storage.state.start_archive()?;
        }
        if let Keep::Last(blocks) = self.blocks {
            storage.blocks.keep_only(blocks.into(), storage.state.saved_height())?;
        }
        Ok(())
    }

    /// `limits`, as these settings need them.
    pub(crate) fn adjust(&self, mut limits: Limits) -> Limits {
        if let Some(Keep::Last(states)) = self.states {
            limits = Limits { recent_states: states as usize, recent_state_age: Duration::ZERO, ..limits };
        }
        if let Keep::Last(blocks) = self.blocks {
            // No block above the saved state can go.
            limits.unsaved_blocks = limits.unsaved_blocks.min(blocks.into());
        }
        limits
    }
}
