//! Chain specs, and the first states that they give.
#![no_main]

use runoff_fuzz_cases::spec::{file, genesis, relaunch};

runoff_fuzz::target!(file, genesis, relaunch);
