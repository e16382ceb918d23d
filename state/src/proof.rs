//! Proofs that a key has a value, or has none.

use parity_scale_codec::{Decode, Encode};
use runoff_primitives::{Hash, sha256};

use crate::StateError;
use crate::bits::{Position, bit};
use crate::node::{Branch, Node, branch_hash, empty_hash, leaf_hash};

/// The path that a key's bits take through a state, and the leaf at its end.
#[derive(Clone, Debug, PartialEq, Eq, Encode, Decode)]
pub struct Proof(Versioned);

#[derive(Clone, Debug, PartialEq, Eq, Encode, Decode)]
enum Versioned {
    /// The path runs from the root: each branch's position, and the hash of the child not taken.
    #[codec(index = 1)]
    V1 { path: Vec<(Position, Hash)>, end: End },
}

#[derive(Clone, Debug, PartialEq, Eq, Encode, Decode)]
enum End {
    #[codec(index = 0)]
    EmptyState,
    #[codec(index = 1)]
    Value(Vec<u8>),
    #[codec(index = 2)]
    OtherKey { key: Vec<u8>, value_hash: Hash },
}

/// Why a proof shows nothing.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
#[non_exhaustive]
pub enum ProofError {
    /// It is about another state or another key, or was altered.
    #[error("the proof leads to the state root {found}, not to {expected}")]
    WrongRoot {
        /// The root that the verifier trusts.
        expected: Hash,
        /// The root that the proof gives.
        found: Hash,
    },
    /// It claims that the key is absent, yet ends at that key.
    #[error("the proof of absence ends at the very key that it calls absent")]
    KeyIsPresent,
}

impl Proof {
    pub(crate) fn of(root: Option<&Node>, key: &[u8]) -> Result<Self, StateError> {
        let mut path = Vec::new();
        let Some(root) = root else { return Ok(Self(Versioned::V1 { path, end: End::EmptyState })) };
        let mut visit =
            |branch: &Branch| path.push((branch.position, branch.children[1 - bit(key, branch.position)].hash()));
        let leaves = root.descend(key, &mut visit, Clone::clone)?;
        let index = leaves.prove(key, &mut path);
        let leaf = leaves.into_entry(index);
        let end = if leaf.key() == key {
            End::Value(leaf.value().to_vec())
        } else {
            End::OtherKey { key: leaf.key().to_vec(), value_hash: sha256(&[leaf.value()]) }
        };
        Ok(Self(Versioned::V1 { path, end }))
    }

    /// The value of `key` in the state whose root is `root`, or `None` if it is proven absent.
    pub fn verify(&self, root: Hash, key: &[u8]) -> Result<Option<&[u8]>, ProofError> {
        let Versioned::V1 { path, end } = &self.0;
        let (end_hash, value) = match end {
            End::EmptyState => (empty_hash(), None),
            End::Value(value) => (leaf_hash(key, &sha256(&[value])), Some(&value[..])),
            End::OtherKey { key: other, .. } if other == key => return Err(ProofError::KeyIsPresent),
            End::OtherKey { key: other, value_hash } => (leaf_hash(other, value_hash), None),
        };
        let found = path.iter().rfold(end_hash, |taken, (position, other)| {
            branch_hash(*position, if bit(key, *position) == 0 { [taken, *other] } else { [*other, taken] })
        });
        if found == root { Ok(value) } else { Err(ProofError::WrongRoot { expected: root, found }) }
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::{Changes, State};

    #[test]
    fn a_present_key_cannot_be_shown_absent() {
        let state = State::empty().apply(&Changes::from([(vec![1], Some(vec![7])), (vec![2], Some(vec![8]))])).unwrap();
        let Proof(Versioned::V1 { path, .. }) = state.prove(&[1]).unwrap();
        let end = End::OtherKey { key: vec![1], value_hash: sha256(&[&[7]]) };
        assert_eq!(Proof(Versioned::V1 { path, end }).verify(state.root(), &[1]), Err(ProofError::KeyIsPresent));

        let Proof(Versioned::V1 { path, .. }) = state.prove(&[2]).unwrap();
        let end = End::OtherKey { key: vec![2], value_hash: sha256(&[&[8]]) };
        let by_its_neighbour = Proof(Versioned::V1 { path, end });
        assert!(matches!(by_its_neighbour.verify(state.root(), &[1]), Err(ProofError::WrongRoot { .. })));
    }
}
