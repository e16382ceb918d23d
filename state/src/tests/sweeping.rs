//! Saves that write only some of the changed pages.

use super::*;

impl MemoryStore {
    fn journal_bytes(&self) -> usize {
        self.journal.lock().unwrap().iter().map(Vec::len).sum()
    }

    /// As a start does: it deletes the retired pages first.
    fn restart(self: &Arc<Self>, cache_bytes: usize) -> (Pager, State) {
        self.pages.lock().unwrap().retain(|id, _| self.summaries.lock().unwrap().contains_key(id));
        let pager = self.open(cache_bytes);
        let state = pager.saved().clone();
        (pager, state)
    }
}

fn random(seed: (u32, u32, u32)) -> [u8; 32] {
    sha256(&[&seed.encode()]).0
}

/// One of a few families of keys, some within others, grows or shrinks. So pages split, merge, appear and vanish.
fn shifting_changes(state: &State, seed: u32, step: u32) -> Changes {
    const FAMILIES: [&[u8]; 6] = [&[], &[7], &[7, 7, 7], &[7, 7, 7, 0, 0], &[0x80, 1], &[0xff; 4]];
    let [family, mood, ..] = random((seed, step / 6, u32::MAX));
    let family = FAMILIES[usize::from(family) % FAMILIES.len()];
    let mut changes = Changes::new();
    for number in 0..3 {
        let [length, size, tail @ ..] = random((seed, step, number));
        let key = [family, &tail[..usize::from(length % 4)]].concat();
        let doomed = if mood % 3 == 0 { state.keys(family, None, 40).unwrap() } else { Vec::new() };
        changes.extend(doomed.into_iter().skip(usize::from(size % 30)).map(|key| (key, None)));
        let overwritten = state.keys(&[], Some(&tail), 1).unwrap();
        changes.extend(overwritten.into_iter().map(|key| (key, Some(vec![size; 600]))));
        changes.insert(key, Some(vec![length; usize::from(size) * 20]));
    }
    // Now and then a block is too large for the journal.
    if random((seed, step, u32::MAX))[0] < 10 {
        let keys = state.keys(&[], None, usize::MAX).unwrap();
        changes.extend(keys.into_iter().map(|key| (key, Some(vec![step as u8; 2000]))));
    }
    changes
}

#[test]
fn pages_of_any_mix_of_ages_open_as_the_saved_state() {
    let (mut partial_saves, mut partial_trims) = (0, 0);
    for (seed, cache_bytes) in (0..).zip([1 << 30, 1 << 30, 200_000, 60_000]) {
        let store = Arc::new(MemoryStore::default());
        let mut pager = store.open(cache_bytes);
        let start = (0..150).map(|number| (random((seed, u32::MAX, number))[..3].to_vec(), vec![1; 3000]));
        let mut state = state_of(start).unsaved_copy().unwrap();
        for step in 0..200 {
            state = state.apply(&shifting_changes(&state, seed, step)).unwrap();
            let oldest_record = store.journal.lock().unwrap().first().cloned();
            let added = store.save(&mut pager, &state);
            assert_eq!(store.open(1 << 30).saved().root(), state.root(), "seed {seed}, step {step}");
            assert!(pager.cached_bytes() <= cache_bytes);
            if let (Some(before), Some(after)) = (oldest_record, store.journal.lock().unwrap().first()) {
                partial_saves += usize::from(added > 0);
                partial_trims += usize::from(before != *after);
            }
            if step % 47 == 46 {
                let expected = contents(&state);
                drop((state, pager));
                (pager, state) = store.restart(cache_bytes);
                assert!(contents(&state) == expected);
            }
        }
        (0..2).for_each(|_| _ = store.save(&mut pager, &state));
        let (pages, needed) = (store.page_count(), store.summaries.lock().unwrap().len());
        assert_eq!(pages, needed, "pages that nothing needs are deleted");
    }
    assert!(partial_saves > 200 && partial_trims > 100, "{partial_saves}, {partial_trims}");
}

/// The most pages that one save wrote, and the most that the journal took, with 100 of 10,000 accounts changed in each.
fn peaks_under_an_even_load(restart_every: u32) -> (usize, usize) {
    let store = Arc::new(MemoryStore::default());
    let (mut pager, mut state) = (store.open(1 << 30), accounts(10_000).unsaved_copy().unwrap());
    assert!((90..130).contains(&store.save(&mut pager, &state)));
    let (mut pages, mut journal_bytes) = (0, 0);
    for step in 1..120 {
        let numbers = (0..100).map(|number| (step * 100 + number) * 7919 % 10_000);
        state = state.apply(&numbers.map(|number| (account(number), Some(vec![step as u8; 80]))).collect()).unwrap();
        pages = pages.max(store.save(&mut pager, &state));
        journal_bytes = journal_bytes.max(store.journal_bytes());
        if step % restart_every == 0 {
            drop((state, pager));
            (pager, state) = store.restart(1 << 30);
        }
    }
    (pages, journal_bytes)
}

/// What 10,000 accounts weigh.
const STATE_BYTES: usize = 2_200_000;

#[test]
fn under_an_even_load_no_save_writes_much_and_the_journal_stays_short() {
    let (pages, journal_bytes) = peaks_under_an_even_load(u32::MAX);
    assert!(
        pages <= 10 && (STATE_BYTES / 5..STATE_BYTES / 4 * 11 / 10).contains(&journal_bytes),
        "{pages}, {journal_bytes}"
    );
}

#[test]
fn one_restart_causes_no_burst_and_many_do_not_let_the_journal_grow() {
    let (pages, _) = peaks_under_an_even_load(70);
    let (_, journal_bytes) = peaks_under_an_even_load(8);
    assert!(pages <= 10 && journal_bytes <= STATE_BYTES / 2, "{pages}, {journal_bytes}");
}

#[test]
fn a_save_without_a_journal_leaves_no_older_record_wherever_the_sweep_stands() {
    let store = Arc::new(MemoryStore::default());
    let (mut pager, mut state) = (store.open(1 << 30), accounts(2000).unsaved_copy().unwrap());
    store.save(&mut pager, &state);
    // The sweep waits at the first page, and each key is then a new first one before it.
    let first_keys = [[&[7; 48][..], &[0, 0, 0]].concat(), [&[7; 48][..], &[0, 0]].concat()];
    for key in &first_keys {
        state = state.apply(&Changes::from([(key.clone(), Some(vec![1]))])).unwrap();
        assert_eq!(store.save(&mut pager, &state), 0);
    }
    let keys = (0..1000).map(account).chain(first_keys);
    state = state.apply(&keys.map(|key| (key, Some(vec![2; 80]))).collect()).unwrap();
    store.save(&mut pager, &state);
    assert_eq!((store.open(1 << 30).saved().root(), store.journal_bytes()), (state.root(), 0));
}
