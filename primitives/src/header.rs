//! Substrate's five-field header, and the digest items in which Runoff keeps its own data.

use parity_scale_codec::{Compact, Decode, DecodeAll, Encode, Error, Input, decode_vec_with_len};
use scale_info::TypeInfo;

use crate::{Body, Hash, Height, Slot, ValidatorIndex, blake2_256};

/// Marks the digest items that belong to Runoff's consensus.
pub const ENGINE_ID: [u8; 4] = *b"RNOF";

/// One entry of a header's digest.
#[derive(Clone, Debug, PartialEq, Eq, Encode, Decode, TypeInfo)]
pub enum DigestItem {
    /// Free for a runtime's own use.
    #[codec(index = 0)]
    Other(Vec<u8>),
    /// Data for a consensus engine. Genesis carries the hash of the consensus parameters here.
    #[codec(index = 4)]
    Consensus([u8; 4], Vec<u8>),
    /// The leader's signature on the rest of the header. Always last.
    #[codec(index = 5)]
    Seal([u8; 4], Vec<u8>),
    /// What the leader fixed before execution: a [`SlotClaim`]. Always first.
    #[codec(index = 6)]
    PreRuntime([u8; 4], Vec<u8>),
    /// Tells clients to read the metadata again.
    #[codec(index = 8)]
    RuntimeEnvironmentUpdated,
}

/// The extra data of a header.
#[derive(Clone, Debug, Default, PartialEq, Eq, Encode, TypeInfo)]
pub struct Digest {
    /// The items, in order.
    pub logs: Vec<DigestItem>,
}

impl Digest {
    /// An item of one byte takes 32 in memory, so a long list is refused unread.
    const MAX_ITEMS: u32 = 16;
}

impl Decode for Digest {
    fn decode<I: Input>(input: &mut I) -> Result<Self, Error> {
        match Compact::<u32>::decode(input)?.0 {
            count @ ..=Self::MAX_ITEMS => Ok(Self { logs: decode_vec_with_len(input, count as usize)? }),
            _ => Err("too many items in a digest".into()),
        }
    }
}

/// Who made a block, and when.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Encode, Decode)]
pub struct SlotClaim {
    /// The slot that the block fills.
    pub slot: Slot,
    /// The start of that slot, in milliseconds after the Unix epoch.
    pub time_ms: u64,
    /// The leader that seals the block.
    pub author: ValidatorIndex,
}

impl From<SlotClaim> for DigestItem {
    fn from(claim: SlotClaim) -> Self {
        Self::PreRuntime(ENGINE_ID, claim.encode())
    }
}

/// A block's header. It commits to the state after its own block.
#[derive(Clone, Debug, PartialEq, Eq, Encode, Decode)]
pub struct Header {
    /// The hash of the block before; zero in genesis.
    pub parent_hash: Hash,
    /// The block's height.
    pub number: Height,
    /// The root of the state after this block.
    pub state_root: Hash,
    /// [`Body::root`] of this block's body.
    pub extrinsics_root: Hash,
    /// The slot claim, the runtime's items, then the seal.
    pub digest: Digest,
}

impl Header {
    /// The first header of a chain, whose hash commits to both its state and its consensus parameters.
    pub fn genesis(state_root: Hash, consensus_hash: Hash) -> Self {
        Self {
            parent_hash: Hash::default(),
            number: Height(0),
            state_root,
            extrinsics_root: Body::default().root(),
            digest: Digest { logs: vec![DigestItem::Consensus(ENGINE_ID, consensus_hash.0.to_vec())] },
        }
    }

    /// The block's hash.
    pub fn hash(&self) -> Hash {
        self.using_encoded(blake2_256)
    }

    /// The slot claim, if the digest starts with one. Genesis has none.
    pub fn claim(&self) -> Option<SlotClaim> {
        match self.digest.logs.first()? {
            DigestItem::PreRuntime(ENGINE_ID, bytes) => SlotClaim::decode_all(&mut &bytes[..]).ok(),
            _ => None,
        }
    }

    /// The claimed slot; 0 for genesis.
    pub fn slot(&self) -> Slot {
        self.claim().map_or(Slot(0), |claim| claim.slot)
    }

    /// The leader's signature, if the digest ends with one.
    pub fn seal(&self) -> Option<&[u8]> {
        match self.digest.logs.last()? {
            DigestItem::Seal(ENGINE_ID, bytes) => Some(bytes),
            _ => None,
        }
    }

    /// This header as it was before it was sealed: what the runtime makes and the leader signs.
    #[must_use]
    pub fn unsealed(&self) -> Self {
        let mut header = self.clone();
        if self.seal().is_some() {
            header.digest.logs.pop();
        }
        header
    }

    /// This header with the leader's `signature` added.
    #[must_use]
    pub fn sealed(mut self, signature: &[u8]) -> Self {
        self.digest.logs.push(DigestItem::Seal(ENGINE_ID, signature.to_vec()));
        self
    }
}
