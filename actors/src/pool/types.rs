//! The pool's limits, and what it tells those who use it.

use runoff_primitives::{Hash, Height};
use runoff_runtime::Refusal;

/// All that clients and peers can make the pool hold.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct PoolLimits {
    /// How many transactions it holds.
    pub max_transactions: usize,
    /// What their bytes may add up to.
    pub max_bytes: usize,
    /// How many one sender may have in it. A nonce may lead its account's by less than this.
    pub max_per_sender: u32,
    /// How long a transaction may wait for an earlier nonce.
    pub max_future_ms: u64,
}

impl Default for PoolLimits {
    fn default() -> Self {
        Self { max_transactions: 32_768, max_bytes: 20 << 20, max_per_sender: 4096, max_future_ms: 600_000 }
    }
}

/// Why the pool did not take a transaction.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
#[expect(missing_docs, reason = "each message says it")]
pub enum PoolError {
    #[error(transparent)]
    Invalid(#[from] Refusal),
    #[error("the transaction is already in the pool")]
    AlreadyPooled,
    #[error("the pool holds {held} in its place, and replacing that takes a tip of at least {needed}, not {offered}")]
    TipTooLow { held: Hash, needed: u128, offered: u128 },
    #[error("nonce {nonce} is too far ahead of the account's {next}: a sender may have {limit} transactions waiting")]
    SenderLimit { nonce: u32, next: u32, limit: u32 },
    #[error("the transaction has {bytes} bytes, and the pool takes none over {limit}")]
    TooLarge { bytes: usize, limit: usize },
    #[error("the pool is full: try again later, or offer a higher tip")]
    Full,
    #[error("the chain is overloaded, with {waiting} transactions waiting: try again shortly, or offer a higher tip")]
    Overloaded { waiting: usize },
    #[error("too many transactions are waiting to be checked: try again shortly")]
    Busy,
    #[error("the node is stopping")]
    Stopped,
}

/// Where a transaction stands. All but the first two are final.
#[derive(Clone, Debug, PartialEq, Eq)]
pub enum TransactionStatus {
    /// It waits for an earlier nonce of its sender.
    Future,
    /// It can go in the next block.
    Ready,
    /// It is in an accepted block.
    Final {
        /// The block's hash.
        block: Hash,
        /// The block's height.
        height: Height,
    },
    /// The transaction with this hash took its nonce, in the pool or in a block.
    Usurped(Hash),
    /// It left this node's pool without having run.
    Dropped(DropReason),
}

impl TransactionStatus {
    /// Whether the transaction is still in the pool.
    pub fn is_pending(&self) -> bool {
        matches!(self, Self::Future | Self::Ready)
    }
}

/// Why a transaction left the pool without having run.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
#[expect(missing_docs, reason = "each message says it")]
pub enum DropReason {
    #[error(transparent)]
    Invalid(Refusal),
    #[error("its era ended with block {0}")]
    Expired(Height),
    #[error("it waited too long for an earlier nonce")]
    WaitedTooLong,
    #[error("the pool was full, and another transaction ranked higher")]
    Evicted,
}

/// How much the pool holds.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct PoolSize {
    /// Transactions that can go in the next block.
    pub ready: usize,
    /// Transactions that wait for an earlier nonce.
    pub future: usize,
    /// The bytes of both kinds.
    pub bytes: usize,
    /// Transactions that it has evicted, or found expired or no longer valid, since the node started.
    pub dropped: u64,
}
