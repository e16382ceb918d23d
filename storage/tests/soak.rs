//! The files of a pruning node under a steady load, with rows of their real sizes. Unit tests have tiny ones.

use std::collections::BTreeMap;
use std::os::unix::fs::MetadataExt;

use runoff_consensus::FinalityProof;
use runoff_primitives::{AccountId, Block, Body, Extrinsic, Hash, Header, Height, sha256};
use runoff_state::State;
use runoff_storage::{Disk, FileKind, IndexEntry, LogWrite, Place, Storage};

const FILES: [FileKind; 3] = [FileKind::Blocks, FileKind::State, FileKind::Index];
/// Transfers in a block, on average.
const TRANSFERS: u32 = 60;

fn transfer(place: Place, accounts: &[AccountId]) -> IndexEntry {
    let random = sha256(&[&place.height.0.to_le_bytes(), &place.index.to_le_bytes()]).0;
    let from = usize::from(u16::from_le_bytes([random[0], random[1]]));
    let accounts = vec![accounts[from % accounts.len()], accounts[(from + 1) % accounts.len()]];
    let extrinsic = Some(Extrinsic::from_content(&random.repeat(5)[..143]));
    IndexEntry { place, spec_version: 1, extrinsic, events: vec![1; 250], accounts }
}

/// Stores 180 saves' worth of blocks and keeps ten, as half an hour with the default interval and 1,000 blocks does.
fn assert_levels_off(blocks_per_save: u64) {
    let accounts = Vec::from_iter((0..20 * blocks_per_save).map(|n| AccountId(sha256(&[&n.to_le_bytes()]).0)));
    let (directory, mut header) = (tempfile::tempdir().unwrap(), Header::genesis(State::empty().root(), Hash([1; 32])));
    let disk = Disk::directory(directory.path()).unwrap().with_journal_pages(11 * blocks_per_save as u16);
    let mut storage = Storage::open(disk, &header, &State::empty(), 1 << 20).unwrap();
    storage.blocks.keep_only(10 * blocks_per_save, storage.state.saved_height()).unwrap();

    let mut peaks = [[0; FILES.len()]; 3];
    for save in 0..180 {
        let balances = accounts.iter().map(|account| (account.0.to_vec(), Some(vec![save; 128])));
        let (state, mut entries) = (storage.state.state().apply(&balances.collect()).unwrap(), Vec::new());
        for _ in 0..blocks_per_save {
            let (parent_hash, height) = (header.hash(), header.number.next());
            let (count, first) = (TRANSFERS / 2 + u32::from(parent_hash.0[0]) * TRANSFERS / 255, entries.len());
            entries.extend((0..count).map(|index| transfer(Place { height, index }, &accounts)));
            let body = Body::from(Vec::from_iter(entries[first..].iter().filter_map(|entry| entry.extrinsic.clone())));
            header = Header { parent_hash, number: height, state_root: state.root(), ..header };
            let proof = FinalityProof { header: header.clone(), descendants: vec![], votes: vec![] }.into();
            storage.blocks.write(&[LogWrite::Save(Block { header: header.clone(), body })]).unwrap();
            storage.blocks.write(&[LogWrite::Accept { blocks: vec![header.hash()], proof }]).unwrap();
        }
        let span = storage.blocks.reader().oldest()..=header.number;
        storage.index.append(span, &Vec::from_iter(&entries), &BTreeMap::new()).unwrap();
        storage.state.save(&header, &state).unwrap();
        for entry in [&entries[0], &entries[entries.len() - 1]] {
            assert_eq!(storage.index.place_of(&entry.extrinsic.as_ref().unwrap().hash()), Ok(Some(entry.place)));
        }
        for (peak, file) in peaks[usize::from(save / 60)].iter_mut().zip(FILES) {
            *peak = (directory.path().join(file.file_name()).metadata().unwrap().blocks() * 512).max(*peak);
        }
    }
    assert_eq!(storage.blocks.reader().oldest(), Height(170 * blocks_per_save + 1));
    let [_, middle, last] = peaks;
    println!("Peak bytes of {FILES:?} in each third: {peaks:?}");
    assert!(middle.iter().zip(last).all(|(middle, last)| last <= middle + middle / 10), "{peaks:?}");
}

#[test]
fn each_pruned_file_levels_off() {
    assert_levels_off(5);
}

#[test]
#[ignore = "it stores a million transfers"]
fn each_pruned_file_levels_off_at_full_size() {
    assert_levels_off(100);
}
