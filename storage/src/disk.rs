//! Where the four files live: a locked directory, or backends of the caller's.

use std::fs::{self, File, TryLockError};
use std::io;
use std::path::{Path, PathBuf};
use std::sync::Arc;

use redb::backends::FileBackend;
use runoff_primitives::Hash;

use crate::file::{Place, Unopened};
use crate::fuse::Fused;
use crate::pages::PAGE_BYTES;
use crate::{Backend, FileKind, StorageError};

/// The bytes of a node's four files, held for this process alone.
pub struct Disk {
    directory: PathBuf,
    backends: [Backend; 4],
    lock: Option<Arc<File>>,
    max_journal_bytes: u32,
}

impl Disk {
    /// Locks `directory`, first making it and any missing file. The lock ends with the process, however that ends.
    pub fn directory(directory: &Path) -> Result<Self, StorageError> {
        let lock_path = directory.join("LOCK");
        make_directory(directory).map_err(failed(directory))?;
        let lock = open(&lock_path)?;
        lock.try_lock().map_err(|error| match error {
            TryLockError::WouldBlock => StorageError::InUse(directory.into()),
            TryLockError::Error(error) => failed(&lock_path)(error),
        })?;
        let [signing, blocks, state, index] = FileKind::ALL.map(|kind| {
            open(&directory.join(kind.file_name())).map(|file| Arc::new(FileBackend::new(file)) as Backend)
        });
        let backends = [signing?, blocks?, state?, index?];
        // A new file's name is durable only once its directory is.
        sync_directory(directory).map_err(failed(directory))?;
        Ok(Self { directory: directory.into(), backends, lock: Some(Arc::new(lock)), max_journal_bytes: u32::MAX })
    }

    /// Keeps each file in a backend of the caller's, such as one that loses or fails writes.
    pub fn from_backends(backend: impl FnMut(FileKind) -> Backend) -> Self {
        Self {
            directory: PathBuf::new(),
            backends: FileKind::ALL.map(backend),
            lock: None,
            max_journal_bytes: u32::MAX,
        }
    }

    /// Gives new files journals of at most so many 4 kB pages. The files are then smaller, and writes cost more.
    pub fn with_journal_pages(self, pages: u16) -> Self {
        Self { max_journal_bytes: u32::from(pages) * PAGE_BYTES as u32, ..self }
    }

    /// Deletes the blocks, the state and all that was made from them, and returns the files' names. The signing record
    /// stays: it is all that keeps a validator from signing twice.
    pub fn purge(self) -> Result<Vec<String>, StorageError> {
        let download = Some(crate::SnapshotFile::NAME).filter(|name| self.directory.join(name).exists());
        // In this order, what is left after a crash holds nothing that the block log lacks.
        let files = [FileKind::Index, FileKind::State, FileKind::Blocks].map(FileKind::file_name);
        let doomed = Vec::from_iter(download.into_iter().chain(files).map(String::from));
        for path in doomed.iter().map(|name| self.directory.join(name)) {
            fs::remove_file(&path).and_then(|()| sync_directory(&self.directory)).map_err(failed(&path))?;
        }
        Ok(doomed)
    }

    pub(crate) fn check(&self, kind: FileKind, genesis: Hash) -> Result<Unopened, StorageError> {
        let bytes = Arc::new(Fused::new(self.backends[kind as usize].clone()));
        let place = Place { kind, path: self.directory.join(kind.file_name()), bytes };
        Unopened::check(place, genesis, kind.journal_bytes().min(self.max_journal_bytes), self.lock.clone())
    }
}

pub(crate) fn failed(path: &Path) -> impl Fn(io::Error) -> StorageError {
    move |error| StorageError::Io { path: path.into(), cause: error.to_string() }
}

fn open(path: &Path) -> Result<File, StorageError> {
    File::options().read(true).write(true).create(true).truncate(false).open(path).map_err(failed(path))
}

fn make_directory(directory: &Path) -> io::Result<()> {
    let directory = std::path::absolute(directory)?;
    let missing = directory.ancestors().take_while(|ancestor| !ancestor.exists()).count();
    fs::create_dir_all(&directory)?;
    directory.ancestors().skip(1).take(missing).try_for_each(sync_directory)
}

fn sync_directory(directory: &Path) -> io::Result<()> {
    File::open(directory)?.sync_all()
}
