//! Finding places by a 64-bit key, with no scattered writes.
//!
//! Each write of the index adds one sorted run. Runs of one level are merged into a run of the next, a bounded part at
//! each write, so a search reads a few rows for each level and no write is long.

use std::cmp::Reverse;
use std::collections::BTreeMap;
use std::ops::RangeInclusive;

use parity_scale_codec::{Decode, Encode};
use runoff_primitives::Height;

use crate::Place;
use crate::file::{Reading, Writing};
use crate::rows::{Bytes, Fault, Rows, Table};

/// One row, under the empty key: the [`Runs`].
pub(super) const RUNS: Table = Table::new("runs");
/// A run's id and the last posting in the row → postings.
pub(super) const POSTINGS: Table = Table::new("postings");

/// Just under 16 kB.
const POSTINGS_PER_ROW: usize = if cfg!(test) { 5 } else { 800 };
/// How many runs are merged into one.
const MERGED_AT_ONCE: usize = 8;
/// How many rows of each run a step of a merge reads.
const ROWS_PER_STEP: usize = 4;
/// A run is pruned only as a whole, so none grows past one part in this many of the heights that are kept.
const PARTS_OF_SPAN: u64 = 4;

type PostingRows<'a> = Rows<redb::Table<'a, Bytes, Bytes>>;

/// That something with this key is at this place. They sort by key, and then newest first.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Encode, Decode)]
pub(super) struct Posting {
    key: u64,
    inverted_height: u64,
    inverted_index: u32,
}

impl Posting {
    pub(super) fn new(key: u64, place: Place) -> Self {
        Self { key, inverted_height: !place.height.0, inverted_index: !place.index }
    }

    fn place(self) -> Place {
        Place { height: Height(!self.inverted_height), index: !self.inverted_index }
    }

    fn row_key(self, run: u64) -> Vec<u8> {
        let numbers = [run, self.key, self.inverted_height].map(u64::to_be_bytes);
        [numbers.as_flattened(), &self.inverted_index.to_be_bytes()].concat()
    }
}

#[derive(Clone, Debug, Encode, Decode)]
struct Run {
    id: u64,
    level: u8,
    first: Height,
    last: Height,
    /// The ids of the runs whose postings are on their way into this one. Each posting is in exactly one.
    sources: Vec<u64>,
}

impl Run {
    fn ids(&self) -> impl Iterator<Item = u64> {
        self.sources.iter().copied().chain([self.id])
    }
}

/// Which runs there are, oldest first. No two have a height in common.
#[derive(Debug, Default, Encode, Decode)]
pub(super) struct Runs {
    next_id: u64,
    runs: Vec<Run>,
}

impl Runs {
    fn new_id(&mut self) -> u64 {
        self.next_id += 1;
        self.next_id
    }

    fn start_merges(&mut self, kept_heights: u64) {
        let is_ripe = |group: &[Run]| {
            let (oldest, newest) = (&group[0], &group[MERGED_AT_ONCE - 1]);
            newest.last.since(oldest.first) <= kept_heights / PARTS_OF_SPAN
                && group.iter().all(|run| run.sources.is_empty() && run.level <= newest.level)
        };
        while let Some(start) = self.runs.windows(MERGED_AT_ONCE).position(is_ripe) {
            let group = Vec::from_iter(self.runs.drain(start..start + MERGED_AT_ONCE));
            let (first, Run { level, last, .. }) = (group[0].first, &group[MERGED_AT_ONCE - 1]);
            let (id, sources) = (self.new_id(), group.iter().map(|run| run.id).collect());
            self.runs.insert(start, Run { id, level: level.saturating_add(1), first, last: *last, sources });
        }
    }
}

/// Adds `postings`, which are newer than all others, and does a share of the merging and of pruning to `span`.
pub(super) fn add(writing: &Writing, span: &RangeInclusive<Height>, mut postings: Vec<Posting>) -> Result<(), Fault> {
    let (mut list, mut rows) = (writing.rows(RUNS)?, writing.rows(POSTINGS)?);
    let mut runs: Runs = list.require(&[])?;
    // Each level passes on as much as comes in, so twice that keeps ahead.
    let share = 2 * postings.len() + POSTINGS_PER_ROW;
    let heights = postings.iter().map(|posting| posting.place().height);
    if let (Some(first), Some(last)) = (heights.clone().min(), heights.max()) {
        postings.sort_unstable();
        // Anyone can find two accounts with one key. A repeat would be listed twice, or its row would replace another.
        postings.dedup();
        let id = runs.new_id();
        put(&mut rows, id, &postings)?;
        runs.runs.push(Run { id, level: 0, first, last, sources: Vec::new() });
    }

    let mut rows_to_prune = share.div_ceil(POSTINGS_PER_ROW) + MERGED_AT_ONCE * ROWS_PER_STEP;
    while let Some(oldest) = runs.runs.first().filter(|run| run.last < *span.start()) {
        for id in oldest.ids() {
            for (key, _) in first_rows(&rows, id, rows_to_prune)? {
                rows.remove(&key)?;
                rows_to_prune -= 1;
            }
        }
        if rows_to_prune == 0 {
            break;
        }
        runs.runs.remove(0);
    }

    runs.start_merges(span.end().since(*span.start()));
    // Several merges of a level can ripen at once, as the span grows. They have one share between them.
    let mut moved_by_level = BTreeMap::<u8, usize>::new();
    for run in &mut runs.runs {
        let moved = moved_by_level.entry(run.level).or_default();
        while !run.sources.is_empty() && *moved < share {
            *moved += merge_step(&mut rows, run)?;
        }
    }
    list.put(&[], &runs)
}

fn put(rows: &mut PostingRows, run: u64, postings: &[Posting]) -> Result<(), Fault> {
    postings.chunks(POSTINGS_PER_ROW).try_for_each(|row| rows.put(&row[row.len() - 1].row_key(run), &row))
}

type Row = (Vec<u8>, Vec<Posting>);

fn first_rows(rows: &PostingRows, run: u64, limit: usize) -> Result<Vec<Row>, Fault> {
    let id = run.to_be_bytes();
    let own = rows.range_from(&id)?.take(limit);
    own.take_while(|row| row.as_ref().map_or(true, |(key, _)| key.starts_with(&id))).collect()
}

/// Moves the first postings of `run`'s sources into it, and says how many.
fn merge_step(rows: &mut PostingRows, run: &mut Run) -> Result<usize, Fault> {
    let heads = run.sources.iter().map(|id| first_rows(rows, *id, ROWS_PER_STEP)).collect::<Result<Vec<_>, _>>()?;
    // Past the last posting that was read from a source with more rows, that source may have earlier ones.
    let bound = heads.iter().filter_map(|head| head.get(ROWS_PER_STEP - 1)?.1.last()).min().copied();
    let mut moved = Vec::new();
    for (key, postings) in heads.iter().flatten() {
        let (taken, left) = postings.split_at(postings.partition_point(|posting| bound.is_none_or(|b| *posting <= b)));
        moved.extend_from_slice(taken);
        if left.is_empty() {
            rows.remove(key)?;
        } else if !taken.is_empty() {
            rows.put(key, &left)?;
        }
    }
    // The stable sort merges the sorted stretches that it finds.
    moved.sort();
    put(rows, run.id, &moved)?;
    if bound.is_none() {
        run.sources.clear();
    }
    Ok(moved.len())
}

/// The last `limit` places with `key` that are in `floor`'s block or later and come before `before`, newest first.
pub(super) fn find(
    reading: &Reading,
    key: u64,
    floor: Height,
    before: Place,
    limit: usize,
) -> Result<Vec<Place>, Fault> {
    let (Runs { runs, .. }, rows) = (reading.rows(RUNS)?.require(&[])?, reading.rows(POSTINGS)?);
    let (start, end) = (Posting::new(key, before), Posting::new(key, Place::start_of(floor)));
    let mut places = Vec::new();
    for run in runs.iter().rev().filter(|run| run.first <= before.height && run.last >= floor) {
        if places.len() >= limit {
            break;
        }
        for id in run.ids() {
            let enough = places.len().saturating_add(limit);
            for row in rows.range_from::<Vec<Posting>>(&start.row_key(id))? {
                let (row_key, postings) = row?;
                if !row_key.starts_with(&id.to_be_bytes()) {
                    break;
                }
                places.extend(postings.iter().filter(|found| start < **found && **found <= end).map(|p| p.place()));
                if places.len() >= enough || postings.last().is_none_or(|last| *last >= end) {
                    break;
                }
            }
        }
    }
    places.sort_unstable_by_key(|place| Reverse(*place));
    places.truncate(limit);
    Ok(places)
}

#[cfg(test)]
mod tests {
    use runoff_primitives::{Hash, Header};
    use runoff_state::State;

    use super::*;
    use crate::{Disk, Storage};

    fn new_file(directory: &tempfile::TempDir) -> std::sync::Arc<crate::file::File> {
        let genesis = Header::genesis(State::empty().root(), Hash::default());
        Storage::open(Disk::directory(directory.path()).unwrap(), &genesis, &State::empty(), 0).unwrap().index.file
    }

    #[test]
    fn merges_that_ripen_together_share_one_writes_work_and_catch_up() {
        const ADDED: usize = 200;
        const SHARE: usize = 2 * ADDED + POSTINGS_PER_ROW;
        const STEP: usize = MERGED_AT_ONCE * ROWS_PER_STEP * POSTINGS_PER_ROW;
        let directory = tempfile::tempdir().unwrap();
        let (file, mut merged) = (new_file(&directory), 0);
        for height in (1..=66).map(Height) {
            let added = (0..ADDED as u32).map(|index| Posting::new(index.into(), Place { height, index })).collect();
            file.write(|writing| {
                add(writing, &(Height(0)..=height), added)?;
                let (Runs { runs, .. }, rows) = (writing.rows(RUNS)?.require(&[])?, writing.rows(POSTINGS)?);
                let before = std::mem::take(&mut merged);
                for run in runs.iter().filter(|run| run.level == 1) {
                    merged += first_rows(&rows, run.id, usize::MAX)?.iter().map(|(_, row)| row.len()).sum::<usize>();
                }
                assert!(merged - before < SHARE + STEP, "write {height} moved {}", merged - before);
                Ok(())
            })
            .unwrap();
        }
        assert!(merged >= 56 * ADDED, "only {merged} are merged");
    }

    #[test]
    fn searches_match_a_list_through_merges_and_pruning_and_the_runs_stay_few() {
        for kept in [u64::MAX, 40] {
            let directory = tempfile::tempdir().unwrap();
            let (file, mut all, mut half_merged) = (new_file(&directory), Vec::new(), 0);
            for height in (1..=280).map(Height) {
                // Key 0 is busy.
                let posting = |index: u32| {
                    let key = if index.is_multiple_of(3) { 0 } else { (height.0 * 31 + u64::from(index)) % 97 };
                    Posting::new(key, Place { height, index })
                };
                let (added, floor) = (Vec::from_iter((0..height.0 as u32 % 5 * 9).map(posting)), height.minus(kept));
                all.extend(added.clone());
                file.write(|writing| add(writing, &(floor..=height), added)).unwrap();
                all.retain(|posting| posting.place().height >= floor);

                let check = |reading: &Reading| {
                    for (key, back, limit) in [(0, 0, 7), (0, 30, 50), (height.0 % 97, 0, usize::MAX), (5, 9, 1)] {
                        let before = Place { height: height.minus(back), index: 20 };
                        let own = all.iter().rev().filter(|posting| posting.key == key && posting.place() < before);
                        let expected = Vec::from_iter(own.map(|posting| posting.place()).take(limit));
                        assert_eq!(find(reading, key, floor, before, limit)?, expected);
                    }
                    let Runs { runs, .. } = reading.rows(RUNS)?.require(&[])?;
                    half_merged += runs.iter().filter(|run| !run.sources.is_empty()).count();
                    assert!(runs.len() < 45);
                    if height.0.is_multiple_of(20) {
                        let stored = reading.rows(POSTINGS)?.values_from::<Vec<Posting>>(&[])?.concat().len();
                        assert!((all.len()..=all.len() * 3 / 2).contains(&stored));
                    }
                    Ok(())
                };
                file.read(check).unwrap();
            }
            assert!(half_merged > 10, "searches met merges that were under way");
        }
    }
}
