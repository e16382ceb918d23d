//! The label at the start of each file, which says what the file is before redb reads or repairs any of it.

use parity_scale_codec::{Decode, Encode};
use redb::{BackendError, StorageBackend};
use runoff_primitives::Hash;

use crate::file::Place;
use crate::pages::PAGE_BYTES;
use crate::{FileKind, StorageError};

/// A whole page, so that what follows stays aligned. All that it holds is in its first sector, and so cannot tear.
pub(crate) const LABEL_BYTES: u64 = PAGE_BYTES as u64;
const MAGIC: [u8; 8] = *b"RUNOFFDB";

/// Every format version starts with these fields and their checksum.
#[derive(Encode, Decode)]
struct Identity {
    magic: [u8; 8],
    kind: u8,
    version: u32,
    genesis: Hash,
}

/// What follows the identity, with a checksum of its own.
#[derive(Encode, Decode)]
struct Layout {
    journal_bytes: u32,
    /// Whether the database was set up to the end.
    is_ready: bool,
}

fn with_checksum(fields: impl Encode) -> Vec<u8> {
    (&fields, fields.using_encoded(crc32fast::hash)).encode()
}

fn take_checked<T: Encode + Decode>(bytes: &mut &[u8]) -> Option<T> {
    let (fields, checksum) = <(T, u32)>::decode(bytes).ok()?;
    (fields.using_encoded(crc32fast::hash) == checksum).then_some(fields)
}

/// The size of the file's journal, if the file holds a database that was set up to the end. It writes nothing.
pub(crate) fn read(place: &Place, genesis: Hash) -> Result<Option<u32>, StorageError> {
    let (path, kind) = (place.path.clone(), place.kind);
    let io_error = |error: BackendError| StorageError::Io { path: path.clone(), cause: error.to_string() };
    let length = place.bytes.len().map_err(io_error)?;
    let mut page = [0; PAGE_BYTES];
    place.bytes.read(0, &mut page[..length.min(LABEL_BYTES) as usize]).map_err(io_error)?;
    if [0, LABEL_BYTES].contains(&length) && page == [0; PAGE_BYTES] {
        return Ok(None);
    }
    let rest = &mut &page[..];
    let identity = take_checked::<Identity>(rest).filter(|identity| identity.magic == MAGIC);
    let identity = identity.ok_or_else(|| place.damaged("it does not start with a Runoff label"))?;
    if identity.version != kind.version() {
        return Err(StorageError::UnknownVersion { path, found: identity.version, supported: kind.version() });
    }
    if identity.kind != kind as u8 {
        return Err(place.damaged("it is labelled as another of the node's files"));
    }
    if identity.genesis != genesis {
        return Err(StorageError::OtherChain { path, found: identity.genesis, expected: genesis });
    }
    let layout = take_checked::<Layout>(rest).ok_or_else(|| place.damaged("its label fails its checksum"))?;
    if !(layout.journal_bytes as usize).is_multiple_of(PAGE_BYTES) {
        return Err(place.damaged("its label gives it a journal that ends within a page"));
    }
    if layout.is_ready && length <= LABEL_BYTES + u64::from(layout.journal_bytes) {
        return Err(place.damaged("it was cut short"));
    }
    Ok(layout.is_ready.then_some(layout.journal_bytes))
}

fn label(kind: FileKind, genesis: Hash, layout: Layout) -> Vec<u8> {
    let identity = Identity { magic: MAGIC, kind: kind as u8, version: kind.version(), genesis };
    [with_checksum(identity), with_checksum(layout)].concat()
}

/// Empties the file, and gives it a label and a blank journal.
pub(crate) fn start(place: &Place, genesis: Hash, journal_bytes: u32) -> Result<(), BackendError> {
    let file = &place.bytes;
    file.set_len(LABEL_BYTES)?;
    file.sync_data()?;
    file.write(0, &label(place.kind, genesis, Layout { journal_bytes, is_ready: false }))?;
    file.sync_data()?;
    if journal_bytes > 0 {
        file.set_len(LABEL_BYTES + u64::from(journal_bytes))?;
        file.write(LABEL_BYTES, &crate::journal::blank(journal_bytes))?;
    }
    Ok(())
}

pub(crate) fn mark_ready(place: &Place, genesis: Hash, journal_bytes: u32) -> Result<(), BackendError> {
    place.bytes.write(0, &label(place.kind, genesis, Layout { journal_bytes, is_ready: true }))?;
    place.bytes.sync_data()
}
