//! One redb file: opening it, and transactions whose errors name it.

use std::panic::{AssertUnwindSafe, catch_unwind};
use std::path::PathBuf;
use std::sync::{Arc, Once, PoisonError, RwLock};

use redb::{Database, Durability, ReadOnlyTable, ReadTransaction, ReadableDatabase, WriteTransaction};
use runoff_primitives::Hash;

use crate::StorageError;
use crate::fuse::Fused;
use crate::label::{self, LABEL_BYTES};
use crate::pages::CheckedPages;
use crate::rows::{Bytes, Fault, Rows, Table};

pub(crate) const PANICKED: &str = "redb cannot follow its pages";

/// The node's files.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum FileKind {
    /// What this validator has signed, and what others need to judge it.
    Signing = 0,
    /// Blocks and finality proofs.
    Blocks = 1,
    /// The state at a recent accepted block.
    State = 2,
    /// Transactions by hash and by account, with their events.
    Index = 3,
}

impl FileKind {
    pub(crate) const ALL: [Self; 4] = [Self::Signing, Self::Blocks, Self::State, Self::Index];

    /// The file's name in the data directory.
    pub const fn file_name(self) -> &'static str {
        match self {
            Self::Signing => "signing.db",
            Self::Blocks => "blocks.db",
            Self::State => "state.db",
            Self::Index => "index.db",
        }
    }

    /// The version of the file's tables and rows.
    pub(crate) const fn version(self) -> u32 {
        match self {
            Self::Signing | Self::Blocks | Self::State | Self::Index => 1,
        }
    }

    /// redb's own cache. The state has a better one above it, and the system caches the files too.
    const fn cache_bytes(self) -> usize {
        match self {
            Self::Signing => 2 << 20,
            Self::Blocks | Self::State | Self::Index => 8 << 20,
        }
    }

    /// Room for a few seconds of writes. Only the files that votes wait for have a journal.
    pub(crate) const fn journal_bytes(self) -> u32 {
        match self {
            Self::Signing => 512 << 10,
            Self::Blocks => 4 << 20,
            Self::State | Self::Index => 0,
        }
    }

    pub(crate) const fn way_back(self) -> &'static str {
        match self {
            Self::Signing => {
                "Move signing.db away and start again while the other validators are running: \
                 the node asks them what it has signed"
            }
            Self::Blocks => "Move blocks.db and state.db away and start again: the node takes the chain from its peers",
            Self::Index => {
                "Move index.db away and start again: the node indexes the blocks from there on. \
                 To index the whole chain again, move state.db away too, unless blocks are pruned"
            }
            Self::State => {
                "Move state.db away and start again: the node rebuilds it from its blocks. \
                 If they are pruned, run `db purge` and start with --sync fast"
            }
        }
    }
}

/// A file's bytes, and its name for errors.
#[derive(Clone)]
pub(crate) struct Place {
    pub(crate) kind: FileKind,
    pub(crate) path: PathBuf,
    pub(crate) bytes: Arc<Fused>,
}

impl Place {
    pub(crate) fn damaged(&self, detail: impl Into<String>) -> StorageError {
        StorageError::Damaged { path: self.path.clone(), kind: self.kind, detail: detail.into() }
    }

    /// redb may panic on a damaged page that passes its checksum, so a panic counts as damage.
    fn attempt<T>(&self, work: impl FnOnce() -> Result<T, Fault>) -> Result<T, StorageError> {
        let outcome = catch_unwind(AssertUnwindSafe(work)).map_err(|_| self.damaged(PANICKED))?;
        let first_cause = |fault| match (fault, self.bytes.first_failure()) {
            (Fault::Redb(_), Some(failure)) => Fault::Redb(redb::Error::Io(failure)),
            (fault, _) => fault,
        };
        outcome.map_err(|fault| match first_cause(fault) {
            Fault::Damaged(detail) | Fault::Redb(redb::Error::Corrupted(detail)) => self.damaged(detail),
            Fault::Redb(redb::Error::Io(error)) if is_sign_of_damage(&error) => self.damaged(error.to_string()),
            Fault::Redb(error) => StorageError::Io { path: self.path.clone(), cause: error.to_string() },
            Fault::State(error) => error.into(),
        })
    }
}

fn is_sign_of_damage(error: &std::io::Error) -> bool {
    matches!(error.kind(), std::io::ErrorKind::InvalidData | std::io::ErrorKind::UnexpectedEof)
}

pub(crate) struct File {
    pub(crate) place: Place,
    pub(crate) journal_bytes: u32,
    /// `None` once closed.
    open: RwLock<Option<Open>>,
}

struct Open {
    database: Database,
    /// The directory's lock. It comes after the database, so it is released only when the database has closed.
    _lock: Option<Arc<std::fs::File>>,
}

/// A file whose label has been checked, and that nothing has written to yet.
pub(crate) struct Unopened {
    place: Place,
    genesis: Hash,
    journal_bytes: u32,
    lock: Option<Arc<std::fs::File>>,
    pub(crate) is_ready: bool,
}

impl Unopened {
    /// A file that is new will get a journal of `new_journal_bytes`.
    pub(crate) fn check(
        place: Place,
        genesis: Hash,
        new_journal_bytes: u32,
        lock: Option<Arc<std::fs::File>>,
    ) -> Result<Self, StorageError> {
        let labelled = label::read(&place, genesis)?;
        let (journal_bytes, is_ready) = (labelled.unwrap_or(new_journal_bytes), labelled.is_some());
        Ok(Self { place, genesis, journal_bytes, lock, is_ready })
    }

    /// Opens the file. A new one, or one whose making was cut short, first gets `tables`, filled by `set_up`.
    pub(crate) fn open(
        self,
        tables: &[Table],
        set_up: impl FnOnce(&Writing) -> Result<(), Fault>,
    ) -> Result<Arc<File>, StorageError> {
        let Self { place, genesis, journal_bytes, lock, is_ready } = self;
        let database = place.attempt(|| {
            if !is_ready {
                label::start(&place, genesis, journal_bytes)?;
            }
            let (path, logged) = (place.path.clone(), Once::new());
            let mut builder = Database::builder();
            builder.set_cache_size(place.kind.cache_bytes());
            if place.kind == FileKind::Signing {
                // It is small, so this costs less than recording its free space in each commit would.
                builder.set_check_integrity_on_open(true);
            } else {
                builder.set_repair_callback(move |_| {
                    logged.call_once(|| tracing::info!("Repairing {}, which reads all of it", path.display()));
                });
            }
            let pages = CheckedPages::new(place.bytes.clone(), LABEL_BYTES + u64::from(journal_bytes));
            Ok(builder.create_with_backend(pages)?)
        })?;
        let file = Arc::new(File { place, journal_bytes, open: Some(Open { database, _lock: lock }).into() });
        if !is_ready {
            file.write(|writing| {
                tables.iter().try_for_each(|table| writing.rows(*table).map(drop))?;
                set_up(writing)
            })?;
        }
        // At every start: if its sync failed, the mark can be in the system's cache and yet never reach the disk.
        file.place.attempt(|| Ok(label::mark_ready(&file.place, genesis, journal_bytes)?))?;
        Ok(file)
    }
}

impl Drop for File {
    fn drop(&mut self) {
        // Closing commits once more, and nothing depends on that commit.
        let _ = self.close();
    }
}

impl File {
    fn using<T>(&self, work: impl FnOnce(&Database) -> Result<T, Fault>) -> Result<T, StorageError> {
        let open = self.open.read().unwrap_or_else(PoisonError::into_inner);
        self.place.attempt(|| work(&open.as_ref().ok_or(redb::Error::DatabaseClosed)?.database))
    }

    /// Does `work` unless the file is closed or has failed, and keeps it open meanwhile.
    pub(crate) fn while_sound<T>(&self, work: impl FnOnce() -> Result<T, Fault>) -> Result<T, StorageError> {
        self.using(|_| self.place.bytes.first_failure().map_or_else(work, |failure| Err(failure.into())))
    }

    pub(crate) fn close(&self) -> Result<(), StorageError> {
        let open = self.open.write().unwrap_or_else(PoisonError::into_inner).take();
        open.map_or(Ok(()), |open| self.place.attempt(|| Ok(open.database.close()?)))
    }

    fn alone<T>(&self, work: impl FnOnce(&mut Database) -> Result<T, Fault>) -> Result<T, StorageError> {
        let mut open = self.open.write().unwrap_or_else(PoisonError::into_inner);
        self.place.attempt(|| work(&mut open.as_mut().ok_or(redb::Error::DatabaseClosed)?.database))
    }

    pub(crate) fn compact(&self) -> Result<(), StorageError> {
        self.alone(|database| Ok(database.compact(redb::CompactionMode::Balanced).map(drop)?))
    }

    pub(crate) fn check_pages(&self) -> Result<(), StorageError> {
        let was_sound = self.alone(|database| Ok(database.check_integrity()?))?;
        if was_sound { Ok(()) } else { Err(self.place.damaged("redb had to repair its pages")) }
    }

    pub(crate) fn read<T>(&self, work: impl FnOnce(&Reading) -> Result<T, Fault>) -> Result<T, StorageError> {
        self.using(|database| work(&Reading(database.begin_read()?)))
    }

    /// All of `work` is durable when this succeeds. After a failure, a restart finds all of it or none.
    pub(crate) fn write(&self, work: impl FnOnce(&Writing) -> Result<(), Fault>) -> Result<(), StorageError> {
        self.using(|database| {
            let mut transaction = database.begin_write()?;
            // With one phase, redb takes a damaged last commit for a torn one, and silently goes back to the one before.
            transaction.set_two_phase_commit(true);
            transaction.set_quick_repair(self.place.kind != FileKind::Signing);
            let writing = Writing(transaction);
            work(&writing)?;
            Ok(writing.0.commit()?)
        })
    }

    /// Shows `work` to readers without a sync. It is durable from the next [`Self::write`] on.
    pub(crate) fn write_unsynced(&self, work: impl FnOnce(&Writing) -> Result<(), Fault>) -> Result<(), StorageError> {
        self.using(|database| {
            let mut writing = Writing(database.begin_write()?);
            writing.0.set_durability(Durability::None)?;
            work(&writing)?;
            Ok(writing.0.commit()?)
        })
    }
}

pub(crate) struct Reading(ReadTransaction);

impl Reading {
    pub(crate) fn rows(&self, definition: Table) -> Result<Rows<ReadOnlyTable<Bytes, Bytes>>, Fault> {
        let table = self.0.open_table(definition).map_err(|error| match error {
            redb::TableError::Storage(error) => error.into(),
            other => Fault::Damaged(other.to_string()),
        })?;
        Ok(Rows { definition, table })
    }
}

pub(crate) struct Writing(WriteTransaction);

impl Writing {
    /// Makes the table if it is not there.
    pub(crate) fn rows(&self, definition: Table) -> Result<Rows<redb::Table<'_, Bytes, Bytes>>, Fault> {
        Ok(Rows { definition, table: self.0.open_table(definition)? })
    }
}
