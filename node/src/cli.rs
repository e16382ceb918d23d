//! The command line.

use std::io::{self, Write};
use std::process::ExitCode;

use anyhow::Result;
use clap::{CommandFactory, Parser};
use runoff_runtime::Runtimes;

use crate::{bench, completions, devnet, key, run, sim, spec, wallet};

/// Starts the one line that a failed command prints.
pub(crate) const ERROR_PREFIX: &str = "error: ";

/// Runs and uses a blockchain on Validated Strong Consensus
#[derive(Parser)]
#[command(name = "runoff", version)]
enum Command {
    /// Run a local chain, with a process for each validator
    Devnet(devnet::Devnet),
    /// Run one node
    Run(Box<run::Run>),
    /// Send money, and wait until the transfer is final
    Transfer(wallet::Transfer),
    /// Show an account's balance
    Balance(wallet::Balance),
    /// Send any pallet's call, or list the calls
    Call(wallet::Call),
    /// Read any pallet's storage and constants, or list them
    Query(wallet::Query),
    /// Make and keep keys, and hold the ceremony that launches a chain
    #[command(subcommand)]
    Key(key::KeyCommand),
    /// Create, check, show and export chain specs
    #[command(subcommand)]
    Spec(spec::SpecCommand),
    /// Look after a stopped node's database
    #[command(subcommand)]
    Db(crate::db::DbCommand),
    /// Try the next runtime version on a copy of a chain's state
    RehearseUpgrade(crate::db::Rehearse),
    /// Simulate the protocol, and try to break it
    #[command(subcommand)]
    Sim(sim::SimCommand),
    /// Measure a fresh devnet under a load of transfers
    Bench(bench::Bench),
    /// Print the script that completes these commands in a shell
    Completions(completions::Completions),
}

impl Command {
    fn run(self, runtimes: Runtimes) -> Result<()> {
        match self {
            Self::Devnet(command) => command.run(&runtimes),
            Self::Run(command) => command.run(runtimes),
            Self::Transfer(command) => command.run(),
            Self::Balance(command) => command.run(&runtimes),
            Self::Call(command) => command.run(),
            Self::Query(command) => command.run(),
            Self::Key(command) => command.run(&runtimes),
            Self::Completions(command) => command.run(Self::command()),
            Self::Spec(command) => command.run(&runtimes),
            Self::Db(command) => command.run(&runtimes),
            Self::RehearseUpgrade(command) => command.run(&runtimes),
            Self::Sim(command) => command.run(),
            Self::Bench(command) => command.run(&runtimes),
        }
    }
}

/// Runs the command that the process was started with, on a chain whose rules are `runtimes`: one runtime, or each
/// of its versions. A failure is printed as one message on stderr.
pub fn main(runtimes: impl Into<Runtimes>) -> ExitCode {
    #[cfg(feature = "allocator")]
    crate::allocator::return_freed_memory_soon();
    let Err(error) = Command::parse().run(runtimes.into()) else { return ExitCode::SUCCESS };
    let _ = writeln!(io::stderr(), "{ERROR_PREFIX}{}", one_message(&error));
    ExitCode::FAILURE
}

/// Joins an error's causes, leaving out any that the text so far has already quoted.
fn one_message(error: &anyhow::Error) -> String {
    let causes = error.chain().skip(1).map(ToString::to_string);
    causes.fold(error.to_string(), |text, cause| if text.contains(&cause) { text } else { format!("{text}: {cause}") })
}

#[cfg(test)]
mod tests {
    use clap::CommandFactory;

    #[test]
    fn the_flags_are_consistent() {
        super::Command::command().debug_assert();
    }
}
