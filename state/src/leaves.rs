//! The bottom of the tree: a subtree of about a dozen keys in one buffer, which is copied whole when it changes.

use std::ops::Range;
use std::sync::Arc;

use bytes::Bytes;
use parity_scale_codec::{Compact, CompactLen, Decode, Encode};
use runoff_primitives::{Hash, sha256};

use crate::bits::{Position, bit, first_difference};
use crate::node::{branch_hash, leaf_hash};

/// A key and its value.
pub(crate) type Pair<'a> = (&'a [u8], &'a [u8]);

/// The most that several keys in one buffer weigh. A single key may weigh more.
pub(crate) const MAX_LEAVES_WEIGHT: usize = 2400;
/// What a key takes beside its own bytes and its value's: a slot, a branch's hash and two lengths.
const PAIR_OVERHEAD: usize = 40;
const _: () = assert!(MAX_LEAVES_WEIGHT / PAIR_OVERHEAD < u64::BITS as usize, "a `u64` has a bit for each key");

const CACHE_LINE_BYTES: usize = 64;
const HASH_BYTES: usize = 32;
const SLOTS_START: usize = HASH_BYTES + 1;
const SLOT_BYTES: usize = 4;
/// The counts of the `Arc`, and the allocator's share.
const ALLOCATION_BYTES: usize = 32;

/// One or more keys that make a whole subtree. Branch `i` is the one that parts key `i` from the next.
///
/// The buffer has the subtree's hash; the count of keys; for each key a slot, with where it starts and its branch's
/// position; each branch's hash; and the keys and values, encoded as in a page.
#[derive(Clone)]
pub(crate) struct Leaves(Arc<[u8]>);

/// Whether `pairs` may share a buffer.
pub(crate) fn fit(pairs: &[Pair]) -> bool {
    let add = |weight: usize, (key, value): &Pair| {
        Some(weight + PAIR_OVERHEAD + key.len() + value.len()).filter(|weight| *weight <= MAX_LEAVES_WEIGHT)
    };
    pairs.len() == 1 || pairs.iter().try_fold(0, add).is_some()
}

/// Takes a SCALE byte string off the front of `bytes`.
pub(crate) fn take_field<'a>(bytes: &mut &'a [u8]) -> Option<&'a [u8]> {
    // The two short forms are on the path of every read, and the general decoder is slow.
    let (length, rest) = match **bytes {
        [only, ref rest @ ..] if only & 3 == 0 => (usize::from(only >> 2), rest),
        [low, high @ 1..=255, ref rest @ ..] if low & 3 == 1 => {
            (usize::from(u16::from_le_bytes([low, high]) >> 2), rest)
        }
        _ => (Compact::<u32>::decode(bytes).ok()?.0 as usize, *bytes),
    };
    *bytes = rest;
    bytes.split_off(..length)
}

impl Leaves {
    /// `pairs` are in key order, and [`fit`].
    pub(crate) fn new(pairs: &[Pair]) -> Self {
        let field_bytes = |field: &[u8]| Compact::compact_len(&(field.len() as u64)) + field.len();
        let table_bytes = Self::table_bytes(pairs.len());
        let mut buffer = Vec::with_capacity(
            table_bytes + pairs.iter().map(|(key, value)| field_bytes(key) + field_bytes(value)).sum::<usize>(),
        );
        buffer.resize(table_bytes, 0);
        buffer[HASH_BYTES] = u8::try_from(pairs.len()).expect("they fit");
        for (index, pair) in pairs.iter().enumerate() {
            let start = u16::try_from(buffer.len()).expect("they fit");
            let position = pairs.get(index + 1).map(|next| first_difference(pair.0, next.0).expect("keys differ"));
            let slot = [start.to_le_bytes(), position.unwrap_or_default().to_le_bytes()];
            buffer[SLOTS_START + index * SLOT_BYTES..][..SLOT_BYTES].copy_from_slice(slot.as_flattened());
            pair.encode_to(&mut buffer);
        }
        Self(buffer.into()).rehashed(u64::MAX)
    }

    /// A copy with these values, if each replaces one of the same length. Only the branches above them are hashed.
    pub(crate) fn overwritten<'a>(&self, changes: impl Iterator<Item = (&'a [u8], Option<&'a [u8]>)>) -> Option<Self> {
        let (mut copy, mut changed) = (None, 0);
        for (key, value) in changes {
            let (index, value) = (self.nearest(key), value?);
            let (old_key, old_value) = self.pair(index);
            if old_key != key || old_value.len() != value.len() {
                return None;
            }
            let end = self.end(index);
            let copy = copy.get_or_insert_with(|| Self(Arc::from(&self.0[..])));
            copy.buffer()[end - value.len()..end].copy_from_slice(value);
            changed |= 1 << index;
        }
        Some(copy?.rehashed(changed))
    }

    fn buffer(&mut self) -> &mut [u8] {
        Arc::get_mut(&mut self.0).expect("only a new buffer is written to")
    }

    fn rehashed(mut self, changed: u64) -> Self {
        let hash = self.rehash(0..self.count(), changed);
        self.buffer()[..HASH_BYTES].copy_from_slice(&hash.0);
        self
    }

    /// The hash of a subtree, after renewing those of its branches that have a `changed` key below them.
    fn rehash(&mut self, keys: Range<usize>, changed: u64) -> Hash {
        let is_changed = changed & ((1 << keys.end) - (1 << keys.start)) != 0;
        let Some(top) = self.top(&keys).filter(|_| is_changed) else { return self.hash_of(&keys) };
        let children = [self.rehash(keys.start..top + 1, changed), self.rehash(top + 1..keys.end, changed)];
        let (hash, start) = (branch_hash(self.position(top), children), self.hash_start(top));
        self.buffer()[start..][..HASH_BYTES].copy_from_slice(&hash.0);
        hash
    }

    /// Leaves' hashes are not kept: few are needed for a change, and they would take a sixth more memory.
    fn hash_of(&self, keys: &Range<usize>) -> Hash {
        match self.top(keys) {
            Some(top) => self.hash_at(self.hash_start(top)),
            None => {
                let (key, value) = self.pair(keys.start);
                leaf_hash(key, &sha256(&[value]))
            }
        }
    }

    fn hash_at(&self, start: usize) -> Hash {
        Hash(*self.0[start..].first_chunk().expect("the table holds it"))
    }

    pub(crate) fn hash(&self) -> Hash {
        self.hash_at(0)
    }

    pub(crate) fn count(&self) -> usize {
        self.0[HASH_BYTES].into()
    }

    pub(crate) fn weight(&self) -> usize {
        ALLOCATION_BYTES + self.0.len()
    }

    fn table_bytes(count: usize) -> usize {
        SLOTS_START + count * SLOT_BYTES + (count - 1) * HASH_BYTES
    }

    fn hash_start(&self, branch: usize) -> usize {
        SLOTS_START + self.count() * SLOT_BYTES + branch * HASH_BYTES
    }

    fn number_at(&self, start: usize) -> u16 {
        u16::from_le_bytes([self.0[start], self.0[start + 1]])
    }

    fn start(&self, index: usize) -> usize {
        self.number_at(SLOTS_START + index * SLOT_BYTES).into()
    }

    fn end(&self, index: usize) -> usize {
        if index + 1 == self.count() { self.0.len() } else { self.start(index + 1) }
    }

    fn position(&self, branch: usize) -> Position {
        self.number_at(SLOTS_START + branch * SLOT_BYTES + 2)
    }

    /// The branch at the top of the subtree of these keys, unless there is one key.
    fn top(&self, keys: &Range<usize>) -> Option<usize> {
        let slots = self.0[SLOTS_START..].as_chunks::<SLOT_BYTES>().0[keys.start..keys.end - 1].iter();
        // The position and the index in one number, so that finding the least needs no jump.
        let numbered =
            (keys.start..).zip(slots).map(|(at, [.., low, high])| u32::from_le_bytes([at as u8, *low, *high, 0]));
        numbered.min().map(|least| (least & 0xff) as usize)
    }

    /// Follows the bits of `key`, showing `visit` each branch's position and the keys that are not taken.
    fn descend(&self, key: &[u8], mut visit: impl FnMut(Position, Range<usize>)) -> usize {
        let mut keys = 0..self.count();
        while let Some(top) = self.top(&keys) {
            let (position, left, right) = (self.position(top), keys.start..top + 1, top + 1..keys.end);
            let (taken, other) = if bit(key, position) == 0 { (left, right) } else { (right, left) };
            visit(position, other);
            keys = taken;
        }
        keys.start
    }

    /// The index of the key that `key` leads to: itself, if it is here.
    pub(crate) fn nearest(&self, key: &[u8]) -> usize {
        self.descend(key, |_, _| {})
    }

    /// As [`Self::nearest`], adding to `path` each branch's position and the hash of the child that is not taken.
    pub(crate) fn prove(&self, key: &[u8], path: &mut Vec<(Position, Hash)>) -> usize {
        self.descend(key, |position, other| path.push((position, self.hash_of(&other))))
    }

    pub(crate) fn pair(&self, index: usize) -> Pair<'_> {
        let mut bytes = &self.0[self.start(index)..];
        let mut field = || take_field(&mut bytes).expect("the buffer was encoded here");
        (field(), field())
    }

    pub(crate) fn pairs(&self) -> impl Iterator<Item = Pair<'_>> {
        (0..self.count()).map(|index| self.pair(index))
    }

    /// Each key and then its value, as SCALE byte strings.
    pub(crate) fn encoded(&self) -> &[u8] {
        &self.0[self.start(0)..]
    }

    pub(crate) fn get(&self, key: &[u8]) -> Option<Bytes> {
        let (_, value) = Some(self.pair(self.nearest(key))).filter(|(found, _)| *found == key)?;
        // Whoever keeps a small value should not keep its neighbours too.
        Some(match self.count() {
            1 => Bytes::from_owner(self.0.clone()).slice(self.0.len() - value.len()..),
            _ => Bytes::copy_from_slice(value),
        })
    }

    /// Asks the processor for the whole buffer at once, rather than for one part after another.
    pub(crate) fn warm(&self) {
        std::hint::black_box(
            self.0.iter().take(MAX_LEAVES_WEIGHT).step_by(CACHE_LINE_BYTES).fold(0, |all, byte| all | byte),
        );
    }

    pub(crate) fn into_entry(self, index: usize) -> Entry {
        Entry { leaves: self, index }
    }
}

/// A key and its value.
#[derive(Clone)]
pub struct Entry {
    leaves: Leaves,
    index: usize,
}

impl Entry {
    /// The key.
    pub fn key(&self) -> &[u8] {
        self.leaves.pair(self.index).0
    }

    /// The value.
    pub fn value(&self) -> &[u8] {
        self.leaves.pair(self.index).1
    }
}
