//! Balances: the chain's native token.
//!
//! - The total issuance always equals the sum of all free and reserved balances.
//! - An account has either no balance at all, or a free balance of at least the existential deposit.
//! - Each function for other pallets changes nothing if it fails.
//!
//! ```
//! use runoff_balances::{Balances, Call};
//! use runoff_testing::{ALICE, TestChain, account};
//!
//! let mut chain = TestChain::new(runoff_testing::basics().build());
//! let grace = account("Grace");
//! chain.call(ALICE, Call::TransferKeepAlive { dest: grace.into(), value: 1_000 })?;
//! assert_eq!(chain.read(|ctx| Balances::free(ctx, &grace)), 1_000);
//! # Ok::<(), runoff_runtime::Failure>(())
//! ```
#![deny(clippy::arithmetic_side_effects)]
#![allow(missing_docs, reason = "a variant's doc comment explains its fields")]

mod ledger;

pub use ledger::Keep;
use runoff_runtime::prelude::*;

pallet! {
    /// The chain's native token.
    pub struct Balances;
    /// The sum of all free and reserved balances.
    static TOTAL_ISSUANCE: Value<Balance>;
    /// The least free balance that an account may have. Below it, the rest is burnt and the account is reaped.
    pub static EXISTENTIAL_DEPOSIT: Constant<Balance> = 500;
}

/// What each account of a development chain starts with: a million tokens of twelve decimals.
pub const DEVELOPMENT_BALANCE: Balance = 1_000_000_000_000_000_000;

#[derive(Clone, Debug, PartialEq, Eq, Encode, Decode, TypeInfo)]
pub enum Call {
    /// Sends `value` to `dest`. If that leaves the sender under the existential deposit, the rest is burnt.
    #[codec(index = 0)]
    TransferAllowDeath {
        dest: MultiAddress,
        #[codec(compact)]
        value: Balance,
    },
    /// Root only: as `transfer_allow_death`, from `source`.
    #[codec(index = 2)]
    ForceTransfer {
        source: MultiAddress,
        dest: MultiAddress,
        #[codec(compact)]
        value: Balance,
    },
    /// Sends `value` to `dest`, and fails if that would leave the sender under the existential deposit.
    #[codec(index = 3)]
    TransferKeepAlive {
        dest: MultiAddress,
        #[codec(compact)]
        value: Balance,
    },
    /// Sends all that the sender can spend. With `keep_alive`, or a reserved balance, the existential deposit stays.
    #[codec(index = 4)]
    TransferAll { dest: MultiAddress, keep_alive: bool },
}

#[derive(Clone, Debug, PartialEq, Eq, Encode, Decode, TypeInfo)]
pub enum Event {
    /// An account that had no balance received one.
    #[codec(index = 0)]
    Endowed { account: AccountId, free_balance: Balance },
    /// An account fell under the existential deposit, and the rest was burnt.
    #[codec(index = 1)]
    DustLost { account: AccountId, amount: Balance },
    /// Tokens moved.
    #[codec(index = 2)]
    Transfer { from: AccountId, to: AccountId, amount: Balance },
    /// Free tokens were reserved.
    #[codec(index = 4)]
    Reserved { who: AccountId, amount: Balance },
    /// Reserved tokens were set free.
    #[codec(index = 5)]
    Unreserved { who: AccountId, amount: Balance },
    /// Reserved tokens were burnt.
    #[codec(index = 9)]
    Slashed { who: AccountId, amount: Balance },
    /// New tokens were made.
    #[codec(index = 10)]
    Minted { who: AccountId, amount: Balance },
    /// Free tokens were burnt.
    #[codec(index = 11)]
    Burned { who: AccountId, amount: Balance },
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Encode, TypeInfo)]
pub enum Error {
    /// The balance is too low.
    InsufficientBalance,
    /// The amount is too small to open an account: it must be at least the existential deposit.
    ExistentialDeposit,
    /// The account would be left under the existential deposit.
    Expendability,
}

#[derive(serde::Deserialize)]
#[serde(deny_unknown_fields)]
struct Genesis {
    #[serde(default)]
    balances: Vec<(AccountId, Amount)>,
}

impl Pallet for Balances {
    type Call = Call;
    type Event = Event;
    type Error = Error;

    fn call(ctx: &mut Context, call: Call) -> Result {
        let (from, dest, amount, keep) = match call {
            Call::TransferAllowDeath { dest, value } => (ctx.signer()?, dest, value, Keep::Nothing),
            Call::TransferKeepAlive { dest, value } => (ctx.signer()?, dest, value, Keep::Alive),
            Call::ForceTransfer { source, dest, value } => {
                ctx.require_root()?;
                (source.account(), dest, value, Keep::Nothing)
            }
            Call::TransferAll { dest, keep_alive } => {
                let (from, keep) = (ctx.signer()?, if keep_alive { Keep::Alive } else { Keep::Nothing });
                (from, dest, Self::spendable(ctx, &from, keep), keep)
            }
        };
        Self::transfer(ctx, &from, &dest.account(), amount, keep)
    }

    fn weight(_: &Call) -> Weight {
        Weight::from_micros(20)
    }

    fn genesis(ctx: &mut Context, section: Section<'_>) -> Result<(), GenesisError> {
        let least = EXISTENTIAL_DEPOSIT.get(ctx).max(1);
        for (index, (who, Amount(amount))) in section.parse::<Genesis>()?.balances.into_iter().enumerate() {
            let error = |problem: String| section.error(format_args!("balances[{index}]"), problem);
            if Self::free(ctx, &who) > 0 {
                return Err(error(format!("{who} is listed twice")));
            }
            if amount < least {
                return Err(error(format!("{amount} is under the existential deposit of {least}")));
            }
            Self::mint(ctx, &who, amount).map_err(|_| error("the balances add up to more than 2^128 - 1".into()))?;
        }
        Ok(())
    }

    fn review(ctx: &Context) -> Option<String> {
        (Self::total_issuance(ctx) == 0).then(|| "no account has a balance, so nobody can pay a fee".into())
    }

    fn development_genesis(development: &Development) -> Option<Json> {
        let balances = development.accounts.iter().map(|who| (who, Amount(DEVELOPMENT_BALANCE)));
        Some(json!({ "balances": Vec::from_iter(balances) }))
    }
}
