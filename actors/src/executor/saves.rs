//! When the state is saved. Saving seldom is cheap, as many blocks change the same pages, but a restart replays more.

use std::ops::RangeInclusive;
use std::time::Instant;

use runoff_state::State;

use crate::Limits;

/// A save is due at a percentage of the size limits that is drawn from this range. All nodes count the same blocks, so
/// otherwise all would save at once, and no quorum would be left at full speed.
const DUE_PERCENT: RangeInclusive<usize> = 30..=100;
/// How much may pile up behind a slow disk before execution waits for it.
const OVERDUE_PERCENT: usize = 300;

/// About what the index holds for a transaction beside its bytes.
const INDEXED_BYTES: usize = 768;
/// The limit of what waits for the index: about 14,000 transfers.
const MAX_UNINDEXED_BYTES: usize = 12 << 20;

pub(crate) struct SaveSchedule {
    limits: Limits,
    since: Instant,
    unsaved_bytes: usize,
    unindexed_bytes: usize,
    unsaved_blocks: u64,
    due_percent: usize,
}

impl SaveSchedule {
    pub(crate) fn new(limits: Limits) -> Self {
        let due_percent = rand::random_range(DUE_PERCENT);
        Self { limits, due_percent, since: Instant::now(), unsaved_bytes: 0, unindexed_bytes: 0, unsaved_blocks: 0 }
    }

    pub(crate) fn count(&mut self, state: &State) {
        self.unsaved_bytes += state.added_bytes();
        self.unsaved_blocks += 1;
    }

    /// The index holds a block's transactions in memory until the next save, with their events and entries.
    pub(crate) fn count_body(&mut self, body: &runoff_primitives::Body) {
        self.unindexed_bytes += body.bytes() + body.len() * INDEXED_BYTES;
    }

    pub(crate) fn is_due(&self) -> bool {
        self.is_over_limits(self.due_percent)
            || self.unsaved_blocks >= self.limits.unsaved_blocks
            || self.since.elapsed() >= self.limits.save_interval
    }

    pub(super) fn is_overdue(&self) -> bool {
        self.is_over_limits(OVERDUE_PERCENT)
    }

    fn is_over_limits(&self, percent: usize) -> bool {
        self.unsaved_bytes * 100 / percent > self.limits.unsaved_state_bytes
            || self.unindexed_bytes * 100 / percent > MAX_UNINDEXED_BYTES
    }

    pub(crate) fn restart(&mut self) {
        *self = Self::new(self.limits);
    }
}

#[cfg(test)]
mod tests {
    use std::collections::BTreeSet;
    use std::time::Duration;

    use runoff_state::Changes;

    use super::*;

    #[test]
    fn nodes_that_see_the_same_blocks_save_at_different_ones_and_none_past_the_limit() {
        let state = State::empty().apply(&Changes::from([(vec![], Some(vec![0; 1000]))])).unwrap();
        let limits = Limits {
            unsaved_state_bytes: 100 * state.added_bytes(),
            save_interval: Duration::MAX,
            ..Limits::default()
        };
        let blocks_until = |is_reached: fn(&SaveSchedule) -> bool| {
            let mut schedule = SaveSchedule::new(limits);
            (1..1000).find(|_| {
                schedule.count(&state);
                is_reached(&schedule)
            })
        };
        let due = BTreeSet::from_iter((0..200).map(|_| blocks_until(SaveSchedule::is_due).unwrap()));
        assert!(due.len() > 10 && due.iter().all(|blocks| (31..=101).contains(blocks)), "{due:?}");
        assert_eq!(blocks_until(SaveSchedule::is_overdue), Some(301));
    }
}
