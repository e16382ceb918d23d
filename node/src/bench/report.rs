//! The figures of a benchmark.

use std::collections::BTreeMap;
use std::fmt;
use std::time::Duration;

use serde::Serialize;

use super::joining::Joined;
use super::latency::{self, Latency, tenths};
use super::load::Phase;
use super::overload::Overload;
use super::sender::Refusals;
use super::trial::Outcome;

/// In microseconds.
#[derive(Serialize)]
struct CpuPerTransfer {
    /// Of the mean node, for each that succeeded.
    node: f64,
    /// Of the benchmark itself, for each submitted.
    bench: f64,
}

/// What one trial measured.
#[derive(Serialize)]
pub(super) struct Figures {
    offered_tps: u32,
    submitted: usize,
    /// Due, but never sent.
    unsent: usize,
    refused: usize,
    /// By error code.
    refusals: BTreeMap<i32, Refusals>,
    dropped: usize,
    /// Final, and successful.
    succeeded: usize,
    finalized_tps: f64,
    /// Of those that succeeded.
    latency_ms: Option<Latency>,
    proposal_to_final_ms: Option<Latency>,
    cpu_us_per_transfer: Option<CpuPerTransfer>,
    pub(super) sustained: bool,
    #[serde(skip)]
    pub(super) is_steady: bool,
    #[serde(skip_serializing_if = "Option::is_none")]
    overload: Option<Overload>,
}

impl Figures {
    pub(super) fn new(phases: &[Phase], outcome: Outcome) -> Self {
        let latencies = outcome.latencies();
        let Outcome { turns, submitted, refusals, dropped, proposal_to_final, cpu, .. } = outcome;
        let ends = || turns.iter().filter_map(|(_, end)| *end);
        let (succeeded, unsent) = (ends().count(), turns.len() - submitted);
        // A load that was given up is as long as its transfers took.
        let length = if unsent == 0 { phases.iter().map(Phase::length).sum() } else { latency::LIMIT };
        let micros_each = |time: Duration, count: usize| tenths(time.as_secs_f64() * 1e6 / count as f64);
        Self {
            offered_tps: phases.iter().map(|phase| phase.rate).max().unwrap_or_default(),
            submitted,
            unsent,
            refused: refusals.values().map(|refusals| refusals.count).sum(),
            refusals,
            dropped,
            succeeded,
            finalized_tps: tenths(succeeded as f64 / ends().fold(length, Duration::max).as_secs_f64()),
            latency_ms: Latency::of(latencies.iter().flatten().copied()),
            proposal_to_final_ms: Latency::of(proposal_to_final),
            cpu_us_per_transfer: cpu.filter(|_| succeeded > 0).map(|(node, bench)| CpuPerTransfer {
                node: micros_each(node, succeeded),
                bench: micros_each(bench, submitted),
            }),
            sustained: latency::is_sustained(&latencies),
            is_steady: latency::is_steady(&latencies),
            overload: phases.iter().any(|phase| phase.is_overload).then(|| Overload::new(phases, ends(), &latencies)),
        }
    }

    /// For the steps of a search.
    pub(super) fn summary(&self) -> String {
        let Self { finalized_tps, refused, .. } = self;
        let latency = self.latency_ms.map(|Latency { p50, p99 }| format!(", p50 {p50:.0} ms, p99 {p99:.0} ms"));
        format!("{finalized_tps:.0} final a second, {refused} refused{}", latency.unwrap_or_default())
    }
}

#[derive(Serialize)]
pub(super) struct Report {
    pub(super) validators: usize,
    pub(super) down: u16,
    pub(super) delay_ms: u64,
    pub(super) accounts: u32,
    pub(super) cores: usize,
    pub(super) seconds: u32,
    #[serde(flatten)]
    pub(super) figures: Figures,
    pub(super) signature_bound_tps: f64,
    /// The highest of any node.
    pub(super) peak_rss_mb_per_node: Option<f64>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub(super) restart_to_vote_s: Option<f64>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub(super) sync: Option<Vec<Joined>>,
}

impl fmt::Display for Report {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let Figures { offered_tps, submitted, unsent, dropped, succeeded, finalized_tps, .. } = self.figures;
        let verdict = if self.figures.sustained { "sustained" } else { "not sustained" };
        let down = if self.down > 0 { format!(" ({} down)", self.down) } else { String::new() };
        let delay = if self.delay_ms > 0 { format!(", {} ms apart", self.delay_ms) } else { String::new() };
        writeln!(f, "Validators         {}{down}{delay}, on {} cores", self.validators, self.cores)?;
        writeln!(f, "Offered            {offered_tps} transfers a second for {} s: {verdict}", self.seconds)?;
        writeln!(f, "Final, succeeded   {finalized_tps:.0} a second ({succeeded} of {submitted})")?;
        for (code, Refusals { count, first_reason }) in &self.figures.refusals {
            writeln!(f, "Refused            {count} with error {code}, the first as: {first_reason}")?;
        }
        for (what, count) in [("Taken, not final", dropped), ("Never sent", unsent)] {
            if count > 0 {
                writeln!(f, "{what:19}{count}")?;
            }
        }
        let Figures { latency_ms, proposal_to_final_ms, overload, .. } = &self.figures;
        for (what, latency) in [("Due to final", latency_ms), ("Proposal to final", proposal_to_final_ms)] {
            latency
                .iter()
                .try_for_each(|Latency { p50, p99 }| writeln!(f, "{what:19}p50 {p50:.0} ms, p99 {p99:.0} ms"))?;
        }
        overload.iter().try_for_each(|overload| writeln!(f, "During overload    {overload}"))?;
        if let Some(seconds) = self.restart_to_vote_s {
            writeln!(f, "After kill -9      voting again in {seconds} s")?;
        }
        if let Some(CpuPerTransfer { node, bench }) = self.figures.cpu_us_per_transfer {
            writeln!(f, "CPU a transfer     {node} µs a node, {bench} µs in the benchmark")?;
        }
        if let Some(megabytes) = self.peak_rss_mb_per_node {
            writeln!(f, "Peak memory        {megabytes:.0} MB a node")?;
        }
        self.sync.iter().flatten().try_for_each(|joined| writeln!(f, "A new node         {joined}"))?;
        let (bound, share) = (self.signature_bound_tps, 100.0 * finalized_tps / self.signature_bound_tps);
        write!(f, "Signature bound    {bound:.0} a second, of which this is {share:.0}%")
    }
}
