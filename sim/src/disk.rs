//! One node's disk: what is durable, and what is still on its way there.

use std::collections::{BTreeMap, VecDeque};
use std::convert::Infallible;
use std::ops::RangeInclusive;

use rand::{Rng, RngExt};
use runoff_consensus::{ChainLog, Envelope, FinalityProof, Record, Recovered, StoreRequest};
use runoff_primitives::{Block, Body, Hash, Header, Height};

/// Writes to one file keep their order. The two files are independent.
#[derive(Clone, Copy, Debug)]
pub(crate) enum File {
    SigningRecord,
    BlockLog,
}

#[derive(Default)]
pub(crate) struct Disk {
    record: Record,
    accepted: BTreeMap<Hash, Block>,
    saved: BTreeMap<Hash, Block>,
    proofs: BTreeMap<Height, FinalityProof>,
    pending: [VecDeque<StoreRequest>; 2],
    busy_until_ms: [u64; 2],
}

impl Disk {
    /// Queues a write that would be done at `done_ms` on an idle disk, and says when it will be.
    pub(crate) fn begin(&mut self, file: File, write: StoreRequest, done_ms: u64) -> u64 {
        self.pending[file as usize].push_back(write);
        let busy_until_ms = &mut self.busy_until_ms[file as usize];
        *busy_until_ms = done_ms.max(*busy_until_ms);
        *busy_until_ms
    }

    /// Makes the oldest write to `file` durable, and gives what follows it.
    pub(crate) fn finish(&mut self, file: File) -> Option<Box<Envelope>> {
        match self.pending[file as usize].pop_front()? {
            StoreRequest::WriteRecord { write, then } => {
                for range in write.remove {
                    self.record.extract_if(range, |_, _| true).for_each(drop);
                }
                self.record.extend(write.put);
                then
            }
            StoreRequest::SaveBlock { block, then } => {
                if block.header.number > self.height() {
                    self.saved.insert(block.header.hash(), block);
                }
                Some(then)
            }
            StoreRequest::Accept { blocks, proof, then } => {
                for hash in blocks {
                    self.accepted.insert(hash, self.saved.remove(&hash).expect("only a saved block is accepted"));
                }
                self.saved.retain(|_, block| block.header.number > proof.header.number);
                self.proofs.insert(proof.header.number, *proof);
                Some(then)
            }
            StoreRequest::Read(_) => None,
        }
    }

    /// Some of the oldest pending writes turn out to be durable, and the rest are lost.
    pub(crate) fn lose_power(&mut self, rng: &mut impl Rng) {
        for file in [File::SigningRecord, File::BlockLog] {
            for _ in 0..rng.random_range(0..=self.pending[file as usize].len()) {
                self.finish(file);
            }
        }
        (self.pending, self.busy_until_ms) = Default::default();
    }

    pub(crate) fn recover(&self) -> Recovered {
        Recovered {
            record: self.record.clone(),
            accepted: self.proofs.values().next_back().cloned(),
            saved: self.saved.values().cloned().collect(),
        }
    }

    pub(crate) fn height(&self) -> Height {
        self.proofs.keys().next_back().copied().unwrap_or_default()
    }

    pub(crate) fn block(&self, hash: Hash) -> Option<&Block> {
        self.saved.get(&hash).or_else(|| self.accepted.get(&hash))
    }

    /// Whether some durable row of the signing record holds `signature`.
    pub(crate) fn has_recorded(&self, signature: &[u8]) -> bool {
        self.record.values().any(|row| row.windows(signature.len()).any(|bytes| bytes == signature))
    }
}

impl ChainLog for Disk {
    type Error = Infallible;

    fn header(&self, hash: Hash) -> Result<Option<Header>, Infallible> {
        Ok(self.block(hash).map(|block| block.header.clone()))
    }

    fn body(&self, hash: Hash) -> Result<Option<Body>, Infallible> {
        Ok(self.block(hash).map(|block| block.body.clone()))
    }

    fn last_proof_in(&self, heights: RangeInclusive<Height>) -> Result<Option<FinalityProof>, Infallible> {
        Ok(self.proofs.range(heights).next_back().map(|(_, proof)| proof.clone()))
    }

    fn first_proof_from(&self, height: Height) -> Result<Option<FinalityProof>, Infallible> {
        Ok(self.proofs.range(height..).next().map(|(_, proof)| proof.clone()))
    }
}
