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
    verified: Mutex<Verified>,
}

impl Chain {
    /// A chain whose blocks hold at most `max_block_bytes` of transactions.
    pub fn new(genesis_hash: Hash, validators: Vec<ValidatorKey>, max_block_bytes: u32) -> Self {
        Self(Arc::new(Shared { genesis_hash, validators, max_block_bytes, verified: Mutex::default() }))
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

    pub(crate) fn verified(&self) -> MutexGuard<'_, Verified> {
        self.0.verified.lock().unwrap_or_else(PoisonError::into_inner)
    }
}

impl fmt::Debug for Chain {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_tuple("Chain").field(&self.0.genesis_hash).finish()
    }
}

/// Fingerprints of good signatures, each with all that it signs. Forgetting one costs only a second check.
#[derive(Default)]
pub(crate) struct Verified {
    recent: HashSet<Hash>,
    older: HashSet<Hash>,
}

impl Verified {
    /// At least this many are remembered, and at most twice as many: under 9 MB.
    const GENERATION: usize = 110_000;

    pub(crate) fn contains(&self, fingerprint: &Hash) -> bool {
        self.recent.contains(fingerprint) || self.older.contains(fingerprint)
    }

    pub(crate) fn insert(&mut self, fingerprint: Hash) {
        if self.recent.len() >= Self::GENERATION {
            std::mem::swap(&mut self.recent, &mut self.older);
            self.recent.clear();
        }
        self.recent.insert(fingerprint);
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
    use runoff_primitives::sha256;

    use super::*;

    #[test]
    fn the_oldest_signatures_are_forgotten() {
        let fingerprint = |n: usize| sha256(&[&n.to_le_bytes()]);
        let mut verified = Verified::default();
        (0..=2 * Verified::GENERATION).for_each(|n| verified.insert(fingerprint(n)));
        assert!(!verified.contains(&fingerprint(Verified::GENERATION - 1)));
        assert!(verified.contains(&fingerprint(Verified::GENERATION)));
    }
}
