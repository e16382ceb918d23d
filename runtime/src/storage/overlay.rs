//! A block's changes so far, on top of its parent's state, with a way back.

use std::iter;
use std::ops::Bound;

use runoff_primitives::hex;
use runoff_state::{Changes, MAX_KEY_BYTES, State};

use crate::guard::readable;

pub(crate) struct Overlay {
    base: State,
    changes: Changes,
    journal: Vec<Undo>,
}

/// A key that was written, with the entry that the changes had for it before.
type Undo = (Vec<u8>, Option<Option<Vec<u8>>>);

impl Overlay {
    pub(crate) fn new(base: State) -> Self {
        Self { base, changes: Changes::new(), journal: Vec::new() }
    }

    pub(crate) fn read<T>(&self, key: &[u8], reader: impl FnOnce(&[u8]) -> T) -> Option<T> {
        match self.changes.get(key) {
            Some(changed) => changed.as_deref().map(reader),
            None => readable(self.base.get(key)).as_deref().map(reader),
        }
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
        let before = match self.changes.get_mut(&key) {
            Some(entry) => Some(std::mem::replace(entry, value)),
            None => self.changes.insert(key.clone(), value),
        };
        self.journal.push((key, before));
    }

    /// The entries under `prefix` whose keys are `start` or later, in key order.
    pub(crate) fn entries(&self, prefix: Vec<u8>, start: &[u8]) -> impl Iterator<Item = (Vec<u8>, Vec<u8>)> + use<'_> {
        let mut stored = readable(self.base.entries_from(start)).map(readable).peekable();
        let mut changed = self.changes.range::<[u8], _>((Bound::Included(start), Bound::Unbounded)).peekable();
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
        self.journal.len()
    }

    pub(crate) fn roll_back(&mut self, mark: usize) {
        for (key, before) in self.journal.drain(mark..).rev() {
            match before {
                Some(entry) => self.changes.insert(key, entry),
                None => self.changes.remove(&key),
            };
        }
    }

    /// Gives up the way back, and with it every mark.
    pub(crate) fn forget_journal(&mut self) {
        self.journal.clear();
    }

    pub(crate) fn into_parts(self) -> (State, Changes) {
        (self.base, self.changes)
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
                    overlay.roll_back(mark);
                    model = before;
                }
                let expected = model.clone().into_iter().filter(|(key, _)| key.starts_with(&prefix));
                prop_assert_eq!(Vec::from_iter(overlay.entries(prefix.clone(), &prefix)), Vec::from_iter(expected));
            }
        }
    }
}
