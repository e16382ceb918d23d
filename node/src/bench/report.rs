//! The figures of a benchmark.

use std::fmt;
use std::time::Duration;

use serde::Serialize;

use super::load::Refusals;

/// A rate is sustained if every transfer succeeds, and 99% are final this soon.
const SUSTAINED_P99_MS: f64 = 1000.0;

#[derive(Debug, PartialEq, Serialize)]
struct Latency {
    p50: f64,
    p99: f64,
}

/// What one trial measured.
#[derive(Serialize)]
pub(super) struct Figures {
    offered_tps: u32,
    submitted: usize,
    refused: usize,
    first_refusal: Option<String>,
    /// Final, and successful.
    succeeded: usize,
    finalized_tps: f64,
    /// Of those that succeeded.
    latency_ms: Option<Latency>,
    pub(super) sustained: bool,
}

impl Figures {
    pub(super) fn new(
        rate: u32,
        submitted: usize,
        refusals: Refusals,
        mut latencies: Vec<Duration>,
        elapsed: Duration,
    ) -> Self {
        latencies.sort_unstable();
        let percentile =
            |percent: usize| tenths(latencies[(latencies.len() * percent).div_ceil(100) - 1].as_secs_f64() * 1e3);
        let latency_ms = (!latencies.is_empty()).then(|| Latency { p50: percentile(50), p99: percentile(99) });
        Self {
            offered_tps: rate,
            submitted,
            refused: refusals.count,
            first_refusal: refusals.first_reason,
            succeeded: latencies.len(),
            finalized_tps: tenths(latencies.len() as f64 / elapsed.as_secs_f64()),
            sustained: latencies.len() == submitted && latency_ms.as_ref().is_some_and(|ms| ms.p99 < SUSTAINED_P99_MS),
            latency_ms,
        }
    }
}

#[derive(Serialize)]
pub(super) struct Report {
    pub(super) validators: usize,
    pub(super) cores: usize,
    pub(super) seconds: u32,
    #[serde(flatten)]
    pub(super) figures: Figures,
    pub(super) signature_bound_tps: f64,
    /// The highest of any node.
    pub(super) peak_rss_mb_per_node: Option<f64>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub(super) sync: Option<Vec<super::joining::Joined>>,
}

impl fmt::Display for Report {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let Figures { offered_tps, submitted, refused, succeeded, finalized_tps, .. } = self.figures;
        let verdict = if self.figures.sustained { "sustained" } else { "not sustained" };
        writeln!(f, "Validators         {}, on {} cores", self.validators, self.cores)?;
        writeln!(f, "Offered            {offered_tps} transfers a second for {} s: {verdict}", self.seconds)?;
        writeln!(f, "Final, succeeded   {finalized_tps:.0} a second ({succeeded} of {submitted})")?;
        if let Some(reason) = &self.figures.first_refusal {
            writeln!(f, "Refused            {refused}; the first because {reason}")?;
        }
        if let Some(Latency { p50, p99 }) = self.figures.latency_ms {
            writeln!(f, "Due to final       p50 {p50:.0} ms, p99 {p99:.0} ms")?;
        }
        if let Some(megabytes) = self.peak_rss_mb_per_node {
            writeln!(f, "Peak memory        {megabytes:.0} MB a node")?;
        }
        self.sync.iter().flatten().try_for_each(|joined| writeln!(f, "A new node         {joined}"))?;
        let (bound, share) = (self.signature_bound_tps, 100.0 * finalized_tps / self.signature_bound_tps);
        write!(f, "Signature bound    {bound:.0} a second, of which this is {share:.0}%")
    }
}

pub(super) fn tenths(figure: f64) -> f64 {
    (figure * 10.0).round() / 10.0
}

#[cfg(test)]
mod tests {
    use super::*;

    fn figures(submitted: usize, latencies_ms: impl Iterator<Item = u64>) -> Figures {
        let latencies = latencies_ms.map(Duration::from_millis).collect();
        Figures::new(50, submitted, Refusals::default(), latencies, Duration::from_secs(4))
    }

    #[test]
    fn a_rate_is_sustained_only_if_all_succeed_and_soon() {
        let good = figures(200, (1..=200).rev());
        assert_eq!((good.latency_ms, good.finalized_tps), (Some(Latency { p50: 100.0, p99: 198.0 }), 50.0));
        assert!(good.sustained);
        assert!(!figures(201, 1..=200).sustained);
        assert!(!figures(200, 851..=1050).sustained);
        assert_eq!(figures(200, 0..0).latency_ms, None);
    }
}
