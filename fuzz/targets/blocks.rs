//! Blocks, transactions, calls and the runtime's functions.
#![no_main]

use runoff_fuzz_cases::blocks::{block, calls, extrinsic, functions};

runoff_fuzz::target!(block, extrinsic, calls, functions);
