//! A Runoff node as a tree of Actix actors.
//!
//! This is an internal part of the node. Chain builders should not depend on it: any release may change its API.
//!
//! | actors | thread | their work is bounded by |
//! | --- | --- | --- |
//! | Node: ends everything if any part ends, and logs what consensus notices | its own | the budgets of consensus |
//! | PeerManager, LeaderScheduler, BlockPool, VoteGraph, ComplianceValidator, AcceptanceEngine, CommonCoin, Voter | one for all | each peer's permits |
//! | VoteChecker, BlockChecker: decoding and signatures | one each | each peer's permits |
//! | [TransactionPool](pool) | its own, and workers | peers' and clients' permits |
//! | Executor | its own | the budgets of consensus |
//! | SyncServer: snapshots for peers, and the progress of a full sync | its own | each peer's permits |
//! | Store: SigningWriter, BlockLogWriter, StateWriter, PeerReader | one each | the budgets of consensus; a peer's reads beyond 24 are dropped |
//!
//! # Guarantees
//!
//! - A [`Client`] shows a block only once it is accepted and durable, and never makes consensus wait.
//! - Nothing that depends on a write is sent before the write is durable.
//! - If a write fails, or any actor stops or panics, the whole node stops and [`Node::failed`] gives the reason.
//!
//! It assumes that panics unwind, and that its owner awaits [`Node::failed`] and ends the process.
//!
//! ```
//! use runoff_actors::{Node, NodeConfig, NodeError};
//!
//! async fn print_blocks(config: NodeConfig) -> Result<(), NodeError> {
//!     let node = Node::start(config)?;
//!     let mut blocks = node.client().subscribe();
//!     loop {
//!         tokio::select! {
//!             Ok(accepted) = blocks.recv() => println!("block {} is final", accepted.block.header.number),
//!             reason = node.failed() => return Err(reason),
//!         }
//!     }
//! }
//! ```
#![allow(unexpected_cfgs, reason = "cargo-fuzz sets `fuzzing`")]

mod chain;
mod client;
mod config;
mod error;
mod executor;
#[cfg(any(test, fuzzing))]
pub mod fuzzing;
mod health;
mod history;
mod index;
mod ingress;
mod node;
mod offline;
pub mod pool;
mod protocol;
mod recent;
mod status;
mod store;
mod sync;
#[cfg(test)]
mod tests;
mod turns;
mod validators;
mod watch;

pub use chain::{AcceptedBlock, Head};
pub use client::{Client, ClientError};
pub use config::{Limits, NodeConfig};
pub use error::NodeError;
pub use health::{Counts, Health, NotReady};
pub use history::{History, Keep, SyncMode};
pub use index::{Index, IndexError};
pub use node::Node;
pub use offline::{Checked, Contents, Database, DatabaseError, Rules};
pub use runoff_storage::{IndexEntry, Place};
pub use status::Status;

/// Makes these types messages that have no answer.
macro_rules! notifications {
    ($($message:ty),+) => {
        $(impl actix::Message for $message {
            type Result = ();
        })+
    };
}
use notifications;
