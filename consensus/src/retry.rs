//! When to ask for what is missing, and when to ask again.

use std::collections::BTreeMap;

use crate::{Chain, Now};

#[derive(Debug)]
struct Schedule {
    due_ms: u64,
    attempts: u32,
    wanted: bool,
}

/// The timers of everything that one machine is missing. Each pass names what is still wanted with
/// [`Self::due`], and ends with [`Self::sweep`].
#[derive(Debug)]
pub(crate) struct Retries<K> {
    schedules: BTreeMap<K, Schedule>,
    patience_ms: u64,
    retry_ms: u64,
}

/// Whether something may well arrive unasked.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Urgency {
    MayBeOnItsWay,
    AskNow,
}

impl<K: Ord> Retries<K> {
    pub(crate) fn new(chain: &Chain) -> Self {
        Self { schedules: BTreeMap::new(), patience_ms: chain.patience_ms(), retry_ms: chain.retry_ms() }
    }

    /// Notes that `key` is wanted. If it is time to ask, returns how often it was asked for before.
    pub(crate) fn due(&mut self, now: Now, key: K, urgency: Urgency) -> Option<u32> {
        let first = Schedule { due_ms: now.monotonic_ms + self.patience_ms, attempts: 0, wanted: true };
        let schedule = self.schedules.entry(key).or_insert(first);
        schedule.wanted = true;
        if schedule.due_ms > now.monotonic_ms && !(urgency == Urgency::AskNow && schedule.attempts == 0) {
            return None;
        }
        let earlier = schedule.attempts;
        schedule.due_ms = now.monotonic_ms + self.retry_ms;
        schedule.attempts = earlier.saturating_add(1);
        Some(earlier)
    }

    pub(crate) fn attempts(&self, key: &K) -> u32 {
        self.schedules.get(key).map_or(0, |schedule| schedule.attempts)
    }

    /// Forgets whatever was not wanted since the last sweep.
    pub(crate) fn sweep(&mut self) {
        self.schedules.retain(|_, schedule| std::mem::take(&mut schedule.wanted));
    }
}
