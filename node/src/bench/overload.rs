//! What a chain does under more than it can finalise, and how soon it recovers.

use std::fmt;
use std::time::Duration;

use serde::Serialize;

use super::latency::{Latency, tenths};
use super::load::Phase;

const OVERLOAD_FACTOR: u32 = 3;
/// The normal load is the chain's capacity divided by this.
const NORMAL_DIVISOR: u32 = 4;
const SECONDS_BEFORE: u32 = 5;
const SECONDS_AFTER: u32 = 15;
/// A second is normal if all that was due in it is final, with a p99 within this factor of that before the overload.
const NORMAL_FACTOR: f64 = 1.5;
/// The chain has recovered once this many seconds in a row are normal.
const NORMAL_SECONDS: usize = 3;

/// Normal load, overload, and normal load again. Other senders make the overload, as it may leave gaps in their nonces.
pub(super) fn phases(capacity: u32, seconds: u32, accounts: usize) -> Vec<Phase> {
    let (rate, split) = (capacity.div_ceil(NORMAL_DIVISOR), accounts.div_ceil(NORMAL_DIVISOR as usize));
    let normal = |seconds| Phase { rate, seconds, senders: 0..split, is_overload: false };
    let rate = capacity.saturating_mul(OVERLOAD_FACTOR);
    let overload = Phase { rate, seconds, senders: split..accounts, is_overload: true };
    vec![normal(SECONDS_BEFORE), overload, normal(SECONDS_AFTER)]
}

#[derive(Debug, PartialEq, Serialize)]
pub(super) struct Overload {
    capacity_tps: u32,
    normal_tps: u32,
    /// What became final while the overload lasted.
    finalized_tps: f64,
    normal_p99_ms: Option<f64>,
    /// From the end of the overload to the first of the normal seconds; `None` if they did not come.
    recovery_s: Option<usize>,
}

impl Overload {
    /// From when the transfers of [`phases`] were final, and the latency of each turn.
    pub(super) fn new(phases: &[Phase], ends: impl Iterator<Item = Duration>, latencies: &[Option<Duration>]) -> Self {
        let [before, during, after] = phases else { unreachable!("an overload has three phases") };
        let window = before.length()..before.length() + during.length();
        let finalized = ends.filter(|end| window.contains(end)).count();
        let normal_p99_ms = Latency::of_all(&latencies[..before.count()]).map(|latency| latency.p99);
        let is_normal = |second| {
            Latency::of_all(second).zip(normal_p99_ms).is_some_and(|(now, normal)| now.p99 <= normal * NORMAL_FACTOR)
        };
        let seconds = latencies[before.count() + during.count()..].chunks(after.rate as usize).map(is_normal);
        Self {
            capacity_tps: during.rate / OVERLOAD_FACTOR,
            normal_tps: after.rate,
            finalized_tps: tenths(finalized as f64 / f64::from(during.seconds)),
            normal_p99_ms,
            recovery_s: Vec::from_iter(seconds).windows(NORMAL_SECONDS).position(|seconds| !seconds.contains(&false)),
        }
    }
}

impl fmt::Display for Overload {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let Self { capacity_tps, finalized_tps, .. } = self;
        let share = 100.0 * finalized_tps / f64::from(*capacity_tps);
        write!(f, "{finalized_tps:.0} final a second, {share:.0}% of {capacity_tps}; ")?;
        match self.recovery_s {
            Some(seconds) => write!(f, "latency was normal {seconds} s later"),
            None => write!(f, "latency was not normal within {SECONDS_AFTER} s"),
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// With one normal turn a second, which took 100 ms before the overload and `after_ms` after it.
    fn overload(after_ms: [u64; SECONDS_AFTER as usize]) -> Overload {
        let time = |ms| (ms > 0).then(|| Duration::from_millis(ms));
        let latencies = [&[time(100); 5][..], &[None; 24], &after_ms.map(time)].concat();
        Overload::new(&phases(4, 2, 10), [4_900, 5_000, 6_000, 6_900, 7_000].into_iter().flat_map(time), &latencies)
    }

    #[test]
    fn recovery_takes_three_normal_seconds_in_a_row() {
        let recovered = overload([900, 100, 100, 0, 100, 151, 150, 100, 100, 900, 100, 100, 100, 100, 100]);
        assert_eq!((recovered.recovery_s, recovered.finalized_tps, recovered.capacity_tps), (Some(6), 1.5, 4));
        assert_eq!(overload([100; 15]).recovery_s, Some(0));
        assert_eq!(overload([200; 15]).recovery_s, None);
    }
}
