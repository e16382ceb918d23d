//! The 32-byte hash and the functions that make one.

use std::cmp::Ordering;
use std::fmt;
use std::str::FromStr;

use parity_scale_codec::{Decode, Encode};
use scale_info::{Path, Type, TypeInfo, build::Fields};
use sha2::{Digest, Sha256};

use crate::hex::{self, HexError};

/// A 32-byte hash. It prints in full with `{}`, and cut short with `{:?}` or `{:#}`.
#[derive(Clone, Copy, Default, PartialEq, Eq, Hash, Encode, Decode)]
pub struct Hash(pub [u8; 32]);

impl Ord for Hash {
    /// Byte order. The first word nearly always decides, which spares a call to `memcmp` in every map.
    #[inline]
    fn cmp(&self, other: &Self) -> Ordering {
        let first_word = |hash: &Self| hash.0.first_chunk().copied().map(u64::from_be_bytes);
        first_word(self).cmp(&first_word(other)).then_with(|| self.0.cmp(&other.0))
    }
}

impl PartialOrd for Hash {
    #[inline]
    fn partial_cmp(&self, other: &Self) -> Option<Ordering> {
        Some(self.cmp(other))
    }
}

impl AsRef<[u8]> for Hash {
    fn as_ref(&self) -> &[u8] {
        &self.0
    }
}

impl fmt::Display for Hash {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        if f.alternate() { fmt::Debug::fmt(self, f) } else { f.write_str(&hex::encode(self)) }
    }
}

impl fmt::Debug for Hash {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{}…{}", hex::encode(&self.0[..2]), const_hex::encode(&self.0[30..]))
    }
}

impl FromStr for Hash {
    type Err = HexError;

    fn from_str(text: &str) -> Result<Self, HexError> {
        hex::decode_array(text).map(Self)
    }
}

impl serde::Serialize for Hash {
    fn serialize<S: serde::Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        serializer.collect_str(self)
    }
}

impl<'de> serde::Deserialize<'de> for Hash {
    fn deserialize<D: serde::Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        String::deserialize(deserializer)?.parse().map_err(serde::de::Error::custom)
    }
}

impl TypeInfo for Hash {
    type Identity = Self;

    /// Clients map this path to their own hash type.
    fn type_info() -> Type {
        Type::builder()
            .path(Path::new("H256", "primitive_types"))
            .composite(Fields::unnamed().field(|field| field.ty::<[u8; 32]>().type_name("[u8; 32]")))
    }
}

/// SHA-256 of `parts`, joined.
pub fn sha256(parts: &[&[u8]]) -> Hash {
    let mut hasher = Sha256::new();
    for part in parts {
        hasher.update(part);
    }
    Hash(hasher.finalize().into())
}

fn blake2<const N: usize>(bytes: &[u8]) -> [u8; N] {
    let mut out = [0; N];
    out.copy_from_slice(blake2b_simd::Params::new().hash_length(N).hash(bytes).as_bytes());
    out
}

/// Blake2b with 32 bytes of output: the hash of headers and transactions.
pub fn blake2_256(bytes: &[u8]) -> Hash {
    Hash(blake2(bytes))
}

/// [`blake2_256`] of each, four at a time where the processor can.
pub(crate) fn blake2_256_of_each<'a>(inputs: impl Iterator<Item = &'a [u8]>) -> Vec<Hash> {
    use blake2b_simd::many::{HashManyJob, hash_many};
    let mut params = blake2b_simd::Params::new();
    params.hash_length(size_of::<Hash>());
    let mut jobs = Vec::from_iter(inputs.map(|input| HashManyJob::new(&params, input)));
    hash_many(&mut jobs);
    jobs.iter().map(|job| Hash(job.to_hash().as_bytes().try_into().expect("the length that was asked for"))).collect()
}

/// Blake2b with 16 bytes of output, for storage keys that users choose.
pub fn blake2_128(bytes: &[u8]) -> [u8; 16] {
    blake2(bytes)
}

/// XxHash64, for storage keys that users cannot choose.
pub fn twox_64(bytes: &[u8]) -> [u8; 8] {
    twox_hash::XxHash64::oneshot(0, bytes).to_le_bytes()
}

/// XxHash64 under two seeds, for the names of pallets and storage items.
pub fn twox_128(bytes: &[u8]) -> [u8; 16] {
    let half = |seed| u128::from(twox_hash::XxHash64::oneshot(seed, bytes));
    (half(0) | half(1) << 64).to_le_bytes()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn hashes_match_published_values() {
        assert_eq!(hex::encode(twox_128(b"System")), "0x26aa394eea5630e07c48ae0c9558cef7");
        assert_eq!(blake2_256(b"").to_string(), "0x0e5751c026e543b2e8ab2eb06099daa1d1e5df47778f7787faab45cdf12fe3a8");
        assert_eq!(
            sha256(&[b"a", b"bc"]).to_string(),
            "0xba7816bf8f01cfea414140de5dae2223b00361a396177a9cb410ff61f20015ad"
        );
    }
}
