//! A block's changes so far, on top of its parent's state, with a way back.

use std::cell::{Cell, RefCell};
use std::collections::BTreeSet;
use std::iter;
use std::ops::Bound;

use indexmap::IndexMap;
use indexmap::map::Entry;
use runoff_primitives::hex;
use runoff_state::{Changes, MAX_KEY_BYTES, State};

use crate::guard::readable;

pub(crate) struct Overlay {
    base: State,
    /// In the order of their first writes, whatever the hasher's seed.
    changes: IndexMap<Vec<u8>, Option<Vec<u8>>, foldhash::fast::RandomState>,
    /// The first so many keys of `changes`. Most blocks never iterate, so it catches up only when one does.
    sorted: RefCell<BTreeSet<Vec<u8>>>,
    journal: Vec<Undo>,
    /// Until there is a mark, no write can be undone, so the journal needs none.
    has_mark: Cell<bool>,
    /// What `base` has for the first few plain values that were read, as every transaction reads the same settings.
    settings: RefCell<Vec<(SettingKey, Option<Vec<u8>>)>>,
}

/// The key of a value that is in no map.
type SettingKey = [u8; 32];
const MAX_SETTINGS: usize = 16;
const MAX_SETTING_BYTES: usize = 256;

enum Undo {
    /// The last of the changes was the first to its key.
    Added,
    Replaced {
        index: usize,
        before: Option<Vec<u8>>,
    },
}

impl Overlay {
    pub(crate) fn new(base: State) -> Self {
        let (changes, sorted, journal, has_mark, settings) = Default::default();
        Self { base, changes, sorted, journal, has_mark, settings }
    }

    pub(crate) fn read<T>(&self, key: &[u8], reader: impl FnOnce(&[u8]) -> T) -> Option<T> {
        if let Some(changed) = self.changes.get(key) {
            return changed.as_deref().map(reader);
        }
        let Ok(setting) = SettingKey::try_from(key) else { return readable(self.base.get(key)).as_deref().map(reader) };
        if let Some((_, known)) = self.settings.borrow().iter().find(|(known, _)| *known == setting) {
            return known.as_deref().map(reader);
        }
        let value = readable(self.base.get(key));
        if self.settings.borrow().len() < MAX_SETTINGS && value.as_ref().is_none_or(|it| it.len() <= MAX_SETTING_BYTES)
        {
            self.settings.borrow_mut().push((setting, value.as_deref().map(<[u8]>::to_vec)));
        }
        value.as_deref().map(reader)
    }

    pub(crate) fn is_changed(&self, key: &[u8]) -> bool {
        self.changes.contains_key(key)
    }

    pub(crate) fn write(&mut self, key: Vec<u8>, value: Option<Vec<u8>>) {
        assert!(
            value.is_none() || key.len() <= MAX_KEY_BYTES,
            "the storage key {}… is longer than {MAX_KEY_BYTES} bytes",
            hex::encode(&key[..32])
        );
        let undo = match self.changes.entry(key) {
            Entry::Occupied(mut entry) => Undo::Replaced { index: entry.index(), before: entry.insert(value) },
            Entry::Vacant(entry) => {
                entry.insert(value);
                Undo::Added
            }
        };
        if self.has_mark.get() {
            self.journal.push(undo);
        }
    }

    /// The changes whose keys are `start` or later, in key order.
    fn changes_from(&self, start: &[u8]) -> impl Iterator<Item = (&Vec<u8>, &Option<Vec<u8>>)> + use<'_> {
        let mut sorted = self.sorted.borrow_mut();
        let unsorted = &self.changes[sorted.len()..];
        sorted.extend(unsorted.keys().cloned());
        drop(sorted);
        let first_from = move |bound: Bound<&[u8]>| {
            self.changes.get_key_value(self.sorted.borrow().range::<[u8], _>((bound, Bound::Unbounded)).next()?)
        };
        iter::successors(first_from(Bound::Included(start)), move |(key, _)| first_from(Bound::Excluded(key)))
    }

    /// The entries under `prefix` whose keys are `start` or later, in key order.
    pub(crate) fn entries(&self, prefix: Vec<u8>, start: &[u8]) -> impl Iterator<Item = (Vec<u8>, Vec<u8>)> + use<'_> {
        let mut stored = readable(self.base.entries_from(start)).map(readable).peekable();
        let mut changed = self.changes_from(start).peekable();
        let merged = iter::from_fn(move || {
            match changed.next_if(|(key, _)| stored.peek().is_none_or(|entry| &key[..] <= entry.key())) {
                Some((key, value)) => {
                    stored.next_if(|entry| entry.key() == key);
                    Some((key.clone(), value.clone()))
                }
                None => stored.next().map(|entry| (entry.key().to_vec(), Some(entry.value().to_vec()))),
            }
        });
        merged.take_while(move |(key, _)| key.starts_with(&prefix)).filter_map(|(key, value)| Some((key, value?)))
    }

    /// A point that [`Self::roll_back`] can return to.
    pub(crate) fn mark(&self) -> usize {
        self.has_mark.set(true);
        self.journal.len()
    }

    pub(crate) fn roll_back(&mut self, mark: usize) {
        for undo in self.journal.drain(mark..).rev() {
            match undo {
                Undo::Replaced { index, before } => self.changes[index] = before,
                Undo::Added => {
                    let (key, _) = self.changes.pop().expect("each addition is undone once");
                    self.sorted.get_mut().remove(&key);
                }
            }
        }
    }

    /// Gives up the way back, and with it every mark.
    pub(crate) fn forget_journal(&mut self) {
        self.journal.clear();
        self.has_mark.set(false);
    }

    pub(crate) fn into_parts(self) -> (State, Changes) {
        (self.base, self.changes.into_iter().collect())
    }
}

#[cfg(test)]
mod tests {
    use std::collections::BTreeMap;

    use proptest::collection::{btree_map, vec};
    use proptest::prelude::*;
    use proptest::test_runner::RngSeed;

    use super::*;

    proptest! {
        #![proptest_config(ProptestConfig { rng_seed: RngSeed::Fixed(1), failure_persistence: None, ..Default::default() })]

        #[test]
        fn it_behaves_as_a_sorted_map(
            stored in btree_map(vec(0..3u8, 1..4), vec(any::<u8>(), 1), 0..20),
            steps in vec((vec((vec(0..3u8, 1..4), any::<Option<u8>>()), 0..6), any::<bool>()), 0..6),
            prefix in vec(0..3u8, 0..3),
        ) {
            let changes = stored.iter().map(|(key, value)| (key.clone(), Some(value.clone()))).collect();
            let mut overlay = Overlay::new(State::empty().apply(&changes).unwrap());
            let mut model: BTreeMap<_, _> = stored;
            for (writes, undo) in steps {
                let (mark, before) = (overlay.mark(), model.clone());
                for (key, value) in writes {
                    overlay.write(key.clone(), value.map(|byte| vec![byte]));
                    prop_assert_eq!(overlay.read(&key, |bytes| bytes[0]), value);
                    match value {
                        Some(byte) => model.insert(key, vec![byte]),
                        None => model.remove(&key),
                    };
                }
                if undo {
                    // So that the sorted keys hold some that the roll-back must take out.
                    overlay.entries(Vec::new(), &[]).count();
                    overlay.roll_back(mark);
                    model = before;
                }
                let expected = model.clone().into_iter().filter(|(key, _)| key.starts_with(&prefix));
                prop_assert_eq!(Vec::from_iter(overlay.entries(prefix.clone(), &prefix)), Vec::from_iter(expected));
            }
        }
    }
}
