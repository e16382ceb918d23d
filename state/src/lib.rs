//! The state of a chain: an ordered map from keys to values, with a Merkle root.
//!
//! A [`State`] never changes. Applying a block's [`Changes`] gives a new one that shares all it can with its parent,
//! so rival blocks and recent heights cost only what they changed.
//!
//! - The root depends on the contents alone, not on the order of changes or on what is stored where.
//! - Any key has a [`Proof`] of its value or of its absence.
//! - A state can be sent as [`Piece`]s, which an [`Assembly`] checks one by one against the root.
//! - The crate knows no disk. A [`Pager`] gives a store pages and a journal of later changes, and reads pages back
//!   through a [`PageSource`] when they have left its cache. An altered page is an error, never a wrong value.
//!
//! The tree is a binary Patricia trie over the keys themselves, hashed with SHA-256. It is as deep as the keys make
//! it, so keys that users choose should start with a hash. `docs/storage.md` defines the hashes.
//!
//! ```
//! use runoff_state::{Changes, State};
//!
//! let state = State::empty().apply(&Changes::from([(b"alice".to_vec(), Some(vec![7]))]))?;
//! assert_eq!(state.get(b"alice")?.as_deref(), Some(&[7][..]));
//! assert_eq!(state.prove(b"bob")?.verify(state.root(), b"bob"), Ok(None));
//! # Ok::<(), runoff_state::StateError>(())
//! ```

mod archive;
mod assembly;
mod bits;
mod iter;
mod journal;
mod leaves;
mod node;
mod page;
mod pager;
mod piece;
mod proof;
mod stretch;
mod sweep;
#[cfg(test)]
mod tests;
mod update;

use std::collections::BTreeMap;
use std::fmt;
use std::sync::Arc;

use bytes::Bytes;
use runoff_primitives::Hash;

pub use archive::{PieceSink, PieceSource};
pub use assembly::{Assembly, Want, WrongPiece};
pub use iter::Entries;
pub use leaves::Entry;
pub use page::{PageId, PageSource};
pub use pager::{PageSummary, PageWrite, Pager};
pub use piece::Piece;
pub use proof::{Proof, ProofError};

/// The longest key that can be given a value. It bounds the tree's depth at nine levels a byte.
pub const MAX_KEY_BYTES: usize = 256;

/// New values by key; `None` removes the key.
pub type Changes = BTreeMap<Vec<u8>, Option<Vec<u8>>>;

/// Why a state could not be read or changed. None of these says anything about a block's validity.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
#[non_exhaustive]
pub enum StateError {
    /// The store failed.
    #[error("cannot read page {page} of the state: {cause}")]
    Unreadable {
        /// The page.
        page: PageId,
        /// What the store said.
        cause: String,
    },
    /// The store returned something other than what was saved.
    #[error("page {page} of the stored state is damaged")]
    Damaged {
        /// The page.
        page: PageId,
    },
    /// The store returned a journal other than the one that was saved.
    #[error("the journal of the stored state is damaged")]
    DamagedJournal,
    /// The archive failed, or returned something other than what was put in it.
    #[error("cannot read piece {hash} of the archived state: {cause}")]
    Archive {
        /// The piece.
        hash: Hash,
        /// What went wrong.
        cause: String,
    },
    /// The caller let a key past [`MAX_KEY_BYTES`] through.
    #[error("a storage key of {bytes} bytes is longer than the limit of {MAX_KEY_BYTES}")]
    KeyTooLong {
        /// The key's length.
        bytes: usize,
    },
}

/// The whole state at one block. Cheap to clone, and to share between threads.
#[derive(Clone, Default)]
pub struct State {
    root: Option<node::Node>,
    added_bytes: usize,
    /// Only a line of states that is meant to be saved has one, as only a save lets it go.
    trail: Option<Arc<journal::Trail>>,
}

impl State {
    /// The state with no keys.
    pub fn empty() -> Self {
        Self::default()
    }

    fn to_be_saved(root: Option<node::Node>) -> Self {
        Self { root, added_bytes: 0, trail: Some(Arc::default()) }
    }

    /// The empty state with `changes` made. They are freed as it grows, so the two are never in memory whole.
    pub fn from_changes(changes: Changes) -> Result<Self, StateError> {
        let (mut state, mut changes) = (Self::empty(), changes.into_iter().peekable());
        while changes.peek().is_some() {
            state = state.apply(&changes.by_ref().take(update::PART).collect())?;
        }
        Ok(Self { added_bytes: 0, ..state })
    }

    /// The hash that commits to every key and value.
    pub fn root(&self) -> Hash {
        self.root.as_ref().map_or_else(node::empty_hash, node::Node::hash)
    }

    /// The value of `key`.
    pub fn get(&self, key: &[u8]) -> Result<Option<Bytes>, StateError> {
        let Some(root) = &self.root else { return Ok(None) };
        root.descend(key, &mut |_| {}, |leaves| {
            leaves.warm();
            leaves.get(key)
        })
    }

    /// The entries whose keys are `start` or later, in key order.
    pub fn entries_from(&self, start: &[u8]) -> Result<Entries, StateError> {
        Entries::starting_at(self.root.as_ref(), start)
    }

    /// The first `limit` keys, in order, that start with `prefix` and come after `strictly_after`.
    pub fn keys(&self, prefix: &[u8], strictly_after: Option<&[u8]>, limit: usize) -> Result<Vec<Vec<u8>>, StateError> {
        let successor = strictly_after.map(|key| [key, &[0]].concat()).unwrap_or_default();
        self.entries_from(prefix.max(&successor))?
            .take(limit)
            .take_while(|entry| entry.as_ref().map_or(true, |entry| entry.key().starts_with(prefix)))
            .map(|entry| Ok(entry?.key().to_vec()))
            .collect()
    }

    /// This state with `changes` made.
    pub fn apply(&self, changes: &Changes) -> Result<Self, StateError> {
        if let Some((key, _)) = changes.iter().find(|(key, value)| key.len() > MAX_KEY_BYTES && value.is_some()) {
            return Err(StateError::KeyTooLong { bytes: key.len() });
        }
        let possible = changes.iter().filter(|(key, _)| key.len() <= MAX_KEY_BYTES);
        let possible = possible.map(|(key, value)| (&key[..], value.as_deref()));
        let (root, added_bytes) = update::apply(self.root.as_ref(), possible.clone())?;
        Ok(Self { root, added_bytes, trail: journal::Trail::after(self, possible) })
    }

    /// A proof of the value of `key`, or of its absence.
    pub fn prove(&self, key: &[u8]) -> Result<Proof, StateError> {
        Proof::of(self.root.as_ref(), key)
    }

    /// About how much memory this state takes beyond the one that it was made from.
    pub fn added_bytes(&self) -> usize {
        self.added_bytes
    }
}

impl fmt::Debug for State {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "State({:?})", self.root())
    }
}
