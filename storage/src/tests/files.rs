//! The data directory: its lock, its labels, its size and the ways back.

use std::fs;
use std::path::Path;

use runoff_primitives::Height;

use super::*;
use crate::FileKind;

fn open_in(directory: &Path) -> Result<Storage, StorageError> {
    open(Disk::directory(directory)?)
}

fn bytes_of(directory: &Path) -> [Vec<u8>; 4] {
    FileKind::ALL.map(|kind| fs::read(directory.join(kind.file_name())).unwrap())
}

/// Accepts the next block and saves its state.
fn advance(storage: &mut Storage) {
    let parent = storage.blocks.reader().accepted_header(storage.blocks.height()).unwrap();
    let state = storage.state.state().apply(&changes(parent.number.0 + 1)).unwrap();
    let block = child(&parent, state.root(), 0);
    storage.blocks.write(&[LogWrite::Save(block.clone()), accept(&[&block])]).unwrap();
    storage.state.save(&block.header, &state).unwrap();
}

#[test]
fn a_directory_is_in_use_until_it_is_closed() {
    let base = tempfile::tempdir().unwrap();
    let directory = base.path().join("not/yet/there");
    let storage = open_in(&directory).unwrap();
    assert_eq!(open_in(&directory).err(), Some(StorageError::InUse(directory.clone())));
    storage.closer().close().unwrap();
    assert!(open_in(&directory).is_ok());
    assert!(storage.blocks.reader().last_proof().is_err());
}

#[test]
fn another_chain_and_a_newer_version_are_refused_untouched() {
    let directory = tempfile::tempdir().unwrap();
    let directory = directory.path();
    advance(&mut open_in(directory).unwrap());

    let before = bytes_of(directory);
    let other = Header::genesis(State::empty().root(), Hash([1; 32]));
    let refusal = Storage::open(Disk::directory(directory).unwrap(), &other, &State::empty(), 0).err();
    assert!(matches!(refusal, Some(StorageError::OtherChain { found, .. }) if found == genesis().0.hash()));
    assert!(bytes_of(directory) == before);

    let mut newer = before[FileKind::State as usize].clone();
    newer[9] = 2;
    let checksum = crc32fast::hash(&newer[..45]);
    newer[45..49].copy_from_slice(&checksum.to_le_bytes());
    fs::write(directory.join("state.db"), newer).unwrap();
    let before = bytes_of(directory);
    assert!(matches!(open_in(directory), Err(StorageError::UnknownVersion { found: 2, supported: 1, .. })));
    assert!(bytes_of(directory) == before);
}

#[test]
fn a_foreign_swapped_or_shortened_file_is_not_taken_for_a_new_one() {
    let directory = tempfile::tempdir().unwrap();
    let directory = directory.path();
    advance(&mut open_in(directory).unwrap());
    let [signing, blocks, ..] = bytes_of(directory);
    let blanked = [&[0; 4096], &signing[4096..]].concat();
    // The database is where this label says, but its journal ends within a sector.
    let layout = ((512u32 << 10) + 1, true).encode();
    let (checksum, (journal, database)) = (crc32fast::hash(&layout).encode(), signing[58..].split_at(512 << 10));
    let odd = [&signing[..49], &layout, &checksum, journal, &[0], database].concat();
    for bytes in [b"some notes", &blocks[..], &signing[..4096], &signing[..9000], &blanked, &odd] {
        fs::write(directory.join("signing.db"), bytes).unwrap();
        let error = open_in(directory).err();
        assert!(matches!(error, Some(StorageError::Damaged { kind: FileKind::Signing, .. })), "{error:?}");
    }
    assert!(fs::read(directory.join("signing.db")).unwrap() == odd);
}

#[test]
fn a_purge_spares_the_signing_record_and_files_that_were_moved_aside() {
    let directory = tempfile::tempdir().unwrap();
    let directory = directory.path();
    advance(&mut open_in(directory).unwrap());
    for name in ["index.db.old", crate::SnapshotFile::NAME] {
        fs::write(directory.join(name), "bytes").unwrap();
    }
    Disk::directory(directory).unwrap().purge().unwrap();
    let mut left = Vec::from_iter(fs::read_dir(directory).unwrap().map(|entry| entry.unwrap().file_name()));
    left.sort();
    assert_eq!(left, ["LOCK", "index.db.old", "signing.db"]);
}

#[test]
fn a_state_without_its_blocks_is_refused_and_a_lost_state_starts_again() {
    let directory = tempfile::tempdir().unwrap();
    let directory = directory.path();
    advance(&mut open_in(directory).unwrap());

    fs::rename(directory.join("blocks.db"), directory.join("kept")).unwrap();
    assert!(matches!(open_in(directory), Err(StorageError::StateAheadOfLog { height: Height(1), .. })));

    fs::rename(directory.join("kept"), directory.join("blocks.db")).unwrap();
    fs::remove_file(directory.join("state.db")).unwrap();
    let storage = open_in(directory).unwrap();
    assert_eq!((storage.blocks.height(), storage.state.height()), (Height(1), Height(0)));
}

#[test]
fn the_state_file_stops_growing_across_saves_and_restarts() {
    let directory = tempfile::tempdir().unwrap();
    let size_after = |restarts, saves| {
        for _ in 0..restarts {
            let mut storage = open_in(directory.path()).unwrap();
            (0..saves).for_each(|_| advance(&mut storage));
        }
        fs::metadata(directory.path().join("state.db")).unwrap().len()
    };
    // Each save rewrites about 20 kB, so a leak would add 1 MB in either of the later steps.
    let settled = size_after(1, 20);
    assert!(size_after(1, 50) < settled + 400_000);
    assert!(size_after(50, 1) < settled + 400_000);
}
