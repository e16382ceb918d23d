//! A stand-in for the runtime. Its state is a count of transactions, and a hash of the blocks so far.

use std::collections::BTreeMap;

use parity_scale_codec::Encode;
use runoff_primitives::{Block, Body, Digest, Extrinsic, Hash, Header, SlotClaim, sha256};

use crate::Load;

/// How many transactions the chain up to `header` holds.
pub(crate) fn transactions(header: &Header) -> u64 {
    header.state_root.0.first_chunk().copied().map_or(0, u64::from_le_bytes)
}

fn state_after(parent: &Header, extrinsics_root: Hash, count: usize) -> Hash {
    let mut root = sha256(&[&parent.state_root.0, &extrinsics_root.0]);
    root.0[..8].copy_from_slice(&transactions(parent).wrapping_add(count as u64).to_le_bytes());
    root
}

/// A transaction of `bytes` with its length, or of 9 if that is more.
pub(crate) fn transaction(tag: u64, bytes: usize) -> Extrinsic {
    let length_bytes = if bytes <= 1 << 14 { 2 } else { 4 };
    let mut content = tag.encode();
    content.resize(bytes.saturating_sub(length_bytes).max(content.len()), 0);
    Extrinsic::from_content(&content)
}

/// An unsealed, valid child of `parent`.
pub(crate) fn child(parent: &Header, claim: SlotClaim, body: Body) -> Block {
    let extrinsics_root = body.root();
    let header = Header {
        parent_hash: parent.hash(),
        number: parent.number.next(),
        state_root: state_after(parent, extrinsics_root, body.len()),
        extrinsics_root,
        digest: Digest { logs: vec![claim.into()] },
    };
    Block { header, body }
}

pub(crate) fn executes(parent: &Header, Block { header, body }: &Block) -> bool {
    header.state_root == state_after(parent, header.extrinsics_root, body.len())
}

impl Load {
    /// How many transactions there are to include by `now_ms`, if that is limited.
    pub(crate) fn emitted(self, now_ms: u64) -> Option<u64> {
        let Self::Batches { count, period_ms, .. } = self else { return None };
        Some((now_ms / period_ms + 1) * count)
    }

    fn body(self, parent: &Header, now_ms: u64) -> Option<Body> {
        let first = transactions(parent);
        let (count, bytes) = match self {
            Self::Scripted => return None,
            Self::Constant { bytes } => (1, bytes),
            Self::Batches { count, bytes, .. } => (self.emitted(now_ms)?.saturating_sub(first).min(count), bytes),
        };
        Some(Vec::from_iter((first..first + count).map(|tag| transaction(tag, bytes))).into())
    }
}

/// One node's executor. Like the real one, it has the states of the committed block and its checked descendants only.
pub(crate) struct Executor {
    states: BTreeMap<Hash, Header>,
    committed: Hash,
}

impl Executor {
    pub(crate) fn new(committed: &Header) -> Self {
        Self { states: BTreeMap::from([(committed.hash(), committed.clone())]), committed: committed.hash() }
    }

    pub(crate) fn build(&self, parent: Hash, claim: SlotClaim, load: Load, now_ms: u64) -> Option<Block> {
        let parent = self.states.get(&parent)?;
        Some(child(parent, claim, load.body(parent, now_ms)?))
    }

    /// Whether the block is valid. None if its parent's state is not here.
    pub(crate) fn check(&mut self, hash: Hash, block: &Block) -> Option<bool> {
        let valid = executes(self.states.get(&block.header.parent_hash)?, block);
        if valid {
            self.states.insert(hash, block.header.clone());
        }
        Some(valid)
    }

    /// Says whether `blocks` are checked, and follow on from the committed block.
    pub(crate) fn commit(&mut self, blocks: &[Hash]) -> bool {
        for block in blocks {
            if self.states.get(block).is_none_or(|header| header.parent_hash != self.committed) {
                return false;
            }
            self.committed = *block;
        }
        let mut states = Vec::from_iter(std::mem::take(&mut self.states));
        states.sort_by_key(|(_, header)| header.number);
        for (hash, header) in states {
            if hash == self.committed || self.states.contains_key(&header.parent_hash) {
                self.states.insert(hash, header);
            }
        }
        true
    }
}
