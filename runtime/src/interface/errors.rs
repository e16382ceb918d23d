//! What a runtime tells the node when it says no.

use std::fmt;

use runoff_primitives::{Hash, Height};
use runoff_state::StateError;

use crate::Weight;

/// This node cannot tell. It says nothing about the block or transaction at hand, and the node should stop.
#[derive(Clone, Debug, thiserror::Error)]
#[non_exhaustive]
pub enum Fault {
    /// The state could not be read.
    #[error(transparent)]
    State(#[from] StateError),
    /// The chain runs under rules that this binary lacks.
    #[error("the chain runs {name} version {version}, but this binary holds only {held}: replace the binary")]
    MissingRuntime {
        /// The `spec_name` in the state.
        name: String,
        /// The `spec_version` in the state.
        version: u32,
        /// The runtimes that this binary holds.
        held: String,
    },
    /// The state is not one that this binary's runtimes wrote.
    #[error("the state does not fit this binary's runtime: {0}")]
    ForeignState(String),
}

/// Why a transaction may not enter the pool or a block.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
#[expect(missing_docs, reason = "each message says it all")]
#[non_exhaustive]
pub enum Refusal {
    #[error("the transaction cannot be decoded: {0}")]
    Undecodable(String),
    #[error("unknown call: there is no pallet with index {pallet}")]
    UnknownPallet { pallet: u8 },
    #[error("unknown call: {pallet} has no call with index {call}")]
    UnknownCall { pallet: &'static str, call: u8 },
    #[error("{0} trailing bytes follow the call")]
    TrailingBytes(usize),
    #[error("calls are nested more than {limit} deep")]
    TooDeep { limit: u32 },
    #[error("the transaction holds more than {limit} calls")]
    TooManyCalls { limit: u32 },
    #[error("the transaction is too heavy for any block: it weighs {weight}, and a block holds {limit}")]
    TooHeavy { weight: Weight, limit: Weight },
    #[error("the transaction is too long for any block: it has {bytes} bytes, and a block holds {limit}")]
    TooLong { bytes: usize, limit: usize },
    #[error("bad signature: it is forged, or was made for another chain or runtime version, or its era has ended")]
    BadSignature,
    #[error("the transaction's era has ended, or starts at a block that is too old or does not exist yet ({birth})")]
    UnknownBirth { birth: Height },
    #[error("the transaction is outdated: nonce {nonce} is already used, and the account's next is {next}")]
    StaleNonce { nonce: u32, next: u32 },
    #[error("the transaction is early: its nonce is {nonce}, and the account's next is {next}")]
    FutureNonce { nonce: u32, next: u32 },
    #[error("the account has used all of its nonces")]
    NoncesExhausted,
    #[error("the transaction is unsigned, and its call needs a signature")]
    Unsigned,
    /// A pallet will not admit the transaction, whatever its call; mostly, the fee cannot be paid.
    #[error("the transaction is not admitted: {0}")]
    NotAdmitted(String),
    /// The call breaks a rule of its pallet.
    #[error("the call is refused: {0}")]
    Rule(String),
    #[error("the block is full")]
    BlockFull,
    /// A pallet rejects the block with this transaction after the others; it may fit a later block.
    #[error("the transaction does not go with the others in the block: {0}")]
    SpoilsBlock(String),
}

impl Refusal {
    /// Whether a later block may take the transaction, so that the pool should keep it.
    pub fn is_temporary(&self) -> bool {
        matches!(self, Self::FutureNonce { .. } | Self::BlockFull | Self::SpoilsBlock(_))
    }
}

/// Why a block was not built, or did not pass.
#[derive(Clone, Debug, thiserror::Error)]
pub enum BlockError {
    /// The block is at fault, and every node with the same rules finds so.
    #[error(transparent)]
    Invalid(#[from] InvalidBlock),
    /// This node is at fault.
    #[error(transparent)]
    Fault(#[from] Fault),
}

/// What is wrong with a block.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
#[expect(missing_docs, reason = "each message says it all")]
#[non_exhaustive]
pub enum InvalidBlock {
    #[error("its header has the wrong {0}")]
    Header(&'static str),
    #[error("transaction {index} is invalid: {refusal}")]
    Transaction { index: usize, refusal: Refusal },
    #[error("{pallet} rejects the block: {reason}")]
    Rejected { pallet: &'static str, reason: String },
    #[error("the migration to runtime version {version} fails: {reason}")]
    Migration { version: u32, reason: String },
    #[error("it claims the state root {claimed}, but executes to {computed}; changes by pallet: {digests}")]
    StateRoot { claimed: Hash, computed: Hash, digests: PalletDigests },
}

/// A hash of each pallet's changes in one block. Two nodes that disagree compare them to find the pallet to blame.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct PalletDigests(pub Vec<(&'static str, Hash)>);

impl fmt::Display for PalletDigests {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let entries: Vec<_> = self.0.iter().map(|(pallet, digest)| format!("{pallet} {digest}")).collect();
        f.write_str(&entries.join(", "))
    }
}

/// Why a `state_call` has no answer.
#[derive(Clone, Debug, thiserror::Error)]
#[expect(missing_docs, reason = "each message says it all")]
#[non_exhaustive]
pub enum ApiError {
    #[error("the runtime has no function {0:?}")]
    UnknownFunction(String),
    #[error("bad input for the runtime function: {0}")]
    BadInput(String),
    #[error("the runtime function failed: {0}")]
    Failed(String),
    #[error(transparent)]
    Fault(#[from] Fault),
}

/// What is wrong with the `genesis` section of a chain spec.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
#[error("{path}: {problem}")]
pub struct GenesisError {
    /// The pallet and the field, as in `genesis.balances.balances[2]`.
    pub path: String,
    /// What is wrong there.
    pub problem: String,
}
