//! How many transactions may wait before the chain counts as overloaded.

use super::rate::Rate;

/// As many may wait as became final in this time, so that the wait stays near it.
const WAIT_MS: u64 = 2000;

/// So many may always wait, so that an idle chain takes a burst.
const LEAST: usize = 8192;

pub(super) struct Backlog {
    least: usize,
    /// Under the pool's capacity, where a transaction is refused only after its signature has been paid for.
    most: usize,
    finalized: Rate,
}

impl Backlog {
    pub(super) fn new(pool_capacity: usize) -> Self {
        let quarter = pool_capacity / 4;
        Self { least: quarter.max(LEAST), most: (3 * quarter).max(LEAST), finalized: Rate::over(WAIT_MS) }
    }

    pub(super) fn count_final(&mut self, transactions: usize, now_ms: u64) {
        self.finalized.count(transactions, now_ms);
    }

    pub(super) fn is_too_long(&self, waiting: usize, now_ms: u64) -> bool {
        waiting >= self.least && waiting >= self.finalized.in_window(now_ms).min(self.most)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_limit_follows_what_was_lately_final_between_a_quarter_and_three_quarters_of_the_pool() {
        let mut backlog = Backlog::new(40_000);
        let limit = |backlog: &Backlog, now_ms| (0..).find(|waiting| backlog.is_too_long(*waiting, now_ms)).unwrap();
        assert_eq!(limit(&backlog, 0), 10_000);
        backlog.count_final(20_000, 0);
        assert_eq!(limit(&backlog, 0), 20_000);
        backlog.count_final(15_000, 1000);
        assert_eq!([1000, WAIT_MS, 1000 + WAIT_MS].map(|now_ms| limit(&backlog, now_ms)), [30_000, 15_000, 10_000]);
    }
}
