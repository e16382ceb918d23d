//! What can go wrong on disk, and the way out of each.

use std::path::PathBuf;

use runoff_primitives::{Hash, Height};
use runoff_state::StateError;

use crate::FileKind;

/// Why the node's files cannot be used. A node stops on any of these.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
#[allow(missing_docs, reason = "each message says it")]
pub enum StorageError {
    #[error("the data directory {} is in use by another process: stop that one, or choose another directory", .0.display())]
    InUse(PathBuf),
    #[error("cannot use {}: {cause}", path.display())]
    Io { path: PathBuf, cause: String },
    #[error(
        "{} belongs to another chain: its genesis hash is {found}, and the chain spec's is {expected}. \
         Use that chain's spec, or another data directory",
        path.display()
    )]
    OtherChain { path: PathBuf, found: Hash, expected: Hash },
    #[error("{} has format version {found}, and this program reads version {supported}: use a release that reads it", path.display())]
    UnknownVersion { path: PathBuf, found: u32, supported: u32 },
    #[error("{} is damaged: {detail}. {}", path.display(), kind.way_back())]
    Damaged { path: PathBuf, kind: FileKind, detail: String },
    #[error(
        "{} holds the state at height {height}, whose block is not in the block log. {}",
        path.display(),
        FileKind::State.way_back()
    )]
    StateAheadOfLog { path: PathBuf, height: Height },
    #[error(
        "{} holds the state at height {height}, but the blocks below {oldest} are pruned, so it cannot be brought up \
         to date. Run `db purge`, and start with --sync fast",
        path.display()
    )]
    StateBehindLog { path: PathBuf, height: Height, oldest: Height },
    #[error("{0}. {way_back}", way_back = FileKind::State.way_back())]
    State(#[from] StateError),
}
