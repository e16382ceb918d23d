//! The runtime of the `runoff` binary.

use runoff_assets::Assets;
use runoff_balances::Balances;
use runoff_multisig::Multisig;
use runoff_offences::Offences;
use runoff_runtime::{PalletRuntime, RuntimeBuilder};
use runoff_sudo::Sudo;
use runoff_system::System;
use runoff_timestamp::Timestamp;
use runoff_transaction_payment::TransactionPayment;
use runoff_utility::Utility;

pub(crate) fn runtime() -> PalletRuntime {
    pallets(1).build()
}

pub(crate) fn pallets(spec_version: u32) -> RuntimeBuilder {
    RuntimeBuilder::new::<System>("runoff", spec_version)
        .with::<Timestamp>(1)
        .with::<Balances>(2)
        .with::<TransactionPayment>(3)
        .with::<Sudo>(4)
        .with::<Utility>(5)
        .with::<Assets>(6)
        .with::<Multisig>(7)
        .with::<Offences>(8)
}
