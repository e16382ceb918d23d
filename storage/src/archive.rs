//! The archive: every state from some height up to the saved one, in the state file.

use std::sync::Arc;

use runoff_primitives::{Hash, Header, Height};
use runoff_state::{Piece, PieceSink, PieceSource, State, StateError};

use crate::StorageError;
use crate::file::{File, Writing};
use crate::rows::{Bytes, Fault, Rows, Table};

/// Hash → piece.
pub(crate) const PIECES: Table = Table::new("pieces");
/// One row under the empty key, if there is an archive: its lowest height.
pub(crate) const ARCHIVE: Table = Table::new("archive");

/// Reads archived states, from any thread.
#[derive(Clone)]
pub struct Archive {
    pub(crate) file: Arc<File>,
    pub(crate) oldest: Height,
}

impl Archive {
    /// The lowest height whose state is here.
    pub fn oldest(&self) -> Height {
        self.oldest
    }

    /// The state after `header`, which the caller knows to lie between [`Self::oldest`] and the saved state.
    pub fn state(&self, header: &Header) -> State {
        State::archived(self.file.clone(), header.state_root)
    }

    /// Whether the state after `header` is here. It is whole if [`Self::check`] passes.
    pub fn holds(&self, header: &Header) -> Result<bool, StorageError> {
        self.file.read(|reading| reading.rows(PIECES)?.contains(&header.state_root.0))
    }

    /// Checks that each piece has the hash that it is stored under, and that those below it are here. Counts them.
    pub fn check(&self) -> Result<u64, StorageError> {
        self.file.read(|reading| {
            let (pieces, mut count) = (reading.rows(PIECES)?, 0);
            for row in pieces.range_from::<Piece>(&[])? {
                let (key, piece) = row?;
                if piece.hash().is_none_or(|hash| hash.0[..] != key) {
                    return Err(pieces.damaged(&key, "has another hash"));
                }
                for child in piece.children().into_iter().flatten() {
                    if !pieces.contains(&child.0)? {
                        return Err(pieces.damaged(&child.0, "is missing"));
                    }
                }
                count += 1;
            }
            Ok(count)
        })
    }
}

pub(crate) fn add<'a>(writing: &Writing, states: impl IntoIterator<Item = &'a State>) -> Result<(), Fault> {
    let mut pieces = writing.rows(PIECES)?;
    states.into_iter().try_for_each(|state| state.archive(&mut Sink(&mut pieces)))
}

struct Sink<'a, 'b>(&'a mut Rows<redb::Table<'b, Bytes, Bytes>>);

impl PieceSink for Sink<'_, '_> {
    type Error = Fault;

    fn contains(&mut self, hash: Hash) -> Result<bool, Fault> {
        self.0.contains(&hash.0)
    }

    fn add(&mut self, hash: Hash, piece: Result<Piece, StateError>) -> Result<(), Fault> {
        self.0.put(&hash.0, &piece.map_err(Fault::State)?)
    }
}

impl PieceSource for File {
    fn piece(&self, hash: Hash) -> Result<Piece, Box<dyn std::error::Error + Send + Sync>> {
        Ok(self.read(|reading| reading.rows(PIECES)?.require(&hash.0))?)
    }
}
