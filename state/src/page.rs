//! Pages: subtrees of some kilobytes that are stored as one, and leave memory once they are stored.

use std::collections::VecDeque;
use std::fmt;
use std::sync::atomic::{AtomicBool, AtomicUsize, Ordering::Relaxed};
use std::sync::{Arc, Mutex, MutexGuard, OnceLock, PoisonError, Weak};

use parity_scale_codec::{Decode, Encode};
use runoff_primitives::Hash;

use crate::iter::Bottom;
use crate::leaves::take_field;
use crate::node::Node;
use crate::{MAX_KEY_BYTES, PieceSource, StateError, archive};

/// The most memory that a page of several keys takes. That is about 150 accounts, or 24 kB encoded.
pub(crate) const MAX_PAGE_WEIGHT: u32 = 32 << 10;

/// More keys than any page or piece holds. It stops a peer's piece of tiny keys from filling memory.
const MAX_ENTRIES: usize = 16_384;

/// A stored page's name. It means nothing to other nodes.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash, Encode, Decode)]
pub struct PageId(pub u64);

impl fmt::Display for PageId {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.0.fmt(f)
    }
}

/// Where stored pages are read back from. What it returns is checked against the page's hash.
pub trait PageSource: Send + Sync {
    /// The bytes that were saved as page `id`.
    fn read(&self, id: PageId) -> Result<Vec<u8>, Box<dyn std::error::Error + Send + Sync>>;
}

pub(crate) struct Page {
    pub(crate) hash: Hash,
    pub(crate) weight: u32,
    used_lately: AtomicBool,
    /// `None` only if `home` or `archive` is set.
    content: Mutex<Option<Node>>,
    home: OnceLock<(PageId, Arc<Cache>)>,
    /// Set if this stands for an archived subtree, which may have any size and holds more such pages.
    archive: Option<Arc<dyn PieceSource>>,
}

impl Page {
    fn node(hash: Hash, weight: u32, content: Option<Node>, home: OnceLock<(PageId, Arc<Cache>)>) -> Node {
        let (used_lately, content) = (false.into(), content.into());
        Node::Page(Arc::new(Self { hash, weight, used_lately, content, home, archive: None }))
    }

    pub(crate) fn archived(hash: Hash, weight: u32, source: Arc<dyn PieceSource>) -> Node {
        let (used_lately, content, home) = Default::default();
        Node::Page(Arc::new(Self { hash, weight, used_lately, content, home, archive: Some(source) }))
    }

    pub(crate) fn unsaved(content: Node) -> Node {
        Self::node(content.hash(), content.weight(), Some(content), OnceLock::new())
    }

    pub(crate) fn unloaded(hash: Hash, weight: u32, id: PageId, cache: &Arc<Cache>) -> Node {
        Self::node(hash, weight, None, (id, cache.clone()).into())
    }

    pub(crate) fn is_stored(&self) -> bool {
        self.home.get().is_some()
    }

    /// Where `cache` has this page, if it is saved.
    pub(crate) fn id_in(&self, cache: &Arc<Cache>) -> Option<PageId> {
        let (id, home) = self.home.get()?;
        assert!(Arc::ptr_eq(home, cache), "a state is saved only by the pager that its ancestor came from");
        Some(*id)
    }

    /// From now on the page can be read back, so it may leave memory.
    pub(crate) fn mark_saved(self: &Arc<Self>, id: PageId, cache: &Arc<Cache>) {
        assert!(self.home.set((id, cache.clone())).is_ok(), "a page is saved once");
        cache.admit(self);
    }

    pub(crate) fn content(self: &Arc<Self>) -> Result<Node, StateError> {
        if let Some(source) = &self.archive {
            return archive::read(source, self.hash);
        }
        self.used_lately.store(true, Relaxed);
        let mut slot = lock(&self.content);
        if let Some(content) = &*slot {
            return Ok(content.clone());
        }
        let (id, cache) = self.home.get().expect("only saved pages leave memory");
        let bytes =
            cache.source.read(*id).map_err(|error| StateError::Unreadable { page: *id, cause: error.to_string() })?;
        let content =
            decode(&bytes).filter(|node| node.hash() == self.hash).ok_or(StateError::Damaged { page: *id })?;
        *slot = Some(content.clone());
        drop(slot);
        cache.admit(self);
        Ok(content)
    }

    pub(crate) fn encode(self: &Arc<Self>) -> Result<Vec<u8>, StateError> {
        encode(&self.content()?)
    }
}

impl Drop for Page {
    fn drop(&mut self) {
        let Some((id, cache)) = self.home.get() else { return };
        if lock(&self.content).is_some() {
            cache.resident_bytes.fetch_sub(self.weight as usize, Relaxed);
        }
        lock(&cache.released).push(*id);
    }
}

/// Each key and then its value, as SCALE byte strings.
pub(crate) fn encode(node: &Node) -> Result<Vec<u8>, StateError> {
    let mut bytes = Vec::with_capacity(node.weight() as usize);
    for leaves in (Bottom { pending: vec![node.clone()] }) {
        bytes.extend_from_slice(leaves?.encoded());
    }
    Ok(bytes)
}

pub(crate) fn decode(mut bytes: &[u8]) -> Option<Node> {
    let mut pairs: Vec<(&[u8], _)> = Vec::new();
    while !bytes.is_empty() {
        let (key, value) = (take_field(&mut bytes)?, take_field(&mut bytes)?);
        if pairs.len() == MAX_ENTRIES || key.len() > MAX_KEY_BYTES || pairs.last().is_some_and(|last| last.0 >= key) {
            return None;
        }
        pairs.push((key, value));
    }
    Node::of(&pairs)
}

/// Keeps the saved pages that are in memory within a limit, by the clock algorithm.
pub(crate) struct Cache {
    source: Arc<dyn PageSource>,
    pub(crate) limit_bytes: usize,
    resident_bytes: AtomicUsize,
    /// The part of the limit that is taken by pages whose changes are only in the journal.
    pub(crate) reserved_bytes: AtomicUsize,
    clock: Mutex<VecDeque<Weak<Page>>>,
    /// Saved pages that no state holds any more.
    released: Mutex<Vec<PageId>>,
}

impl Cache {
    pub(crate) fn new(source: Arc<dyn PageSource>, limit_bytes: usize) -> Arc<Self> {
        let (resident_bytes, reserved_bytes, clock, released) = Default::default();
        Arc::new(Self { source, limit_bytes, resident_bytes, reserved_bytes, clock, released })
    }

    pub(crate) fn resident_bytes(&self) -> usize {
        self.resident_bytes.load(Relaxed)
    }

    pub(crate) fn take_released(&self) -> Vec<PageId> {
        lock(&self.clock).retain(|page| page.strong_count() > 0);
        std::mem::take(&mut lock(&self.released))
    }

    fn admit(&self, page: &Arc<Page>) {
        self.resident_bytes.fetch_add(page.weight as usize, Relaxed);
        lock(&self.clock).push_back(Arc::downgrade(page));
        self.trim();
    }

    pub(crate) fn trim(&self) {
        let mut clock = lock(&self.clock);
        // Readers may mark pages as fast as the hand clears them, so second chances last for one turn.
        let mut second_chances = clock.len();
        while self.resident_bytes() + self.reserved_bytes.load(Relaxed) > self.limit_bytes
            && let Some(weak) = clock.pop_front()
        {
            let Some(oldest) = weak.upgrade() else { continue };
            if oldest.used_lately.swap(false, Relaxed) && second_chances > 0 {
                second_chances -= 1;
                clock.push_back(weak);
            } else if lock(&oldest.content).take().is_some() {
                self.resident_bytes.fetch_sub(oldest.weight as usize, Relaxed);
            }
        }
    }
}

/// No update under these locks can be left half done, so a panic elsewhere spoils nothing.
pub(crate) fn lock<T>(mutex: &Mutex<T>) -> MutexGuard<'_, T> {
    mutex.lock().unwrap_or_else(PoisonError::into_inner)
}
