//! Metadata, and what is read and written by it.
#![no_main]

use runoff_fuzz_cases::metadata::{description, values, words};

runoff_fuzz::target!(description, values, words);
