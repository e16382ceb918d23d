//! The nodes of the tree, and their hashes.
//!
//! Every path from the root passes through exactly one [`Page`] and ends in [`Leaves`]. Neither takes part in hashing.

use std::sync::Arc;

use runoff_primitives::{Hash, sha256};

use crate::StateError;
use crate::bits::{Position, bit, first_difference};
use crate::leaves::{self, Entry, Leaves, Pair};
use crate::page::Page;

/// About what a branch takes in memory, with the allocator's share.
pub(crate) const BRANCH_BYTES: usize = 112;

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

/// The keys below a branch agree on every bit before `position`, and that bit picks the child.
pub(crate) struct Branch {
    pub(crate) position: Position,
    pub(crate) weight: u32,
    pub(crate) hash: Hash,
    pub(crate) children: [Node; 2],
}

impl Branch {
    pub(crate) fn warm_children(&self) {
        self.children.iter().for_each(Node::warm);
    }
}

impl Drop for Branch {
    fn drop(&mut self) {
        self.warm_children();
    }
}

#[derive(Clone)]
pub(crate) enum Node {
    Leaves(Leaves),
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
            Self::Leaves(leaves) => leaves.hash(),
            Self::Branch(branch) => branch.hash,
            Self::Page(page) => page.hash,
        }
    }

    /// About how many bytes this subtree takes when all of it is in memory.
    pub(crate) fn weight(&self) -> u32 {
        match self {
            Self::Leaves(leaves) => u32::try_from(leaves.weight()).unwrap_or(u32::MAX),
            Self::Branch(branch) => branch.weight,
            Self::Page(page) => page.weight,
        }
    }

    /// Has the processor fetch this node while it gets on with other work. A large tree's cost is mostly such waits.
    pub(crate) fn warm(&self) {
        std::hint::black_box(match self {
            Self::Leaves(leaves) => leaves.count(),
            Self::Branch(branch) => Arc::strong_count(branch) + branch.weight as usize,
            Self::Page(page) => Arc::strong_count(page) + page.weight as usize,
        });
    }

    /// Follows the bits of `key` to the bottom, shows each branch on the way to `visit`, and gives the end to `read`.
    pub(crate) fn descend<T>(
        &self,
        key: &[u8],
        visit: &mut impl FnMut(&Branch),
        read: impl FnOnce(&Leaves) -> T,
    ) -> Result<T, StateError> {
        let mut node = self;
        loop {
            match node {
                Self::Leaves(leaves) => return Ok(read(leaves)),
                Self::Page(page) => return page.content()?.descend(key, visit, read),
                Self::Branch(branch) => {
                    visit(branch);
                    node = &branch.children[bit(key, branch.position)];
                }
            }
        }
    }

    /// The entry that `key` leads to: its own, if it has one. No key here shares more bits with `key`.
    pub(crate) fn nearest(&self, key: &[u8]) -> Result<Entry, StateError> {
        self.descend(key, &mut |_| {}, |leaves| leaves.clone().into_entry(leaves.nearest(key)))
    }

    /// The subtree, without pages, of `pairs`, whose keys rise and are within the limit.
    pub(crate) fn of(pairs: &[Pair]) -> Option<Self> {
        let mut pending = Vec::from_iter(Some(pairs).filter(|pairs| !pairs.is_empty()));
        Self::assemble(std::iter::from_fn(|| {
            let mut pairs = pending.pop()?;
            while !leaves::fit(pairs) {
                let position = first_difference(pairs[0].0, pairs[pairs.len() - 1].0).expect("keys differ");
                let (left, right) = pairs.split_at(pairs.partition_point(|(key, _)| bit(key, position) == 0));
                pending.push(right);
                pairs = left;
            }
            Some((pairs[0].0, Self::Leaves(Leaves::new(pairs))))
        }))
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
            let position = first_difference(last_key, key)?;
            while let Some((left, deeper)) = edge.pop_if(|(_, other)| *other > position) {
                last = Self::branch(deeper, [left, last]);
            }
            edge.push((last, position));
            (last_key, last) = (key, node);
        }
        Some(edge.into_iter().rfold(last, |right, (left, position)| Self::branch(position, [left, right])))
    }
}
