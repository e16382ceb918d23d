//! The files of ceremonies and keystores, and typed keys.
#![no_main]

use runoff_fuzz_cases::text;

runoff_fuzz::target!(runoff_ceremony::fuzzing, runoff_node::fuzzing, text::keys);
