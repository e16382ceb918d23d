//! Stops all writing to a file at its first failure, and keeps the cause.
//!
//! After a failed sync, Linux may forget the pages that it could not write, and report the next sync as a success. A
//! commit after that would rest on data that is not on the disk. redb guards against this too, but it does not see
//! the journal's syncs, and its later errors do not say what the first one was.

use std::io;
use std::sync::OnceLock;

use redb::{BackendError, StorageBackend};

use crate::Backend;

#[derive(Debug)]
pub(crate) struct Fused {
    backend: Backend,
    failure: OnceLock<(io::ErrorKind, String)>,
}

impl Fused {
    pub(crate) fn new(backend: Backend) -> Self {
        Self { backend, failure: OnceLock::new() }
    }

    pub(crate) fn first_failure(&self) -> Option<io::Error> {
        self.failure.get().map(|(kind, message)| io::Error::new(*kind, message.clone()))
    }

    /// Fails the file for what was read from it.
    pub(crate) fn damaged(&self, detail: String) -> BackendError {
        self.blow(io::Error::new(io::ErrorKind::InvalidData, detail).into())
    }

    fn blow(&self, error: BackendError) -> BackendError {
        let error = io::Error::from(error);
        self.failure.get_or_init(|| (error.kind(), error.to_string()));
        error.into()
    }

    fn change(&self, change: impl FnOnce() -> Result<(), BackendError>) -> Result<(), BackendError> {
        match self.first_failure() {
            Some(failure) => Err(failure.into()),
            None => change().map_err(|error| self.blow(error)),
        }
    }
}

impl StorageBackend for Fused {
    fn len(&self) -> Result<u64, BackendError> {
        self.backend.len().map_err(|error| self.blow(error))
    }

    fn read(&self, offset: u64, out: &mut [u8]) -> Result<(), BackendError> {
        self.backend.read(offset, out).map_err(|error| self.blow(error))
    }

    fn set_len(&self, length: u64) -> Result<(), BackendError> {
        self.change(|| self.backend.set_len(length))
    }

    fn sync_data(&self) -> Result<(), BackendError> {
        self.change(|| self.backend.sync_data())
    }

    fn write(&self, offset: u64, data: &[u8]) -> Result<(), BackendError> {
        self.change(|| self.backend.write(offset, data))
    }
}
