//! The state at one accepted block, as pages. It may lag the block log, from which it can always be rebuilt.

use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering::SeqCst};

use parity_scale_codec::{Decode, Encode};
use runoff_primitives::{Hash, Header, Height};
use runoff_state::{PageId, PageSource, PageWrite, Pager, State};

use crate::archive::{self, ARCHIVE, PIECES};
use crate::file::{File, Unopened, Writing};
use crate::rows::{Fault, Table};
use crate::{Anchor, Archive, StorageError};

/// One row, under the empty key: a [`Position`].
const POSITION: Table = Table::new("position");
/// Page id → the page.
const PAGES: Table = Table::new("pages");
/// Page id → its summary, for the pages of the saved state.
const SUMMARIES: Table = Table::new("summaries");
/// Page id → nothing, for pages that only earlier states in memory still read.
const RETIRED: Table = Table::new("retired");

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
        let file = file.open(&[POSITION, PAGES, SUMMARIES, RETIRED, ANCHOR, ARCHIVE, PIECES], |_| Ok(()))?;
        // The states that kept these pages ended with the last process.
        file.write(|writing| {
            let (mut retired, mut pages) = (writing.rows(RETIRED)?, writing.rows(PAGES)?);
            let keys = retired.range_from::<()>(&[])?.collect::<Result<Vec<_>, _>>()?;
            keys.iter().try_for_each(|(key, ())| pages.remove(key).and_then(|()| retired.remove(key)))
        })?;
        let (position, summaries) = file.read(|reading| {
            let summaries = reading.rows(SUMMARIES)?.values_from(&[])?;
            Ok((reading.rows(POSITION)?.get::<Position>(&[])?, summaries))
        })?;
        let pager = Pager::open(file.clone(), summaries, cache_bytes)?;
        if pager.saved().root() != position.map_or(State::empty().root(), |position| position.state_root) {
            return Err(file.place.damaged("its pages do not add up to the state root that it records"));
        }
        let archived_from = file.read(|reading| reading.rows(ARCHIVE)?.get(&[]))?;
        let archive = archived_from.map(|oldest| Archive { file: file.clone(), oldest });
        let (is_new, position) = (position.is_none(), position.unwrap_or(Position::of(genesis)));
        let saved_height = SavedHeight(Arc::new(position.height.0.into()));
        let mut this = Self { file, pager, position, saved_height, archive };
        if is_new {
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
        self.pager.save(state, |writes| {
            self.file.write(|writing| {
                let (mut pages, mut summaries) = (writing.rows(PAGES)?, writing.rows(SUMMARIES)?);
                let mut retired = writing.rows(RETIRED)?;
                for write in writes {
                    match write.map_err(Fault::State)? {
                        PageWrite::Add(id, summary, bytes) => {
                            pages.put(&key(id), &bytes)?;
                            summaries.put(&key(id), &(id, summary))?;
                        }
                        PageWrite::Retire(id) => {
                            summaries.remove(&key(id))?;
                            retired.put(&key(id), &())?;
                        }
                        PageWrite::Delete(id) => {
                            pages.remove(&key(id))?;
                            retired.remove(&key(id))?;
                        }
                    }
                }
                also(writing)?;
                writing.rows(POSITION)?.put(&[], &position)
            })
        })?;
        self.position = position;
        self.saved_height.0.store(position.height.0, SeqCst);
        Ok(())
    }
}

fn key(id: PageId) -> [u8; 8] {
    id.0.to_be_bytes()
}

impl PageSource for File {
    fn read(&self, id: PageId) -> Result<Vec<u8>, Box<dyn std::error::Error + Send + Sync>> {
        Ok(File::read(self, |reading| reading.rows(PAGES)?.require(&key(id)))?)
    }
}
