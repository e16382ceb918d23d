//! Offences: a validator that signs twice loses its bond.
//!
//! A node that sees two conflicting votes or blocks from one validator sends the proof as an unsigned transaction.
//! The first good proof against a validator is recorded, and burns the whole bond that the chain spec reserved for it.
//! Later ones are refused: they are free to make and free to send, and there is nothing left to take. The validator
//! set is fixed, so the offender still votes, and a bond is never released.
//!
//! ```
//! use runoff_offences::Offences;
//! use runoff_runtime::{prelude::json, primitives::ValidatorIndex};
//! use runoff_testing::{BOB, TestChain, basics};
//!
//! let genesis = json!({ "offences": { "bonds": [{ "validator": 0, "account": BOB, "amount": "5000" }] } });
//! let chain = TestChain::with_genesis(basics().with::<Offences>(3).build(), &[[7; 32]], &genesis)?;
//! assert_eq!(chain.read(|ctx| Offences::bond(ctx, ValidatorIndex(0))).unwrap().amount, 5000);
//! # Ok::<(), runoff_runtime::GenesisError>(())
//! ```
#![deny(clippy::arithmetic_side_effects)]
#![allow(missing_docs, reason = "a variant's doc comment explains its fields")]

#[cfg(test)]
mod tests;

use parity_scale_codec::DecodeAll;
use runoff_balances::{Balances, DEVELOPMENT_BALANCE};
use runoff_consensus::Offence;
use runoff_runtime::FastHashed;
use runoff_runtime::prelude::*;
use runoff_runtime::primitives::{ValidatorIndex, blake2_256};
use serde::{Deserialize, Serialize};

pallet! {
    /// Slashes validators that sign twice.
    pub struct Offences;
    /// What each validator stands to lose, by its place in the chain spec.
    static BONDS: Map<u16, Bond, OrNone, FastHashed>;
    /// The first offence proved against each validator.
    static REPORTS: Map<u16, Report, OrNone, FastHashed>;
}

/// What a validator stands to lose.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Encode, Decode, TypeInfo)]
pub struct Bond {
    /// The account that it is reserved in.
    pub account: AccountId,
    pub amount: Balance,
}

/// An offence that was proved.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Encode, Decode, TypeInfo)]
pub struct Report {
    pub kind: Kind,
    /// The block that holds the proof.
    pub height: u64,
    /// Blake2-256 of the proof.
    pub proof_hash: Hash,
    /// What was burnt.
    pub slashed: Balance,
}

/// What was signed twice.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Encode, Decode, TypeInfo)]
pub enum Kind {
    DoubleVote,
    DoubleBlock,
}

#[derive(Clone, Debug, PartialEq, Eq, Encode, Decode, TypeInfo)]
pub enum Call {
    /// Proves that a validator signed twice. Nodes send it by themselves, unsigned.
    #[codec(index = 0)]
    Report { proof: Vec<u8> },
}

#[derive(Clone, Debug, PartialEq, Eq, Encode, Decode, TypeInfo)]
pub enum Event {
    /// A validator was proved to have signed twice, and its bond was burnt.
    #[codec(index = 0)]
    Offence { validator: u16, kind: Kind, slashed: Balance },
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Encode, TypeInfo)]
pub enum Error {
    /// The bytes are not a proof of an offence.
    MalformedProof,
    /// The proof does not show that a validator of this chain signed two conflicting things.
    InvalidProof,
    /// An offence of this validator is already recorded.
    AlreadyReported,
}

#[derive(Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
struct Genesis {
    #[serde(default)]
    bonds: Vec<GenesisBond>,
}

#[derive(Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
struct GenesisBond {
    validator: u16,
    account: AccountId,
    amount: Amount,
}

impl Offences {
    /// What `validator` stands to lose.
    pub fn bond(ctx: &Context, validator: ValidatorIndex) -> Option<Bond> {
        BONDS.get(ctx, &validator.0)
    }

    /// The offence proved against `validator`.
    pub fn report(ctx: &Context, validator: ValidatorIndex) -> Option<Report> {
        REPORTS.get(ctx, &validator.0)
    }
}

/// The proof, and whom it accuses.
fn read(mut proof: &[u8]) -> Option<(Offence, u16)> {
    let offence = Offence::decode_all(&mut proof).ok()?;
    let ValidatorIndex(accused) = offence.offender()?;
    Some((offence, accused))
}

impl Pallet for Offences {
    type Call = Call;
    type Event = Event;
    type Error = Error;

    const USES: &[&str] = &[Balances::NAME];

    fn call(ctx: &mut Context, Call::Report { proof }: Call) -> Result {
        let (offence, validator) = read(&proof).ok_or(Error::MalformedProof)?;
        ensure(!REPORTS.contains(ctx, &validator), Error::AlreadyReported)?;
        offence.verify(ctx.genesis_hash(), ctx.validators()).map_err(|_| Error::InvalidProof)?;
        let mut slashed = 0;
        if let Some(Bond { account, amount }) = BONDS.get(ctx, &validator) {
            BONDS.remove(ctx, &validator);
            Balances::slash_reserved(ctx, &account, amount)?;
            slashed = amount;
        }
        let kind = match offence {
            Offence::DoubleVote { .. } => Kind::DoubleVote,
            Offence::DoubleBlock(_) => Kind::DoubleBlock,
        };
        REPORTS.set(ctx, &validator, &Report { kind, height: ctx.height(), proof_hash: blake2_256(&proof), slashed });
        Self::emit(ctx, Event::Offence { validator, kind, slashed });
        Ok(())
    }

    fn weight(Call::Report { proof }: &Call) -> Weight {
        Weight::from_micros(500) + Weight::from_nanos(50).times(proof.len() as u64)
    }

    fn unsigned_tag(Call::Report { proof }: &Call) -> Option<Vec<u8>> {
        Some(read(proof).map(|(_, accused)| accused).encode())
    }

    fn report_offence(proof: &[u8]) -> Option<Call> {
        Some(Call::Report { proof: proof.to_vec() })
    }

    fn genesis(ctx: &mut Context, section: Section<'_>) -> Result<(), GenesisError> {
        for (index, bond) in section.parse::<Genesis>()?.bonds.into_iter().enumerate() {
            let GenesisBond { validator, account, amount: Amount(amount) } = bond;
            let error = |field, problem: String| section.error(format_args!("bonds[{index}].{field}"), problem);
            let validators = ctx.validators().len();
            if usize::from(validator) >= validators {
                return Err(error("validator", format!("there are only {validators}, counted from 0")));
            }
            if BONDS.contains(ctx, &validator) {
                return Err(error("validator", format!("validator {validator} already has a bond")));
            }
            Balances::reserve(ctx, &account, amount).map_err(|_| {
                error("amount", format!("{account} needs this and the existential deposit in genesis.balances"))
            })?;
            BONDS.set(ctx, &validator, &Bond { account, amount });
        }
        Ok(())
    }

    /// Bonds and reports are by place in the old spec. The bonds go back to their owners, and the section sets new ones.
    fn relaunch(ctx: &mut Context, section: Section<'_>) -> Result<(), GenesisError> {
        for (validator, Bond { account, amount }) in Vec::from_iter(BONDS.iter(ctx)) {
            BONDS.remove(ctx, &validator);
            Balances::unreserve(ctx, &account, amount).map_err(|failure| section.error("", failure))?;
        }
        for (validator, _) in Vec::from_iter(REPORTS.iter(ctx)) {
            REPORTS.remove(ctx, &validator);
        }
        Self::genesis(ctx, section)
    }

    fn review(ctx: &Context) -> Option<String> {
        let validators = ctx.validators().len();
        let bonded = BONDS.iter(ctx).filter(|(_, bond)| bond.amount > 0).count();
        (bonded < validators).then(|| {
            format!("{bonded} of {validators} validators have bonds, and one without loses nothing by signing twice")
        })
    }

    fn development_genesis(development: &Development) -> Option<Json> {
        let amount = Amount(DEVELOPMENT_BALANCE / 1_000);
        let bond = |(validator, key): (u16, &[u8; 32])| GenesisBond { validator, account: AccountId(*key), amount };
        Some(json!(Genesis { bonds: (0..).zip(&development.validators).map(bond).collect() }))
    }
}
