//! How many transactions a block may hold if other nodes are to execute it within a slot.
//!
//! That depends on the calls, the size of the state and what else the machine is doing, so it is measured.

use std::collections::BTreeMap;
use std::time::Duration;

use runoff_primitives::ValidatorIndex;

/// Fewer transactions than this are never worth a batch or a block of their own, however slow they are.
const SMALLEST_BATCH: usize = 256;
const LARGEST_BATCH: usize = 4096;
/// A block is filled in so many batches, so that it can be cut short between them.
const BATCHES: usize = 3;

/// The part of a slot that executing a block should take. With less, cores idle; with more, rivals waste them.
const PERCENT_OF_SLOT: u128 = 90;

/// A smaller block's time is mostly what every block costs.
const SMALLEST_SAMPLE: usize = SMALLEST_BATCH / 2;
/// What a transaction is taken to cost until a block has shown it.
const FIRST_GUESS: Duration = Duration::from_micros(50);

pub(super) struct Pace {
    slot: Duration,
    /// What a transaction took, by the clock, in each validator's last busy block.
    costs: BTreeMap<ValidatorIndex, Duration>,
}

impl Pace {
    pub(super) fn new(slot: Duration) -> Self {
        Self { slot, costs: BTreeMap::new() }
    }

    /// Notes a block that this node built or checked.
    pub(super) fn note(&mut self, author: ValidatorIndex, transactions: usize, time: Duration) {
        if transactions >= SMALLEST_SAMPLE {
            self.costs.insert(author, time / u32::try_from(transactions).unwrap_or(u32::MAX));
        }
    }

    /// The most transactions that the next block should hold. It goes by the median, so that neither a pause nor a
    /// faulty validator's slow blocks can hold it down.
    pub(super) fn block(&self) -> usize {
        let mut costs = Vec::from_iter(self.costs.values());
        costs.sort_unstable();
        let cost = costs.get(costs.len() / 2).map_or(FIRST_GUESS, |cost| **cost);
        let fitting = self.slot.as_nanos() * PERCENT_OF_SLOT / 100 / cost.as_nanos().max(1);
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

    /// After a full block of each validator, whose transactions took so long each.
    fn block_after(pace: &mut Pace, micros_each: &[u64]) -> usize {
        for (author, micros) in (0..).map(ValidatorIndex).zip(micros_each) {
            pace.note(author, pace.block(), Duration::from_micros(micros * pace.block() as u64));
        }
        pace.block()
    }

    #[test]
    fn blocks_follow_the_cost_of_transactions_down_and_up_again() {
        let mut pace = Pace::new(SLOT);
        assert_eq!((block_after(&mut pace, &[10; 4]), pace.batch()), (9000, 3000));
        assert_eq!(block_after(&mut pace, &[100; 4]), 900);
        assert_eq!((block_after(&mut pace, &[5000; 4]), pace.batch()), (SMALLEST_BATCH, SMALLEST_BATCH));
        assert_eq!(block_after(&mut pace, &[25; 4]), 3600);
    }

    #[test]
    fn neither_one_validator_nor_quiet_blocks_move_it() {
        let mut pace = Pace::new(SLOT);
        assert_eq!(block_after(&mut pace, &[25, 25, 25, 3000]), 3600);
        assert_eq!(block_after(&mut pace, &[25, 25, 25, 1]), 3600);
        (0..4).for_each(|author| pace.note(ValidatorIndex(author), 3, Duration::from_millis(2)));
        assert_eq!(pace.block(), 3600);
    }
}
