//! The tree against a plain map, in memory and through a store.

use std::collections::{BTreeMap, VecDeque};
use std::sync::{Arc, LazyLock, Mutex};

use parity_scale_codec::{DecodeAll, Encode};
use proptest::collection::{btree_map, vec};
use proptest::prelude::*;
use proptest::test_runner::{Config, RngSeed};
use runoff_primitives::sha256;

use crate::*;

mod sweeping;

type Model = BTreeMap<Vec<u8>, Vec<u8>>;

#[derive(Default)]
struct MemoryStore {
    pages: Mutex<BTreeMap<PageId, Vec<u8>>>,
    summaries: Mutex<BTreeMap<PageId, PageSummary>>,
    journal: Mutex<Vec<Vec<u8>>>,
}

impl PageSource for MemoryStore {
    fn read(&self, id: PageId) -> Result<Vec<u8>, Box<dyn std::error::Error + Send + Sync>> {
        Ok(self.pages.lock().unwrap().get(&id).ok_or("no such page")?.clone())
    }
}

impl MemoryStore {
    fn open(self: &Arc<Self>, cache_bytes: usize) -> Pager {
        let pages = self.summaries.lock().unwrap().clone().into_iter().collect();
        let mut pager = Pager::open(self.clone(), pages, cache_bytes).unwrap();
        pager.replay(&self.journal.lock().unwrap()).unwrap();
        pager
    }

    /// Returns how many pages were added.
    fn save(&self, pager: &mut Pager, state: &State) -> usize {
        let mut added = 0;
        let commit = |writes: &mut dyn Iterator<Item = Result<PageWrite, StateError>>| {
            for write in writes {
                match write? {
                    PageWrite::Add(id, summary, bytes) => {
                        added += 1;
                        assert!(self.pages.lock().unwrap().insert(id, bytes).is_none());
                        self.summaries.lock().unwrap().insert(id, summary);
                    }
                    PageWrite::Retire(id) => assert!(self.summaries.lock().unwrap().remove(&id).is_some()),
                    PageWrite::Journal(record) => self.journal.lock().unwrap().push(record),
                    PageWrite::TrimJournal(records) => drop(self.journal.lock().unwrap().drain(..records)),
                    PageWrite::Delete(id) => {
                        assert!(!self.summaries.lock().unwrap().contains_key(&id));
                        assert!(self.pages.lock().unwrap().remove(&id).is_some());
                    }
                }
            }
            Ok::<_, StateError>(())
        };
        pager.save(state, commit).unwrap();
        added
    }

    fn page_count(&self) -> usize {
        self.pages.lock().unwrap().len()
    }
}

/// Short keys from few bytes, so that many are equal, or prefixes of each other.
fn key() -> impl Strategy<Value = Vec<u8>> {
    vec(prop::sample::select(&[0u8, 1, 0x80, 0xff][..]), 0..5)
}

/// Values large enough that a few dozen keys need several buffers and pages.
fn blocks() -> impl Strategy<Value = Vec<Changes>> {
    let value = (any::<u8>(), prop::sample::select(&[0usize, 1, 1, 80, 80, 700, 9000, 40_000][..]))
        .prop_map(|(b, n)| vec![b; n]);
    vec(btree_map(key(), prop::option::weighted(0.6, value), 0..30), 1..8)
}

fn change(model: &mut Model, changes: &Changes) {
    for (key, value) in changes {
        match value {
            Some(value) => model.insert(key.clone(), value.clone()),
            None => model.remove(key),
        };
    }
}

fn state_of(entries: impl IntoIterator<Item = (Vec<u8>, Vec<u8>)>) -> State {
    State::empty().apply(&entries.into_iter().map(|(key, value)| (key, Some(value))).collect()).unwrap()
}

fn contents(state: &State) -> Vec<(Vec<u8>, Vec<u8>)> {
    state.entries_from(&[]).unwrap().map(Result::unwrap).map(|e| (e.key().to_vec(), e.value().to_vec())).collect()
}

fn account(number: u32) -> Vec<u8> {
    [&[7; 48][..], &sha256(&[&number.encode()]).0].concat()
}

fn accounts(count: u32) -> State {
    state_of((0..count).map(|number| (account(number), vec![1; 80])))
}

static LARGE: LazyLock<State> = LazyLock::new(|| state_of([(vec![9], vec![0; 10 << 20])]));

proptest! {
    #![proptest_config(Config { cases: 96, rng_seed: RngSeed::Fixed(1), failure_persistence: None, ..Config::default() })]

    #[test]
    fn reads_proofs_and_roots_match_a_map(blocks in blocks(), probes in vec((key(), prop::option::of(key())), 12)) {
        let (mut state, mut model) = (State::empty(), Model::new());
        for changes in &blocks {
            state = state.apply(changes).unwrap();
            change(&mut model, changes);
            prop_assert_eq!(state.root(), state_of(model.clone()).root());
            for (key, after) in &probes {
                let expected = model.get(key).map(Vec::as_slice);
                let found = state.get(key).unwrap();
                prop_assert_eq!(found.as_deref(), expected);
                let proof = state.prove(key).unwrap();
                prop_assert_eq!(proof.verify(state.root(), key), Ok(expected));

                let prefix = &key[..key.len() / 2];
                let keys = model.keys().filter(|key| key.starts_with(prefix) && after.as_ref() < Some(*key));
                prop_assert_eq!(state.keys(prefix, after.as_deref(), 5).unwrap(), Vec::from_iter(keys.take(5).cloned()));

                // A proof made for one key may fail for another, but never lies about it.
                for other in changes.keys() {
                    if let Ok(value) = proof.verify(state.root(), other) {
                        prop_assert_eq!(value, model.get(other).map(Vec::as_slice));
                    }
                }
            }
        }
    }

    #[test]
    fn a_journal_leads_from_each_saved_state_to_the_next(blocks in blocks(), stride in 1..4usize) {
        // Large enough that every block's changes are kept.
        let start = LARGE.unsaved_copy().unwrap();
        let mut states = vec![start.clone()];
        blocks.iter().for_each(|changes| states.push(states.last().unwrap().apply(changes).unwrap()));
        let (mut last, mut records) = (&start, Vec::new());
        for next in states.iter().step_by(stride) {
            records.extend(journal::records(&journal::Trail::take(last, next).unwrap(), usize::MAX).unwrap());
            let mut replayed = start.clone();
            journal::replay(&mut replayed, &records).unwrap();
            prop_assert_eq!(replayed.root(), next.root());
            last = next;
        }
    }

    #[test]
    fn earlier_states_stay_readable_through_saves_with_no_cache(blocks in blocks(), skipped_saves: u8) {
        let store = Arc::new(MemoryStore::default());
        let mut pager = store.open(0);
        let (mut state, mut model, mut recent) = (pager.saved().clone(), Model::new(), VecDeque::new());
        for (index, changes) in blocks.iter().enumerate() {
            state = state.apply(changes).unwrap();
            change(&mut model, changes);
            recent.push_front((state.clone(), Vec::from_iter(model.clone())));
            recent.truncate(3);
            if skipped_saves >> index & 1 == 0 {
                store.save(&mut pager, &state);
                let reopened = store.open(0);
                prop_assert_eq!(reopened.saved().root(), state.root());
                prop_assert_eq!(&contents(reopened.saved()), &recent[0].1);
            }
            for (state, expected) in &recent {
                prop_assert_eq!(&contents(state), expected);
            }
            prop_assert_eq!(pager.cached_bytes(), 0);
        }
        drop(recent);
        store.save(&mut pager, &state);
        store.save(&mut pager, &state);
        prop_assert_eq!(store.page_count(), store.summaries.lock().unwrap().len());
    }
}

#[test]
fn the_root_is_as_documented() {
    let leaf = |key: &[u8], value: &[u8]| sha256(&[&[0], &sha256(&[value]).0, key]);
    let branch = |position: u16, left: Hash, right: Hash| sha256(&[&[1], &position.to_le_bytes(), &left.0, &right.0]);
    let state = state_of([(vec![0x10], vec![1]), (vec![0x10, 0], vec![2]), (vec![0x30], vec![3])]);
    let expected = branch(3, branch(9, leaf(&[0x10], &[1]), leaf(&[0x10, 0], &[2])), leaf(&[0x30], &[3]));
    assert_eq!((state.root(), State::empty().root()), (expected, sha256(&[])));
}

#[test]
fn no_altered_proof_verifies() {
    let state = accounts(20);
    for key in [account(3), account(99)] {
        let bytes = state.prove(&key).unwrap().encode();
        for index in 0..bytes.len() {
            let mut altered = bytes.clone();
            altered[index] ^= 4;
            let proof = Proof::decode_all(&mut &altered[..]);
            assert!(!proof.is_ok_and(|proof| proof.verify(state.root(), &key).is_ok()), "byte {index}");
        }
    }
}

#[test]
fn the_deepest_tree_fits_on_an_ordinary_stack() {
    let deepest = vec![0; MAX_KEY_BYTES];
    let forks = (0..MAX_KEY_BYTES).flat_map(|length| {
        let stem = vec![0; length];
        (0..8).map(move |bit| [vec![0; length], vec![1 << bit]].concat()).chain([stem])
    });
    let keys = Vec::from_iter(forks.chain([deepest.clone()]));
    let run = move || {
        let state = state_of(keys.iter().map(|key| (key.clone(), vec![]))).unsaved_copy().unwrap();
        assert!(state.prove(&deepest).unwrap().encode().len() > 9 * MAX_KEY_BYTES * 34);
        let rewritten = state.apply(&keys.iter().map(|key| (key.clone(), Some(vec![1]))).collect()).unwrap();
        let emptied = rewritten.apply(&keys.iter().map(|key| (key.clone(), None)).collect()).unwrap();
        assert_eq!(emptied.root(), State::empty().root());
    };
    std::thread::Builder::new().stack_size(2 << 20).spawn(run).unwrap().join().unwrap();
}

#[test]
fn a_key_past_the_limit_can_be_asked_for_but_not_set() {
    let (state, key) = (accounts(5), vec![7; 100_000]);
    let set = state.apply(&Changes::from([(key.clone(), Some(vec![]))]));
    assert_eq!(set.unwrap_err(), StateError::KeyTooLong { bytes: 100_000 });
    assert_eq!(state.apply(&Changes::from([(key.clone(), None)])).unwrap().root(), state.root());
    assert_eq!(state.get(&key), Ok(None));
    assert_eq!(state.keys(&key, Some(&key), 1), Ok(vec![]));
    assert_eq!(state.prove(&key).unwrap().verify(state.root(), &key), Ok(None));
}

#[test]
fn a_save_writes_what_changed_and_memory_and_store_stay_small() {
    let store = Arc::new(MemoryStore::default());
    let mut pager = store.open(100_000);
    let mut state = accounts(2000).unsaved_copy().unwrap();
    assert!((14..30).contains(&store.save(&mut pager, &state)));
    assert_eq!(contents(&state).len(), 2000);
    assert!((70_000..=100_000).contains(&pager.cached_bytes()));

    state = state.apply(&Changes::from([(account(5), Some(vec![2; 80]))])).unwrap();
    assert_eq!(store.save(&mut pager, &state), 0);
    assert!(store.journal.lock().unwrap().concat().len() < 200 && pager.cached_bytes() <= 100_000);

    state = state.apply(&(50..2000).map(|number| (account(number), None)).collect()).unwrap();
    store.save(&mut pager, &state);
    store.save(&mut pager, &state);
    assert!(store.page_count() < 3, "{} pages", store.page_count());
}

#[test]
fn the_journal_serves_again_after_a_large_block_though_saves_lag() {
    let store = Arc::new(MemoryStore::default());
    let (mut pager, mut states) = (store.open(1 << 30), vec![accounts(2000).unsaved_copy().unwrap()]);
    for (step, keys) in (2..).zip([1, 1000, 1, 1, 1]) {
        let changes = (0..keys).map(|number| (account(number), Some(vec![step; 80]))).collect();
        states.push(states.last().unwrap().apply(&changes).unwrap());
    }
    let wrote_pages = [0, 1, 3, 5].map(|index| store.save(&mut pager, &states[index]) > 0);
    assert_eq!((wrote_pages, store.open(0).saved().root()), ([true, false, true, false], states[5].root()));
}

#[test]
fn overwriting_gives_the_root_and_proofs_of_building_anew() {
    let mut model = Model::from_iter(contents(&accounts(300)));
    let mut state = state_of(model.clone());
    for step in 2..12u8 {
        let changes =
            (0..300).step_by(usize::from(step * step) - 3).map(|n| (account(n), Some(vec![step; 80]))).collect();
        state = state.apply(&changes).unwrap();
        change(&mut model, &changes);
        assert_eq!(state.root(), state_of(model.clone()).root());
        for (key, value) in &model {
            assert_eq!(state.prove(key).unwrap().verify(state.root(), key), Ok(Some(&value[..])));
        }
    }
}

#[test]
fn a_damaged_or_missing_page_is_an_error() {
    let store = Arc::new(MemoryStore::default());
    let mut pager = store.open(0);
    let state = accounts(3);
    store.save(&mut pager, &state);
    let (page, bytes) = store.pages.lock().unwrap().pop_first().unwrap();
    assert!(matches!(state.get(&account(0)), Err(StateError::Unreadable { .. })));
    for index in 0..bytes.len() {
        let mut altered = bytes.clone();
        altered[index] ^= 0x40;
        store.pages.lock().unwrap().insert(page, altered);
        assert_eq!(state.get(&account(0)), Err(StateError::Damaged { page }), "byte {index}");
    }
}
