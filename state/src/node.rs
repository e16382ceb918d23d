//! The nodes of the tree, and their hashes.
//!
//! Every path from the root passes through exactly one [`Page`]. Pages take no part in hashing.

use std::sync::Arc;

use bytes::Bytes;
use runoff_primitives::{Hash, sha256};

use crate::StateError;
use crate::bits::{Position, bit};
use crate::page::Page;

/// About what a branch takes in memory, with the allocator's share.
pub(crate) const BRANCH_BYTES: usize = 112;
/// About what a leaf takes in memory beside its key and value.
const LEAF_BYTES: usize = 64;

pub(crate) fn empty_hash() -> Hash {
    sha256(&[])
}

pub(crate) fn leaf_hash(key: &[u8], value_hash: &Hash) -> Hash {
    sha256(&[&[0], &value_hash.0, key])
}

pub(crate) fn branch_hash(position: Position, [left, right]: [Hash; 2]) -> Hash {
    let mut preimage = [1; 67];
    preimage[1..3].copy_from_slice(&position.to_le_bytes());
    preimage[3..35].copy_from_slice(&left.0);
    preimage[35..].copy_from_slice(&right.0);
    sha256(&[&preimage])
}

/// A key and its value. To save memory it is one allocation: the hash, the key's length, the key, the value.
#[derive(Clone)]
pub struct Entry(Arc<[u8]>);

impl Entry {
    const KEY_START: usize = 34;

    pub(crate) fn new(key: &[u8], value: &[u8]) -> Self {
        let key_length = u16::try_from(key.len()).expect("keys in the tree are within the limit");
        Self([&leaf_hash(key, &sha256(&[value])).0[..], &key_length.to_le_bytes(), key, value].concat().into())
    }

    fn value_start(&self) -> usize {
        Self::KEY_START + usize::from(u16::from_le_bytes([self.0[32], self.0[33]]))
    }

    /// The key.
    pub fn key(&self) -> &[u8] {
        &self.0[Self::KEY_START..self.value_start()]
    }

    /// The value.
    pub fn value(&self) -> &[u8] {
        &self.0[self.value_start()..]
    }

    pub(crate) fn into_value(self) -> Bytes {
        let start = self.value_start();
        Bytes::from_owner(self.0).slice(start..)
    }

    pub(crate) fn memory_bytes(&self) -> usize {
        LEAF_BYTES + self.0.len() - Self::KEY_START
    }
}

/// The keys below a branch agree on every bit before `position`, and that bit picks the child.
pub(crate) struct Branch {
    pub(crate) position: Position,
    pub(crate) weight: u32,
    pub(crate) hash: Hash,
    pub(crate) children: [Node; 2],
}

#[derive(Clone)]
pub(crate) enum Node {
    Leaf(Entry),
    Branch(Arc<Branch>),
    Page(Arc<Page>),
}

impl Node {
    pub(crate) fn branch(position: Position, children: [Self; 2]) -> Self {
        let hash = branch_hash(position, [children[0].hash(), children[1].hash()]);
        let weight = children[0].weight().saturating_add(children[1].weight()).saturating_add(BRANCH_BYTES as u32);
        Self::Branch(Arc::new(Branch { position, weight, hash, children }))
    }

    pub(crate) fn hash(&self) -> Hash {
        match self {
            Self::Leaf(entry) => Hash(*entry.0.first_chunk().expect("an entry starts with its hash")),
            Self::Branch(branch) => branch.hash,
            Self::Page(page) => page.hash,
        }
    }

    /// About how many bytes this subtree takes when all of it is in memory.
    pub(crate) fn weight(&self) -> u32 {
        match self {
            Self::Leaf(entry) => u32::try_from(entry.memory_bytes()).unwrap_or(u32::MAX),
            Self::Branch(branch) => branch.weight,
            Self::Page(page) => page.weight,
        }
    }

    /// Follows the bits of `key` to a leaf, showing each branch to `visit`. No key here shares more bits with `key`.
    pub(crate) fn descend(&self, key: &[u8], visit: &mut impl FnMut(&Branch)) -> Result<Entry, StateError> {
        let mut node = self;
        loop {
            match node {
                Self::Leaf(entry) => return Ok(entry.clone()),
                Self::Page(page) => return page.content()?.descend(key, visit),
                Self::Branch(branch) => {
                    visit(branch);
                    node = &branch.children[bit(key, branch.position)];
                }
            }
        }
    }

    /// The leaf that `key` leads to: its own, if it has one.
    pub(crate) fn nearest(&self, key: &[u8]) -> Result<Entry, StateError> {
        self.descend(key, &mut |_| {})
    }

    /// Joins subtrees that are in key order, each given with a key that it holds. `None` if they cannot form a tree.
    pub(crate) fn assemble<'a>(parts: impl IntoIterator<Item = (&'a [u8], Self)>) -> Option<Self> {
        // The right edge of the tree so far: finished left children, each with the position of its branch.
        let mut edge: Vec<(Self, Position)> = Vec::new();
        let mut parts = parts.into_iter();
        let (mut last_key, mut last) = parts.next()?;
        for (key, node) in parts {
            if key <= last_key || key.len() > crate::MAX_KEY_BYTES {
                return None;
            }
            let position = crate::bits::first_difference(last_key, key)?;
            while let Some((left, deeper)) = edge.pop_if(|(_, other)| *other > position) {
                last = Self::branch(deeper, [left, last]);
            }
            edge.push((last, position));
            (last_key, last) = (key, node);
        }
        Some(edge.into_iter().rfold(last, |right, (left, position)| Self::branch(position, [left, right])))
    }
}
