//! Blocks, and transactions as the opaque bytes that blocks carry.

use std::ops::Deref;
use std::sync::{Arc, OnceLock};

use parity_scale_codec::{Compact, Decode, DecodeAll, Encode, EncodeLike, Error, Input, Output};

use crate::hash::blake2_256_of_each;
use crate::{Hash, Header, blake2_256, sha256};

/// One transaction as it travels: a compact length and that many bytes. Cheap to clone, and hashed once.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Extrinsic {
    encoded: Arc<[u8]>,
    hash: Hash,
}

impl Extrinsic {
    /// The fewest bytes that may follow the length: a version, a pallet and a call.
    /// It also stops a message of empty transactions from growing greatly as it is decoded.
    const MIN_CONTENT_BYTES: usize = 3;

    /// Puts the length in front of `content`.
    pub fn from_content(content: &[u8]) -> Self {
        let encoded = Arc::<[u8]>::from(content.encode());
        Self { hash: blake2_256(&encoded), encoded }
    }

    /// Reads what a wallet submits: the length, and exactly that many bytes.
    pub fn from_encoded(mut encoded: &[u8]) -> Result<Self, Error> {
        Self::decode_all(&mut encoded)
    }

    /// The bytes, length included.
    pub fn encoded(&self) -> &[u8] {
        &self.encoded
    }

    /// The bytes after the length.
    pub fn content(&self) -> &[u8] {
        let mut rest = self.encoded();
        Compact::<u32>::skip(&mut rest).expect("every constructor writes the length");
        rest
    }

    /// The transaction's hash: Blake2-256 of [`Self::encoded`].
    pub fn hash(&self) -> Hash {
        self.hash
    }
}

impl Encode for Extrinsic {
    fn size_hint(&self) -> usize {
        self.encoded.len()
    }

    fn encode_to<O: Output + ?Sized>(&self, output: &mut O) {
        output.write(&self.encoded);
    }
}

/// An extrinsic's bytes, length included, before they are hashed.
struct Unhashed(Arc<[u8]>);

impl Decode for Unhashed {
    fn decode<I: Input>(input: &mut I) -> Result<Self, Error> {
        /// Room is taken as the bytes come, as the length may be a lie. Most transactions need only one step.
        const STEP_BYTES: usize = 1024;
        let length = Compact::<u32>::decode(input)?;
        let mut missing = length.0 as usize;
        if missing < Extrinsic::MIN_CONTENT_BYTES {
            return Err("too short to be a transaction".into());
        }
        let mut encoded = Vec::with_capacity(size_of::<u64>() + missing.min(STEP_BYTES));
        length.encode_to(&mut encoded);
        while missing > 0 {
            let (start, step) = (encoded.len(), missing.min(STEP_BYTES));
            encoded.resize(start + step, 0);
            input.read(&mut encoded[start..])?;
            missing -= step;
        }
        Ok(Self(encoded.into()))
    }
}

impl Decode for Extrinsic {
    fn decode<I: Input>(input: &mut I) -> Result<Self, Error> {
        Unhashed::decode(input).map(|Unhashed(encoded)| Self { hash: blake2_256(&encoded), encoded })
    }
}

/// A block's transactions, in order. Cheap to clone.
#[derive(Clone, Debug, Default)]
pub struct Body(Arc<(Vec<Extrinsic>, OnceLock<Hash>)>);

impl PartialEq for Body {
    fn eq(&self, other: &Self) -> bool {
        self[..] == other[..]
    }
}

impl Eq for Body {}

impl Encode for Body {
    fn size_hint(&self) -> usize {
        size_of::<u64>() + self.bytes()
    }

    fn encode_to<O: Output + ?Sized>(&self, output: &mut O) {
        self[..].encode_to(output);
    }
}

impl EncodeLike for Body {}

impl Decode for Body {
    fn decode<I: Input>(input: &mut I) -> Result<Self, Error> {
        /// Enough to keep the vector unit busy, and few enough to stay in the cache.
        const HASHED_TOGETHER: usize = 64;
        let unhashed = Vec::<Unhashed>::decode(input)?;
        let hashes = |some: &[Unhashed]| blake2_256_of_each(some.iter().map(|Unhashed(encoded)| &encoded[..]));
        let hashes = Vec::from_iter(unhashed.chunks(HASHED_TOGETHER).flat_map(hashes));
        let join = |(Unhashed(encoded), hash)| Extrinsic { encoded, hash };
        Ok(Vec::from_iter(unhashed.into_iter().zip(hashes).map(join)).into())
    }
}

impl Body {
    /// The bytes of all transactions, lengths included: what block limits count.
    pub fn bytes(&self) -> usize {
        self.iter().map(|extrinsic| extrinsic.encoded().len()).sum()
    }

    /// The root of a SHA-256 tree over the transactions' hashes, shaped as in RFC 6962.
    pub fn root(&self) -> Hash {
        fn subtree(leaves: &[Extrinsic]) -> Hash {
            match leaves {
                [] => sha256(&[]),
                [leaf] => sha256(&[&[0], &leaf.hash.0]),
                _ => {
                    let (left, right) = leaves.split_at(leaves.len().next_power_of_two() / 2);
                    sha256(&[&[1], &subtree(left).0, &subtree(right).0])
                }
            }
        }
        *self.0.1.get_or_init(|| subtree(self))
    }
}

impl From<Vec<Extrinsic>> for Body {
    fn from(extrinsics: Vec<Extrinsic>) -> Self {
        Self(Arc::new((extrinsics, OnceLock::new())))
    }
}

impl Deref for Body {
    type Target = [Extrinsic];

    fn deref(&self) -> &[Extrinsic] {
        &self.0.0
    }
}

/// A header and its body.
#[derive(Clone, Debug, PartialEq, Eq, Encode, Decode)]
pub struct Block {
    /// The header.
    pub header: Header,
    /// The transactions.
    pub body: Body,
}

#[cfg(test)]
mod tests {
    use std::collections::BTreeSet;

    use super::*;

    #[test]
    fn the_root_depends_on_order_and_on_repeats() {
        let root =
            |tags: &[u8]| Body::from(Vec::from_iter(tags.iter().map(|t| Extrinsic::from_content(&[*t; 3])))).root();
        let bodies: [&[u8]; 6] = [&[], &[1], &[1, 2], &[2, 1], &[1, 2, 3], &[1, 2, 3, 3]];
        assert_eq!(BTreeSet::from_iter(bodies.map(root)).len(), bodies.len());
    }

    #[test]
    fn a_decoded_body_has_the_hashes_of_its_transactions_taken_singly() {
        let body = Body::from(Vec::from_iter(
            (3..300).chain([1024, 1025, 20_000]).map(|length| Extrinsic::from_content(&vec![7; length])),
        ));
        assert_eq!(Body::decode_all(&mut &body.encode()[..]).unwrap(), body);
    }

    #[test]
    fn an_extrinsic_is_exactly_as_long_as_it_says() {
        assert_eq!(Extrinsic::from_encoded(&[12, 1, 2, 3]).unwrap().content(), [1, 2, 3]);
        assert!(Extrinsic::from_encoded(&[12, 1, 2]).is_err());
        assert!(Extrinsic::from_encoded(&[12, 1, 2, 3, 4]).is_err());
        assert!(Extrinsic::from_encoded(&[0]).is_err());
        assert!(Extrinsic::from_encoded(&[3, 255, 255, 255, 255, 1, 2, 3]).is_err());
    }
}
