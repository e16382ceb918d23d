//! Validated Strong Consensus as pure state machines.

pub mod crypto;
mod params;

pub use params::{Committee, MAX_VALIDATORS, Params, Spread};
