//! When the state is saved. Saving seldom is cheap, as many blocks change the same pages, but a restart replays more.

use std::time::Instant;

use runoff_state::State;

use crate::Limits;

/// How many saves' worth of changes may pile up behind a slow disk before execution waits for it.
const MAX_BACKLOG: usize = 3;

pub(crate) struct SaveSchedule {
    limits: Limits,
    since: Instant,
    unsaved_bytes: usize,
}

impl SaveSchedule {
    pub(crate) fn new(limits: Limits) -> Self {
        Self { limits, since: Instant::now(), unsaved_bytes: 0 }
    }

    pub(super) fn count(&mut self, state: &State) {
        self.unsaved_bytes += state.added_bytes();
    }

    pub(super) fn is_due(&self) -> bool {
        self.unsaved_bytes > self.limits.unsaved_state_bytes || self.since.elapsed() >= self.limits.save_interval
    }

    pub(super) fn is_overdue(&self) -> bool {
        self.unsaved_bytes / MAX_BACKLOG > self.limits.unsaved_state_bytes
    }

    pub(super) fn restart(&mut self) {
        *self = Self::new(self.limits);
    }
}
