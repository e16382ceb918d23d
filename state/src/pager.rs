//! Saving states, and opening them again. The caller does the I/O.
//!
//! A store holds pages, and a journal of changes that leads from them to the saved state. In a large state nearly every
//! changed key has a page to itself, so a save adds its changes to the journal and writes only some of the pages. They
//! are thus of different ages. Each key that has changed since its page was written has its last value in the journal.

use std::collections::{BTreeMap, BTreeSet};
use std::sync::Arc;
use std::sync::atomic::Ordering::Relaxed;

use parity_scale_codec::{Decode, Encode};
use runoff_primitives::Hash;

use crate::node::Node;
use crate::page::{Cache, Page, PageId, PageSource};
use crate::stretch::Stretch;
use crate::sweep::Sweep;
use crate::{MAX_KEY_BYTES, State, StateError, journal};

/// What places a page in the tree. The summaries of a state's pages are enough to open it.
#[derive(Clone, Debug, PartialEq, Eq, Encode, Decode)]
pub struct PageSummary {
    first_key: Vec<u8>,
    hash: Hash,
    weight: u32,
}

/// One step of a save. All steps of a save must take effect together.
#[derive(Debug)]
pub enum PageWrite {
    /// Store a new page for the journal to start from.
    Add(PageId, PageSummary, Vec<u8>),
    /// The journal does not start from this page any more. Earlier states may read it until it is deleted, or a restart.
    Retire(PageId),
    /// Nothing will read this retired page again.
    Delete(PageId),
    /// Add this record to the end of the journal.
    Journal(Vec<u8>),
    /// Remove so many of the journal's oldest records.
    TrimJournal(usize),
}

/// Follows one line of states into a store, so that each save writes only what changed.
pub struct Pager {
    cache: Arc<Cache>,
    saved: State,
    /// The pages that the journal starts from, by their first keys.
    stored: BTreeMap<Vec<u8>, PageId>,
    /// Pages that no state holds any more. They are deleted once the journal does not start from them.
    released: Vec<PageId>,
    sweep: Sweep,
    next_id: u64,
}

impl Pager {
    /// Opens the state that has these pages, reading none of them. The caller should [`Self::replay`] the journal,
    /// and compare the root.
    ///
    /// Retired pages must be gone from the store, as their ids may be used again.
    pub fn open(
        source: Arc<dyn PageSource>,
        mut pages: Vec<(PageId, PageSummary)>,
        cache_bytes: usize,
    ) -> Result<Self, StateError> {
        let cache = Cache::new(source, cache_bytes);
        pages.sort_unstable_by(|(_, a), (_, b)| a.first_key.cmp(&b.first_key));
        if let Some((id, _)) = pages.iter().find(|(_, page)| page.first_key.len() > MAX_KEY_BYTES) {
            return Err(StateError::Damaged { page: *id });
        }
        let parts =
            pages.iter().map(|(id, page)| (&page.first_key[..], Page::unloaded(page.hash, page.weight, *id, &cache)));
        let root = Node::assemble(parts);
        if let (None, Some((id, _))) = (&root, pages.first()) {
            return Err(StateError::Damaged { page: *id });
        }
        let next_id = pages.iter().map(|(id, _)| id.0 + 1).max().unwrap_or(0);
        let stored = pages.into_iter().map(|(id, page)| (page.first_key, id)).collect();
        Ok(Self {
            cache,
            saved: State::to_be_saved(root),
            stored,
            released: Vec::new(),
            sweep: Sweep::default(),
            next_id,
        })
    }

    /// Makes the changes in the store's whole journal, oldest record first. This reads the pages that they change.
    pub fn replay(&mut self, records: &[Vec<u8>]) -> Result<(), StateError> {
        journal::replay(&mut self.saved, records)?;
        self.sweep.note(records);
        self.reserve(unstored_weight(pages_of(&self.saved)));
        Ok(())
    }

    fn reserve(&self, bytes: usize) {
        self.cache.reserved_bytes.store(bytes, Relaxed);
        self.cache.trim();
    }

    /// The state that was saved last.
    pub fn saved(&self) -> &State {
        &self.saved
    }

    /// The memory that the pages of saved states take now.
    #[cfg(test)]
    pub(crate) fn cached_bytes(&self) -> usize {
        self.cache.resident_bytes() + self.cache.reserved_bytes.load(Relaxed)
    }

    /// Saves `state`, which must descend from [`Self::saved`] or come from [`State::unsaved_copy`].
    ///
    /// `commit` makes all of the writes readable from the source, or fails and makes none.
    pub fn save<E: From<StateError>>(
        &mut self,
        state: &State,
        commit: impl FnOnce(&mut dyn Iterator<Item = Result<PageWrite, StateError>>) -> Result<(), E>,
    ) -> Result<(), E> {
        self.released.extend(self.cache.take_released());
        let (mut sweep, unstored) = (self.sweep.clone(), unstored_weight(pages_of(state)));
        let steps = journal::Trail::take(&self.saved, state);
        let (records, max_unstored) =
            match steps.and_then(|steps| journal::records(&steps, sweep.journal_room(unstored))) {
                // Pages that are not stored cannot leave memory, and some of the cache must be left for those that can.
                Some(records) => (records, self.cache.limit_bytes / 4 * 3),
                None => (Vec::new(), 0),
            };
        let journal_bytes = sweep.note(&records);
        let Swap { retired, added } =
            self.swap(state, |stretches, weights| sweep.advance(stretches, weights, journal_bytes, max_unstored))?;
        let kept = BTreeSet::from_iter(self.stored.values().copied().filter(|id| !retired.contains(id)));

        // Pages are encoded as they are asked for, so a large save is never in memory twice.
        let mut writes = (retired.iter().copied().map(PageWrite::Retire))
            .chain(self.released.iter().copied().filter(|id| !kept.contains(id)).map(PageWrite::Delete))
            .chain(records.into_iter().map(PageWrite::Journal))
            .chain([PageWrite::TrimJournal(sweep.trim())])
            .map(Ok)
            .chain(added.iter().map(|(id, summary, page)| Ok(PageWrite::Add(*id, summary.clone(), page.encode()?))));
        commit(&mut writes)?;
        drop(writes);

        self.next_id += added.len() as u64;
        (self.saved, self.sweep) = (state.clone(), sweep);
        self.released.retain(|id| kept.contains(id));
        self.stored.retain(|_, id| !retired.contains(id));
        self.reserve(unstored - added.iter().map(|(_, summary, _)| summary.weight as usize).sum::<usize>());
        for (id, summary, page) in added {
            self.stored.insert(summary.first_key, id);
            page.mark_saved(id, &self.cache);
        }
        Ok(())
    }

    /// What makes the stored pages those of `state` in the stretches that `choose` picks by their changed pages' weights.
    fn swap<'a>(
        &self,
        state: &'a State,
        choose: impl FnOnce(&[Stretch], &[usize]) -> Vec<bool>,
    ) -> Result<Swap<'a>, StateError> {
        let (stored_keys, stored_ids): (Vec<&[u8]>, Vec<PageId>) =
            self.stored.iter().map(|(key, id)| (&key[..], id)).unzip();
        let keys_by_id = BTreeMap::from_iter(stored_ids.iter().zip(&stored_keys));
        let live = Vec::from_iter(pages_of(state));
        // A stored page may have left memory, and is not read back for this.
        let first_key = |page: &&Arc<Page>| match page.id_in(&self.cache) {
            Some(id) => Ok(keys_by_id.get(&id).expect("a retired page never comes back").to_vec()),
            None => Ok(page.content()?.nearest(&[])?.key().to_vec()),
        };
        let live_keys = live.iter().map(first_key).collect::<Result<Vec<_>, StateError>>()?;
        let stretches = Stretch::all(&stored_keys, &Vec::from_iter(live_keys.iter().map(Vec::as_slice)));
        let weight = |stretch: &Stretch| unstored_weight(live[stretch.live.clone()].iter().copied());
        let chosen = choose(&stretches, &Vec::from_iter(stretches.iter().map(weight)));

        let mut swap = Swap { retired: BTreeSet::new(), added: Vec::new() };
        for (stretch, _) in stretches.into_iter().zip(chosen).filter(|(_, is_chosen)| *is_chosen) {
            swap.retired.extend(&stored_ids[stretch.stored]);
            for (page, first_key) in stretch.live.map(|index| (live[index], &live_keys[index])) {
                if let Some(id) = page.id_in(&self.cache) {
                    swap.retired.remove(&id);
                } else {
                    let summary = PageSummary { first_key: first_key.clone(), hash: page.hash, weight: page.weight };
                    swap.added.push((PageId(self.next_id + swap.added.len() as u64), summary, page));
                }
            }
        }
        Ok(swap)
    }
}

/// The pages that a save takes from those that the journal starts from, and those that it adds.
struct Swap<'a> {
    retired: BTreeSet<PageId>,
    added: Vec<(PageId, PageSummary, &'a Arc<Page>)>,
}

fn unstored_weight<'a>(pages: impl Iterator<Item = &'a Arc<Page>>) -> usize {
    pages.filter(|page| !page.is_stored()).map(|page| page.weight as usize).sum()
}

/// In key order.
fn pages_of(state: &State) -> impl Iterator<Item = &Arc<Page>> {
    let mut pending = Vec::from_iter(&state.root);
    std::iter::from_fn(move || {
        loop {
            match pending.pop()? {
                Node::Page(page) => return Some(page),
                Node::Branch(branch) => pending.extend(branch.children.iter().rev()),
                Node::Leaves(_) => unreachable!("every leaf is in a page"),
            }
        }
    })
}

impl State {
    /// The same state, in memory and tied to no store: what a new [`Pager`] can start from.
    pub fn unsaved_copy(&self) -> Result<Self, StateError> {
        let mut pages = Vec::new();
        for page in pages_of(self) {
            let content = page.content()?;
            pages.push((content.nearest(&[])?, Page::unsaved(content)));
        }
        let root = Node::assemble(pages.iter().map(|(first, page)| (first.key(), page.clone())));
        Ok(Self { added_bytes: self.added_bytes, ..Self::to_be_saved(root) })
    }
}
