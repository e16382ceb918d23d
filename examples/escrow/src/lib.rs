//! A chain on which a buyer's money is held until the goods arrive.

pub mod escrow;
#[cfg(test)]
mod tests;

use runoff_runtime::{PalletRuntime, RuntimeBuilder};

/// The chain's rules.
pub fn runtime() -> PalletRuntime {
    RuntimeBuilder::new::<runoff_system::System>("escrow-chain", 1)
        .with::<runoff_timestamp::Timestamp>(1)
        .with::<runoff_balances::Balances>(2)
        .with::<runoff_transaction_payment::TransactionPayment>(3)
        .with::<runoff_utility::Utility>(5)
        .with::<runoff_offences::Offences>(8)
        .with::<escrow::Escrow>(20)
        .set(&runoff_balances::EXISTENTIAL_DEPOSIT, 1_000)
        .build()
}
