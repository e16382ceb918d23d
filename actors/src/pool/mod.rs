//! The transaction pool: valid transactions, kept until they are final or can never be.
//!
//! - A transaction is *ready* when the pool holds every earlier nonce of its sender, and *future* until then.
//! - It leaves on acceptance, never on proposal, so one whose block loses is offered again.
//! - However it leaves, its [`Watch`] is told.
//! - Each signature is checked once, in a batch.
//! - While more waits than the chain has lately made final, clients are refused before any such work.
//!
//! `docs/pool.md` has the rules of order, replacement and eviction.

mod actor;
mod backlog;
#[cfg(test)]
mod fixtures;
mod forgers;
pub(crate) mod gossip;
mod handle;
mod intake;
mod judge;
mod queue;
mod rate;
mod types;

pub(crate) use actor::{PoolConfig, TransactionPool};
pub use handle::{PoolHandle, Watch};
pub use types::{DropReason, PoolError, PoolLimits, PoolSize, TransactionStatus};
