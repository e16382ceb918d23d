//! Work that uses every kind of write, and all that its files show to their readers after each step of it.

use std::collections::BTreeMap;

use runoff_consensus::{ChainLog, Record, RecordWrite};
use runoff_fragile_disk::FragileDisk;
use runoff_primitives::{AccountId, Height};

use super::*;
use crate::{Anchor, IndexEntry, Place};

/// So that journals fill up within a short workload.
pub(super) const JOURNAL_PAGES: u16 = 3;
const LAST_HEIGHT: u64 = 9;
const ACCOUNTS: [AccountId; 2] = [AccountId([1; 32]), AccountId([2; 32])];

/// Each makes one change, which is whole or absent after a crash. Most name a height.
#[derive(Clone, Copy, Debug)]
pub(super) enum Step {
    /// Adds a row of so many bytes, and removes an earlier one.
    Sign(u8, usize),
    /// Saves a block and a rival.
    Save(u64),
    Accept(u64),
    /// Indexes the second height, and prunes below the first.
    Index(u64, u64),
    SaveState(u64),
    Prune,
    Install(u64),
    StartArchive,
    Compact,
    Restart,
}

use Step::*;

/// Steps, and the states that they go through.
pub(super) struct Plan {
    pub(super) steps: &'static [Step],
    state_cache_bytes: usize,
    /// What the block at a height changes.
    changes: fn(u64) -> Changes,
}

#[rustfmt::skip]
pub(super) const PRUNED: Plan = Plan { state_cache_bytes: 0, changes, steps: &[
    Sign(1, 100), Save(1), Sign(2, 5000), Accept(1), Index(0, 1), SaveState(1), Sign(3, 100), Prune,
    Save(2), Save(3), Accept(2), Accept(3), Index(0, 2), Sign(4, 100), Restart, Index(2, 3), SaveState(3), Prune,
    Save(4), Sign(5, 40_000), Accept(4), Install(7), Save(8), Accept(8), SaveState(8), Sign(6, 100), Save(9),
]};

#[rustfmt::skip]
pub(super) const ARCHIVED: Plan = Plan { state_cache_bytes: 0, changes, steps: &[
    StartArchive, Save(1), Accept(1), Save(2), Accept(2), Index(0, 1), SaveState(2), Sign(1, 100), Compact, Save(3),
]};

/// With a cache, a small change may be stored in another way than a large one.
#[rustfmt::skip]
pub(super) const CACHED: Plan = Plan { state_cache_bytes: 1 << 20, changes: mostly_small_changes, steps: &[
    Save(1), Save(2), Save(3), Save(4), Save(5), Accept(1), Accept(2), Accept(3), Accept(4), Accept(5),
    SaveState(1), SaveState(2), Restart, SaveState(3), SaveState(4), SaveState(5), Install(6),
    Save(7), Accept(7), SaveState(7),
]};

fn mostly_small_changes(height: u64) -> Changes {
    let keys = changes(0).into_keys();
    match height {
        0 => changes(0),
        4 => (1..5).flat_map(changes).collect(),
        _ => keys.skip(height as usize).step_by(20).zip([Some(vec![height as u8]), None]).collect(),
    }
}

fn entries_at(height: u64) -> [IndexEntry; 2] {
    [0, 1].map(|index| IndexEntry {
        place: Place { height: Height(height), index },
        spec_version: 1,
        extrinsic: Some(Extrinsic::from_content(&(height, index).encode())),
        events: [height; 40].encode(),
        accounts: ACCOUNTS[index as usize..].to_vec(),
    })
}

/// All that can be read from the files.
#[derive(Clone, Debug, PartialEq)]
pub(super) struct View {
    record: Record,
    accepted: BTreeMap<Height, (Block, Option<FinalityProof>)>,
    unaccepted: Vec<Block>,
    /// The saved state is the last. Those before it are the archive's.
    states: Vec<(Height, Changes)>,
    has_archive: bool,
    indexed: Vec<(IndexEntry, Option<Place>)>,
    histories: Vec<Vec<Place>>,
}

impl View {
    pub(super) fn of(Storage { signing, blocks, state, index }: &Storage) -> Result<Self, StorageError> {
        let (log, mut accepted) = (blocks.reader(), BTreeMap::new());
        for height in (log.oldest().0..=blocks.height().0).map(Height) {
            let block = log.accepted_block(height)?;
            assert_eq!(log.body(block.header.hash())?.as_ref(), Some(&block.body));
            accepted.insert(height, (block, log.last_proof_in(height..=height)?));
        }
        let mut states = Vec::new();
        if let Some(archive) = state.archive() {
            for height in (archive.oldest().0..=state.height().0).map(Height) {
                states.push((height, contents(&archive.state(&log.accepted_header(height)?))?));
            }
        }
        states.push((state.height(), contents(state.state())?));
        let (span, mut indexed, mut histories) = (index.span()?, Vec::new(), Vec::new());
        for height in (span.start().0..=span.end().0).map(Height) {
            for entry in index.entries(Place::start_of(height), 9)? {
                let place = index.place_of(&entry.extrinsic.as_ref().unwrap().hash())?;
                indexed.push((entry, place));
            }
        }
        for account in &ACCOUNTS {
            let places = index.history(account, Place::start_of(Height(u64::MAX)), 99)?;
            histories.push(places.into_iter().filter(|place| place.height >= *span.start()).collect());
        }
        let (record, unaccepted, has_archive) = (signing.read()?, blocks.unaccepted()?, state.archive().is_some());
        Ok(Self { record, accepted, unaccepted, states, has_archive, indexed, histories })
    }

    /// Pruning is not promised to last, so blocks may come back.
    fn holds(&self, expected: &Self) -> bool {
        let mut this = self.clone();
        this.accepted = this.accepted.split_off(expected.accepted.keys().next().unwrap());
        this == *expected
    }
}

impl Plan {
    pub(super) fn open(&self, disk: &FragileDisk) -> Result<Storage, StorageError> {
        let disk = Disk::from_backends(|kind| disk.file(kind as usize)).with_journal_pages(JOURNAL_PAGES);
        let (header, state) = genesis();
        Storage::open(disk, &header, &state, self.state_cache_bytes)
    }
}

/// A plan, and what came of it on a sound disk.
pub(super) struct Workload {
    plan: &'static Plan,
    /// From genesis on.
    chain: Vec<Block>,
    /// Before any step, and after each.
    views: Vec<View>,
    /// How many operations the disk had made when each step returned.
    acknowledged: Vec<usize>,
    /// It is left as if the process had been killed after the last step.
    pub(super) disk: FragileDisk,
    _running: Option<Storage>,
}

impl Workload {
    pub(super) fn run(plan: &'static Plan) -> Self {
        let (header, mut state) = genesis();
        let mut chain = vec![Block { header, body: Body::default() }];
        for height in 1..=LAST_HEIGHT {
            state = state.apply(&(plan.changes)(height)).unwrap();
            chain.push(child(&chain.last().unwrap().header, state.root(), height as u8));
        }
        let disk = FragileDisk::default();
        let mut storage = plan.open(&disk).unwrap();
        let views = vec![View::of(&storage).unwrap()];
        let mut this = Self { plan, chain, views, acknowledged: vec![], disk: disk.clone(), _running: None };
        for step in plan.steps {
            this.take(*step, &mut storage, &disk).unwrap();
            this.acknowledged.push(disk.operations());
            this.views.push(View::of(&storage).unwrap());
        }
        Self { _running: Some(storage), ..this }
    }

    /// How many steps had returned when the disk had made so many operations.
    pub(super) fn steps_done_after(&self, operations: usize) -> usize {
        self.acknowledged.partition_point(|acknowledged| *acknowledged <= operations)
    }

    pub(super) fn take(&self, step: Step, storage: &mut Storage, disk: &FragileDisk) -> Result<(), StorageError> {
        let (block, changes) = (|height: u64| &self.chain[height as usize], self.plan.changes);
        match step {
            Sign(row, bytes) => {
                let old = vec![row.saturating_sub(2)];
                let put = vec![(vec![row], vec![row; bytes]), (vec![0xff], vec![row])];
                storage.signing.write(&[RecordWrite { remove: vec![old.clone()..=old], put }])
            }
            Save(height) => {
                let rival = child(&block(height - 1).header, Hash::default(), 0xff);
                storage.blocks.write(&[block(height).clone(), rival].map(LogWrite::Save))
            }
            Accept(height) => storage.blocks.write(&[accept(&[block(height)])]),
            Index(first, last) => {
                let metadata = BTreeMap::from([(1, &b"metadata"[..])]);
                storage.index.append(Height(first)..=Height(last), &entries_at(last).each_ref(), &metadata)
            }
            SaveState(height) => {
                let mut states = vec![storage.state.state().clone()];
                for height in storage.state.height().0 + 1..=height {
                    states.push(states.last().unwrap().apply(&changes(height))?);
                }
                let last = states.pop().unwrap();
                storage.state.save_after(&states[1..], &block(height).header, &last)
            }
            Prune => storage.blocks.keep_only(1, storage.state.saved_height()),
            Install(height) => {
                let state = (0..=height).try_fold(State::empty(), |state, height| state.apply(&changes(height)))?;
                let Block { header, body } = block(height).clone();
                storage.install(
                    &Anchor { proof: FinalityProof { header, descendants: vec![], votes: vec![] }, body },
                    &state,
                )
            }
            StartArchive => storage.state.start_archive(),
            Compact => storage.compact(),
            Restart => {
                storage.closer().close()?;
                self.plan.open(disk).map(|opened| *storage = opened)
            }
        }
    }

    /// Opens the files, asserts that they hold what `done` steps left or one more, and says which.
    pub(super) fn recover(
        &self,
        disk: &FragileDisk,
        done: usize,
        case: &str,
    ) -> Result<(Storage, usize), StorageError> {
        let storage = self.plan.open(disk)?;
        let view = View::of(&storage)?;
        let held = (done..self.views.len()).take(2).find(|steps| view.holds(&self.views[*steps]));
        let held = held.unwrap_or_else(|| panic!("{case}: the files do not hold what {done} steps left, or one more"));
        Ok((storage, held))
    }

    /// Takes the step after the first `done`, if there is one, and says how many are done then.
    pub(super) fn go_on(&self, storage: &mut Storage, disk: &FragileDisk, done: usize) -> Result<usize, StorageError> {
        let Some(step) = self.plan.steps.get(done) else { return Ok(done) };
        self.take(*step, storage, disk).map(|()| done + 1)
    }
}
