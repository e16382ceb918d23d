//! A set of small numbers.

use parity_scale_codec::{Decode, Encode, Error, Input, Output};
use smallvec::SmallVec;

/// A set of small numbers, such as validators' indices. Encoded as bytes, lowest bit first, with no zero byte last.
#[derive(Clone, Default, PartialEq, Eq)]
pub struct BitSet(SmallVec<[u64; 4]>);

impl BitSet {
    /// Adds `member`, and says whether it is new.
    pub fn insert(&mut self, member: usize) -> bool {
        if self.0.len() <= member / 64 {
            self.0.resize(member / 64 + 1, 0);
        }
        let new = !self.contains(member);
        self.0[member / 64] |= 1 << (member % 64);
        new
    }

    /// Whether `member` is in the set.
    pub fn contains(&self, member: usize) -> bool {
        self.0.get(member / 64).is_some_and(|word| word >> (member % 64) & 1 == 1)
    }

    /// How many members there are.
    pub fn len(&self) -> usize {
        self.0.iter().map(|word| word.count_ones() as usize).sum()
    }

    /// Whether there is no member.
    pub fn is_empty(&self) -> bool {
        self.0.is_empty()
    }

    /// The members, in order.
    pub fn iter(&self) -> impl Iterator<Item = usize> + '_ {
        self.0.iter().enumerate().flat_map(|(index, &word)| {
            let mut rest = word;
            std::iter::from_fn(move || {
                let bit = (rest != 0).then(|| rest.trailing_zeros() as usize)?;
                rest &= rest - 1;
                Some(index * 64 + bit)
            })
        })
    }

    /// One more than the largest member.
    pub(crate) fn end(&self) -> usize {
        self.0.last().map_or(0, |last| self.0.len() * 64 - last.leading_zeros() as usize)
    }

    pub(crate) fn is_subset(&self, other: &Self) -> bool {
        self.0.len() <= other.0.len() && self.0.iter().zip(&other.0).all(|(ours, theirs)| ours & !theirs == 0)
    }

    pub(crate) fn add_all(&mut self, other: &Self) {
        if self.0.len() < other.0.len() {
            self.0.resize(other.0.len(), 0);
        }
        self.0.iter_mut().zip(&other.0).for_each(|(ours, theirs)| *ours |= theirs);
    }
}

impl FromIterator<usize> for BitSet {
    fn from_iter<I: IntoIterator<Item = usize>>(members: I) -> Self {
        let mut set = Self::default();
        for member in members {
            set.insert(member);
        }
        set
    }
}

impl std::fmt::Debug for BitSet {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        f.debug_set().entries(self.iter()).finish()
    }
}

impl Encode for BitSet {
    fn encode_to<O: Output + ?Sized>(&self, output: &mut O) {
        let bytes: SmallVec<[u8; 32]> = self.0.iter().flat_map(|word| word.to_le_bytes()).collect();
        bytes[..self.end().div_ceil(8)].encode_to(output);
    }
}

impl Decode for BitSet {
    fn decode<I: Input>(input: &mut I) -> Result<Self, Error> {
        let bytes = Vec::<u8>::decode(input)?;
        if bytes.last() == Some(&0) {
            return Err("a bit map ends in a zero byte".into());
        }
        let word = |chunk: &[u8]| chunk.iter().rev().fold(0, |word, byte| word << 8 | u64::from(*byte));
        Ok(Self(bytes.chunks(8).map(word).collect()))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_set_has_one_encoding() {
        let set = BitSet::from_iter([0, 9, 64, 999]);
        assert_eq!((set.len(), set.end(), Vec::from_iter(set.iter())), (4, 1000, vec![0, 9, 64, 999]));
        assert_eq!(BitSet::decode(&mut &set.encode()[..]).unwrap(), set);
        assert_eq!(BitSet::from_iter([0, 9]).encode(), [8, 1, 2]);
        assert!(BitSet::decode(&mut &[8, 1, 0][..]).is_err());
    }

    #[test]
    fn subsets_compare_across_lengths() {
        let (small, large) = (BitSet::from_iter([3]), BitSet::from_iter([3, 70]));
        assert!(small.is_subset(&large) && !large.is_subset(&small) && !BitSet::from_iter([4]).is_subset(&large));
    }
}
