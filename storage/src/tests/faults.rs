//! Power cuts at every write of a workload, and flipped bits all over its files.

use std::io;
use std::sync::atomic::{AtomicI64, Ordering::SeqCst};
use std::sync::{Arc, Mutex};

use redb::{BackendError, StorageBackend};
use runoff_consensus::{Record, RecordWrite};
use runoff_primitives::Height;

use super::*;
use crate::FileKind;

const STEPS: u64 = 3;

/// A file that works until the changes that it shares with the others have run out.
#[derive(Debug)]
struct FragileFile {
    changes_left: Arc<AtomicI64>,
    /// The bytes now, and as they were last synced.
    bytes: Mutex<(Vec<u8>, Vec<u8>)>,
}

impl FragileFile {
    fn change(&self, change: impl FnOnce(&mut Vec<u8>, &mut Vec<u8>)) -> Result<(), BackendError> {
        if self.changes_left.fetch_sub(1, SeqCst) <= 0 {
            return Err(io::Error::other("the power is off").into());
        }
        let (now, synced) = &mut *self.bytes.lock().unwrap();
        change(now, synced);
        Ok(())
    }

    /// What a power cut leaves: each unsynced sector, and the unsynced length, made it or not.
    fn after_cut(&self, seed: i64) -> Vec<u8> {
        let made_it = |part: usize| sha256(&[&(seed, part as u64).encode()]).0[0] < 128;
        let (now, mut bytes) = self.bytes.lock().unwrap().clone();
        if made_it(usize::MAX) {
            bytes.resize(now.len(), 0);
        }
        for (index, (old, new)) in bytes.chunks_exact_mut(512).zip(now.chunks_exact(512)).enumerate() {
            if old != new && made_it(index) {
                old.copy_from_slice(new);
            }
        }
        bytes
    }
}

impl StorageBackend for FragileFile {
    fn len(&self) -> Result<u64, BackendError> {
        Ok(self.bytes.lock().unwrap().0.len() as u64)
    }

    fn read(&self, offset: u64, out: &mut [u8]) -> Result<(), BackendError> {
        let bytes = &self.bytes.lock().unwrap().0;
        let found = bytes.get(offset as usize..).and_then(|rest| rest.get(..out.len()));
        out.copy_from_slice(found.ok_or(io::Error::from(io::ErrorKind::UnexpectedEof))?);
        Ok(())
    }

    fn set_len(&self, length: u64) -> Result<(), BackendError> {
        self.change(|now, _| {
            *now =
                [&now[..now.len().min(length as usize)], &vec![0; (length as usize).saturating_sub(now.len())]].concat()
        })
    }

    fn sync_data(&self) -> Result<(), BackendError> {
        self.change(|now, synced| synced.clone_from(now))
    }

    fn write(&self, offset: u64, data: &[u8]) -> Result<(), BackendError> {
        self.change(|now, _| now[offset as usize..][..data.len()].copy_from_slice(data))
    }
}

fn machine(files: [Vec<u8>; 4], changes: i64) -> (Disk, [Arc<FragileFile>; 4]) {
    let changes_left = Arc::new(AtomicI64::new(changes));
    let files = files.map(|bytes| {
        Arc::new(FragileFile { changes_left: changes_left.clone(), bytes: (bytes.clone(), bytes).into() })
    });
    (Disk::from_backends(|kind| files[kind as usize].clone()), files)
}

/// The workload's blocks and the contents of their states, from genesis on.
fn chain() -> Vec<(Block, Changes)> {
    let (header, mut state) = genesis();
    let mut chain = vec![(Block { header, body: Body::default() }, contents(&state).unwrap())];
    for step in 1..=STEPS {
        state = state.apply(&changes(step)).unwrap();
        chain.push((child(&chain.last().unwrap().0.header, state.root(), step as u8), contents(&state).unwrap()));
    }
    chain
}

fn record_after(steps: u64) -> Record {
    (1..=steps).map(|step| (step.encode(), [step; 40].encode())).collect()
}

fn indexed(step: u64) -> crate::IndexEntry {
    let (place, accounts) = (crate::Place::start_of(Height(step)), vec![runoff_primitives::AccountId([1; 32])]);
    crate::IndexEntry { place, spec_version: 1, extrinsic: None, events: [step; 40].encode(), accounts }
}

/// Runs until a write fails, counting in `done` the steps that each file has acknowledged.
fn work(disk: Disk, chain: &[(Block, Changes)], done: &mut [u64; 4]) -> Result<Storage, StorageError> {
    let mut storage = open(disk)?;
    for (step, (block, _)) in (0..).zip(chain).skip(1) {
        storage.signing.write(&[RecordWrite { remove: vec![], put: record_after(step).into_iter().collect() }])?;
        done[FileKind::Signing as usize] = step;
        storage.blocks.write(&[LogWrite::Save(block.clone()), accept(&[block])])?;
        done[FileKind::Blocks as usize] = step;
        storage.index.append(Height(0)..=Height(step), &[&indexed(step)], &Default::default())?;
        done[FileKind::Index as usize] = step;
        let state = storage.state.state().apply(&changes(step))?;
        storage.state.save(&block.header, &state)?;
        done[FileKind::State as usize] = step;
    }
    Ok(storage)
}

/// Reads everything, asserts that whatever is there is right, and says how many steps each file holds.
fn steps_held(files: [Vec<u8>; 4], chain: &[(Block, Changes)]) -> Result<[u64; 4], StorageError> {
    let storage = open(machine(files, i64::MAX).0)?;
    let record = storage.signing.read()?;
    assert_eq!(record, record_after(record.len() as u64));
    for height in 0..=storage.blocks.height().0 {
        assert_eq!(storage.blocks.reader().accepted_block(Height(height))?, chain[height as usize].0);
    }
    assert_eq!(contents(storage.state.state())?, chain[storage.state.height().0 as usize].1);
    let last_indexed = storage.index.span()?.end().0;
    for entry in (1..=last_indexed).map(indexed) {
        assert_eq!(storage.index.entries(entry.place, 2)?, [entry]);
    }
    Ok([record.len() as u64, storage.blocks.height().0, storage.state.height().0, last_indexed])
}

#[test]
fn a_power_cut_at_any_write_loses_nothing_acknowledged() {
    let chain = chain();
    for changes in 0.. {
        let ((disk, files), mut done) = (machine(Default::default(), changes), [0; 4]);
        drop(work(disk, &chain, &mut done));
        let held = steps_held(files.each_ref().map(|file| file.after_cut(changes)), &chain);
        let held = held.unwrap_or_else(|error| panic!("cut after {changes} changes: {error}"));
        assert!(held.iter().zip(done).all(|(held, done)| (done..=done + 1).contains(held)), "cut after {changes}");
        if files[0].changes_left.load(SeqCst) >= 0 {
            assert!(changes > 100 && done == [STEPS; 4], "the cuts covered the whole workload");
            break;
        }
    }
}

#[test]
fn a_flipped_bit_is_harmless_or_reported() {
    let chain = chain();
    let (disk, files) = machine(Default::default(), i64::MAX);
    let _still_open_as_at_a_crash = work(disk, &chain, &mut [0; 4]).unwrap();
    let files = files.each_ref().map(|file| file.bytes.lock().unwrap().1.clone());
    for kind in FileKind::ALL {
        let used = Vec::from_iter(
            (0..files[kind as usize].len()).filter(|at| ![0, 0xff].contains(&files[kind as usize][*at])),
        );
        let mut reported = 0;
        for at in used.iter().step_by(used.len() / 60) {
            let mut files = files.clone();
            files[kind as usize][*at] ^= 1 << (at % 8);
            match steps_held(files, &chain) {
                Ok(held) => assert_eq!(held, [STEPS; 4], "byte {at} of {kind:?}"),
                Err(_) => reported += 1,
            }
        }
        assert!(reported > 3, "only {reported} flips in {kind:?} hit anything");
    }
}
