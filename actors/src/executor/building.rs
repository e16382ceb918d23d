//! Building this node's blocks, at a pace that the machine can keep.
//!
//! A block that reaches the next leader after its slot has started gets a rival, and every node then executes both. That
//! makes the next block later still. So under load a block is kept small, cut short, or left to the next leader.

use std::time::{Duration, Instant, SystemTime};

use runoff_primitives::{Block, DigestItem, SlotClaim};
use runoff_runtime::{BlockError, Built, Refusal};

use super::{BuildBlock, Executor};

/// A few heavy transactions that do not fit do not make a block full.
const MAX_MISFITS: usize = 16;

impl Executor {
    fn is_late_for(&self, claim: SlotClaim) -> bool {
        let half_way = Duration::from_millis(claim.time_ms) + self.slot / 2;
        SystemTime::UNIX_EPOCH.elapsed().is_ok_and(|now| now > half_way)
    }

    pub(super) fn build(&mut self, request: BuildBlock) -> Result<Option<Block>, BlockError> {
        let BuildBlock { parent: chosen, claim, allow_empty } = request;
        // Consensus chose before it heard of the checks that were ahead of this request.
        let parent = self.forks.deepest_before(chosen, claim.slot);
        // Only to a fresh block, so the chain moves; and never twice running, so slow blocks cannot shut a leader out.
        self.gave_way = !self.gave_way && parent != chosen && self.is_late_for(claim);
        if self.gave_way {
            return Ok(None);
        }
        let Some(parent) = self.forks.get(&parent).filter(|parent| self.end_after(parent).is_none()) else {
            return Ok(None);
        };
        // Until the next block has migrated it, the state does not fit the metadata that clients are given.
        let allow_empty = allow_empty || parent.header.digest.logs.contains(&DigestItem::RuntimeEnvironmentUpdated);
        let (chain, pool) = (self.client.chain(), self.client.pool());
        let candidates = pool.candidates(self.forks.bodies_up_to(&parent.hash), chain.max_block_bytes() as usize);
        if candidates.is_empty() && !allow_empty {
            return Ok(None);
        }

        let started = Instant::now();
        let mut builder = self.client.runtimes().at(&parent.state)?.build_block(parent.at(chain), claim)?;
        let (mut rest, mut room, batch_size) = (&candidates[..], self.pace.block(), self.pace.batch());
        let (mut refused, mut misfits) = (Vec::new(), 0);
        // The first batch is offered however late it is. Those that are refused take no room.
        while room > 0 && !rest.is_empty() {
            let batch;
            (batch, rest) = rest.split_at(batch_size.min(room).min(rest.len()));
            let verdicts = builder.push_all(batch)?;
            misfits += verdicts.iter().filter(|verdict| **verdict == Err(Refusal::BlockFull)).count();
            room -= verdicts.iter().flatten().count();
            refused.extend(batch.iter().zip(verdicts).filter_map(|(it, verdict)| Some((it.hash(), verdict.err()?))));
            // The wall clock alone would not do, as it can jump back.
            if misfits > MAX_MISFITS || self.is_late_for(claim) || started.elapsed() > self.slot / 2 {
                break;
            }
        }
        let Built { block, executed, left_out } = builder.finish()?;
        self.pace.note(claim.author, block.body.len(), started.elapsed());
        // A nonce that is ahead counts too, or unjudged junk could keep its place in every block's offer.
        let doubtful = refused.into_iter().chain(left_out).filter(|(_, refusal)| *refusal != Refusal::BlockFull);
        let doubtful = Vec::from_iter(doubtful.map(|(hash, _)| hash));
        if !doubtful.is_empty() {
            pool.recheck(doubtful);
        }
        if block.body.is_empty() && !allow_empty {
            return Ok(None);
        }
        self.forks.remember_built(block.header.clone(), executed);
        Ok(Some(block))
    }
}
