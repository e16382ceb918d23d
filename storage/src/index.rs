//! Transactions by hash and by account, with their events. It is written behind the block log, and ahead of the state.

mod postings;

use std::collections::BTreeMap;
use std::ops::RangeInclusive;
use std::sync::Arc;

use parity_scale_codec::{Decode, Encode};
use runoff_primitives::{AccountId, Extrinsic, Hash, Height, sha256};

use crate::StorageError;
use crate::file::{File, Reading, Unopened, Writing};
use crate::rows::{Fault, Table};
use postings::{POSTINGS, Posting, RUNS, Runs};

/// One row, under the empty key: the first and the last height that are indexed.
const SPAN: Table = Table::new("span");
/// The place of the last entry in the row → entries of one block.
const ENTRIES: Table = Table::new("entries");
/// Runtime version → its metadata, so that old entries can be read by a binary that has dropped that version.
const METADATA: Table = Table::new("metadata");

/// The most that a row of several entries takes: with its key, it fits in 32 kB.
const MAX_ROW_BYTES: usize = if cfg!(test) { 300 } else { 32_000 };

/// A write prunes at most this many blocks more than it adds, so that turning pruning on stalls nothing.
const EXTRA_PRUNED: u64 = 256;

/// Where in the chain a transaction is.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Encode, Decode)]
pub struct Place {
    /// Its block's height.
    pub height: Height,
    /// Its index in the block, or [`Self::BLOCK_ITSELF`].
    #[codec(compact)]
    pub index: u32,
}

impl Place {
    /// The index under which a block's own events are kept: those before and after its transactions.
    pub const BLOCK_ITSELF: u32 = u32::MAX;

    const END: Self = Self { height: Height(u64::MAX), index: u32::MAX };

    /// The first place of the block at `height`.
    pub const fn start_of(height: Height) -> Self {
        Self { height, index: 0 }
    }

    fn key(self) -> Vec<u8> {
        [&self.height.0.to_be_bytes()[..], &self.index.to_be_bytes()].concat()
    }
}

/// Keys that are equal by chance cost only a read, as each place that is found is checked against its entry.
fn hash_key(hash: &Hash) -> u64 {
    u64::from_be_bytes(*hash.0.first_chunk().expect("a hash has 32 bytes"))
}

/// Hashed, as anyone can name an account that starts like another.
fn account_key(account: &AccountId) -> u64 {
    hash_key(&sha256(&[&account.0]))
}

/// A transaction with its events. It is whole in itself, so reading one never means reading its block.
#[derive(Clone, Debug, PartialEq, Eq, Encode, Decode)]
pub struct IndexEntry {
    /// Where it is.
    pub place: Place,
    /// The version of the runtime that ran it.
    #[codec(compact)]
    pub spec_version: u32,
    /// `None` for a block's own events.
    pub extrinsic: Option<Extrinsic>,
    /// Its events, encoded as `System.Events` is.
    pub events: Vec<u8>,
    /// Its signer and every account that its events name, each once.
    pub accounts: Vec<AccountId>,
}

impl IndexEntry {
    /// No less than it takes in a row.
    fn stored_bytes(&self) -> usize {
        let extrinsic_bytes = self.extrinsic.as_ref().map_or(0, |extrinsic| extrinsic.encoded().len());
        28 + extrinsic_bytes + self.events.len() + size_of_val(&self.accounts[..])
    }

    fn postings(&self) -> impl Iterator<Item = Posting> {
        let hash = self.extrinsic.as_ref().map(|extrinsic| hash_key(&extrinsic.hash()));
        self.accounts.iter().map(account_key).chain(hash).map(|key| Posting::new(key, self.place))
    }
}

/// The index on disk. Clones share the file.
#[derive(Clone)]
pub struct IndexFile {
    pub(crate) file: Arc<File>,
}

impl IndexFile {
    pub(crate) fn open(file: Unopened) -> Result<Self, StorageError> {
        let set_up = |writing: &Writing| {
            writing.rows(RUNS)?.put(&[], &Runs::default())?;
            writing.rows(SPAN)?.put(&[], &(Height(0), Height(0)))
        };
        Ok(Self { file: file.open(&[SPAN, ENTRIES, RUNS, POSTINGS, METADATA], set_up)? })
    }

    /// The heights that are indexed. Rows below them may linger until they are pruned.
    pub fn span(&self) -> Result<RangeInclusive<Height>, StorageError> {
        self.file.read(|reading| reading.rows(SPAN)?.require(&[])).map(|(first, last)| first..=last)
    }

    /// Atomically adds `entries`, which are whole blocks in order after all others, and prunes below the new `span`.
    pub fn append(
        &self,
        span: RangeInclusive<Height>,
        entries: &[&IndexEntry],
        metadata: &BTreeMap<u32, &[u8]>,
    ) -> Result<(), StorageError> {
        self.file.write(|writing| {
            let (_, last): (Height, Height) = writing.rows(SPAN)?.require(&[])?;
            prune(writing, *span.start(), span.end().since(last).saturating_add(EXTRA_PRUNED))?;
            put_entries(writing, entries)?;
            postings::add(writing, &span, entries.iter().flat_map(|entry| entry.postings()).collect())?;
            let mut versions = writing.rows(METADATA)?;
            for (version, metadata) in metadata {
                if !versions.contains(&version.to_be_bytes())? {
                    versions.put(&version.to_be_bytes(), metadata)?;
                }
            }
            writing.rows(SPAN)?.put(&[], &span.into_inner())
        })
    }

    /// Where the transaction with this hash last ran.
    pub fn place_of(&self, hash: &Hash) -> Result<Option<Place>, StorageError> {
        let is_it = |entry: &IndexEntry| entry.extrinsic.as_ref().is_some_and(|extrinsic| extrinsic.hash() == *hash);
        Ok(self.search(hash_key(hash), Place::END, 1, is_it)?.pop())
    }

    /// The first `limit` entries of one block, from `first` on.
    pub fn entries(&self, first: Place, limit: usize) -> Result<Vec<IndexEntry>, StorageError> {
        self.file.read(|reading| entries_from(reading, first, limit))
    }

    /// The last `limit` places of `account` that come before `before`, newest first.
    pub fn history(&self, account: &AccountId, before: Place, limit: usize) -> Result<Vec<Place>, StorageError> {
        self.search(account_key(account), before, limit, |entry| entry.accounts.contains(account))
    }

    fn search(
        &self,
        key: u64,
        mut before: Place,
        limit: usize,
        is_wanted: impl Fn(&IndexEntry) -> bool,
    ) -> Result<Vec<Place>, StorageError> {
        self.file.read(|reading| {
            let ((floor, _), mut places): ((Height, Height), _) = (reading.rows(SPAN)?.require(&[])?, Vec::new());
            while places.len() < limit {
                let asked = limit - places.len();
                let found = postings::find(reading, key, floor, before, asked)?;
                for place in &found {
                    let entry = entries_from(reading, *place, 1)?.pop().filter(|entry| entry.place == *place);
                    let entry = entry.ok_or_else(|| Fault::Damaged(format!("it lacks the entry at {place:?}")))?;
                    places.extend(is_wanted(&entry).then_some(*place));
                    before = *place;
                }
                if found.len() < asked {
                    break;
                }
            }
            Ok(places)
        })
    }

    /// The metadata of a runtime that ran some entry.
    pub fn metadata(&self, spec_version: u32) -> Result<Vec<u8>, StorageError> {
        self.file.read(|reading| reading.rows(METADATA)?.require(&spec_version.to_be_bytes()))
    }
}

fn entries_from(reading: &Reading, first: Place, limit: usize) -> Result<Vec<IndexEntry>, Fault> {
    let mut entries = Vec::new();
    for row in reading.rows(ENTRIES)?.range_from::<Vec<IndexEntry>>(&first.key())? {
        let (key, row) = row?;
        if !key.starts_with(&first.height.0.to_be_bytes()) {
            break;
        }
        entries.extend(row.into_iter().filter(|entry| entry.place >= first).take(limit - entries.len()));
        if entries.len() == limit {
            break;
        }
    }
    Ok(entries)
}

fn put_entries(writing: &Writing, mut entries: &[&IndexEntry]) -> Result<(), Fault> {
    let mut rows = writing.rows(ENTRIES)?;
    while let [first, others @ ..] = entries {
        let mut bytes = first.stored_bytes();
        let fitting = others.iter().take_while(|entry| {
            bytes += entry.stored_bytes();
            entry.place.height == first.place.height && bytes <= MAX_ROW_BYTES
        });
        let (row, rest) = entries.split_at(1 + fitting.count());
        rows.put(&row[row.len() - 1].place.key(), &row)?;
        entries = rest;
    }
    Ok(())
}

/// Removes the entries below `floor`, but of no more than `blocks` heights.
fn prune(writing: &Writing, floor: Height, blocks: u64) -> Result<(), Fault> {
    let mut rows = writing.rows(ENTRIES)?;
    let first_row = rows.first_from::<Vec<IndexEntry>>(&[])?.unwrap_or_default();
    let Some(oldest) = first_row.first().map(|entry| entry.place).filter(|place| place.height < floor) else {
        return Ok(());
    };
    let height = floor.minus(1).min(Height(oldest.height.0.saturating_add(blocks)));
    rows.remove_range(&oldest.key(), &Place { height, ..Place::END }.key())
}

#[cfg(test)]
mod tests {
    use runoff_primitives::Header;
    use runoff_state::State;

    use super::*;
    use crate::{Disk, Storage};

    const ACCOUNTS: [AccountId; 3] = [AccountId([1; 32]), AccountId([2; 32]), AccountId([3; 32])];
    const END: Place = Place::start_of(Height(u64::MAX));

    /// Ten entries to a block. The first account is in all of them, and the others in every second and third.
    fn entry(number: u32) -> IndexEntry {
        IndexEntry {
            place: Place { height: Height(u64::from(number / 10 + 1)), index: number % 10 },
            spec_version: 1,
            extrinsic: Some(Extrinsic::from_content(&number.encode())),
            events: vec![0],
            accounts: (1..)
                .zip(ACCOUNTS)
                .filter(|(step, _)| number.is_multiple_of(*step))
                .map(|(_, account)| account)
                .collect(),
        }
    }

    fn open_in(directory: &std::path::Path) -> IndexFile {
        let genesis = Header::genesis(State::empty().root(), Hash::default());
        Storage::open(Disk::directory(directory).unwrap(), &genesis, &State::empty(), 0).unwrap().index
    }

    fn paged(index: &IndexFile, account: &AccountId) -> Vec<Place> {
        let mut places = Vec::new();
        loop {
            let page = index.history(account, places.last().copied().unwrap_or(END), 7).unwrap();
            if page.is_empty() {
                return places;
            }
            places.extend(page);
        }
    }

    #[test]
    fn a_key_that_is_equal_by_chance_finds_nothing() {
        let directory = tempfile::tempdir().unwrap();
        let (index, entries) = (open_in(directory.path()), [entry(0), entry(1), entry(2)]);
        index.append(Height(0)..=Height(1), &entries.each_ref(), &BTreeMap::new()).unwrap();
        let mut hash = entries[1].extrinsic.as_ref().unwrap().hash();
        assert_eq!(index.place_of(&hash), Ok(Some(entries[1].place)));
        hash.0[31] ^= 1;
        assert_eq!(index.place_of(&hash), Ok(None));
        let found = index.search(account_key(&ACCOUNTS[0]), END, 1, |entry| entry.accounts.contains(&ACCOUNTS[2]));
        assert_eq!(found, Ok(vec![entries[0].place]));
    }

    #[test]
    fn two_equal_keys_in_one_entry_hide_nothing_and_list_it_once() {
        // With each count of others, as it matters where a row ends.
        for others in 0..6 {
            let directory = tempfile::tempdir().unwrap();
            let mut accounts = Vec::from_iter((0..=others).map(|byte| AccountId([byte; 32])));
            accounts.sort_by_key(account_key);
            // Naming an account twice stands in for two accounts with one key.
            accounts.extend(accounts.last().copied());
            let (index, entry) = (open_in(directory.path()), IndexEntry { extrinsic: None, accounts, ..entry(0) });
            index.append(Height(0)..=Height(1), &[&entry], &BTreeMap::new()).unwrap();
            entry.accounts.iter().for_each(|account| assert_eq!(paged(&index, account), [entry.place]));
        }
    }

    #[test]
    fn the_index_matches_a_plain_list_as_it_grows_and_is_pruned() {
        let directory = tempfile::tempdir().unwrap();
        let all = Vec::from_iter((0..900).map(entry));
        for (added, floor) in [(0..600, 0), (600..620, 14), (620..900, 40), (900..900, 91)] {
            let index = open_in(directory.path());
            let span = Height(floor)..=all[added.end - 1].place.height;
            index.append(span.clone(), &Vec::from_iter(&all[added]), &BTreeMap::from([(1, &[7][..])])).unwrap();
            assert_eq!((index.span().unwrap(), index.metadata(1).unwrap()), (span.clone(), vec![7]));

            for block in all.chunks(10) {
                let kept = span.contains(&block[0].place.height);
                assert_eq!(index.entries(block[0].place, 99).unwrap(), if kept { block } else { &[] });
                let hash = block[3].extrinsic.as_ref().unwrap().hash();
                assert_eq!(index.place_of(&hash).unwrap(), kept.then_some(block[3].place));
            }
            for account in &ACCOUNTS {
                let own =
                    all.iter().filter(|entry| entry.accounts.contains(account) && span.contains(&entry.place.height));
                assert_eq!(paged(&index, account), Vec::from_iter(own.rev().map(|entry| entry.place)));
            }
        }
    }
}
