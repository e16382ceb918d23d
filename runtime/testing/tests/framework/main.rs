//! The framework and the standard pallets together, through their public API.

mod assembly;
mod blocks;
mod calls;
mod clients;
mod probe;
mod properties;
mod storage;
mod transactions;

use probe::Probe;
use runoff_assets::Assets;
use runoff_multisig::Multisig;
use runoff_runtime::{Balance, PalletRuntime, RuntimeBuilder};
use runoff_sudo::Sudo;
use runoff_testing::{BOB, TestChain, basics};
use runoff_transaction_payment::TransactionPayment;
use runoff_utility::Utility;

fn pallets() -> RuntimeBuilder {
    basics()
        .with::<TransactionPayment>(3)
        .with::<Sudo>(4)
        .with::<Utility>(5)
        .with::<Assets>(6)
        .with::<Multisig>(7)
        .with::<Probe>(9)
}

fn runtime() -> PalletRuntime {
    pallets().build()
}

fn chain() -> TestChain {
    TestChain::new(runtime())
}

fn pay_bob(value: Balance) -> runoff_balances::Call {
    runoff_balances::Call::TransferKeepAlive { dest: BOB.into(), value }
}

#[track_caller]
fn assert_says(message: impl ToString, words: &str) {
    let message = message.to_string();
    assert!(message.contains(words), "{message:?} lacks {words:?}");
}
