//! `sim paper`: the paper's experiments.

use std::path::PathBuf;

use anyhow::{Context, Result};
use clap::value_parser;
use runoff_sim::paper::Setup;

use super::progress_bar;
use crate::files::replace_public;
use crate::terminal::print;

#[derive(clap::Args)]
pub(crate) struct Paper {
    /// The folder for the plots
    #[arg(long, value_name = "DIR", default_value = "paper-plots")]
    out: PathBuf,
    /// How many validators there are. A third of them lie
    #[arg(long, value_name = "N", default_value_t = Setup::default().validators as u16, value_parser = value_parser!(u16).range(4..))]
    validators: u16,
    /// The length of each run
    #[arg(long, value_name = "S", default_value_t = Setup::default().slots)]
    slots: u64,
    /// The runs for each number of rival blocks
    #[arg(long, value_name = "R", default_value_t = Setup::default().repeats, value_parser = value_parser!(u64).range(1..=10_000))]
    repeats: u64,
    /// The same seed and flags give the same figures
    #[arg(long, value_name = "X", default_value_t = 0)]
    seed: u64,
    /// Print one JSON value
    #[arg(long)]
    json: bool,
}

impl Paper {
    pub(super) fn run(self) -> Result<()> {
        let Self { out, validators, slots, repeats, seed, json } = self;
        // Before the runs, which take minutes.
        std::fs::create_dir_all(&out).with_context(|| format!("cannot make the folder {}", out.display()))?;
        let setup = Setup { validators: validators.into(), slots, repeats, seed };
        let progress = progress_bar(setup.runs())?;
        let report = setup.run(|| progress.inc(1));
        progress.finish_and_clear();
        let report = report?;
        if json {
            print(serde_json::to_string(&report)?)?;
        } else {
            print(format_args!(
                "Simulated, with {validators} validators. Acceptance is timed until the first honest node and over all.\n\
                 KB are what a node receives for a block.\n\n{report}\nPlots are in {}",
                out.display()
            ))?;
        }
        report.plots().into_iter().try_for_each(|(name, svg)| replace_public(&out.join(name), &svg))
    }
}
