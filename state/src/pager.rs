//! Saving states, and opening them again. The caller does the I/O.
//!
//! A store holds the pages of one state, and a journal of the changes from there to the saved state. In a large state
//! nearly every changed key has a page to itself, so most saves only add to the journal. Once that is a fair part of
//! the pages that it changes, a save writes those pages and empties it.

use std::sync::Arc;
use std::sync::atomic::Ordering::Relaxed;

use parity_scale_codec::{Decode, Encode};
use runoff_primitives::Hash;

use crate::node::Node;
use crate::page::{Cache, Page, PageId, PageSource};
use crate::{MAX_KEY_BYTES, State, StateError, journal};

/// Pages are written once they weigh less than this many times the journal. More would mean more writing, and less
/// would mean a slower start.
const PAGES_PER_JOURNAL: usize = 4;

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
    /// Store a new page of the saved state.
    Add(PageId, PageSummary, Vec<u8>),
    /// The page is no part of the saved state any more. Earlier states may read it until it is deleted, or a restart.
    Retire(PageId),
    /// Nothing will read this retired page again.
    Delete(PageId),
    /// Add this record to the end of the journal.
    Journal(Vec<u8>),
    /// Empty the journal.
    ClearJournal,
}

/// Follows one line of states into a store, so that each save writes only what changed.
pub struct Pager {
    cache: Arc<Cache>,
    saved: State,
    /// The pages that the journal starts from, sorted.
    saved_ids: Vec<PageId>,
    /// Pages that no state holds any more. They are deleted once the journal does not start from them.
    released: Vec<PageId>,
    journal_bytes: usize,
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
        let mut saved_ids = Vec::from_iter(pages.iter().map(|(id, _)| *id));
        saved_ids.sort_unstable();
        let next_id = saved_ids.last().map_or(0, |id| id.0 + 1);
        Ok(Self { cache, saved: State::to_be_saved(root), saved_ids, released: Vec::new(), journal_bytes: 0, next_id })
    }

    /// Makes the changes in the store's whole journal, oldest record first. This reads the pages that they change.
    pub fn replay(&mut self, records: &[Vec<u8>]) -> Result<(), StateError> {
        journal::replay(&mut self.saved, records)?;
        self.journal_bytes = records.iter().map(Vec::len).sum();
        self.reserve(unstored_bytes(&self.saved));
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
        let unstored = unstored_bytes(state);
        // Pages that are not stored cannot leave memory, and some of the cache must be left for those that can.
        let steps = journal::Trail::take(&self.saved, state).filter(|_| unstored <= self.cache.limit_bytes / 4 * 3);
        let room = (unstored / PAGES_PER_JOURNAL).saturating_sub(self.journal_bytes);
        let records = steps.and_then(|steps| journal::records(&steps, room));
        let Some(records) = records else { return self.save_pages(state, commit) };

        let bytes: usize = records.iter().map(Vec::len).sum();
        let is_needed = |id: &PageId| self.saved_ids.binary_search(id).is_ok();
        let deleted = self.released.iter().copied().filter(|id| !is_needed(id)).map(PageWrite::Delete);
        commit(&mut deleted.chain(records.into_iter().map(PageWrite::Journal)).map(Ok))?;
        self.released.retain(is_needed);
        self.journal_bytes += bytes;
        self.saved = state.clone();
        self.reserve(unstored);
        Ok(())
    }

    fn save_pages<E: From<StateError>>(
        &mut self,
        state: &State,
        commit: impl FnOnce(&mut dyn Iterator<Item = Result<PageWrite, StateError>>) -> Result<(), E>,
    ) -> Result<(), E> {
        let (mut ids, mut added) = (Vec::with_capacity(self.saved_ids.len()), Vec::new());
        for page in pages_of(state) {
            ids.push(page.id_in(&self.cache).unwrap_or_else(|| {
                let id = PageId(self.next_id + added.len() as u64);
                added.push((id, page));
                id
            }));
        }
        ids.sort_unstable();
        let retired = Vec::from_iter(self.saved_ids.iter().filter(|id| ids.binary_search(id).is_err()));
        assert_eq!(ids.len() + retired.len(), self.saved_ids.len() + added.len(), "a retired page came back");

        // Pages are encoded as they are asked for, so a large save is never in memory twice.
        let mut writes = (retired.into_iter().copied().map(PageWrite::Retire))
            .chain(self.released.iter().copied().map(PageWrite::Delete))
            .chain([PageWrite::ClearJournal])
            .map(Ok)
            .chain(added.iter().map(|(id, page)| {
                let first_key = page.content()?.nearest(&[])?.key().to_vec();
                Ok(PageWrite::Add(*id, PageSummary { first_key, hash: page.hash, weight: page.weight }, page.encode()?))
            }));
        commit(&mut writes)?;
        drop(writes);

        self.next_id += added.len() as u64;
        (self.saved, self.saved_ids) = (state.clone(), ids);
        self.released.clear();
        self.journal_bytes = 0;
        self.reserve(0);
        for (id, page) in added {
            page.mark_saved(id, &self.cache);
        }
        Ok(())
    }
}

fn unstored_bytes(state: &State) -> usize {
    pages_of(state).filter(|page| !page.is_stored()).map(|page| page.weight as usize).sum()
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
