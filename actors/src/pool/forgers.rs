//! Peers whose transactions are ignored for a while, because they sent false signatures.
//!
//! They are not dropped: around a runtime upgrade or the end of an era, an honest peer's signatures fail too.

use std::collections::HashMap;

use runoff_primitives::PeerId;

/// A false signature costs about a hundredth of this to check.
const IGNORED_FOR_EACH_MS: u64 = 10;

#[derive(Default)]
pub(super) struct Forgers {
    /// Each entry took a check to earn, and lapses in proportion, which bounds how many there are.
    ignored_until_ms: HashMap<PeerId, u64>,
}

impl Forgers {
    pub(super) fn note_forgery(&mut self, peer: PeerId, now_ms: u64) {
        let until_ms = self.ignored_until_ms.entry(peer).or_default();
        *until_ms = now_ms.max(*until_ms) + IGNORED_FOR_EACH_MS;
    }

    pub(super) fn is_ignored(&self, peer: &PeerId, now_ms: u64) -> bool {
        self.ignored_until_ms.get(peer).is_some_and(|until_ms| now_ms < *until_ms)
    }

    pub(super) fn forget_lapsed(&mut self, now_ms: u64) {
        self.ignored_until_ms.retain(|_, until_ms| now_ms < *until_ms);
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_peer_is_ignored_in_proportion_to_its_forgeries() {
        let (mut forgers, forger, honest) = (Forgers::default(), PeerId([1; 32]), PeerId([2; 32]));
        (0..100).for_each(|_| forgers.note_forgery(forger, 500));
        forgers.forget_lapsed(1499);
        assert_eq!([1499, 1500].map(|now_ms| forgers.is_ignored(&forger, now_ms)), [true, false]);
        assert!(!forgers.is_ignored(&honest, 500));
        forgers.forget_lapsed(1500);
        assert!(forgers.ignored_until_ms.is_empty());
    }
}
