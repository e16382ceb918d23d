//! What the benchmark says on stderr while it works.

use std::fmt::Display;
use std::io::{self, Write};
use std::time::Duration;

use indicatif::ProgressBar;

use super::machine::on_all_cores;

/// How many items are worked on between two looks at signals and at the validators' logs.
const ITEMS_PER_TURN: usize = 16_384;

pub(super) struct Progress(ProgressBar);

impl Progress {
    pub(super) fn start() -> Self {
        let spinner = ProgressBar::new_spinner();
        spinner.enable_steady_tick(Duration::from_millis(250));
        Self(spinner)
    }

    /// Shows what is going on now, if stderr is a terminal.
    pub(super) fn show(&self, what: impl Display) {
        self.0.set_message(what.to_string());
    }

    /// Prints a line that stays.
    pub(super) fn note(&self, line: impl Display) {
        self.0.suspend(|| _ = writeln!(io::stderr(), "{line}"));
    }

    /// What `work` makes of each index below `count`, on all cores.
    pub(super) async fn work<T: Send>(&self, what: &str, count: usize, work: impl Fn(usize) -> T + Sync) -> Vec<T> {
        let mut made = Vec::with_capacity(count);
        for first in (0..count).step_by(ITEMS_PER_TURN) {
            self.show(format_args!("{what}: {first} of {count}"));
            made.extend(on_all_cores(first..count.min(first + ITEMS_PER_TURN), &work));
            tokio::task::yield_now().await;
        }
        made
    }
}

impl Drop for Progress {
    fn drop(&mut self) {
        self.0.finish_and_clear();
    }
}
