//! A fixed stretch of a file that makes a change durable with one write and one sync. A commit of redb takes a dozen
//! writes and two syncs, so the files that votes wait for make one only when the journal is full: a checkpoint.
//!
//! Each checkpoint starts a new epoch, and each start makes a checkpoint, so no sector is written twice in an epoch.
//! Every sector carries its epoch and a checksum. A write that the power cut short therefore leaves sound sectors of
//! an earlier epoch, and is dropped. A sector that fails its checksum is damage, and is reported.

use std::sync::Arc;

use parity_scale_codec::{Decode, DecodeAll, Encode};
use redb::StorageBackend;

use crate::StorageError;
use crate::file::{File, Writing};
use crate::label::LABEL_BYTES;
use crate::pages::{CHECKSUM_BYTES, PAGE_BYTES, SECTOR_BYTES, checksum};
use crate::rows::{Fault, Table};

/// One row, under the empty key: the epoch whose entries come after what the tables hold.
const EPOCH: Table = Table::new("epoch");

const STAMP_BYTES: usize = 12;
const PAYLOAD_BYTES: usize = SECTOR_BYTES - STAMP_BYTES - CHECKSUM_BYTES;
/// An entry starts with its length.
const LENGTH_BYTES: usize = 4;
const SECTORS_PER_PAGE: usize = PAGE_BYTES / SECTOR_BYTES;

/// Which entry a sector belongs to. Later entries have greater stamps.
#[derive(Clone, Copy, Default, PartialEq, Eq, PartialOrd, Ord, Encode, Decode)]
struct Stamp {
    epoch: u64,
    first_sector: u32,
}

impl Stamp {
    /// The `count` sectors that hold `payload`.
    fn sectors(self, payload: &[u8], count: usize) -> Vec<u8> {
        let (mut bytes, mut parts, stamp) =
            (vec![0; count * SECTOR_BYTES], payload.chunks(PAYLOAD_BYTES), self.encode());
        for (position, sector) in (self.first_sector.into()..).zip(bytes.chunks_mut(SECTOR_BYTES)) {
            let (content, sum) = sector.split_at_mut(STAMP_BYTES + PAYLOAD_BYTES);
            let part = parts.next().unwrap_or_default();
            content[..STAMP_BYTES].copy_from_slice(&stamp);
            content[STAMP_BYTES..][..part.len()].copy_from_slice(part);
            sum.copy_from_slice(&checksum(position, content));
        }
        bytes
    }
}

/// Whole pages, so that writing an entry never touches a page that holds an earlier one.
fn sectors_for(entry_bytes: usize) -> usize {
    (LENGTH_BYTES + entry_bytes).div_ceil(PAYLOAD_BYTES).next_multiple_of(SECTORS_PER_PAGE)
}

/// A journal with no entry. Writing it out also has the file system allocate it, so later syncs write no metadata.
pub(crate) fn blank(bytes: u32) -> Vec<u8> {
    Stamp::default().sectors(&[], bytes as usize / SECTOR_BYTES)
}

/// The whole entries of `epoch`, oldest first.
fn entries<E: Decode>(journal: &[u8], epoch: u64) -> Result<Vec<E>, Fault> {
    let sectors = Vec::from_iter((0..).zip(journal.chunks(SECTOR_BYTES)).map(|(position, sector)| {
        let (mut content, sum) = sector.split_at(STAMP_BYTES + PAYLOAD_BYTES);
        (sum == checksum(position, content)).then(|| (Stamp::decode(&mut content).unwrap_or_default(), content))
    }));
    let damaged = |what: &str| Fault::Damaged(format!("its journal {what}"));
    let (mut entries, mut next) = (Vec::new(), Stamp { epoch, first_sector: 0 });
    let mut payload = Vec::new();
    while let Some(sector) = sectors.get(next.first_sector as usize + payload.len() / PAYLOAD_BYTES) {
        let (stamp, part) = sector.ok_or_else(|| damaged("has a sector that fails its checksum"))?;
        if stamp != next {
            break;
        }
        payload.extend_from_slice(part);
        let length = u32::decode(&mut &payload[..]).unwrap_or_default() as usize;
        if let Some(mut entry) = payload[LENGTH_BYTES..].get(..length) {
            entries.push(E::decode_all(&mut entry).map_err(|_| damaged("has an entry that cannot be decoded"))?);
            next.first_sector += sectors_for(length) as u32;
            payload.clear();
        }
    }
    // Only the last entry can be unfinished, as each is synced before the next is begun.
    if sectors.iter().flatten().any(|(stamp, _)| *stamp > next) {
        return Err(damaged("goes on after an entry that is missing"));
    }
    Ok(entries)
}

pub(crate) struct Journal {
    file: Arc<File>,
    /// Where the next entry goes. None while the last checkpoint's outcome is unknown.
    next: Option<Stamp>,
}

impl Journal {
    /// Has `replay` bring the tables up to date with the entries since the last checkpoint.
    pub(crate) fn recover<E: Decode>(
        file: Arc<File>,
        replay: impl FnOnce(&Writing, Vec<E>) -> Result<(), Fault>,
    ) -> Result<Self, StorageError> {
        let mut journal = Self { file: file.clone(), next: None };
        journal.checkpoint(|writing| {
            let mut bytes = vec![0; file.journal_bytes as usize];
            file.place.bytes.read(LABEL_BYTES, &mut bytes)?;
            replay(writing, entries(&bytes, epoch(writing)?)?)
        })?;
        Ok(journal)
    }

    /// Commits `work`, which must leave every entry's changes in the tables, and empties the journal.
    pub(crate) fn checkpoint(&mut self, work: impl FnOnce(&Writing) -> Result<(), Fault>) -> Result<(), StorageError> {
        let mut next = Stamp::default();
        self.next = None;
        self.file.write(|writing| {
            work(writing)?;
            next.epoch = epoch(writing)? + 1;
            writing.rows(EPOCH)?.put(&[], &next.epoch)
        })?;
        self.next = Some(next);
        Ok(())
    }

    /// The write of `entry`, if there is room for it.
    pub(crate) fn prepare(&mut self, entry: &impl Encode) -> Option<Append<'_>> {
        let mut payload = Vec::with_capacity(LENGTH_BYTES + entry.size_hint());
        (0u32, entry).encode_to(&mut payload);
        let (next, length) = (self.next.as_mut()?, payload.len() - LENGTH_BYTES);
        let room = self.file.journal_bytes as usize / SECTOR_BYTES - next.first_sector as usize;
        (sectors_for(length) <= room).then(|| {
            payload[..LENGTH_BYTES].copy_from_slice(&(length as u32).to_le_bytes());
            Append { sectors: next.sectors(&payload, sectors_for(length)), next, file: &self.file }
        })
    }
}

/// That of a blank journal is 0.
fn epoch(writing: &Writing) -> Result<u64, Fault> {
    Ok(writing.rows(EPOCH)?.get(&[])?.unwrap_or(1))
}

/// An entry that is ready to be written.
pub(crate) struct Append<'a> {
    file: &'a File,
    next: &'a mut Stamp,
    sectors: Vec<u8>,
}

impl Append<'_> {
    /// The entry is durable when this returns. The caller must be keeping the file open.
    pub(crate) fn write(self) -> Result<(), Fault> {
        let bytes = &self.file.place.bytes;
        bytes.write(LABEL_BYTES + u64::from(self.next.first_sector) * SECTOR_BYTES as u64, &self.sectors)?;
        bytes.sync_data()?;
        self.next.first_sector += (self.sectors.len() / SECTOR_BYTES) as u32;
        Ok(())
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// Entries of two pages each.
    fn holding(epoch: u64, count: u8) -> Vec<u8> {
        let mut journal = blank(8 * PAGE_BYTES as u32);
        for (number, place) in (0..count).zip(journal.chunks_mut(2 * PAGE_BYTES)) {
            let stamp = Stamp { epoch, first_sector: 16 * u32::from(number) };
            place.copy_from_slice(&stamp.sectors(&(5000u32, [number; 5000]).encode(), 16));
        }
        journal
    }

    fn count(journal: &[u8], epoch: u64) -> Option<usize> {
        entries::<[u8; 5000]>(journal, epoch).ok().map(|entries| entries.len())
    }

    #[test]
    fn only_the_last_entry_may_be_unfinished() {
        assert_eq!([1, 2, 3].map(|epoch| count(&holding(2, 4), epoch)), [None, Some(4), Some(0)]);
        for (sector, expected) in [(32, Some(2)), (35, Some(2)), (16, None), (19, None)] {
            let (mut journal, bytes) = (holding(2, 3), sector * SECTOR_BYTES..(sector + 1) * SECTOR_BYTES);
            journal[bytes.clone()].copy_from_slice(&holding(1, 4)[bytes.clone()]);
            assert_eq!(count(&journal, 2), expected, "sector {sector} was never written");
            journal[bytes].fill(0);
            assert_eq!(count(&journal, 2), None, "sector {sector} was wiped");
        }
    }
}
