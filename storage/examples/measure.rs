//! Measures the state and the index: `cargo run --release -p runoff-storage --example measure -- 1000000 [BLOCKS]`.
//!
//! It fills a state with that many accounts, runs blocks of 900 transfers between random ones with a node's default
//! limits, and opens the files again. Times are the thread's CPU time, which Linux reports.

use std::collections::{BTreeMap, VecDeque};
use std::error::Error;
use std::fs;
use std::time::Duration;

use runoff_consensus::FinalityProof;
use runoff_primitives::{AccountId, Block, Body, Extrinsic, Hash, Header, Height, sha256};
use runoff_state::{Changes, State};
use runoff_storage::{Disk, FileKind, IndexEntry, LogWrite, Place, Storage};

const TRANSFERS_PER_BLOCK: u32 = 900;
const EVENT_BYTES: usize = 250;
const CACHE_BYTES: usize = 320 << 20;
const SAVE_AFTER_BYTES: usize = 64 << 20;
const RECENT_STATES: usize = 16;

fn account(number: u32) -> AccountId {
    AccountId(sha256(&[&number.to_le_bytes()]).0)
}

fn key(account: &AccountId) -> Vec<u8> {
    [&[7; 32][..], &account.0[..16], &account.0].concat()
}

fn cpu_time() -> Duration {
    // This makes the kernel bring the figure up to date.
    std::thread::yield_now();
    let text = fs::read_to_string("/proc/thread-self/schedstat").expect("this runs on Linux");
    Duration::from_nanos(text.split(' ').next().and_then(|field| field.parse().ok()).expect("it starts with a number"))
}

fn timed<T>(total: &mut Duration, work: impl FnOnce() -> T) -> T {
    let start = cpu_time();
    let outcome = work();
    *total += cpu_time() - start;
    outcome
}

fn transfer(place: Place, accounts: u32) -> IndexEntry {
    let random = sha256(&[&place.height.0.to_le_bytes(), &place.index.to_le_bytes()]).0;
    let parties = random.as_chunks().0[..2].iter().map(|bytes| account(u32::from_le_bytes(*bytes) % accounts));
    let extrinsic = Some(Extrinsic::from_content(&random.repeat(5)[..143]));
    IndexEntry { place, spec_version: 1, extrinsic, events: vec![1; EVENT_BYTES], accounts: parties.collect() }
}

fn main() -> Result<(), Box<dyn Error>> {
    let accounts: u32 = std::env::args().nth(1).ok_or("give the number of accounts")?.parse()?;
    let blocks: u32 = std::env::args().nth(2).map_or(Ok(600), |blocks| blocks.parse())?;
    let (directory, mut state) = (tempfile::tempdir()?, State::empty());
    for first in (0..accounts).step_by(250_000) {
        let numbers = first..accounts.min(first + 250_000);
        state = state.apply(&numbers.map(|number| (key(&account(number)), Some(vec![0; 80]))).collect())?;
    }
    let genesis = Header::genesis(state.root(), Hash::default());
    let open = |state: &State| Storage::open(Disk::directory(directory.path())?, &genesis, state, CACHE_BYTES);
    let mut storage = open(&state)?;
    state = storage.state.state().clone();

    let [mut reading, mut applying, mut dropping, mut saving, mut indexing, mut opening] = [Duration::ZERO; 6];
    let (mut header, mut unsaved_bytes, mut unindexed, mut recent) = (genesis.clone(), 0, Vec::new(), VecDeque::new());
    for height in (1..=blocks.into()).map(Height) {
        let entries = Vec::from_iter((0..TRANSFERS_PER_BLOCK).map(|index| transfer(Place { height, index }, accounts)));
        let keys = Vec::from_iter(entries.iter().flat_map(|entry| &entry.accounts).map(key));
        timed(&mut reading, || keys.iter().try_for_each(|key| state.get(key).map(drop)))?;
        let mut changes: Changes = keys.into_iter().map(|key| (key, Some(height.0.to_le_bytes().repeat(10)))).collect();
        changes.insert(vec![8; 32], Some(vec![height.0 as u8; EVENT_BYTES * entries.len()]));
        state = timed(&mut applying, || state.apply(&changes))?;
        recent.push_front(state.clone());
        timed(&mut dropping, || recent.truncate(RECENT_STATES));

        header = Header { parent_hash: header.hash(), number: height, state_root: state.root(), ..header };
        let proof = FinalityProof { header: header.clone(), descendants: vec![], votes: vec![] }.into();
        let save = LogWrite::Save(Block { header: header.clone(), body: Body::default() });
        storage.blocks.write(&[save, LogWrite::Accept { blocks: vec![header.hash()], proof }])?;
        unsaved_bytes += state.added_bytes();
        unindexed.extend(entries);
        if unsaved_bytes > SAVE_AFTER_BYTES || height.0 == u64::from(blocks) {
            let entries = Vec::from_iter(&unindexed);
            timed(&mut indexing, || storage.index.append(Height(0)..=height, &entries, &BTreeMap::new()))?;
            timed(&mut saving, || storage.state.save(&header, &state))?;
            (unsaved_bytes, unindexed) = (0, Vec::new());
        }
    }

    let [read, apply, free, save, index] =
        [reading, applying, dropping, saving, indexing].map(|total| total / (TRANSFERS_PER_BLOCK * blocks));
    println!("a transfer: read {read:.1?}, change and hash {apply:.1?}, drop {free:.1?}, save {save:.1?}");
    println!("a transfer: write the index {index:.1?}");
    for name in [FileKind::State, FileKind::Index].map(FileKind::file_name) {
        println!("{name}: {} MB", fs::metadata(directory.path().join(name))?.len() / 1_000_000);
    }
    drop((storage, state, recent));
    timed(&mut opening, || open(&State::empty()))?;
    println!("opening: {opening:.0?}");
    fs::read_to_string("/proc/self/status")?
        .lines()
        .filter(|line| line.starts_with("VmHWM"))
        .for_each(|line| println!("{line}"));
    Ok(())
}
