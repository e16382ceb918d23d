//! What a run found, and the sum of several.

use std::collections::BTreeMap;
use std::fmt;
use std::path::PathBuf;

use serde::{Deserialize, Serialize};

use crate::history::Evidence;
use crate::plan::Kind;
use crate::run::Job;
use crate::usage::Peaks;

#[derive(Default, Serialize, Deserialize)]
pub(crate) struct Outcome {
    pub(crate) seed: u64,
    pub(crate) validators: usize,
    /// Empty if it passed.
    pub(crate) failures: Vec<String>,
    pub(crate) load_seconds: f64,
    /// Those that a client was told are final.
    pub(crate) transfers: usize,
    /// Over the time until the last one was final, outages included.
    pub(crate) transfers_per_second: f64,
    pub(crate) reads: usize,
    /// Only faults that were seen to take effect.
    pub(crate) fired: BTreeMap<Kind, usize>,
    /// From each healing until a block proposed after it was final.
    pub(crate) seconds_to_move: Vec<f64>,
    /// What was found against the keys that were twinned or wiped.
    pub(crate) evidence: Vec<(usize, Evidence)>,
    pub(crate) peaks: Vec<Peaks>,
    /// Where the logs are, if they were kept.
    pub(crate) folder: Option<PathBuf>,
}

impl Outcome {
    pub(crate) fn of(job: &Job) -> Self {
        Self { seed: job.seed, validators: job.validators, ..Self::default() }
    }

    fn longest_to_move(&self) -> Option<f64> {
        self.seconds_to_move.iter().copied().reduce(f64::max)
    }
}

impl fmt::Display for Outcome {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let Self { seed, validators, load_seconds, transfers, transfers_per_second, .. } = self;
        let verdict = if self.failures.is_empty() { "passed" } else { "FAILED" };
        write!(f, "seed {seed} {verdict}: {validators} validators, {load_seconds:.0} s, ")?;
        write!(f, "{transfers} transfers final at {transfers_per_second:.0} a second")?;
        if let Some(longest) = self.longest_to_move() {
            write!(f, ", {} faults, moved again within {longest:.1} s", self.fired.values().sum::<usize>())?;
        }
        self.failures.iter().try_for_each(|failure| write!(f, "\n  {failure}"))?;
        self.folder.iter().try_for_each(|folder| write!(f, "\n  logs: {}", folder.display()))
    }
}

#[derive(Serialize)]
pub(crate) struct Report {
    passed: usize,
    pub(crate) failed: usize,
    left_out: Vec<String>,
    fired: BTreeMap<Kind, usize>,
    lowest_transfers_per_second: f64,
    longest_seconds_to_move: Option<f64>,
    runs: Vec<Outcome>,
}

impl Report {
    pub(crate) fn new(runs: Vec<Outcome>, left_out: Vec<String>) -> Self {
        let failed = runs.iter().filter(|run| !run.failures.is_empty()).count();
        let times_fired = |kind| (kind, runs.iter().filter_map(|run| run.fired.get(&kind)).sum());
        Self {
            passed: runs.len() - failed,
            failed,
            left_out,
            fired: Kind::ALL.map(times_fired).into(),
            lowest_transfers_per_second: runs.iter().map(|run| run.transfers_per_second).fold(f64::MAX, f64::min),
            longest_seconds_to_move: runs.iter().filter_map(Outcome::longest_to_move).reduce(f64::max),
            runs,
        }
    }
}

impl fmt::Display for Report {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        if let Some(longest) = self.longest_seconds_to_move {
            let fired = Vec::from_iter(self.fired.iter().map(|(kind, times)| format!("{kind} {times}")));
            writeln!(f, "faults fired: {}", fired.join(", "))?;
            let healings: usize = self.runs.iter().map(|run| run.seconds_to_move.len()).sum();
            writeln!(f, "longest time to move again, of {healings} healings: {longest:.1} s")?;
            let found = |kind| self.runs.iter().flat_map(|run| &run.evidence).filter(|found| found.1 == kind).count();
            let [logged, slashed, stopped] = [Evidence::Logged, Evidence::Slashed, Evidence::StoppedSigning].map(found);
            writeln!(
                f,
                "twinned or wiped keys: {logged} seen signing twice, {slashed} slashed, {stopped} stopped signing"
            )?;
        }
        self.left_out.iter().try_for_each(|faults| writeln!(f, "left out: {faults}"))?;
        self.runs.iter().flat_map(|run| &run.peaks).try_for_each(|peaks| writeln!(f, "{peaks}"))?;
        let transfers: usize = self.runs.iter().map(|run| run.transfers).sum();
        writeln!(f, "transfers final: {transfers}, at {:.0} a second or more", self.lowest_transfers_per_second)?;
        write!(f, "{} passed, {} failed", self.passed, self.failed)
    }
}
