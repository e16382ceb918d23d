//! Proofs and snapshots.
#![no_main]

use runoff_fuzz_cases::proofs::{finality, offence, snapshot, storage};

runoff_fuzz::target!(finality, offence, storage, snapshot);
