//! The state at one accepted block, as pages. It may lag the block log, from which it can always be rebuilt.

use std::sync::Arc;

use parity_scale_codec::{Decode, Encode};
use runoff_primitives::{Hash, Header, Height};
use runoff_state::{PageId, PageSource, PageWrite, Pager, State};

use crate::StorageError;
use crate::file::{File, Unopened};
use crate::rows::{Fault, Table};

/// One row, under the empty key: a [`Position`].
const POSITION: Table = Table::new("position");
/// Page id → the page.
const PAGES: Table = Table::new("pages");
/// Page id → its summary, for the pages of the saved state.
const SUMMARIES: Table = Table::new("summaries");
/// Page id → nothing, for pages that only earlier states in memory still read.
const RETIRED: Table = Table::new("retired");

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
}

impl StateFile {
    pub(crate) fn open(
        file: Unopened,
        genesis: &Header,
        genesis_state: &State,
        cache_bytes: usize,
    ) -> Result<Self, StorageError> {
        let file = file.open(&[POSITION, PAGES, SUMMARIES, RETIRED], |_| Ok(()))?;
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
        let mut this = Self { file, pager, position: position.unwrap_or(Position::of(genesis)) };
        if position.is_none() {
            this.save(genesis, &genesis_state.unsaved_copy()?)?;
        }
        Ok(this)
    }

    /// The height of the saved state. Blocks above it must be executed again after a start.
    pub fn height(&self) -> Height {
        self.position.height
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
                writing.rows(POSITION)?.put(&[], &position)
            })
        })?;
        self.position = position;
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
