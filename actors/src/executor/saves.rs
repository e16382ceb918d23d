//! When the state is saved. Saving seldom is cheap, as many blocks change the same pages, but a restart replays more.

use std::time::Instant;

use runoff_state::State;

use crate::Limits;

/// How many saves' worth of changes may pile up behind a slow disk before execution waits for it.
const MAX_BACKLOG: usize = 3;

/// About what the index holds for a transaction beside its bytes.
const INDEXED_BYTES: usize = 768;
/// A save is due when the index holds this much: about 14,000 transfers.
const MAX_UNINDEXED_BYTES: usize = 12 << 20;

pub(crate) struct SaveSchedule {
    limits: Limits,
    since: Instant,
    unsaved_bytes: usize,
    unindexed_bytes: usize,
    unsaved_blocks: u64,
}

impl SaveSchedule {
    pub(crate) fn new(limits: Limits) -> Self {
        Self { limits, since: Instant::now(), unsaved_bytes: 0, unindexed_bytes: 0, unsaved_blocks: 0 }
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
        self.is_over_limits(1)
            || self.unsaved_blocks >= self.limits.unsaved_blocks
            || self.since.elapsed() >= self.limits.save_interval
    }

    pub(super) fn is_overdue(&self) -> bool {
        self.is_over_limits(MAX_BACKLOG)
    }

    fn is_over_limits(&self, times: usize) -> bool {
        self.unsaved_bytes / times > self.limits.unsaved_state_bytes
            || self.unindexed_bytes / times > MAX_UNINDEXED_BYTES
    }

    pub(crate) fn restart(&mut self) {
        *self = Self::new(self.limits);
    }
}
