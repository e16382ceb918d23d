//! Multisig: an account that acts when `threshold` of its signatories approve a call.
//!
//! The account needs no setting up. Its address follows from the signatories and the threshold, as Substrate's
//! clients derive it. The first to approve a call has a deposit reserved until it runs or they cancel it.
//!
//! ```
//! use runoff_multisig::Multisig;
//! use runoff_testing::{ALICE, BOB, CHARLIE};
//!
//! let shared = Multisig::address(&[ALICE, BOB, CHARLIE], 2);
//! assert_eq!(shared.to_string(), "5DjYJStmdZ2rcqXbXGX7TW85JsrW6uG4y9MUcLq2BoPMpRA7");
//! ```
#![deny(clippy::arithmetic_side_effects)]
#![allow(missing_docs, reason = "a variant's doc comment explains its fields")]

mod approval;
#[cfg(test)]
mod tests;

use approval::Group;
use runoff_balances::Balances;
use runoff_runtime::prelude::*;
use runoff_runtime::primitives::blake2_256;

pallet! {
    /// Accounts that several keys control together.
    pub struct Multisig;
    /// The calls that wait for approvals, by multisig account and call hash.
    static MULTISIGS: DoubleMap<AccountId, [u8; 32], Pending>;
    /// What the first to approve a call has reserved, besides the part that grows with the threshold.
    pub static DEPOSIT_BASE: Constant<Balance> = 100_000;
    /// What is reserved for each approval that the call needs.
    pub static DEPOSIT_FACTOR: Constant<Balance> = 10_000;
    /// The most signatories that an account may have.
    pub static MAX_SIGNATORIES: Constant<u32> = 100;
}

/// The transaction that opened an approval. Later ones name it, so they cannot count towards a repeat of the call.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Encode, Decode, TypeInfo)]
pub struct Timepoint {
    /// Its block.
    pub height: u64,
    /// Its place in the block.
    pub index: u32,
}

/// A call that waits for approvals.
#[derive(Clone, Debug, PartialEq, Eq, Encode, Decode, TypeInfo)]
pub struct Pending {
    /// When it was first approved.
    pub when: Timepoint,
    /// What is reserved for it.
    pub deposit: Balance,
    /// Who approved first.
    pub depositor: AccountId,
    /// Who has approved, in order of address.
    pub approvals: Vec<AccountId>,
}

/// In every call, `other_signatories` leaves out the sender and is sorted by address.
#[derive(Clone, Debug, PartialEq, Eq, Encode, Decode, TypeInfo)]
pub enum Call {
    /// Runs `call` at once, for an account whose threshold is 1.
    #[codec(index = 0)]
    #[expect(non_camel_case_types, reason = "clients know it as `as_multi_threshold_1`")]
    AsMultiThreshold_1 { other_signatories: Vec<AccountId>, call: RuntimeCall },
    /// Approves `call`, and runs it if that meets the threshold; `MultisigExecuted` then says how it ended.
    /// `maybe_timepoint` is `None` for the first approval, and names that one ever after.
    #[codec(index = 1)]
    AsMulti {
        threshold: u16,
        other_signatories: Vec<AccountId>,
        maybe_timepoint: Option<Timepoint>,
        call: RuntimeCall,
        max_weight: Weight,
    },
    /// Approves a call by its hash. It runs only when a signatory sends it whole, with `as_multi`.
    #[codec(index = 2)]
    ApproveAsMulti {
        threshold: u16,
        other_signatories: Vec<AccountId>,
        maybe_timepoint: Option<Timepoint>,
        call_hash: [u8; 32],
        max_weight: Weight,
    },
    /// Drops a waiting call and frees its deposit. Only the first to approve it may.
    #[codec(index = 3)]
    CancelAsMulti { threshold: u16, other_signatories: Vec<AccountId>, timepoint: Timepoint, call_hash: [u8; 32] },
}

#[derive(Clone, Debug, PartialEq, Eq, Encode, Decode, TypeInfo)]
pub enum Event {
    /// A call has its first approval.
    #[codec(index = 0)]
    NewMultisig { approving: AccountId, multisig: AccountId, call_hash: [u8; 32] },
    /// A call has another approval.
    #[codec(index = 1)]
    MultisigApproval { approving: AccountId, timepoint: Timepoint, multisig: AccountId, call_hash: [u8; 32] },
    /// A call ran.
    #[codec(index = 2)]
    MultisigExecuted {
        approving: AccountId,
        timepoint: Timepoint,
        multisig: AccountId,
        call_hash: [u8; 32],
        result: Result<(), DispatchError>,
    },
    /// A waiting call was dropped.
    #[codec(index = 3)]
    MultisigCancelled { cancelling: AccountId, timepoint: Timepoint, multisig: AccountId, call_hash: [u8; 32] },
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Encode, TypeInfo)]
pub enum Error {
    /// The threshold must be 2 or more; for 1, use `as_multi_threshold_1`.
    MinimumThreshold,
    /// The sender has already approved this call.
    AlreadyApproved,
    /// There must be two signatories or more, and no fewer than the threshold.
    TooFewSignatories,
    /// There are more signatories than `MaxSignatories`.
    TooManySignatories,
    /// The other signatories must be sorted by address, each once.
    SignatoriesOutOfOrder,
    /// The sender is among the other signatories.
    SenderInSignatories,
    /// No such call is waiting.
    NotFound,
    /// Only the first to approve a call may cancel it.
    NotOwner,
    /// The call is already waiting, so its timepoint must be given.
    NoTimepoint,
    /// The timepoint is not that of the call's first approval.
    WrongTimepoint,
    /// A timepoint was given, but no such call is waiting.
    UnexpectedTimepoint,
    /// The call weighs more than `max_weight`.
    MaxWeightTooLow,
}

impl Multisig {
    /// The account of `signatories`, in any order, that acts on `threshold` approvals.
    pub fn address(signatories: &[AccountId], threshold: u16) -> AccountId {
        let mut sorted = signatories.to_vec();
        sorted.sort_unstable();
        AccountId((b"modlpy/utilisuba", sorted, threshold).using_encoded(blake2_256).0)
    }

    /// The approvals so far of a call that waits to run as `multisig`.
    pub fn pending(ctx: &Context, multisig: &AccountId, call_hash: &[u8; 32]) -> Option<Pending> {
        MULTISIGS.get(ctx, multisig, call_hash)
    }
}

impl Pallet for Multisig {
    type Call = Call;
    type Event = Event;
    type Error = Error;

    const USES: &[&str] = &[Balances::NAME];

    fn call(ctx: &mut Context, call: Call) -> Result {
        match call {
            Call::AsMultiThreshold_1 { other_signatories, call } => {
                let group = Group::of_sender(ctx, other_signatories, 1)?;
                ctx.dispatch(Origin::Signed(group.address), &call)
            }
            Call::AsMulti { threshold, other_signatories, maybe_timepoint, call, max_weight } => {
                let group = Group::of_sender(ctx, other_signatories, threshold)?;
                group.approve(ctx, maybe_timepoint, call.hash().0, Some((call, max_weight)))
            }
            Call::ApproveAsMulti { threshold, other_signatories, maybe_timepoint, call_hash, max_weight: _ } => {
                Group::of_sender(ctx, other_signatories, threshold)?.approve(ctx, maybe_timepoint, call_hash, None)
            }
            Call::CancelAsMulti { threshold, other_signatories, timepoint, call_hash } => {
                Group::of_sender(ctx, other_signatories, threshold)?.cancel(ctx, timepoint, call_hash)
            }
        }
    }

    /// Open operations stay open. Their timepoint becomes one that no operation of the new chain can have.
    fn relaunch(ctx: &mut Context, section: Section<'_>) -> Result<(), GenesisError> {
        for ((multisig, call_hash), pending) in Vec::from_iter(MULTISIGS.iter(ctx)) {
            MULTISIGS.set(ctx, &multisig, &call_hash, &Pending { when: Timepoint { height: 0, index: 0 }, ..pending });
        }
        if section.is_empty() { Ok(()) } else { Err(section.error("", "this pallet takes no section")) }
    }

    fn weight(call: &Call) -> Weight {
        let (others, inner) = match call {
            Call::AsMultiThreshold_1 { other_signatories, call } | Call::AsMulti { other_signatories, call, .. } => {
                (other_signatories, call.weight() + Weight::from_nanos(5).times(call.size_hint() as u64))
            }
            Call::ApproveAsMulti { other_signatories, .. } | Call::CancelAsMulti { other_signatories, .. } => {
                (other_signatories, Weight::ZERO)
            }
        };
        Weight::from_micros(40) + Weight::from_micros(1).times(others.len() as u64) + inner
    }
}
