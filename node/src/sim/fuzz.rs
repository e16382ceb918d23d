//! `sim fuzz`: random hostile runs.

use std::collections::BTreeMap;
use std::fmt::Write;
use std::ops::Range;
use std::time::Instant;

use anyhow::{Result, ensure};
use runoff_sim::{Failure, FuzzReport, Milestone, Scenario};
use serde_json::json;

use super::recording::Recording;
use super::{progress_bar, range};
use crate::terminal::{counted, print, shell_word};

/// The failures that are printed in full, unless they go into JSON.
const SHOWN_FAILURES: usize = 20;

#[derive(clap::Args)]
pub(crate) struct Fuzz {
    /// The seeds from A up to B, without B; or one seed
    #[arg(long, value_name = "A[..B]", default_value = "0..100", value_parser = seeds)]
    seeds: Range<u64>,
    #[command(flatten)]
    recording: Recording,
    /// Print one JSON value
    #[arg(long)]
    json: bool,
}

fn seeds(text: &str) -> Result<Range<u64>, String> {
    let (first, end) = range(text)?;
    let seeds = first..end.unwrap_or(first.saturating_add(1));
    if seeds.is_empty() { Err("it holds no seed: A..B leaves out B".into()) } else { Ok(seeds) }
}

fn replay_command(seed: u64) -> String {
    let program = std::env::args_os().next().unwrap_or_else(|| "runoff".into());
    format!("{} sim fuzz --seeds {seed} --trace seed-{seed}.html", shell_word(program.display()))
}

impl Fuzz {
    pub(super) fn run(self) -> Result<()> {
        let started = Instant::now();
        let report = self.fuzz()?;
        let runs_per_minute = (report.runs as f64 * 60.0 / started.elapsed().as_secs_f64()).round();
        let count = |kind: fn(&Failure) -> bool| report.failures.values().filter(|(_, failure)| kind(failure)).count();
        let forks = count(|failure| matches!(failure, Failure::Fork { .. }));
        let stalls = count(|failure| matches!(failure, Failure::Stall { .. }));
        let others = report.failures.len() - forks - stalls;
        if self.json {
            let failures = Vec::from_iter(report.failures.iter().map(|(seed, (at_ms, failure))| {
                json!({"seed": seed, "at_ms": at_ms, "failure": failure.to_string(), "replay": replay_command(*seed)})
            }));
            print(json!({
                "runs": report.runs,
                "forks": forks,
                "stalls": stalls,
                "other_failures": others,
                "runs_per_minute": runs_per_minute,
                "reached_percent": BTreeMap::from(Milestone::ALL.map(|milestone| (milestone, report.percent(milestone)))),
                "failures": failures,
            }))?;
        } else {
            let mut text = format!(
                "{} at {runs_per_minute} a minute: {}, {}, {}\nRuns in which honest nodes met:",
                counted(report.runs as usize, "run"),
                counted(forks, "fork"),
                counted(stalls, "stall"),
                counted(others, "other failure"),
            );
            for milestone in Milestone::ALL {
                let name = json!(milestone).as_str().unwrap_or_default().replace('_', " ");
                write!(text, "\n{:>7.1}%  {name}", report.percent(milestone))?;
            }
            for (seed, (at_ms, failure)) in report.failures.iter().take(SHOWN_FAILURES) {
                write!(text, "\nSeed {seed} failed after {at_ms} ms: {failure}\n  {}", replay_command(*seed))?;
            }
            print(text)?;
        }
        ensure!(
            report.failures.is_empty(),
            "{} of {} failed",
            report.failures.len(),
            counted(report.runs as usize, "run")
        );
        Ok(())
    }

    fn fuzz(&self) -> Result<FuzzReport> {
        let Range { start, end } = self.seeds;
        if self.recording.is_wanted() {
            ensure!(end - start == 1, "--trace and --events take one seed, as in --seeds {start}");
            let mut report = FuzzReport::default();
            report.add(start, self.recording.run(&Scenario::hostile(start))?);
            return Ok(report);
        }
        let progress = progress_bar(end - start)?;
        let report = FuzzReport::of(start..end, |report| {
            progress.set_message(format!("{} failed", report.failures.len()));
            progress.inc(1);
        });
        progress.finish_and_clear();
        Ok(report)
    }
}
