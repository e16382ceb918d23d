//! Turns a Runoff runtime into a command-line node.
//!
//! One call gives a chain every command of `runoff`: `devnet`, `run`, the wallet, `spec` and `bench`. The library
//! knows a runtime only through [`Runtimes`](runoff_runtime::Runtimes) and its metadata.
//!
//! A command that fails prints one message and exits non-zero. `devnet` and `bench` start validators by running
//! the program itself again, so its `main` must pass the command line on untouched. It needs a Unix system.
//!
//! ```no_run
//! use runoff_runtime::RuntimeBuilder;
//!
//! fn main() -> std::process::ExitCode {
//!     let pallets = RuntimeBuilder::new::<runoff_system::System>("my-chain", 1);
//!     runoff_node::main(pallets.with::<runoff_balances::Balances>(1).build())
//! }
//! ```
#![allow(unexpected_cfgs, reason = "cargo-fuzz sets `fuzzing`")]

#[cfg(feature = "allocator")]
mod allocator;
mod bench;
mod cli;
mod completions;
mod db;
mod devnet;
mod files;
mod key;
mod keystore;
mod ports;
mod run;
mod secrets;
mod sim;
mod spec;
mod terminal;
mod wallet;

pub use cli::main;
#[cfg(any(test, fuzzing))]
pub use keystore::fuzzing;
