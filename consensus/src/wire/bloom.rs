//! The Bloom filter that helps a receiver tell which of a voter's votes is linked.

use parity_scale_codec::{Decode, Encode};
use runoff_primitives::Hash;

/// With 34 bits an entry, 23 probes give false positives under one time in 10⁷.
const BITS_PER_ENTRY: usize = 34;
const PROBES: u64 = 23;

/// A filter of vote hashes. It is not signed, and a wrong one only costs a request for the list.
#[derive(Clone, Debug, PartialEq, Eq, Encode, Decode)]
pub struct Bloom(Vec<u8>);

impl Bloom {
    /// The filter of `hashes`.
    pub fn of(hashes: &[Hash]) -> Self {
        let mut bytes = vec![0; Self::bytes_for(hashes.len())];
        for bit in hashes.iter().flat_map(|hash| probes(hash, Self::bytes_for(hashes.len()))) {
            bytes[bit / 8] |= 1 << (bit % 8);
        }
        Self(bytes)
    }

    fn bytes_for(entries: usize) -> usize {
        (entries * BITS_PER_ENTRY).div_ceil(8)
    }

    pub(crate) fn is_sized_for(&self, entries: usize) -> bool {
        self.0.len() == Self::bytes_for(entries)
    }

    /// False only if `hash` is not among them.
    pub fn may_contain(&self, hash: &Hash) -> bool {
        !self.0.is_empty() && probes(hash, self.0.len()).all(|bit| self.0[bit / 8] >> (bit % 8) & 1 == 1)
    }
}

/// The hash is uniform already, so it seeds a generator whose high bits pick each probe.
fn probes(hash: &Hash, bytes: usize) -> impl Iterator<Item = usize> {
    let word = |at: usize| hash.0[at..at + 8].iter().fold(0, |word, byte| word << 8 | u64::from(*byte));
    let (mut state, step) = (word(0), word(8) | 1);
    (0..PROBES).map(move |_| {
        state = state.wrapping_mul(0x5851_f42d_4c95_7f2d).wrapping_add(step);
        ((u128::from(state) * (bytes as u128 * 8)) >> 64) as usize
    })
}

#[cfg(test)]
mod tests {
    use runoff_primitives::sha256;

    use super::*;

    #[test]
    fn holds_its_members_and_next_to_nothing_else() {
        let hash = |n: u32| sha256(&[&n.to_le_bytes()]);
        for size in [3, 100] {
            let members = Vec::from_iter((0..size).map(hash));
            let filter = Bloom::of(&members);
            assert!(members.iter().all(|member| filter.may_contain(member)));
            assert_eq!((size..50_000).filter(|n| filter.may_contain(&hash(*n))).count(), 0);
        }
    }
}
