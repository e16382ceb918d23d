//! The part of a file that redb sees, with a checksum on every page.
//!
//! redb checks its own checksums only when it repairs. Without these, a flipped bit in a branch would hide rows, one
//! in the record of free space would have live pages overwritten, and one in the header would undo the last commit.
//!
//! redb's header comes first. It is rewritten in place, so its checksum is in the same sector. Then come groups, each
//! a page of checksums and the pages that they cover. redb never overwrites a page that its last durable commit uses,
//! and new pages are synced before the header names them, so a crash cannot part a live page from its checksum.

use std::collections::BTreeMap;
use std::collections::btree_map::Entry;
use std::io;
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};

use redb::{BackendError, StorageBackend};

use crate::fuse::Fused;

pub(crate) const PAGE_BYTES: usize = 4096;
/// What a disk writes whole or not at all.
pub(crate) const SECTOR_BYTES: usize = 512;
pub(crate) const CHECKSUM_BYTES: usize = 4;

const PAGE: u64 = PAGE_BYTES as u64;
const GROUP_PAGES: u64 = (PAGE_BYTES / CHECKSUM_BYTES) as u64;
const HEADER_BYTES: usize = SECTOR_BYTES - CHECKSUM_BYTES;
/// The byte of redb's header, and the bit in it, that say that the last commit had two phases.
const TWO_PHASES: (usize, u8) = (9, 4);
/// The checksums of 1 GiB of pages. Those that wait for a sync stay in any case.
const CACHED_GROUPS: usize = 256;

/// It depends on the position too, so that good bytes in the wrong place fail.
pub(crate) fn checksum(position: u64, bytes: &[u8]) -> [u8; CHECKSUM_BYTES] {
    let mut hasher = crc32fast::Hasher::new_with_initial(position as u32);
    hasher.update(bytes);
    hasher.finalize().to_le_bytes()
}

/// How many pages redb's `header` says that there are. redb grows a file before it says so, and shrinks it after.
fn pages_claimed(header: &[u8]) -> u128 {
    let [region_header, region_data, full_regions, last_region_data] =
        [4, 5, 6, 7].map(|word| u128::from(u32::from_le_bytes(header.as_chunks().0[word])));
    let last_region = if last_region_data > 0 { region_header + last_region_data } else { 0 };
    1 + full_regions * (region_header + region_data) + last_region
}

#[derive(Debug)]
struct Checksums {
    bytes: Vec<u8>,
    is_written: bool,
}

type Groups = BTreeMap<u64, Checksums>;

/// It takes no file locks, as the data directory has one.
#[derive(Debug)]
pub(crate) struct CheckedPages {
    file: Arc<Fused>,
    /// Where in the file redb's header is.
    start: u64,
    groups: Mutex<Groups>,
    /// redb compacts with commits of one phase, and counts on reading their torn pages after a crash. Those would
    /// fail their checksums, so the header of such a commit waits here until its pages are synced.
    held_header: Mutex<Option<[u8; SECTOR_BYTES]>>,
}

/// Neighbouring pages of one group.
struct Run {
    /// Counted from the page after the header.
    first_page: u64,
    bytes: std::ops::Range<usize>,
}

impl Run {
    fn all(offset: u64, length: usize) -> Result<impl Iterator<Item = Self>, BackendError> {
        if !offset.is_multiple_of(PAGE) || !length.is_multiple_of(PAGE_BYTES) {
            return Err(io::Error::other(format!("redb asked for part of a page: {length} bytes at {offset}")).into());
        }
        let mut done = 0;
        Ok(std::iter::from_fn(move || {
            let first_page = (offset + done as u64) / PAGE - 1;
            let bytes = done..length.min(done + (GROUP_PAGES - first_page % GROUP_PAGES) as usize * PAGE_BYTES);
            done = bytes.end;
            (!bytes.is_empty()).then_some(Self { first_page, bytes })
        }))
    }

    fn group(&self) -> u64 {
        self.first_page / GROUP_PAGES
    }

    fn checksums_of(&self, pages: &[u8]) -> Vec<u8> {
        (self.first_page..).zip(pages.chunks(PAGE_BYTES)).flat_map(|(number, page)| checksum(number, page)).collect()
    }

    fn within<'a>(&self, group: &'a mut Checksums) -> &'a mut [u8] {
        let first = (self.first_page % GROUP_PAGES) as usize;
        &mut group.bytes[first * CHECKSUM_BYTES..][..self.bytes.len() / PAGE_BYTES * CHECKSUM_BYTES]
    }
}

impl CheckedPages {
    pub(crate) fn new(file: Arc<Fused>, start: u64) -> Self {
        Self { file, start, groups: Mutex::default(), held_header: Mutex::default() }
    }

    fn group_offset(&self, group: u64) -> u64 {
        self.start + (1 + group * (1 + GROUP_PAGES)) * PAGE
    }

    fn run_offset(&self, run: &Run) -> u64 {
        self.group_offset(run.group()) + (1 + run.first_page % GROUP_PAGES) * PAGE
    }

    fn groups(&self) -> MutexGuard<'_, Groups> {
        self.groups.lock().unwrap_or_else(PoisonError::into_inner)
    }

    fn held_header(&self) -> MutexGuard<'_, Option<[u8; SECTOR_BYTES]>> {
        self.held_header.lock().unwrap_or_else(PoisonError::into_inner)
    }

    fn load<'a>(&self, groups: &'a mut Groups, group: u64) -> Result<&'a mut Checksums, BackendError> {
        if groups.len() >= CACHED_GROUPS && !groups.contains_key(&group) {
            groups.extract_if(.., |_, checksums| checksums.is_written).next();
        }
        Ok(match groups.entry(group) {
            Entry::Occupied(entry) => entry.into_mut(),
            Entry::Vacant(entry) => {
                let mut bytes = vec![0; PAGE_BYTES];
                self.file.read(self.group_offset(group), &mut bytes)?;
                entry.insert(Checksums { bytes, is_written: true })
            }
        })
    }

    fn read_header(&self, out: &mut [u8]) -> Result<(), BackendError> {
        let mut sector = [0; SECTOR_BYTES];
        self.file.read(self.start, &mut sector)?;
        let sector = self.held_header().unwrap_or(sector);
        let (header, stored) = sector.split_at(HEADER_BYTES);
        if stored != checksum(0, header) {
            return Err(self.file.damaged("its header fails its checksum".into()));
        }
        // After a crash redb takes the length on trust, and panics if pages that are in use are gone.
        if u128::from(self.len()? / PAGE) < pages_claimed(header) {
            return Err(self.file.damaged("it was cut short".into()));
        }
        out.copy_from_slice(header.get(..out.len()).ok_or(BackendError::Unsupported)?);
        Ok(())
    }

    fn write_header(&self, data: &[u8]) -> Result<(), BackendError> {
        let mut sector = [0; SECTOR_BYTES];
        let (header, stored) = sector.split_at_mut(HEADER_BYTES);
        header.get_mut(..data.len()).ok_or(BackendError::Unsupported)?.copy_from_slice(data);
        stored.copy_from_slice(&checksum(0, header));
        let must_wait = sector[TWO_PHASES.0] & TWO_PHASES.1 == 0;
        *self.held_header() = must_wait.then_some(sector);
        if must_wait { Ok(()) } else { self.file.write(self.start, &sector) }
    }
}

impl StorageBackend for CheckedPages {
    fn len(&self) -> Result<u64, BackendError> {
        let length = self.file.len()?.saturating_sub(self.start);
        Ok(length - (length / PAGE).saturating_sub(1).div_ceil(1 + GROUP_PAGES) * PAGE)
    }

    fn read(&self, offset: u64, out: &mut [u8]) -> Result<(), BackendError> {
        if offset == 0 {
            return self.read_header(out);
        }
        for run in Run::all(offset, out.len())? {
            let pages = &mut out[run.bytes.clone()];
            self.file.read(self.run_offset(&run), pages)?;
            if run.checksums_of(pages) != run.within(self.load(&mut self.groups(), run.group())?) {
                let at = self.run_offset(&run);
                return Err(self.file.damaged(format!("the page at byte {at} fails its checksum")));
            }
        }
        Ok(())
    }

    fn set_len(&self, length: u64) -> Result<(), BackendError> {
        let group_count = (length / PAGE).saturating_sub(1).div_ceil(GROUP_PAGES);
        let mut groups = self.groups();
        groups.split_off(&group_count);
        self.file.set_len(self.start + length + group_count * PAGE)
    }

    fn sync_data(&self) -> Result<(), BackendError> {
        let mut groups = self.groups();
        for (group, checksums) in groups.iter_mut().filter(|(_, checksums)| !checksums.is_written) {
            self.file.write(self.group_offset(*group), &checksums.bytes)?;
            checksums.is_written = true;
        }
        while groups.len() > CACHED_GROUPS {
            groups.pop_first();
        }
        drop(groups);
        if let Some(sector) = self.held_header().take() {
            self.file.sync_data()?;
            self.file.write(self.start, &sector)?;
        }
        self.file.sync_data()
    }

    fn write(&self, offset: u64, data: &[u8]) -> Result<(), BackendError> {
        if offset == 0 {
            return self.write_header(data);
        }
        for run in Run::all(offset, data.len())? {
            let pages = &data[run.bytes.clone()];
            self.file.write(self.run_offset(&run), pages)?;
            let (checksums, mut groups) = (run.checksums_of(pages), self.groups());
            let group = self.load(&mut groups, run.group())?;
            run.within(group).copy_from_slice(&checksums);
            group.is_written = false;
        }
        Ok(())
    }
}

#[cfg(test)]
mod tests {
    use runoff_fragile_disk::FragileDisk;

    use super::*;

    #[test]
    fn pages_come_back_across_groups_and_past_the_cache() {
        let disk = FragileDisk::default();
        let open = || CheckedPages::new(Arc::new(Fused::new(disk.file(0))), PAGE);
        let pages = open();
        for count in [0, 1, 2, GROUP_PAGES, GROUP_PAGES + 1, GROUP_PAGES + 2, 300 * GROUP_PAGES] {
            pages.set_len(count * PAGE).unwrap();
            assert_eq!(pages.len().unwrap(), count * PAGE);
        }
        // Each has a page in one group and two in the next.
        let runs = || (1..300).map(|group| (group * GROUP_PAGES * PAGE, group.to_le_bytes().repeat(3 * 512)));
        runs().for_each(|(offset, bytes)| pages.write(offset, &bytes).unwrap());
        pages.sync_data().unwrap();
        for pages in [pages, open()] {
            let mut found = vec![0; 3 * PAGE_BYTES];
            assert!(runs().all(|(offset, bytes)| pages.read(offset, &mut found).is_ok() && found == bytes));
            assert_eq!(pages.groups().len(), CACHED_GROUPS);
            assert!(pages.read(PAGE, &mut found).is_err(), "these were never written");
        }
    }
}
