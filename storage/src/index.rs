//! Transactions by hash and by account, with their events. It is written behind the block log, and ahead of the state.

use std::collections::BTreeMap;
use std::ops::RangeInclusive;
use std::sync::Arc;

use parity_scale_codec::{Decode, Encode};
use runoff_primitives::{AccountId, Extrinsic, Hash, Height};

use crate::StorageError;
use crate::file::{File, Unopened, Writing};
use crate::rows::{Fault, Table};

/// One row, under the empty key: the first and the last height that are indexed.
const SPAN: Table = Table::new("span");
/// Place → [`IndexEntry`].
const ENTRIES: Table = Table::new("entries");
/// Transaction hash → place.
const HASHES: Table = Table::new("hashes");
/// Account and inverted place → a run of the account's places, rising from that one. So the newest run comes first.
const ACCOUNTS: Table = Table::new("accounts");
/// Runtime version → its metadata, so that old entries can be read by a binary that has dropped that version.
const METADATA: Table = Table::new("metadata");

/// One row for many places saves a scattered write for each, and this keeps the row within a page.
const MAX_RUN: usize = 256;

/// A write prunes at most this many entries more than it adds, so that turning pruning on stalls nothing.
const EXTRA_PRUNED: usize = 20_000;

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

    /// The first place of the block at `height`.
    pub const fn start_of(height: Height) -> Self {
        Self { height, index: 0 }
    }

    fn key(self) -> Vec<u8> {
        [&self.height.0.to_be_bytes()[..], &self.index.to_be_bytes()].concat()
    }

    fn key_under(self, account: &AccountId) -> Vec<u8> {
        account.0.into_iter().chain(self.key().into_iter().map(|byte| !byte)).collect()
    }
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

/// The index on disk. Clones share the file.
#[derive(Clone)]
pub struct IndexFile {
    pub(crate) file: Arc<File>,
}

impl IndexFile {
    pub(crate) fn open(file: Unopened) -> Result<Self, StorageError> {
        let set_up = |writing: &Writing| writing.rows(SPAN)?.put(&[], &(Height(0), Height(0)));
        Ok(Self { file: file.open(&[SPAN, ENTRIES, HASHES, ACCOUNTS, METADATA], set_up)? })
    }

    /// The heights that are indexed. Rows below them may linger until they are pruned.
    pub fn span(&self) -> Result<RangeInclusive<Height>, StorageError> {
        self.file.read(|reading| reading.rows(SPAN)?.require(&[])).map(|(first, last)| first..=last)
    }

    /// Atomically adds `entries`, which come in order after all others, and prunes those below the new `span`.
    pub fn append(
        &self,
        span: RangeInclusive<Height>,
        entries: &[&IndexEntry],
        metadata: &BTreeMap<u32, &[u8]>,
    ) -> Result<(), StorageError> {
        let mut by_account: BTreeMap<&AccountId, Vec<Place>> = BTreeMap::new();
        let mut by_hash = BTreeMap::new();
        for entry in entries {
            by_hash.extend(entry.extrinsic.as_ref().map(|extrinsic| (extrinsic.hash(), entry.place)));
            entry.accounts.iter().for_each(|account| by_account.entry(account).or_default().push(entry.place));
        }
        self.file.write(|writing| {
            prune(writing, *span.start(), entries.len() + EXTRA_PRUNED)?;
            let (mut rows, mut hashes) = (writing.rows(ENTRIES)?, writing.rows(HASHES)?);
            entries.iter().try_for_each(|entry| rows.put(&entry.place.key(), entry))?;
            by_hash.iter().try_for_each(|(hash, place)| hashes.put(&hash.0, place))?;
            let (mut accounts, mut versions) = (writing.rows(ACCOUNTS)?, writing.rows(METADATA)?);
            for (account, places) in &by_account {
                places.chunks(MAX_RUN).try_for_each(|run| accounts.put(&run[0].key_under(account), &run))?;
            }
            for (version, metadata) in metadata {
                if !versions.contains(&version.to_be_bytes())? {
                    versions.put(&version.to_be_bytes(), metadata)?;
                }
            }
            writing.rows(SPAN)?.put(&[], &span.into_inner())
        })
    }

    /// Where the transaction with this hash is.
    pub fn place_of(&self, hash: &Hash) -> Result<Option<Place>, StorageError> {
        self.file.read(|reading| reading.rows(HASHES)?.get(&hash.0))
    }

    /// The first `limit` entries of one block, from `first` on.
    pub fn entries(&self, first: Place, limit: usize) -> Result<Vec<IndexEntry>, StorageError> {
        self.file.read(|reading| {
            let (rows, start) = (reading.rows(ENTRIES)?, first.key());
            let entries = rows.range_from::<IndexEntry>(&start)?.map(|row| row.map(|(_, entry)| entry));
            let in_block =
                |entry: &Result<IndexEntry, _>| entry.as_ref().map_or(true, |entry| entry.place.height == first.height);
            entries.take(limit).take_while(in_block).collect()
        })
    }

    /// The last `limit` places of `account` that come before `before`, newest first.
    pub fn history(&self, account: &AccountId, before: Place, limit: usize) -> Result<Vec<Place>, StorageError> {
        self.file.read(|reading| {
            let mut places = Vec::new();
            for row in reading.rows(ACCOUNTS)?.range_from::<Vec<Place>>(&before.key_under(account))? {
                let (key, run) = row?;
                if !key.starts_with(&account.0) || places.len() == limit {
                    break;
                }
                places.extend(run.into_iter().rev().filter(|place| *place < before).take(limit - places.len()));
            }
            Ok(places)
        })
    }

    /// The metadata of a runtime that ran some entry.
    pub fn metadata(&self, spec_version: u32) -> Result<Vec<u8>, StorageError> {
        self.file.read(|reading| reading.rows(METADATA)?.require(&spec_version.to_be_bytes()))
    }
}

/// Removes up to `limit` of the entries below `floor`, with all that points to them.
fn prune(writing: &Writing, floor: Height, limit: usize) -> Result<(), Fault> {
    let (mut rows, mut hashes, mut accounts) = (writing.rows(ENTRIES)?, writing.rows(HASHES)?, writing.rows(ACCOUNTS)?);
    for _ in 0..limit {
        let Some(entry) = rows.first_from::<IndexEntry>(&[])?.filter(|entry| entry.place.height < floor) else { break };
        rows.remove(&entry.place.key())?;
        // The same unsigned transaction may have run again since.
        if let Some(hash) = entry.extrinsic.map(|extrinsic| extrinsic.hash())
            && hashes.get(&hash.0)? == Some(entry.place)
        {
            hashes.remove(&hash.0)?;
        }
        for account in &entry.accounts {
            let key = entry.place.key_under(account);
            let Some(mut run) = accounts.get::<Vec<Place>>(&key)? else { continue };
            accounts.remove(&key)?;
            run.retain(|place| place.height >= floor);
            if let Some(first) = run.first() {
                accounts.put(&first.key_under(account), &run)?;
            }
        }
    }
    Ok(())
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
    fn the_index_matches_a_plain_list_as_it_grows_and_is_pruned() {
        let directory = tempfile::tempdir().unwrap();
        let genesis = Header::genesis(State::empty().root(), Hash::default());
        let all = Vec::from_iter((0..900).map(entry));
        for (added, floor) in [(0..600, 0), (600..620, 14), (620..900, 40), (900..900, 91)] {
            let index =
                Storage::open(Disk::directory(directory.path()).unwrap(), &genesis, &State::empty(), 0).unwrap().index;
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
