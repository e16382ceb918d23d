//! TransactionPayment: a fee for every signed transaction, by its length and weight, and tips.
//!
//! The fee is known before the call runs, so an estimate is exact. It is taken first, is kept if the call fails, and
//! is burnt with the tip. The payer must keep the existential deposit. With all rates at zero, even an account with
//! no balance can send transactions, and nothing but the pool's limits holds back a flood.
//!
//! ```
//! use runoff_runtime::Weight;
//! use runoff_transaction_payment::FeeRates;
//!
//! let rates = FeeRates { base: 1_000, per_byte: 10, per_microsecond: 1 };
//! assert_eq!(rates.fee(150, Weight::from_micros(60)), 2_560);
//! ```
#![deny(clippy::arithmetic_side_effects)]
#![allow(missing_docs, reason = "a variant's doc comment explains its fields")]

#[cfg(test)]
mod tests;

use runoff_balances::Balances;
use runoff_runtime::DispatchClass;
use runoff_runtime::prelude::*;
use serde::{Deserialize, Serialize};

/// A sender and a signature alone take nearly this many.
const SMALL_TRANSACTION_BYTES: usize = 100;

pallet! {
    /// Fees and tips.
    pub struct TransactionPayment;
    /// What transactions cost.
    static RATES: Value<FeeRates>;
}

/// What transactions cost. Sums stop at the largest balance, which nobody can pay.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Encode, Decode, TypeInfo)]
pub struct FeeRates {
    /// For any transaction.
    pub base: Balance,
    /// For each of its bytes.
    pub per_byte: Balance,
    /// For each microsecond of its weight.
    pub per_microsecond: Balance,
}

impl FeeRates {
    /// The fee of a transaction, without its tip.
    pub fn fee(&self, bytes: usize, weight: Weight) -> Balance {
        self.base.saturating_add(self.length_fee(bytes)).saturating_add(self.weight_fee(weight))
    }

    fn length_fee(&self, bytes: usize) -> Balance {
        self.per_byte.saturating_mul(bytes as Balance)
    }

    fn weight_fee(&self, weight: Weight) -> Balance {
        self.per_microsecond.saturating_mul(weight.duration().as_micros())
    }
}

#[derive(Clone, Debug, PartialEq, Eq, Encode, Decode, TypeInfo)]
pub enum Call {
    /// Root only: sets what transactions cost. The call that lowers them again pays these rates too.
    #[codec(index = 0)]
    SetRates { rates: FeeRates },
}

#[derive(Clone, Debug, PartialEq, Eq, Encode, Decode, TypeInfo)]
pub enum Event {
    /// `who` paid `actual_fee`, of which `tip` was the tip.
    #[codec(index = 0)]
    TransactionFeePaid { who: AccountId, actual_fee: Balance, tip: Balance },
    /// The rates changed.
    #[codec(index = 1)]
    RatesSet { rates: FeeRates },
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Encode, TypeInfo)]
pub enum Error {
    /// The account's balance is too low to pay the fee and keep the existential deposit.
    CannotPayFee,
}

#[derive(Serialize, Deserialize)]
#[serde(deny_unknown_fields, default, rename_all = "camelCase")]
struct Genesis {
    base_fee: Amount,
    byte_fee: Amount,
    microsecond_fee: Amount,
}

impl Default for Genesis {
    fn default() -> Self {
        Self { base_fee: Amount(10_000), byte_fee: Amount(100), microsecond_fee: Amount(100) }
    }
}

impl Pallet for TransactionPayment {
    type Call = Call;
    type Event = Event;
    type Error = Error;

    const USES: &[&str] = &[Balances::NAME];

    fn call(ctx: &mut Context, Call::SetRates { rates }: Call) -> Result {
        ctx.require_root()?;
        RATES.set(ctx, &rates);
        Self::emit(ctx, Event::RatesSet { rates });
        Ok(())
    }

    fn weight(_: &Call) -> Weight {
        Weight::from_micros(20)
    }

    fn admit(ctx: &mut Context, transaction: &TransactionInfo) -> Result<Balance> {
        let (Some(who), tip) = (transaction.signer, transaction.tip) else { return Ok(0) };
        let actual_fee = RATES.get(ctx).fee(transaction.bytes, transaction.weight()).saturating_add(tip);
        if actual_fee > 0 {
            Balances::burn_as_fee(ctx, &who, actual_fee).map_err(|_| Error::CannotPayFee)?;
            Self::emit(ctx, Event::TransactionFeePaid { who, actual_fee, tip });
        }
        Ok(actual_fee)
    }

    fn genesis(ctx: &mut Context, section: Section<'_>) -> Result<(), GenesisError> {
        let Genesis { base_fee, byte_fee, microsecond_fee } = section.parse()?;
        RATES.set(ctx, &FeeRates { base: base_fee.0, per_byte: byte_fee.0, per_microsecond: microsecond_fee.0 });
        Ok(())
    }

    fn review(ctx: &Context) -> Option<String> {
        match RATES.get(ctx).fee(SMALL_TRANSACTION_BYTES, runoff_runtime::BASE_WEIGHT) {
            0 => Some("transactions are free, so anyone can fill every block and the disk".into()),
            fee if (1..=fee).contains(&Balances::total_issuance(ctx)) => {
                Some(format!("a transaction costs at least {fee}, and all accounts together hold no more"))
            }
            _ => None,
        }
    }

    fn development_genesis(_: &Development) -> Option<Json> {
        Some(json!(Genesis::default()))
    }

    fn functions(functions: &mut Functions) {
        functions.set_version(4);
        functions.add("TransactionPaymentApi_query_info", |ctx, (transaction, bytes): (TransactionInfo, u32)| {
            let fee = transaction.signer.map_or(0, |_| RATES.get(ctx).fee(bytes as usize, transaction.weight()));
            (transaction.weight(), DispatchClass::Normal, fee)
        });
        functions.add(
            "TransactionPaymentApi_query_fee_details",
            |ctx, (transaction, bytes): (TransactionInfo, u32)| {
                let rates = RATES.get(ctx);
                let parts = (rates.base, rates.length_fee(bytes as usize), rates.weight_fee(transaction.weight()));
                (transaction.signer.map(|_| parts), transaction.tip)
            },
        );
        functions.add("TransactionPaymentApi_query_weight_to_fee", |ctx, weight| RATES.get(ctx).weight_fee(weight));
        functions.add("TransactionPaymentApi_query_length_to_fee", |ctx, bytes: u32| {
            RATES.get(ctx).length_fee(bytes as usize)
        });
    }
}
