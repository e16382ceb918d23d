//! The state at one accepted block, as pages and a journal. It may lag the block log, from which it can always be rebuilt.

use std::ops::Range;
use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering::SeqCst};

use parity_scale_codec::{Decode, Encode};
use runoff_primitives::{Hash, Header, Height};
use runoff_state::{PageId, PageSource, PageWrite, Pager, State};

use crate::archive::{self, ARCHIVE, PIECES};
use crate::file::{File, Reading, Unopened, Writing};
use crate::rows::{Fault, Table};
use crate::{Anchor, Archive, StorageError};

/// One row, under the empty key: a [`Position`].
const POSITION: Table = Table::new("position");
/// Page id → the page.
const PAGES: Table = Table::new("pages");
/// Page id → its summary, for the pages that the journal starts from.
const SUMMARIES: Table = Table::new("summaries");
/// Page id → nothing, for pages that a start deletes: those of earlier states in memory, or of an unfinished save.
const RETIRED: Table = Table::new("retired");
/// A rising number → a record of the changes that lead from the pages to the saved state.
const JOURNAL: Table = Table::new("journal");

/// Pages are synced in parts of this size, as other files' syncs may have to wait for one that is under way.
const PAGE_BYTES_PER_SYNC: usize = if cfg!(test) { 8 << 10 } else { 8 << 20 };

/// One row under the empty key, from a fast sync until the next save: the [`Anchor`].
const ANCHOR: Table = Table::new("anchor");

/// The height of the saved state, for other threads to follow. It never runs ahead of the file.
#[derive(Clone, Debug, Default)]
pub struct SavedHeight(Arc<AtomicU64>);

impl SavedHeight {
    /// The height now.
    pub fn get(&self) -> Height {
        Height(self.0.load(SeqCst))
    }
}

/// The block whose state is saved.
#[derive(Clone, Copy, Debug, Encode, Decode)]
struct Position {
    height: Height,
    hash: Hash,
    state_root: Hash,
}

impl Position {
    fn of(header: &Header) -> Self {
        Self { height: header.number, hash: header.hash(), state_root: header.state_root }
    }
}

/// The writer of the state file. States that came from it read the file by themselves.
pub struct StateFile {
    pub(crate) file: Arc<File>,
    pager: Pager,
    /// The numbers of the journal's records.
    journal_records: Range<u64>,
    position: Position,
    saved_height: SavedHeight,
    archive: Option<Archive>,
}

impl StateFile {
    pub(crate) fn open(
        file: Unopened,
        genesis: &Header,
        genesis_state: &State,
        cache_bytes: usize,
    ) -> Result<Self, StorageError> {
        let file = file.open(&[POSITION, PAGES, SUMMARIES, RETIRED, JOURNAL, ANCHOR, ARCHIVE, PIECES], |_| Ok(()))?;
        // The states that kept these pages ended with the last process.
        file.write(|writing| {
            let (mut retired, mut pages) = (writing.rows(RETIRED)?, writing.rows(PAGES)?);
            let keys = retired.range_from::<()>(&[])?.collect::<Result<Vec<_>, _>>()?;
            keys.iter().try_for_each(|(key, ())| pages.remove(key).and_then(|()| retired.remove(key)))
        })?;
        let (position, summaries, (journal_records, journal)) = file.read(|reading| {
            let summaries = reading.rows(SUMMARIES)?.values_from(&[])?;
            Ok((reading.rows(POSITION)?.get::<Position>(&[])?, summaries, read_journal(reading)?))
        })?;
        let mut pager = Pager::open(file.clone(), summaries, cache_bytes)?;
        pager.replay(&journal)?;
        drop(journal);
        if pager.saved().root() != position.map_or(State::empty().root(), |position| position.state_root) {
            return Err(file.place.damaged("its pages and journal do not add up to the state root that it records"));
        }
        let archived_from = file.read(|reading| reading.rows(ARCHIVE)?.get(&[]))?;
        let archive = archived_from.map(|oldest| Archive { file: file.clone(), oldest });
        let (is_new, position) = (position.is_none(), position.unwrap_or(Position::of(genesis)));
        let saved_height = SavedHeight(Arc::new(position.height.0.into()));
        let mut this = Self { file, pager, journal_records, position, saved_height, archive };
        if is_new {
            if genesis_state.root() != genesis.state_root {
                return Err(this.file.place.damaged("it holds no state"));
            }
            this.save(genesis, &genesis_state.unsaved_copy()?)?;
        }
        Ok(this)
    }

    /// The height of the saved state. Blocks above it must be executed again after a start.
    pub fn height(&self) -> Height {
        self.position.height
    }

    /// Follows [`Self::height`].
    pub fn saved_height(&self) -> SavedHeight {
        self.saved_height.clone()
    }

    /// The archive, if this file keeps one.
    pub fn archive(&self) -> Option<&Archive> {
        self.archive.as_ref()
    }

    /// Keeps the saved state and every later one for good. It cannot be undone.
    pub fn start_archive(&mut self) -> Result<(), StorageError> {
        if self.archive.is_none() {
            self.file.write(|writing| {
                archive::add(writing, [self.state()])?;
                writing.rows(ARCHIVE)?.put(&[], &self.height())
            })?;
            self.archive = Some(Archive { file: self.file.clone(), oldest: self.height() });
        }
        Ok(())
    }

    pub(crate) fn anchor(&self) -> Result<Option<Anchor>, StorageError> {
        self.file.read(|reading| reading.rows(ANCHOR)?.get(&[]))
    }

    pub(crate) fn install(&mut self, anchor: &Anchor, state: &State) -> Result<(), StorageError> {
        assert!(self.archive.is_none(), "an archive has no gaps");
        self.write(&anchor.proof.header, state, |writing| writing.rows(ANCHOR)?.put(&[], anchor))
    }

    pub(crate) fn block_hash(&self) -> Hash {
        self.position.hash
    }

    /// The saved state.
    pub fn state(&self) -> &State {
        self.pager.saved()
    }

    /// Makes `state`, which follows `header`, the saved one. It must descend from [`Self::state`], and the block log
    /// must already hold that block as accepted.
    pub fn save(&mut self, header: &Header, state: &State) -> Result<(), StorageError> {
        self.save_after(&[], header, state)
    }

    /// As [`Self::save`]. An archive must be given the states `between` the saved one and `state`; others ignore them.
    pub fn save_after(&mut self, between: &[State], header: &Header, state: &State) -> Result<(), StorageError> {
        let (is_archive, skipped) = (self.archive.is_some(), header.number.since(self.height().next()));
        assert!(!is_archive || between.len() as u64 == skipped, "an archive has no gaps");
        self.write(header, state, |writing| {
            writing.rows(ANCHOR)?.remove(&[])?;
            archive::add(writing, between.iter().chain([state]).filter(|_| is_archive))
        })
    }

    fn write(
        &mut self,
        header: &Header,
        state: &State,
        also: impl FnOnce(&Writing) -> Result<(), Fault>,
    ) -> Result<(), StorageError> {
        assert_eq!(header.state_root, state.root(), "a state is saved under its own block");
        let position = Position::of(header);
        let mut journal_records = self.journal_records.clone();
        self.pager.save(state, |writes| {
            let mut save = Save::default();
            for write in writes {
                save.take(write?);
                if save.page_bytes >= PAGE_BYTES_PER_SYNC {
                    self.file.write(|writing| save.write_pages_ahead(writing))?;
                }
            }
            self.file.write(|writing| {
                save.finish(writing, &mut journal_records)?;
                also(writing)?;
                writing.rows(POSITION)?.put(&[], &position)
            })
        })?;
        self.journal_records = journal_records;
        self.position = position;
        self.saved_height.0.store(position.height.0, SeqCst);
        Ok(())
    }
}

/// A save on its way to the file. Only its last transaction changes what a start would find.
#[derive(Default)]
struct Save {
    pages: Vec<(PageId, Vec<u8>)>,
    page_bytes: usize,
    /// For the last transaction. A page that is added has given its bytes to `pages`.
    writes: Vec<PageWrite>,
}

impl Save {
    fn take(&mut self, mut write: PageWrite) {
        if let PageWrite::Add(id, _, bytes) = &mut write {
            self.page_bytes += bytes.len();
            self.pages.push((*id, std::mem::take(bytes)));
        }
        self.writes.push(write);
    }

    fn write_pages_ahead(&mut self, writing: &Writing) -> Result<(), Fault> {
        let (mut pages, mut retired) = (writing.rows(PAGES)?, writing.rows(RETIRED)?);
        self.page_bytes = 0;
        self.pages
            .drain(..)
            .try_for_each(|(id, bytes)| pages.put(&key(id), &bytes).and_then(|()| retired.put(&key(id), &())))
    }

    fn finish(self, writing: &Writing, journal_records: &mut Range<u64>) -> Result<(), Fault> {
        let (mut pages, mut summaries) = (writing.rows(PAGES)?, writing.rows(SUMMARIES)?);
        let (mut retired, mut journal) = (writing.rows(RETIRED)?, writing.rows(JOURNAL)?);
        self.pages.iter().try_for_each(|(id, bytes)| pages.put(&key(*id), bytes))?;
        for write in self.writes {
            match write {
                PageWrite::Add(id, summary, _) => {
                    summaries.put(&key(id), &(id, summary))?;
                    retired.remove(&key(id))?;
                }
                PageWrite::Retire(id) => {
                    summaries.remove(&key(id))?;
                    retired.put(&key(id), &())?;
                }
                PageWrite::Delete(id) => {
                    pages.remove(&key(id))?;
                    retired.remove(&key(id))?;
                }
                PageWrite::Journal(record) => {
                    journal.put(&journal_records.end.to_be_bytes(), &record)?;
                    journal_records.end += 1;
                }
                PageWrite::TrimJournal(records) => {
                    journal_records.take(records).try_for_each(|number| journal.remove(&number.to_be_bytes()))?;
                }
            }
        }
        Ok(())
    }
}

/// The journal's records, and their numbers.
fn read_journal(reading: &Reading) -> Result<(Range<u64>, Vec<Vec<u8>>), Fault> {
    let (rows, mut numbers, mut records) = (reading.rows(JOURNAL)?, None, Vec::new());
    for row in rows.range_from(&[])? {
        let (key, record) = row?;
        let number = key[..].try_into().map(u64::from_be_bytes).map_err(|_| rows.damaged(&key, "has no number"))?;
        numbers.get_or_insert(number..number).end += 1;
        records.push(record);
    }
    Ok((numbers.unwrap_or_default(), records))
}

fn key(id: PageId) -> [u8; 8] {
    id.0.to_be_bytes()
}

impl PageSource for File {
    fn read(&self, id: PageId) -> Result<Vec<u8>, Box<dyn std::error::Error + Send + Sync>> {
        Ok(File::read(self, |reading| reading.rows(PAGES)?.require(&key(id)))?)
    }
}
