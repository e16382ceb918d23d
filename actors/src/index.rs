//! Transactions by hash and by account, with no lag and at no cost to execution.
//!
//! An accepted block is only put on a list, which queries search as well as the file. The list is written out before
//! each save of the state. So a restart, which executes the blocks above the saved state again, restores all that a
//! crash took from the list.

use std::collections::BTreeMap;
use std::ops::Range;
use std::sync::{Arc, Mutex, MutexGuard, OnceLock, PoisonError};

use parity_scale_codec::{Compact, Encode};
use runoff_metadata::Metadata;
use runoff_primitives::{AccountId, Block, Body, Hash, Height};
use runoff_runtime::{Events, Receipt, Runtime};
use runoff_storage::{IndexEntry, IndexFile, LogReader, Place, StorageError};

/// Finds accepted transactions. Cheap to clone.
#[derive(Clone)]
pub struct Index(Arc<Shared>);

struct Shared {
    file: IndexFile,
    log: LogReader,
    recent: Mutex<Recent>,
    metadata: Mutex<BTreeMap<u32, Arc<Metadata>>>,
}

#[derive(Clone)]
struct Recent {
    /// Every block from `first` to `last` is in the file or in `unwritten`.
    first: Height,
    last: Height,
    unwritten: Vec<Arc<Unwritten>>,
}

/// An accepted block, with what executing it gave.
struct RanBlock {
    height: Height,
    runtime: Arc<dyn Runtime>,
    body: Body,
    events: Events,
    receipts: Vec<Receipt>,
}

struct Unwritten {
    block: RanBlock,
    /// Made by whoever needs them first.
    entries: OnceLock<Vec<IndexEntry>>,
}

fn lock<T>(mutex: &Mutex<T>) -> MutexGuard<'_, T> {
    mutex.lock().unwrap_or_else(PoisonError::into_inner)
}

impl RanBlock {
    fn entries(&self, metadata: Option<&Metadata>) -> Vec<IndexEntry> {
        let entry = |index, ranges: &[Range<usize>], signer: Option<AccountId>| {
            let mut events = Compact(ranges.iter().map(|range| range.len() as u64).sum::<u64>()).encode();
            ranges.iter().for_each(|range| events.extend(self.events.records(range.clone())));
            // A pallet whose events its metadata misdescribes loses only their place in accounts' histories.
            let records = metadata.and_then(|metadata| metadata.records(&events).ok()).unwrap_or_default();
            let mut accounts = Vec::from_iter(records.into_iter().flat_map(|record| record.accounts).chain(signer));
            accounts.sort_unstable();
            accounts.dedup();
            IndexEntry {
                place: Place { height: self.height, index },
                spec_version: self.runtime.version().spec_version,
                extrinsic: self.body.get(index as usize).cloned(),
                events,
                accounts,
            }
        };
        let of_transaction =
            |(index, receipt): (u32, &Receipt)| entry(index, std::slice::from_ref(&receipt.events), receipt.signer);
        let mut entries = Vec::from_iter((0..).zip(&self.receipts).map(of_transaction));
        let before = 0..self.receipts.first().map_or(0, |first| first.events.start);
        let after = self.receipts.last().map_or(0, |last| last.events.end)..self.events.len();
        if !before.is_empty() || !after.is_empty() {
            entries.push(entry(Place::BLOCK_ITSELF, &[before, after], None));
        }
        entries
    }
}

impl Index {
    pub(crate) fn open(file: IndexFile, log: LogReader) -> Result<Self, StorageError> {
        let (first, last) = file.span()?.into_inner();
        let recent = Recent { first, last, unwritten: Vec::new() }.into();
        Ok(Self(Arc::new(Shared { file, log, recent, metadata: Mutex::default() })))
    }

    /// Notes that no block up to `height` will be added. If some are missing, the index starts again above it.
    pub(crate) fn resume_above(&self, height: Height) {
        let mut recent = lock(&self.0.recent);
        if height > recent.last {
            *recent = Recent { first: height.next(), last: height, unwritten: Vec::new() };
        }
    }

    /// Adds an accepted block that `runtime` has executed, unless the index has it.
    pub(crate) fn add(&self, runtime: &Arc<dyn Runtime>, block: &Block, events: &Events, receipts: &[Receipt]) {
        let block = RanBlock {
            height: block.header.number,
            runtime: runtime.clone(),
            body: block.body.clone(),
            events: events.clone(),
            receipts: receipts.to_vec(),
        };
        self.resume_above(block.height.minus(1));
        let mut recent = lock(&self.0.recent);
        if block.height > recent.last {
            recent.last = block.height;
            if !block.body.is_empty() || !block.events.is_empty() {
                recent.unwritten.push(Arc::new(Unwritten { block, entries: OnceLock::new() }));
            }
        }
    }

    /// Makes every block added so far durable. Only one thread may write.
    pub(crate) fn write(&self) -> Result<(), StorageError> {
        let Recent { first, last, unwritten } = self.recent();
        let entries = Vec::from_iter(unwritten.iter().flat_map(|block| self.entries_of(block)));
        let runtimes = unwritten.iter().map(|unwritten| &unwritten.block.runtime);
        let metadata = runtimes.map(|runtime| (runtime.version().spec_version, runtime.metadata())).collect();
        self.0.file.append(first.max(self.0.log.oldest())..=last, &entries, &metadata)?;
        lock(&self.0.recent).unwritten.retain(|unwritten| unwritten.block.height > last);
        Ok(())
    }

    /// Read before the file, so that a block on its way from the one to the other is in at least one.
    fn recent(&self) -> Recent {
        lock(&self.0.recent).clone()
    }

    fn entries_of<'a>(&self, unwritten: &'a Unwritten) -> &'a [IndexEntry] {
        let Unwritten { block, entries } = unwritten;
        entries.get_or_init(|| block.entries(self.metadata_of(&*block.runtime).ok().as_deref()))
    }

    /// The lowest height that is indexed. It is above 0 after pruning or a fast sync, or if the file was lost.
    pub fn oldest(&self) -> Height {
        lock(&self.0.recent).first.max(self.0.log.oldest())
    }

    /// Where the transaction with this hash is.
    pub fn place_of(&self, hash: &Hash) -> Result<Option<Place>, StorageError> {
        let within = |Unwritten { block, .. }: &Unwritten| {
            let (index, _) = (0..).zip(block.body.iter()).find(|(_, extrinsic)| extrinsic.hash() == *hash)?;
            Some(Place { height: block.height, index })
        };
        match self.recent().unwritten.iter().rev().find_map(|block| within(block)) {
            None => Ok(self.0.file.place_of(hash)?.filter(|place| place.height >= self.oldest())),
            found => Ok(found),
        }
    }

    /// The first `limit` entries of one block, from `first` on.
    pub fn entries(&self, first: Place, limit: usize) -> Result<Vec<IndexEntry>, StorageError> {
        let recent = self.recent();
        let Some(block) = recent.unwritten.iter().find(|unwritten| unwritten.block.height == first.height) else {
            return self.0.file.entries(first, limit);
        };
        Ok(self.entries_of(block).iter().skip_while(|entry| entry.place < first).take(limit).cloned().collect())
    }

    /// The last `limit` places before `before` at which `account` signed or is named in an event, newest first.
    pub fn history(&self, account: &AccountId, before: Place, limit: usize) -> Result<Vec<Place>, StorageError> {
        let Recent { unwritten, .. } = self.recent();
        let blocks = unwritten.iter().rev().filter(|unwritten| unwritten.block.height <= before.height);
        let entries = blocks.flat_map(|block| self.entries_of(block).iter().rev());
        let own = entries.filter(|entry| entry.place < before && entry.accounts.contains(account));
        let mut places = Vec::from_iter(own.map(|entry| entry.place).take(limit));
        let before = places.last().copied().unwrap_or(before);
        places.extend(self.0.file.history(account, before, limit - places.len())?);
        let oldest = self.oldest();
        places.retain(|place| place.height >= oldest);
        Ok(places)
    }

    /// `runtime`'s metadata, decoded once.
    pub fn metadata_of(&self, runtime: &dyn Runtime) -> Result<Arc<Metadata>, IndexError> {
        self.cached(runtime.version().spec_version, || Ok(Metadata::decode(runtime.metadata())?))
    }

    /// The metadata by which `entry` is read.
    pub fn metadata_for(&self, entry: &IndexEntry) -> Result<Arc<Metadata>, IndexError> {
        self.cached(entry.spec_version, || Ok(Metadata::decode(&self.0.file.metadata(entry.spec_version)?)?))
    }

    fn cached(
        &self,
        version: u32,
        load: impl FnOnce() -> Result<Metadata, IndexError>,
    ) -> Result<Arc<Metadata>, IndexError> {
        if let Some(metadata) = lock(&self.0.metadata).get(&version) {
            return Ok(metadata.clone());
        }
        let metadata = Arc::new(load()?);
        lock(&self.0.metadata).insert(version, metadata.clone());
        Ok(metadata)
    }
}

/// Why a runtime's metadata is not to be had.
#[derive(Clone, Debug, thiserror::Error)]
#[expect(missing_docs, reason = "each is its cause")]
pub enum IndexError {
    #[error(transparent)]
    Storage(#[from] StorageError),
    #[error(transparent)]
    Metadata(#[from] runoff_metadata::Error),
}
