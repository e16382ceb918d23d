//! System, the first pallet of every runtime: accounts, nonces, events, block hashes and block limits.
//!
//! An account's nonce outlives its balance, so no transaction can ever be replayed. The balances in an account's
//! record belong to the Balances pallet; they are here because Substrate's clients look for them here.
//!
//! ```
//! use runoff_system::{Call, System};
//! use runoff_testing::{ALICE, TestChain};
//!
//! let mut chain = TestChain::new(runoff_testing::basics().build());
//! chain.call(ALICE, Call::Remark { remark: b"hello".to_vec() })?;
//! assert_eq!(chain.read(|ctx| System::account_info(ctx, &ALICE).nonce), 1);
//! # Ok::<(), runoff_runtime::Failure>(())
//! ```
#![deny(clippy::arithmetic_side_effects)]
#![allow(missing_docs, reason = "a variant's doc comment explains its fields")]

use runoff_runtime::prelude::*;
use runoff_runtime::primitives::{DEFAULT_SS58_PREFIX, Digest, blake2_256};
use runoff_runtime::{BlockLimits, DispatchInfo, FastHashed, StoredEvents, SystemPallet, Upgrade, Version};

pallet! {
    /// Accounts, nonces, events, block hashes and block limits.
    pub struct System;
    /// Each account's nonce and balances.
    pub static ACCOUNT: Map<AccountId, AccountInfo, OrDefault>;
    /// The hashes of genesis and of recent blocks.
    static BLOCK_HASH: Map<u64, Hash, OrDefault, FastHashed>;
    /// This block's height.
    static NUMBER: Value<u64>;
    /// The hash of the block before.
    static PARENT_HASH: Value<Hash>;
    /// This block's digest, without its seal.
    static DIGEST: Value<Digest>;
    /// This block's events.
    static EVENTS: Value<StoredEvents>;
    /// What a block's transactions may add up to.
    static LIMITS: Value<BlockLimits>;
    /// The change of runtime that root has scheduled.
    static PENDING_UPGRADE: Value<Upgrade, OrNone>;
    /// The runtime's version.
    static VERSION: Constant<Version> = Version::default();
    /// How many recent block hashes are kept, and so the longest era of a transaction.
    pub static BLOCK_HASH_COUNT: Constant<u32> = 4096;
    /// The prefix that clients write this chain's addresses with.
    pub static SS58_PREFIX: Constant<u16> = DEFAULT_SS58_PREFIX;
}

/// What the chain knows of an account.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Encode, Decode, TypeInfo)]
pub struct AccountInfo {
    /// How many transactions it has made.
    pub nonce: u32,
    /// Always 0.
    consumers: u32,
    /// 1 while it has a balance.
    providers: u32,
    /// Always 0.
    sufficients: u32,
    /// Its balances.
    pub data: AccountData,
}

/// An account's balances in the native token.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Encode, Decode, TypeInfo)]
pub struct AccountData {
    /// What it can spend.
    pub free: Balance,
    /// What it owns, but a pallet holds.
    pub reserved: Balance,
    /// Always 0.
    frozen: Balance,
    /// Always 0.
    flags: u128,
}

#[derive(Clone, Debug, PartialEq, Eq, Encode, Decode, TypeInfo)]
pub enum Call {
    /// Puts some bytes in a block, and does nothing else.
    #[codec(index = 0)]
    Remark { remark: Vec<u8> },
    /// As `remark`, with an event that carries the bytes' hash.
    #[codec(index = 7)]
    RemarkWithEvent { remark: Vec<u8> },
    /// Root only: sets what a block may hold, from the next block on.
    #[codec(index = 32)]
    SetBlockLimits { limits: BlockLimits },
    /// Root only: has the runtime `spec_version` execute the block at `height` and those after it. It replaces any
    /// upgrade that is scheduled. Nodes whose binary lacks that version halt before that block.
    #[codec(index = 33)]
    ScheduleUpgrade { spec_version: u32, height: u64 },
    /// Root only: calls off the scheduled upgrade.
    #[codec(index = 34)]
    CancelUpgrade,
}

#[derive(Clone, Debug, PartialEq, Eq, Encode, Decode, TypeInfo)]
pub enum Event {
    /// A transaction's call succeeded.
    #[codec(index = 0)]
    ExtrinsicSuccess { dispatch_info: DispatchInfo },
    /// A transaction's call failed.
    #[codec(index = 1)]
    ExtrinsicFailed { dispatch_error: DispatchError, dispatch_info: DispatchInfo },
    /// Another version of the runtime executes the next block.
    #[codec(index = 2)]
    CodeUpdated,
    /// An account that had no balance now has one.
    #[codec(index = 3)]
    NewAccount { account: AccountId },
    /// An account has no balance left. It keeps its nonce.
    #[codec(index = 4)]
    KilledAccount { account: AccountId },
    /// Someone made a remark.
    #[codec(index = 5)]
    Remarked { sender: AccountId, hash: Hash },
    /// The block limits changed.
    #[codec(index = 32)]
    BlockLimitsSet { limits: BlockLimits },
    /// An upgrade was scheduled.
    #[codec(index = 33)]
    UpgradeScheduled { spec_version: u32, height: u64 },
    /// The scheduled upgrade was called off.
    #[codec(index = 34)]
    UpgradeCancelled,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Encode, TypeInfo)]
pub enum Error {
    /// A block's weight limit must be from 10 ms to 60 s.
    WeightLimitOutOfRange,
    /// A block must be able to hold 16,384 bytes.
    ByteLimitTooLow,
    /// An upgrade must be to a higher version than the one that runs.
    SpecVersionNeedsToIncrease,
    /// An upgrade must be for a height above this block's.
    UpgradeHeightPassed,
    /// No upgrade is scheduled.
    NoUpgradeScheduled,
}

#[derive(serde::Deserialize)]
#[serde(deny_unknown_fields, rename_all = "camelCase")]
struct Genesis {
    block_weight_ms: Option<u64>,
    block_bytes: Option<u32>,
}

impl System {
    /// The record of `who`; all zero if there is none.
    pub fn account_info(ctx: &Context, who: &AccountId) -> AccountInfo {
        ACCOUNT.get(ctx, who)
    }

    /// Writes back a record from [`Self::account_info`]. Only the pallet that keeps the total issuance may change
    /// its balances.
    pub fn save_account(ctx: &mut Context, who: &AccountId, mut info: AccountInfo) {
        let (existed, exists) = (info.providers > 0, info.data != AccountData::default());
        info.providers = exists.into();
        if exists || info.nonce > 0 {
            ACCOUNT.set(ctx, who, &info);
        } else {
            ACCOUNT.remove(ctx, who);
        }
        match (existed, exists) {
            (false, true) => Self::emit(ctx, Event::NewAccount { account: *who }),
            (true, false) => Self::emit(ctx, Event::KilledAccount { account: *who }),
            _ => {}
        }
    }

    /// The lower bounds leave room for the call that would raise the limits again.
    fn set_limits(ctx: &mut Context, limits: BlockLimits) -> Result {
        let weights = Weight::from_millis(10)..=Weight::from_millis(60_000);
        ensure(weights.contains(&limits.weight), Error::WeightLimitOutOfRange)?;
        ensure(limits.bytes >= 16_384, Error::ByteLimitTooLow)?;
        LIMITS.set(ctx, &limits);
        Ok(())
    }
}

impl Pallet for System {
    type Call = Call;
    type Event = Event;
    type Error = Error;

    fn call(ctx: &mut Context, call: Call) -> Result {
        match call {
            Call::Remark { .. } => {}
            Call::RemarkWithEvent { remark } => {
                let sender = ctx.signer()?;
                Self::emit(ctx, Event::Remarked { sender, hash: blake2_256(&remark) });
            }
            Call::SetBlockLimits { limits } => {
                ctx.require_root()?;
                Self::set_limits(ctx, limits)?;
                Self::emit(ctx, Event::BlockLimitsSet { limits });
            }
            Call::ScheduleUpgrade { spec_version, height } => {
                ctx.require_root()?;
                ensure(spec_version > ctx.spec_version(), Error::SpecVersionNeedsToIncrease)?;
                ensure(height > ctx.height(), Error::UpgradeHeightPassed)?;
                PENDING_UPGRADE.set(ctx, &Upgrade { spec_version, height });
                Self::emit(ctx, Event::UpgradeScheduled { spec_version, height });
            }
            Call::CancelUpgrade => {
                ctx.require_root()?;
                ensure(PENDING_UPGRADE.get(ctx).is_some(), Error::NoUpgradeScheduled)?;
                PENDING_UPGRADE.remove(ctx);
                Self::emit(ctx, Event::UpgradeCancelled);
            }
        }
        Ok(())
    }

    fn weight(call: &Call) -> Weight {
        match call {
            Call::Remark { remark } | Call::RemarkWithEvent { remark } => {
                Weight::from_micros(10) + Weight::from_nanos(20).times(remark.len() as u64)
            }
            Call::SetBlockLimits { .. } | Call::ScheduleUpgrade { .. } | Call::CancelUpgrade => Weight::from_micros(20),
        }
    }

    fn start_block(ctx: &mut Context) -> Result {
        let (height, parent_hash) = (ctx.height(), ctx.parent_hash());
        let parent = height.saturating_sub(1);
        NUMBER.set(ctx, &height);
        PARENT_HASH.set(ctx, &parent_hash);
        DIGEST.set(ctx, &ctx.digest());
        BLOCK_HASH.set(ctx, &parent, &parent_hash);
        if let Some(expired @ 1..) = parent.checked_sub(BLOCK_HASH_COUNT.get(ctx).into()) {
            BLOCK_HASH.remove(ctx, &expired);
        }
        Ok(())
    }

    fn end_block(ctx: &mut Context) -> Result {
        if let Some(upgrade) = PENDING_UPGRADE.get(ctx).filter(|due| due.height.saturating_sub(1) == ctx.height()) {
            PENDING_UPGRADE.remove(ctx);
            ctx.hand_over_to(upgrade.spec_version);
            DIGEST.set(ctx, &ctx.digest());
            Self::emit(ctx, Event::CodeUpdated);
        }
        EVENTS.set(ctx, &ctx.events().to_stored());
        Ok(())
    }

    /// Forgets the old chain's blocks and any upgrade that it had scheduled. Nonces stay.
    fn relaunch(ctx: &mut Context, section: Section<'_>) -> Result<(), GenesisError> {
        for (height, _) in Vec::from_iter(BLOCK_HASH.iter(ctx)) {
            BLOCK_HASH.remove(ctx, &height);
        }
        NUMBER.remove(ctx);
        PARENT_HASH.remove(ctx);
        DIGEST.remove(ctx);
        EVENTS.remove(ctx);
        PENDING_UPGRADE.remove(ctx);
        Self::genesis(ctx, section)
    }

    fn genesis(ctx: &mut Context, section: Section<'_>) -> Result<(), GenesisError> {
        let (Genesis { block_weight_ms, block_bytes }, usual) = (section.parse()?, LIMITS.get(ctx));
        let weight = block_weight_ms.map_or(usual.weight, Weight::from_millis);
        Self::set_limits(ctx, BlockLimits { weight, bytes: block_bytes.unwrap_or(usual.bytes) }).map_err(|failure| {
            section
                .error(if failure == Error::ByteLimitTooLow.into() { "blockBytes" } else { "blockWeightMs" }, failure)
        })
    }
}

impl SystemPallet for System {
    fn version() -> &'static Constant<Version> {
        &VERSION
    }

    fn nonce(ctx: &Context, who: &AccountId) -> u32 {
        ACCOUNT.get(ctx, who).nonce
    }

    fn set_nonce(ctx: &mut Context, who: &AccountId, nonce: u32) {
        Self::save_account(ctx, who, AccountInfo { nonce, ..ACCOUNT.get(ctx, who) });
    }

    fn block_hash(ctx: &Context, height: u64) -> Option<Hash> {
        Some(BLOCK_HASH.get(ctx, &height)).filter(|hash| *hash != Hash::default())
    }

    fn limits(ctx: &Context) -> BlockLimits {
        LIMITS.get(ctx)
    }

    fn pending_upgrade(ctx: &Context) -> Option<Upgrade> {
        PENDING_UPGRADE.get(ctx)
    }

    fn note_outcome(ctx: &mut Context, dispatch_info: DispatchInfo, outcome: Result<(), DispatchError>) {
        let event = match outcome {
            Ok(()) => Event::ExtrinsicSuccess { dispatch_info },
            Err(dispatch_error) => Event::ExtrinsicFailed { dispatch_error, dispatch_info },
        };
        Self::emit(ctx, event);
    }
}
