//! What peers send: consensus, sync, transactions and the directory.
#![no_main]

use runoff_fuzz_cases::wire;

runoff_fuzz::target!(wire::consensus, runoff_actors::fuzzing, runoff_network::fuzzing);
