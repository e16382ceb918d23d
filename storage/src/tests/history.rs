//! Pruning, the archive, and starting again from a snapshot.

use std::fs;
use std::path::Path;

use runoff_consensus::ChainLog;
use runoff_primitives::Height;

use super::*;
use crate::{Anchor, SnapshotFile, SnapshotRecord};

fn open_in(directory: &Path) -> Storage {
    open(Disk::directory(directory).unwrap()).unwrap()
}

/// Accepts `count` blocks and saves the last one's state. Returns each block's header and contents.
fn grow(storage: &mut Storage, count: u64) -> Vec<(Header, Changes)> {
    let mut header = storage.blocks.reader().accepted_header(storage.blocks.height()).unwrap();
    let (mut states, mut writes, mut made) = (vec![storage.state.state().clone()], Vec::new(), Vec::new());
    for _ in 0..count {
        let state = states.last().unwrap().apply(&changes(header.number.0 + 1)).unwrap();
        let block = child(&header, state.root(), 1);
        writes.extend([LogWrite::Save(block.clone()), accept(&[&block])]);
        made.push((block.header.clone(), contents(&state).unwrap()));
        header = block.header;
        states.push(state);
    }
    storage.blocks.write(&writes).unwrap();
    let last = states.pop().unwrap();
    storage.state.save_after(&states[1..], &header, &last).unwrap();
    made
}

#[test]
fn pruned_files_stop_growing() {
    let directory = tempfile::tempdir().unwrap();
    let mut storage = open_in(directory.path());
    storage.blocks.keep_only(50, storage.state.saved_height()).unwrap();
    let mut peak_sizes_over = |rounds| {
        let sizes = |_| {
            grow(&mut storage, 25);
            ["blocks.db", "state.db"].map(|name| fs::metadata(directory.path().join(name)).unwrap().len())
        };
        (0..rounds).map(sizes).fold([0, 0], |peak, now| [peak[0].max(now[0]), peak[1].max(now[1])])
    };
    let (early, late) = (peak_sizes_over(20), peak_sizes_over(120));
    assert!(late[0] <= early[0] && late[1] <= early[1], "{early:?} grew to {late:?}");
    assert_eq!(storage.blocks.reader().oldest(), Height(3451));
}

#[test]
fn pruning_keeps_genesis_and_what_a_restart_needs() {
    let directory = tempfile::tempdir().unwrap();
    let mut storage = open_in(directory.path());
    let saved = grow(&mut storage, 10);
    let mut parent = saved[9].0.clone();
    for _ in 0..10 {
        let block = child(&parent, Hash::default(), 2);
        storage.blocks.write(&[LogWrite::Save(block.clone()), accept(&[&block])]).unwrap();
        parent = block.header;
    }
    storage.blocks.keep_only(2, storage.state.saved_height()).unwrap();
    drop(storage);

    let log = open_in(directory.path()).blocks.reader().clone();
    assert_eq!((log.oldest(), log.accepted_header(Height(0))), (Height(10), Ok(genesis().0)));
    assert_eq!((log.header(saved[8].0.hash()), log.first_proof_from(Height(9))), (Ok(None), Ok(None)));
    assert_eq!(log.header(saved[9].0.hash()), Ok(Some(saved[9].0.clone())));
    drop(log);

    fs::remove_file(directory.path().join("state.db")).unwrap();
    let refusal = open(Disk::directory(directory.path()).unwrap()).err().unwrap();
    assert!(matches!(refusal, StorageError::StateBehindLog { oldest: Height(10), .. }), "{refusal}");
}

#[test]
fn an_archive_gives_every_state_after_a_restart() {
    let directory = tempfile::tempdir().unwrap();
    let mut storage = open_in(directory.path());
    grow(&mut storage, 3);
    storage.state.start_archive().unwrap();
    let made = [grow(&mut storage, 7), grow(&mut storage, 1)].concat();
    drop(storage);

    let archive = open_in(directory.path()).state.archive().cloned().unwrap();
    assert_eq!(archive.oldest(), Height(3));
    assert!(archive.check().unwrap() > 8);
    for (header, expected) in made {
        let state = archive.state(&header);
        let (key, value) = expected.last_key_value().unwrap();
        assert_eq!(state.prove(key).unwrap().verify(header.state_root, key), Ok(value.as_deref()));
        assert_eq!(contents(&state), Ok(expected));
    }
}

fn distant_snapshot() -> (Anchor, State) {
    let state = State::empty().apply(&changes(1003)).unwrap();
    let Block { header, body } = child(&Header { number: Height(999), ..genesis().0 }, state.root(), 9);
    (Anchor { proof: FinalityProof { header, descendants: vec![], votes: vec![] }, body }, state)
}

#[test]
fn a_snapshot_is_installed_even_if_the_node_dies_between_the_two_files() {
    for dies in [false, true] {
        let directory = tempfile::tempdir().unwrap();
        let (mut storage, (anchor, state)) = (open_in(directory.path()), distant_snapshot());
        let (old, expected) = (grow(&mut storage, 5), contents(&state));
        if dies { storage.state.install(&anchor, &state) } else { storage.install(&anchor, &state) }.unwrap();
        drop((storage, state));

        let mut storage = open_in(directory.path());
        let log = storage.blocks.reader().clone();
        assert_eq!((log.oldest(), log.accepted_block(Height(1000))), (Height(1000), Ok(anchor.block())));
        assert_eq!((log.header(old[2].0.hash()), contents(storage.state.state())), (Ok(None), expected));
        assert_eq!(grow(&mut storage, 1)[0].0.number, Height(1001));
    }
}

#[test]
fn a_download_survives_a_torn_end() {
    let directory = tempfile::tempdir().unwrap();
    let (anchor, state) = distant_snapshot();
    let records = [SnapshotRecord::Target(anchor.into()), SnapshotRecord::Piece(state.piece(&[]).unwrap().unwrap())];
    let reopen = || {
        let mut found = Vec::new();
        let take = |record| {
            found.push(record);
            true
        };
        (SnapshotFile::open(directory.path(), take).unwrap(), found)
    };
    let (mut file, _) = reopen();
    records.iter().for_each(|record| file.append(record).unwrap());
    let path = directory.path().join(SnapshotFile::NAME);
    fs::write(&path, fs::read(&path).unwrap().split_last().unwrap().1).unwrap();

    let (mut file, found) = reopen();
    assert_eq!(found, records[..1]);
    file.append(&records[1]).unwrap();
    assert_eq!(reopen().1, records);
}
