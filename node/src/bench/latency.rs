//! What a run's latencies say of it. The Simplex harness compiles this file too.

use std::time::Duration;

use serde::Serialize;

/// A rate is sustained if every transaction is final, and 99% of them this soon.
pub(super) const LIMIT: Duration = Duration::from_secs(1);
/// How much the median may rise over half of a short run, before it counts as a queue that is growing.
const STEADY_RISE_MS: f64 = 100.0;

/// In milliseconds.
#[derive(Clone, Copy, Debug, PartialEq, Serialize)]
pub(super) struct Latency {
    pub(super) p50: f64,
    pub(super) p99: f64,
}

impl Latency {
    /// `None` if there are no samples.
    pub(super) fn of(samples: impl IntoIterator<Item = Duration>) -> Option<Self> {
        let mut samples = Vec::from_iter(samples);
        samples.sort_unstable();
        let percentile = |percent: usize| {
            let rank = (samples.len() * percent).div_ceil(100).checked_sub(1)?;
            Some(tenths(samples[rank].as_secs_f64() * 1e3))
        };
        Some(Self { p50: percentile(50)?, p99: percentile(99)? })
    }

    /// `None` unless every one is final.
    pub(super) fn of_all(latencies: &[Option<Duration>]) -> Option<Self> {
        Self::of(latencies.iter().copied().collect::<Option<Vec<_>>>()?)
    }
}

/// When the batch leaves that takes a transaction which is `due`. The wait counts in its latency.
pub(super) fn batch_time(due: Duration, rate: u32) -> Duration {
    let interval = Duration::from_millis((rate / 500).clamp(1, 8).into());
    interval * due.as_nanos().div_ceil(interval.as_nanos()) as u32
}

pub(super) fn is_sustained(latencies: &[Option<Duration>]) -> bool {
    Latency::of_all(latencies).is_some_and(|latency| latency.p99 < LIMIT.as_secs_f64() * 1e3)
}

/// Whether the last quarter of a run was about as quick as its second. A few seconds are too few for a rate that is
/// slightly too high to reach the [`LIMIT`], but enough for this to tell.
pub(super) fn is_steady(latencies: &[Option<Duration>]) -> bool {
    let quarter = |index: usize| Latency::of_all(&latencies[latencies.len() * index / 4..][..latencies.len() / 4]);
    quarter(1).zip(quarter(3)).is_some_and(|(early, late)| late.p50 - early.p50 <= STEADY_RISE_MS)
}

pub(super) fn tenths(figure: f64) -> f64 {
    (figure * 10.0).round() / 10.0
}

#[cfg(test)]
mod tests {
    use super::*;

    fn run(milliseconds: impl Iterator<Item = u64>) -> Vec<Option<Duration>> {
        milliseconds.map(Duration::from_millis).map(Some).collect()
    }

    #[test]
    fn a_rate_is_sustained_only_if_all_are_final_and_soon() {
        let good = run((1..=200).rev());
        assert_eq!(Latency::of_all(&good), Some(Latency { p50: 100.0, p99: 198.0 }));
        assert!(is_sustained(&good));
        assert!(!is_sustained(&[good, vec![None]].concat()));
        assert!(!is_sustained(&run(851..=1050)));
        assert_eq!(Latency::of([]), None);
    }

    #[test]
    fn a_growing_queue_is_not_steady_though_it_is_within_the_limit() {
        assert!(is_steady(&run((0..400).map(|index| 600 + index % 50))));
        assert!(is_sustained(&run(100..500)) && !is_steady(&run(100..500)));
    }
}
