//! How often something has happened lately.

use std::collections::VecDeque;

/// Events within this time share an entry, which bounds the entries.
const GRAIN_MS: u64 = 50;

/// A count over a window that slides.
pub(super) struct Rate {
    window_ms: u64,
    /// When each grain began, and its events; oldest first.
    grains: VecDeque<(u64, usize)>,
}

impl Rate {
    pub(super) fn over(window_ms: u64) -> Self {
        Self { window_ms, grains: VecDeque::new() }
    }

    pub(super) fn count(&mut self, events: usize, now_ms: u64) {
        match self.grains.back_mut() {
            Some((began_ms, count)) if now_ms < *began_ms + GRAIN_MS => *count += events,
            _ => {
                self.grains.retain(|(began_ms, _)| now_ms < began_ms + self.window_ms);
                self.grains.push_back((now_ms, events));
            }
        }
    }

    pub(super) fn in_window(&self, now_ms: u64) -> usize {
        self.grains.iter().filter(|(began_ms, _)| now_ms < began_ms + self.window_ms).map(|(_, count)| count).sum()
    }

    pub(super) fn per_second(&self, now_ms: u64) -> usize {
        self.in_window(now_ms) * 1000 / self.window_ms as usize
    }
}
