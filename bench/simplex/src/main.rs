//! Commonware's Simplex under the load of `runoff bench`, as four processes.
//!
//! Each validator checks every transaction's signature once, in batches, and syncs every block before it votes for it.
//! Simplex syncs its own journal. Nothing is executed. A transaction stays with the validator that it was given to
//! until that one leads, so it crosses each link only once.

mod block;
mod chain;
mod transaction;
mod trial;
mod validator;

// What both benchmarks must do alike.
#[path = "../../../node/src/bench/latency.rs"]
mod latency;
#[path = "../../../node/src/bench/machine.rs"]
mod machine;
#[path = "../../../node/src/bench/relay.rs"]
mod relay;
#[path = "../../../node/src/bench/search.rs"]
mod search;

use anyhow::Result;
use clap::{Parser, value_parser};

use self::search::{PROBE_SECONDS, Search, Step};
use self::trial::Report;

const VALIDATORS: usize = 4;

/// Measures four Simplex validators, and prints one JSON value with the fields of `runoff bench --json`
#[derive(Parser)]
#[command(args_conflicts_with_subcommands = true)]
struct Flags {
    /// Transactions a second [default: search for the highest rate that is all final with a p99 under 1 s]
    #[arg(long, value_name = "TPS", value_parser = value_parser!(u32).range(1..=1_000_000))]
    rate: Option<u32>,
    /// Where the search starts [default: half of the signature bound]
    #[arg(long, value_name = "TPS", conflicts_with = "rate", value_parser = value_parser!(u32).range(1..=1_000_000))]
    start_rate: Option<u32>,
    /// How long to hold a rate
    #[arg(long, value_name = "S", default_value_t = 10, value_parser = value_parser!(u32).range(1..=600))]
    seconds: u32,
    /// The least time between two proposals
    #[arg(long, value_name = "MS", default_value_t = 50, value_parser = value_parser!(u64).range(1..=1000))]
    block_ms: u64,
    /// Delay everything between validators by this much, each way
    #[arg(long, value_name = "MS", default_value_t = 0, value_parser = value_parser!(u64).range(..=250))]
    delay_ms: u64,
    #[command(subcommand)]
    role: Option<Role>,
}

#[derive(clap::Subcommand)]
enum Role {
    #[command(hide = true)]
    Validator(validator::Flags),
}

fn main() -> Result<()> {
    let flags = Flags::parse();
    if let Some(Role::Validator(flags)) = flags.role {
        return validator::run(flags);
    }
    let bound = machine::signature_bound_tps(VALIDATORS);
    let report = match flags.rate {
        Some(rate) => trial::run(&flags, rate, flags.seconds, bound)?,
        None => search(&flags, bound)?,
    };
    println!("{}", serde_json::to_string(&report)?);
    Ok(())
}

fn search(flags: &Flags, bound: f64) -> Result<Report> {
    let mut search = Search::new(flags.start_rate, bound);
    loop {
        let (what, rate, seconds, must_be_steady) = match search.step() {
            Step::Probe(rate) => ("A probe", rate, flags.seconds.min(PROBE_SECONDS), true),
            Step::Hold(rate) => ("The hold", rate, flags.seconds, false),
        };
        let report = trial::run(flags, rate, seconds, bound)?;
        let passed = report.sustained && (report.is_steady || !must_be_steady);
        eprintln!("{what} at {rate} a second {}: {report}", if passed { "passed" } else { "failed" });
        if !search.goes_on(passed) {
            return Ok(report);
        }
    }
}
