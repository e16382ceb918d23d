//! The label at the start of each file, which says what the file is before redb reads or repairs any of it.

use std::io;
use std::path::Path;

use parity_scale_codec::{Decode, Encode};
use redb::{BackendError, StorageBackend};
use runoff_primitives::Hash;

use crate::{FileKind, StorageError};

/// A whole page, so that redb's pages stay aligned.
const LABEL_BYTES: u64 = 4096;
const MAGIC: [u8; 8] = *b"RUNOFFDB";
/// Written once the database is set up. It has a sector of its own, so writing it cannot tear the label.
const READY: [u8; 8] = *b"COMPLETE";
const READY_OFFSET: u64 = 512;

/// Every format version starts with these fields and their checksum.
#[derive(Encode, Decode)]
struct Label {
    magic: [u8; 8],
    kind: u8,
    version: u32,
    genesis: Hash,
}

impl Label {
    fn checksum(&self) -> u32 {
        self.using_encoded(crc32fast::hash)
    }
}

/// Whether the file holds a database that was set up to the end. It writes nothing.
pub(crate) fn is_ready(
    backend: &dyn StorageBackend,
    path: &Path,
    kind: FileKind,
    genesis: Hash,
) -> Result<bool, StorageError> {
    let path = path.to_owned();
    let io_error = |error: BackendError| StorageError::Io { path: path.clone(), cause: error.to_string() };
    let damaged = |detail: &str| StorageError::Damaged { path: path.clone(), kind, detail: detail.into() };
    let length = backend.len().map_err(io_error)?;
    let mut page = [0; LABEL_BYTES as usize];
    backend.read(0, &mut page[..length.min(LABEL_BYTES) as usize]).map_err(io_error)?;
    let ready = page[READY_OFFSET as usize..][..READY.len()] != [0; READY.len()];
    let (label, checksum) = <(Label, u32)>::decode(&mut &page[..]).expect("any page decodes as these numbers");

    if label.magic != MAGIC || label.checksum() != checksum {
        let torn_while_made = !ready && [0, LABEL_BYTES].contains(&length);
        return if torn_while_made { Ok(false) } else { Err(damaged("it does not start with a Runoff label")) };
    }
    if label.version != kind.version() {
        return Err(StorageError::UnknownVersion { path, found: label.version, supported: kind.version() });
    }
    if label.kind != kind as u8 {
        return Err(damaged("it is labelled as another of the node's files"));
    }
    if label.genesis != genesis {
        return Err(StorageError::OtherChain { path, found: label.genesis, expected: genesis });
    }
    if ready && length <= LABEL_BYTES {
        return Err(damaged("it was cut short"));
    }
    Ok(ready)
}

/// Empties the file and labels it.
pub(crate) fn start(backend: &dyn StorageBackend, kind: FileKind, genesis: Hash) -> Result<(), BackendError> {
    let label = Label { magic: MAGIC, kind: kind as u8, version: kind.version(), genesis };
    backend.set_len(LABEL_BYTES)?;
    backend.sync_data()?;
    backend.write(0, &(&label, label.checksum()).encode())?;
    backend.sync_data()
}

pub(crate) fn mark_ready(backend: &dyn StorageBackend) -> Result<(), BackendError> {
    backend.write(READY_OFFSET, &READY)?;
    backend.sync_data()
}

/// The part of a file that redb sees. It takes no locks, as the data directory has one.
#[derive(Debug)]
pub(crate) struct AfterLabel(pub(crate) crate::Backend);

fn shifted(offset: u64) -> io::Result<u64> {
    offset.checked_add(LABEL_BYTES).ok_or_else(|| io::ErrorKind::InvalidInput.into())
}

impl StorageBackend for AfterLabel {
    fn len(&self) -> Result<u64, BackendError> {
        Ok(self.0.len()?.saturating_sub(LABEL_BYTES))
    }

    fn read(&self, offset: u64, out: &mut [u8]) -> Result<(), BackendError> {
        self.0.read(shifted(offset)?, out)
    }

    fn set_len(&self, length: u64) -> Result<(), BackendError> {
        self.0.set_len(shifted(length)?)
    }

    fn sync_data(&self) -> Result<(), BackendError> {
        self.0.sync_data()
    }

    fn write(&self, offset: u64, data: &[u8]) -> Result<(), BackendError> {
        self.0.write(shifted(offset)?, data)
    }
}
