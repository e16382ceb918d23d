//! The chain and the block that a runtime is asked about.

use std::collections::HashSet;
use std::fmt;
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};

use runoff_primitives::{Hash, Header};
use runoff_state::State;

/// A validator's ed25519 signing key.
pub type ValidatorKey = [u8; 32];

/// What a runtime knows of its chain besides the state.
///
/// Clones share one memory of the signatures found good. A node makes one `Chain` and gives clones to its pool, its
/// executor and its RPC server, and so checks each signature once.
#[derive(Clone)]
pub struct Chain(Arc<Shared>);

struct Shared {
    genesis_hash: Hash,
    validators: Vec<ValidatorKey>,
    max_block_bytes: u32,
    verified: Recent,
    spoilers: Recent,
}

impl Chain {
    /// A chain whose blocks hold at most `max_block_bytes` of transactions.
    pub fn new(genesis_hash: Hash, validators: Vec<ValidatorKey>, max_block_bytes: u32) -> Self {
        let (verified, spoilers) = (Recent::keeping(110_000), Recent::keeping(10_000));
        Self(Arc::new(Shared { genesis_hash, validators, max_block_bytes, verified, spoilers }))
    }

    /// The hash of block 0.
    pub fn genesis_hash(&self) -> Hash {
        self.0.genesis_hash
    }

    /// The validators' signing keys, in the spec's order.
    pub fn validators(&self) -> &[ValidatorKey] {
        &self.0.validators
    }

    /// The most that consensus lets a block's transactions add up to.
    pub fn max_block_bytes(&self) -> u32 {
        self.0.max_block_bytes
    }

    /// Fingerprints of good signatures, each with all that it signs: under 9 MB. Forgetting one costs a second check.
    pub(crate) fn verified(&self) -> &Recent {
        &self.0.verified
    }

    /// Transactions that made a pallet reject a block that this node was building.
    pub(crate) fn spoilers(&self) -> &Recent {
        &self.0.spoilers
    }
}

impl fmt::Debug for Chain {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_tuple("Chain").field(&self.0.genesis_hash).finish()
    }
}

type Generation = HashSet<Hash, foldhash::fast::RandomState>;

/// A set of hashes that forgets the oldest.
pub(crate) struct Recent {
    at_least: usize,
    /// The newer generation, then the older.
    generations: Mutex<[Generation; 2]>,
}

impl Recent {
    /// Remembers the last `at_least`, and never more than twice as many.
    fn keeping(at_least: usize) -> Self {
        Self { at_least, generations: Mutex::default() }
    }

    fn generations(&self) -> MutexGuard<'_, [Generation; 2]> {
        self.generations.lock().unwrap_or_else(PoisonError::into_inner)
    }

    pub(crate) fn contains(&self, hash: &Hash) -> bool {
        self.generations().iter().any(|generation| generation.contains(hash))
    }

    pub(crate) fn insert(&self, hash: Hash) {
        let [newer, older] = &mut *self.generations();
        if newer.len() >= self.at_least {
            std::mem::swap(newer, older);
            newer.clear();
        }
        newer.insert(hash);
    }
}

/// A block, with the state after it.
#[derive(Clone, Copy)]
pub struct At<'a> {
    /// Its chain.
    pub chain: &'a Chain,
    /// Its header, seal included.
    pub header: &'a Header,
    /// The state after it.
    pub state: &'a State,
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_oldest_hashes_are_forgotten() {
        let recent = Recent::keeping(3);
        (0..7).for_each(|n| recent.insert(Hash([n; 32])));
        assert_eq!(Vec::from_iter((0..7).filter(|n| recent.contains(&Hash([*n; 32])))), [3, 4, 5, 6]);
    }
}
