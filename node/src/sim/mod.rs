//! `sim`: the consensus code of the node, run without sockets, disks or a real clock.

mod fuzz;
mod judge;
mod paper;
mod recording;
mod run;

use std::time::Duration;

use anyhow::Result;
use clap::builder::{PossibleValuesParser, TypedValueParser};
use indicatif::{ProgressBar, ProgressStyle};
use runoff_sim::Lie;

#[derive(clap::Subcommand)]
pub(crate) enum SimCommand {
    /// Simulate one chain, and measure it
    Run(run::Run),
    /// Try to break the protocol with random faults and liars
    Fuzz(fuzz::Fuzz),
    /// Rerun the paper's experiments, and write plots
    Paper(paper::Paper),
    /// Judge the vote graph in a case file by the node's own rules
    Judge(judge::Judge),
}

impl SimCommand {
    pub(crate) fn run(self) -> Result<()> {
        match self {
            Self::Run(command) => command.run(),
            Self::Fuzz(command) => command.run(),
            Self::Paper(command) => command.run(),
            Self::Judge(command) => command.run(),
        }
    }
}

/// Reads `A` or `A..B`.
fn range(text: &str) -> Result<(u64, Option<u64>), String> {
    let number = |text: &str| text.parse().map_err(|_| format!("{text:?} is not a whole number; write A or A..B"));
    match text.split_once("..") {
        Some((first, last)) => Ok((number(first)?, Some(number(last)?))),
        None => Ok((number(text)?, None)),
    }
}

fn lie_parser() -> impl TypedValueParser<Value = Lie> {
    PossibleValuesParser::new(Lie::ALL.iter().map(|lie| lie.name())).try_map(|name| name.parse::<Lie>())
}

/// Shown only on a terminal.
fn progress_bar(runs: u64) -> Result<ProgressBar> {
    let style = ProgressStyle::with_template("{bar:40} {pos}/{len} runs in {elapsed}  {msg}")?;
    let progress = ProgressBar::new(runs).with_style(style);
    progress.enable_steady_tick(Duration::from_millis(500));
    Ok(progress)
}
