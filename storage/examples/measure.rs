//! Measures the state and the three files: `cargo run --release -p runoff-storage --example measure -- 1000000`.
//!
//! It fills a state with that many accounts, runs blocks of 500 transfers between random ones with a node's default
//! cache and save size, and times a start from a copy of the files as a crash would leave them.

use std::error::Error;
use std::fs;
use std::path::Path;
use std::time::{Duration, Instant};

use runoff_consensus::{FinalityProof, RecordWrite};
use runoff_primitives::{Block, Body, Extrinsic, Hash, Header, sha256};
use runoff_state::{Changes, State};
use runoff_storage::{Disk, FileKind, LogWrite, Storage};

const BLOCKS: u32 = 1000;
const TRANSFERS_PER_BLOCK: u32 = 500;
const CACHE_BYTES: usize = 320 << 20;
const SAVE_AFTER_BYTES: usize = 64 << 20;

fn account(number: u32) -> Vec<u8> {
    let hash = sha256(&[&number.to_le_bytes()]).0;
    [&[7; 32][..], &hash[..16], &hash].concat()
}

fn timed<T>(total: &mut Duration, work: impl FnOnce() -> T) -> T {
    let start = Instant::now();
    let outcome = work();
    *total += start.elapsed();
    outcome
}

fn main() -> Result<(), Box<dyn Error>> {
    let accounts: u32 = std::env::args().nth(1).ok_or("give the number of accounts")?.parse()?;
    let (directory, copy) = (tempfile::tempdir()?, tempfile::tempdir()?);
    let mut state = State::empty();
    for first in (0..accounts).step_by(50_000) {
        state =
            state.apply(&(first..accounts.min(first + 50_000)).map(|n| (account(n), Some(vec![0; 80]))).collect())?;
    }
    let genesis = Header::genesis(state.root(), Hash::default());
    let open = |path: &Path, state: &State| Storage::open(Disk::directory(path)?, &genesis, state, CACHE_BYTES);
    let mut storage = open(directory.path(), &state)?;
    state = storage.state.state().clone();

    let [mut reading, mut applying, mut saving, mut logging, mut signing] = [Duration::ZERO; 5];
    let (mut header, mut unsaved_bytes) = (genesis.clone(), 0);
    let body = Body::from(vec![Extrinsic::from_content(&[1; 143]); TRANSFERS_PER_BLOCK as usize]);
    for block in 0..BLOCKS {
        let random = |index: u32| sha256(&[&block.to_le_bytes(), &index.to_le_bytes()]).0;
        let numbers = (0..2 * TRANSFERS_PER_BLOCK).map(random).map(|r| u32::from_le_bytes([r[0], r[1], r[2], r[3]]));
        let changes: Changes = numbers.map(|n| (account(n % accounts), Some(block.to_le_bytes().repeat(20)))).collect();
        timed(&mut reading, || changes.keys().try_for_each(|key| state.get(key).map(drop)))?;
        timed(&mut applying, || state.apply(&changes).map(|next| state = next))?;
        header =
            Header { parent_hash: header.hash(), number: header.number.next(), state_root: state.root(), ..header };

        let proof = FinalityProof { header: header.clone(), descendants: vec![], votes: vec![] }.into();
        let save = LogWrite::Save(Block { header: header.clone(), body: body.clone() });
        for write in [save, LogWrite::Accept { blocks: vec![header.hash()], proof }] {
            timed(&mut logging, || storage.blocks.write(&[write]))?;
        }
        let vote = RecordWrite { remove: vec![], put: vec![(vec![block as u8], vec![0; 800])] };
        timed(&mut signing, || storage.signing.write(&[vote]))?;
        unsaved_bytes += state.added_bytes();
        if unsaved_bytes > SAVE_AFTER_BYTES {
            timed(&mut saving, || storage.state.save(&header, &state))?;
            unsaved_bytes = 0;
        }
    }

    let keys = 2 * TRANSFERS_PER_BLOCK * BLOCKS;
    println!("a key: read {:.1?}, change and hash {:.1?}, save {:.1?}", reading / keys, applying / keys, saving / keys);
    println!("a commit: block log {:.2?}, signing record {:.2?}", logging / (2 * BLOCKS), signing / BLOCKS);
    for name in [FileKind::Signing, FileKind::Blocks, FileKind::State].map(FileKind::file_name) {
        println!("{name}: {} MB", fs::copy(directory.path().join(name), copy.path().join(name))? / 1_000_000);
        fs::File::open(copy.path().join(name))?.sync_all()?;
    }
    let mut opening = Duration::ZERO;
    timed(&mut opening, || open(copy.path(), &State::empty()))?;
    println!("opening after a crash: {opening:.0?}");
    Ok(())
}
