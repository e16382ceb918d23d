//! The sync channel: snapshots of the state, and how much of the chain each node keeps. `docs/sync.md` describes it.
//!
//! Blocks are no part of it. Consensus fetches those, however far behind a node is.

mod download;
mod estimate;
mod fetching;
mod holds;
mod lag;
mod peers;
mod server;
pub(crate) mod wire;

pub(crate) use download::{FastSync, Outcome};
pub(crate) use server::{SyncMessage, SyncServer};
