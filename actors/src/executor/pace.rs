//! How many transactions a block may hold if other nodes are to execute it within a slot.
//!
//! That depends on the calls, the size of the state and what else the machine is doing, so it is measured.

use std::time::Duration;

/// Fewer transactions than this are never worth a batch or a block of their own, however slow they are.
const SMALLEST_BATCH: usize = 256;
const LARGEST_BATCH: usize = 4096;
/// A block is filled in so many batches, so that it can be cut short between them.
const BATCHES: usize = 3;

/// The part of a slot that executing a block should take. With less, cores idle; with more, rivals waste them.
const PERCENT_OF_SLOT: u128 = 85;

/// A smaller block's time is mostly what every block costs.
const SMALLEST_SAMPLE: usize = SMALLEST_BATCH / 2;
/// A block that takes more slots than this has met a pause, which says little about the next.
const LONGEST_SAMPLE_SLOTS: u32 = 4;
/// Each block replaces one part in so many of what is remembered.
const MEMORY: u32 = 8;

/// What recent blocks took, by the clock.
pub(super) struct Pace {
    slot: Duration,
    time: Duration,
    transactions: usize,
}

impl Pace {
    /// It starts from a guess that the first busy blocks outweigh.
    pub(super) fn new(slot: Duration) -> Self {
        Self { slot, time: Duration::from_millis(50), transactions: 1000 }
    }

    /// Notes a block that this node built or checked.
    pub(super) fn note(&mut self, transactions: usize, time: Duration) {
        if transactions >= SMALLEST_SAMPLE {
            self.time = self.time - self.time / MEMORY + time.min(self.slot * LONGEST_SAMPLE_SLOTS);
            self.transactions = self.transactions - self.transactions / MEMORY as usize + transactions;
        }
    }

    /// The most transactions that the next block should hold.
    pub(super) fn block(&self) -> usize {
        let fitting =
            self.slot.as_nanos() * PERCENT_OF_SLOT * self.transactions as u128 / (100 * self.time.as_nanos()).max(1);
        usize::try_from(fitting).unwrap_or(usize::MAX).max(SMALLEST_BATCH)
    }

    /// How many to offer it at a time.
    pub(super) fn batch(&self) -> usize {
        self.block().div_ceil(BATCHES).clamp(SMALLEST_BATCH, LARGEST_BATCH)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    const SLOT: Duration = Duration::from_millis(100);

    /// After so many more blocks, each as large as the pace allows, at so much a transaction.
    fn block_after(pace: &mut Pace, blocks: usize, micros_each: u64) -> usize {
        for _ in 0..blocks {
            pace.note(pace.block(), Duration::from_micros(micros_each * pace.block() as u64));
        }
        pace.block()
    }

    #[test]
    fn blocks_follow_the_cost_of_transactions_down_and_up_again() {
        let mut pace = Pace::new(SLOT);
        assert!((8000..=8500).contains(&block_after(&mut pace, 20, 10)));
        assert!((850..=1000).contains(&block_after(&mut pace, 40, 100)));
        assert_eq!((block_after(&mut pace, 40, 5000), pace.batch()), (SMALLEST_BATCH, SMALLEST_BATCH));
        assert!((3000..=3400).contains(&block_after(&mut pace, 60, 25)));
        assert_eq!(pace.batch(), pace.block().div_ceil(3));
    }

    #[test]
    fn neither_a_pause_nor_quiet_blocks_shrink_the_next_by_much() {
        let mut pace = Pace::new(SLOT);
        let usual = block_after(&mut pace, 40, 25);
        (0..100).for_each(|_| pace.note(3, Duration::from_millis(2)));
        assert_eq!(pace.block(), usual);
        pace.note(usual, Duration::from_secs(60));
        assert!(pace.block() > usual / 2);
    }
}
