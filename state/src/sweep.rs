//! Which pages a save writes, and which of the journal's records that makes needless.
//!
//! A sweep goes round the keys, some way at each save, and brings the pages that it passes up to date. Writing them all
//! at once would stall a node with a large state. A record is needed until the sweep has been all the way round.

use std::collections::VecDeque;

use crate::stretch::Stretch;

/// The sweep writes this much of pages for each byte of journal. More would mean more writing, and less would mean a
/// longer journal and so a slower start.
const PAGES_PER_JOURNAL: usize = 4;

/// A place on the sweep's way. It has yet to pass `key` on this lap.
#[derive(Clone, Default, PartialEq, Eq, PartialOrd, Ord)]
struct Mark {
    lap: u64,
    key: Vec<u8>,
}

/// The records of one save.
#[derive(Clone)]
struct Batch {
    records: usize,
    bytes: usize,
    needed_until: Mark,
}

/// None of this is stored: after a start, the whole journal waits for one more lap.
#[derive(Clone, Default)]
pub(crate) struct Sweep {
    mark: Mark,
    /// The weight of pages that is due to be written, but was too little for the next stretch.
    credit: usize,
    journal: VecDeque<Batch>,
}

impl Sweep {
    fn journal_bytes(&self) -> usize {
        self.journal.iter().map(|batch| batch.bytes).sum()
    }

    /// How much a save may add to the journal, if the changed pages weigh `unstored`. With more, it writes them all.
    pub(crate) fn journal_room(&self, unstored: usize) -> usize {
        let usual = unstored / PAGES_PER_JOURNAL;
        usual.min((2 * usual).saturating_sub(self.journal_bytes()))
    }

    /// Notes that `records` are now the end of the journal, and returns their size.
    pub(crate) fn note(&mut self, records: &[Vec<u8>]) -> usize {
        let bytes = records.iter().map(Vec::len).sum();
        let needed_until = Mark { lap: self.mark.lap + 1, key: self.mark.key.clone() };
        self.journal.extend((bytes > 0).then_some(Batch { records: records.len(), bytes, needed_until }));
        bytes
    }

    /// Goes as far as `added` bytes of journal call for, and on until the changed pages that are left weigh at most
    /// `max_unstored`. Says of each stretch whether it was passed. `weights` are those of their changed pages.
    pub(crate) fn advance(
        &mut self,
        stretches: &[Stretch],
        weights: &[usize],
        added: usize,
        max_unstored: usize,
    ) -> Vec<bool> {
        let mut unstored = weights.iter().sum::<usize>();
        let is_behind = self.journal_bytes() > unstored / PAGES_PER_JOURNAL;
        self.credit += added * PAGES_PER_JOURNAL * if is_behind { 2 } else { 1 };

        let (count, start) = (stretches.len(), stretches.partition_point(|it| it.ends_before(&self.mark.key)));
        let mut passed = vec![false; count];
        for (step, index) in (start..start + count).map(|step| (step, step % count)) {
            if weights[index] > self.credit && unstored <= max_unstored {
                self.mark =
                    Mark { lap: self.mark.lap + (step / count) as u64, key: stretches[index].first_key().into() };
                return passed;
            }
            self.credit = self.credit.saturating_sub(weights[index]);
            unstored -= weights[index];
            passed[index] = true;
        }
        // Past every record's mark, not just a lap on, as a mark can slip back within its stretch. Such a save may have
        // journalled nothing, and an older record would then undo its changes.
        (self.mark.lap, self.credit) = (self.mark.lap + 2, 0);
        passed
    }

    /// Forgets the oldest records, as far as the pages hold their changes, and says how many they were.
    pub(crate) fn trim(&mut self) -> usize {
        let needless = self.journal.iter().take_while(|batch| batch.needed_until <= self.mark).count();
        self.journal.drain(..needless).map(|batch| batch.records).sum()
    }
}
