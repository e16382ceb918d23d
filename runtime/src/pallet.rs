//! The trait that a chain builder implements.

use parity_scale_codec::{Decode, Encode};
use runoff_primitives::{AccountId, Hash, blake2_256};
use scale_info::TypeInfo;

use crate::{
    Constant, Context, Declared, Development, DispatchError, DispatchInfo, Functions, GenesisError, Result, Section,
    Storable, TransactionInfo, Version, Weight,
};

/// One part of a chain's rules. Only the three types and [`Self::call`] are required.
///
/// Every node must get the same result from these methods, so they may not use the clock, files, the network,
/// randomness, floats, or the order of a `HashMap`.
#[expect(unused_variables, reason = "the defaults name their arguments for those who override them")]
pub trait Pallet: Declared + Sized {
    /// An enum of what users can ask for, or [`Never`]. Clients see `SetKey` as `set_key`.
    type Call: Storable;
    /// An enum of what the pallet reports, or [`Never`].
    type Event: Encode + TypeInfo + 'static;
    /// An enum of how calls fail, without fields and numbered from 0 without gaps, or [`Never`].
    type Error: Encode + TypeInfo + 'static;

    /// The names of the pallets whose functions this one calls. A runtime must list them before it.
    const USES: &[&str] = &[];

    /// Does what `call` asks. If it fails or panics, its writes and events are undone; the fee and nonce stay spent.
    fn call(ctx: &mut Context, call: Self::Call) -> Result;

    /// The longest that `call` may take, with [`Self::validate`] and any calls inside it.
    fn weight(call: &Self::Call) -> Weight {
        Weight::from_micros(100)
    }

    /// A rule of validity. A transaction whose call breaks it enters neither the pool nor a block, and pays nothing,
    /// so the check must be cheap. A call that breaks it inside another call, such as a batch, fails.
    fn validate(ctx: &Context, call: &Self::Call) -> Result {
        Ok(())
    }

    /// Lets `call` be sent with no signature, by naming the job that it does. Such a transaction has no fee and no
    /// nonce, and is valid only if its call succeeds: the call must fail once the job is done.
    fn unsigned_tag(call: &Self::Call) -> Option<Vec<u8>> {
        None
    }

    /// Runs before every transaction, whichever pallet it calls, and returns what it charged the signer. An error
    /// refuses the transaction. What it writes stays if the call then fails.
    fn admit(ctx: &mut Context, transaction: &TransactionInfo) -> Result<u128> {
        Ok(0)
    }

    /// Runs before a block's transactions, in the order of the runtime's list. An error rejects the block.
    fn start_block(ctx: &mut Context) -> Result {
        Ok(())
    }

    /// Runs after a block's transactions, in reverse order. An error rejects the block: no honest validator votes
    /// for it, and an honest leader leaves out the transactions to blame. An empty block must always pass.
    fn end_block(ctx: &mut Context) -> Result {
        Ok(())
    }

    /// Writes the pallet's first state from its section of the chain spec.
    fn genesis(ctx: &mut Context, section: Section<'_>) -> Result<(), GenesisError> {
        #[derive(serde::Deserialize)]
        #[serde(deny_unknown_fields, expecting = "an empty object")]
        struct Nothing {}
        section.parse().map(|Nothing {}| ())
    }

    /// Takes the place of [`Self::genesis`] when a new chain starts from an exported state. `ctx.height()` is that of
    /// the exported block, and `ctx.validators()` are the new ones. The new chain counts from 0 again, so a pallet that
    /// stores heights, block hashes or validators' places must rewrite them here. All else carries over by itself.
    fn relaunch(ctx: &mut Context, section: Section<'_>) -> Result<(), GenesisError> {
        let problem = "in a relaunch this pallet keeps its exported state, so leave its section out";
        if section.is_empty() { Ok(()) } else { Err(section.error("", problem)) }
    }

    /// What in a chain's first state is allowed, but would endanger a live chain. `spec check` shows it as a warning.
    fn review(ctx: &Context) -> Option<String> {
        None
    }

    /// The pallet's section in the spec of a development chain.
    fn development_genesis(development: &Development) -> Option<serde_json::Value> {
        None
    }

    /// Lists the read-only functions that clients may run through `state_call`.
    fn functions(functions: &mut Functions) {}

    /// The call that reports a proof of an offence that this node has seen. It is sent unsigned.
    fn report_offence(proof: &[u8]) -> Option<Self::Call> {
        None
    }

    /// Adds `event` to the block's events.
    fn emit(ctx: &mut Context, event: Self::Event) {
        ctx.emit::<Self>(&event);
    }

    /// An account that belongs to the pallet: nobody holds its key.
    fn account() -> AccountId {
        AccountId((b"runoff/pallet", Self::NAME).using_encoded(blake2_256).0)
    }
}

/// The calls, events or errors of a pallet that has none.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Encode, Decode, TypeInfo)]
pub enum Never {}

/// The first pallet of every runtime, which keeps the records that executing a transaction needs.
pub trait SystemPallet: Pallet {
    /// The constant in which the runtime shows its version.
    fn version() -> &'static Constant<Version>;

    /// How many transactions `who` has made.
    fn nonce(ctx: &Context, who: &AccountId) -> u32;

    /// Records that `who` has made `nonce` transactions.
    fn set_nonce(ctx: &mut Context, who: &AccountId, nonce: u32);

    /// The hash of a recent block.
    fn block_hash(ctx: &Context, height: u64) -> Option<Hash>;

    /// What a block may hold. It is read once, at the block's start.
    fn limits(ctx: &Context) -> BlockLimits;

    /// The change of runtime that is scheduled.
    fn pending_upgrade(ctx: &Context) -> Option<crate::Upgrade>;

    /// Emits the last event of a transaction.
    fn note_outcome(ctx: &mut Context, info: DispatchInfo, outcome: Result<(), DispatchError>);
}

/// What a block's transactions may add up to.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Encode, Decode, TypeInfo)]
pub struct BlockLimits {
    /// Their weight.
    pub weight: Weight,
    /// Their bytes. The consensus parameter `max_block_bytes` applies too.
    pub bytes: u32,
}

impl Default for BlockLimits {
    fn default() -> Self {
        Self { weight: Weight::from_millis(500), bytes: 2 << 20 }
    }
}
