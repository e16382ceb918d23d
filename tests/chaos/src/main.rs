//! Runs real validators under load and faults, and checks that nothing is lost.
//!
//! ```sh
//! cargo build --release -p runoff-node -p runoff-chaos
//! target/release/runoff-chaos run --node target/release/runoff --seeds 0..30
//! target/release/runoff-chaos soak --node target/release/runoff
//! ```
//!
//! It knows a node only as a user does: by its command line, its RPC port and its log. A seed fixes the faults and the
//! transfers, but not the keys or how threads and packets interleave, so a failure may take several tries to repeat.
//!
//! Each run is a process of its own. As root it has its own network, mount and process namespaces, which the kernel
//! removes when it ends, however it ends. It needs Linux, and the node must hold the standard runtime.

mod bank;
mod batch;
mod check;
mod clients;
mod cluster;
mod faults;
mod history;
mod machine;
mod network;
mod observe;
mod plan;
mod report;
mod rpc;
mod run;
mod usage;

use std::io::Read;
use std::ops::Range;
use std::path::PathBuf;
use std::process::ExitCode;

use anyhow::{Context, Result, bail, ensure};
use clap::{Parser, value_parser};

use crate::machine::Machine;
use crate::report::Report;
use crate::run::{Job, Mode};

/// Runs real validators under load and faults, and checks that nothing is lost
#[derive(Parser)]
enum Command {
    /// Inject seeded faults, heal them, and check the clients' history and every node's chain
    Run {
        #[command(flatten)]
        common: Common,
        /// One seed, or A..B for those from A up to but not including B
        #[arg(long, value_name = "A..B", default_value = "0", value_parser = parse_seeds)]
        seeds: Range<u64>,
        /// The least length of each run
        #[arg(long, value_name = "S", default_value_t = 60, value_parser = value_parser!(u32).range(1..=3600))]
        seconds: u32,
        /// How many validators. Seeds take turns through a list such as 4,4,7
        #[arg(long, value_name = "N", default_value = "4", value_delimiter = ',', value_parser = value_parser!(u8).range(4..=10))]
        validators: Vec<u8>,
        /// How many seeds run at once
        #[arg(long, value_name = "K", default_value_t = 1, value_parser = value_parser!(u8).range(1..=32))]
        jobs: u8,
        /// How soon after each healing a new block must be final
        #[arg(long, value_name = "S", default_value_t = 10)]
        move_within: u32,
        /// Fail if this machine cannot inject every kind of fault
        #[arg(long)]
        all_faults: bool,
    },
    /// Hold a load on four pruning validators, and check that memory, descriptors and disk level off
    Soak {
        #[command(flatten)]
        common: Common,
        /// The length of the load
        #[arg(long, value_name = "S", default_value_t = 1800, value_parser = value_parser!(u32).range(6..=86_400))]
        seconds: u32,
        /// How many blocks each node keeps. The first third of the load must make more
        #[arg(long, value_name = "N", default_value_t = 1000, value_parser = value_parser!(u64).range(200..))]
        blocks_pruning: u64,
    },
    /// One run, as the other commands start it. It ends when its stdin does
    #[command(hide = true)]
    Job { json: String },
}

#[derive(clap::Args)]
struct Common {
    /// The `runoff` binary to test
    #[arg(long, value_name = "PATH")]
    node: PathBuf,
    /// Transfers a second, from all clients together
    #[arg(long, value_name = "TPS", default_value_t = 600, value_parser = value_parser!(u32).range(1..=20_000))]
    rate: u32,
    /// Keep the logs and files of runs that pass, too
    #[arg(long)]
    keep: bool,
    /// Print one JSON value
    #[arg(long)]
    json: bool,
}

fn parse_seeds(text: &str) -> Result<Range<u64>> {
    let seeds = match text.split_once("..") {
        Some((first, end)) => first.parse()?..end.parse()?,
        None => text.parse().map(|seed: u64| seed..seed.saturating_add(1))?,
    };
    ensure!(!seeds.is_empty(), "the range is empty");
    Ok(seeds)
}

impl Common {
    fn job(&self, machine: &Machine, seconds: u32, mode: Mode) -> Result<Job> {
        let node = self.node.canonicalize().with_context(|| format!("cannot use {}", self.node.display()))?;
        let (machine, rate) = (machine.clone(), self.rate);
        Ok(Job { node, machine, folder: PathBuf::new(), seed: 0, validators: 4, seconds, rate, mode })
    }

    async fn run(&self, jobs: impl Iterator<Item = Job>, at_once: usize, left_out: Vec<String>) -> Result<bool> {
        let report = Report::new(batch::run(jobs, at_once, self.keep).await?, left_out);
        println!("{}", if self.json { serde_json::to_string(&report)? } else { report.to_string() });
        Ok(report.failed == 0)
    }
}

async fn run_until_stdin_ends(job: Job) -> Result<bool> {
    let (ended, stdin_ended) = tokio::sync::oneshot::channel();
    std::thread::spawn(|| ended.send(std::io::stdin().read(&mut [0])));
    tokio::select! {
        outcome = run::run(&job) => println!("{}", serde_json::to_string(&outcome?)?),
        _ = stdin_ended => bail!("interrupted"),
    }
    Ok(true)
}

impl Command {
    /// Says whether all passed.
    async fn run(self) -> Result<bool> {
        match self {
            Self::Run { common, seeds, seconds, validators, jobs, move_within, all_faults } => {
                let machine = Machine::probe().await;
                let left_out = machine.left_out();
                ensure!(!all_faults || left_out.is_empty(), "this machine cannot inject {}", left_out.join("; "));
                let job = common.job(&machine, seconds, Mode::Chaos { move_within })?;
                let size = |seed| validators[(seed % validators.len() as u64) as usize].into();
                let all = seeds.map(|seed| Job { seed, validators: size(seed), ..job.clone() });
                common.run(all, jobs.into(), left_out).await
            }
            Self::Soak { common, seconds, blocks_pruning } => {
                let job = common.job(&Machine::probe().await, seconds, Mode::Soak { blocks_pruning })?;
                common.run([job].into_iter(), 1, Vec::new()).await
            }
            Self::Job { json } => run_until_stdin_ends(serde_json::from_str(&json)?).await,
        }
    }
}

#[tokio::main(flavor = "current_thread")]
async fn main() -> ExitCode {
    match Command::parse().run().await {
        Ok(true) => ExitCode::SUCCESS,
        Ok(false) => ExitCode::FAILURE,
        Err(error) => {
            eprintln!("error: {error:#}");
            ExitCode::FAILURE
        }
    }
}
