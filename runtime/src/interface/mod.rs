//! A runtime as the node sees it: a trait object, with no pallet in sight.

mod chain;
mod development;
mod errors;
mod runtimes;
mod version;

use std::ops::Range;

pub use chain::{At, Chain, ValidatorKey};
pub use development::Development;
pub use errors::{ApiError, BlockError, Fault, GenesisError, InvalidBlock, PalletDigests, Refusal};
use runoff_primitives::{AccountId, Block, Body, Extrinsic, Hash, Header, Height, SlotClaim};
use runoff_state::{Changes, State};
pub use runtimes::Runtimes;
pub(crate) use runtimes::SPEC_VERSION;
pub(crate) use version::Code;
pub use version::{CODE_KEY, Version};

use crate::{Events, Failure, Weight};

/// One version of a chain's rules. Every method is deterministic, and may be called from many threads at once.
pub trait Runtime: Send + Sync {
    /// Its name and numbers. It serializes as `state_getRuntimeVersion` answers.
    fn version(&self) -> &Version;

    /// Metadata V14 with its magic number: the answer to `state_getMetadata`.
    fn metadata(&self) -> &[u8];

    /// The `genesis` section of a development chain's spec.
    fn development_genesis(&self, development: &Development) -> serde_json::Value;

    /// The state that a spec's `genesis` section describes. Its key `specVersion` has picked this runtime.
    fn genesis(&self, section: &serde_json::Value, validators: &[ValidatorKey]) -> Result<Changes, GenesisError>;

    /// What turns the state of another chain's `exported` block into a first state, given the rest of a spec's
    /// `genesis` section. `exported.chain` has the new validators, and no genesis hash yet.
    fn relaunch(&self, exported: At<'_>, sections: &serde_json::Value) -> Result<Changes, GenesisError>;

    /// What the pallets find dangerous in a first state.
    fn review(&self, genesis: At<'_>) -> Result<Vec<GenesisError>, Fault>;

    /// Judges each transaction for the pool, on its own, as if it came first in the block after `at`. A nonce that
    /// is ahead of its account's passes. Signatures are checked in one batch, and [`Chain`] remembers the good ones.
    fn validate(&self, at: At<'_>, extrinsics: &[Extrinsic]) -> Result<Vec<Result<Validity, Refusal>>, Fault>;

    /// Starts a block on top of `parent`.
    fn build_block(&self, parent: At<'_>, claim: SlotClaim) -> Result<Box<dyn BlockBuilder>, BlockError>;

    /// Executes a block on top of `parent` and compares the result with `header`. The seal is ignored.
    fn check_block(&self, parent: At<'_>, header: &Header, body: &Body) -> Result<Executed, BlockError>;

    /// The nonce that `account`'s next transaction must carry.
    fn nonce(&self, at: At<'_>, account: &AccountId) -> Result<u32, Fault>;

    /// The change of runtime that is scheduled after `at`.
    fn pending_upgrade(&self, at: At<'_>) -> Result<Option<crate::Upgrade>, Fault>;

    /// The block that would hand the chain over to `spec_version` on top of `parent`, had that been scheduled. It is
    /// for rehearsals: no node would find it valid.
    fn rehearse_hand_over(&self, parent: At<'_>, claim: SlotClaim, spec_version: u32) -> Result<Built, BlockError>;

    /// Answers `state_call`. `BlockBuilder_apply_extrinsic` is a dry run of the extrinsic in `input`.
    fn call(&self, at: At<'_>, name: &str, input: &[u8]) -> Result<Vec<u8>, ApiError>;

    /// The unsigned transaction that reports an encoded proof of an offence, if some pallet takes reports.
    fn report_offence(&self, proof: &[u8]) -> Option<Extrinsic>;
}

/// A block being filled. It keeps within the runtime's limits and the chain's `max_block_bytes`.
pub trait BlockBuilder {
    /// Adds a transaction, or says why not and changes nothing. After [`Refusal::BlockFull`] a smaller one may fit.
    fn push(&mut self, extrinsic: &Extrinsic) -> Result<Result<(), Refusal>, Fault>;

    /// As [`Self::push`] for each in turn, but much cheaper, as their signatures are checked together.
    fn push_all(&mut self, extrinsics: &[Extrinsic]) -> Result<Vec<Result<(), Refusal>>, Fault>;

    /// Ends the block.
    fn finish(self: Box<Self>) -> Result<Built, BlockError>;
}

/// A finished block, which its builder need not execute again.
#[derive(Clone, Debug)]
pub struct Built {
    /// The block, not yet sealed.
    pub block: Block,
    /// What it did.
    pub executed: Executed,
    /// Transactions that were pushed and then taken out, because a pallet rejected the block that held them.
    pub left_out: Vec<(Hash, Refusal)>,
}

/// What a valid block did.
#[derive(Clone, Debug)]
pub struct Executed {
    /// The state after the block.
    pub state: State,
    /// What leads from the parent's state to that one.
    pub changes: Changes,
    /// The block's events. They encode as `System.Events`.
    pub events: Events,
    /// One for each transaction, in order.
    pub receipts: Vec<Receipt>,
}

/// How one transaction of a block ended.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Receipt {
    /// Who signed it.
    pub signer: Option<AccountId>,
    /// What the signer paid, tip included.
    pub fee: u128,
    /// Whether its call succeeded.
    pub outcome: Result<(), Failure>,
    /// Its events' places in [`Executed::events`].
    pub events: Range<usize>,
}

/// What the pool needs to know of a valid transaction.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Validity {
    /// Whose it is.
    pub source: Source,
    /// What its sender would pay, tip included.
    pub fee: u128,
    /// The part of that which the sender offers freely.
    pub tip: u128,
    /// The last height whose block may hold it; `None` if it never expires.
    pub valid_until: Option<Height>,
    /// Its share of a block.
    pub weight: Weight,
}

/// Where a transaction comes from, and so which others it conflicts with.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Source {
    /// An account signed it.
    Signed {
        /// The signer.
        sender: AccountId,
        /// The transaction's nonce.
        nonce: u32,
        /// The account's nonce in the state: never above `nonce`.
        account_nonce: u32,
    },
    /// A pallet vouches for it.
    Unsigned {
        /// Transactions with the same tag do the same job, so the pool needs only one of them.
        tag: Hash,
    },
}
