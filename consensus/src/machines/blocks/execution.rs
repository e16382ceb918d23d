//! A block's way through the executor and the store: checked, saved, logged as accepted, committed.

use runoff_primitives::{Block, Hash, Slot};

use super::{BlockPool, Input};
use crate::machines::peers;
use crate::slots::SlotClock;
use crate::tree::Standing;
use crate::{BitSet, Envelope, ExecutorRequest, Halt, Notice, Now, Outbox, StoreRequest};

impl BlockPool {
    /// The latest slot that has started on an honest clock: this node's, or that of one of more than f leaders.
    fn started_slot(&self, now: Now) -> Slot {
        let slot = self.clock.slot(now);
        let early = self.holdings.values().map(|held| &held.header).filter(|header| header.slot > slot);
        let mut early = Vec::from_iter(early.filter_map(|header| Some((header.slot, header.author?))));
        early.sort_unstable();
        let mut leaders = BitSet::default();
        let mut latest_of_each = early.into_iter().rev().filter(|(_, leader)| leaders.insert(leader.get()));
        latest_of_each.nth(self.chain.committee().faulty()).map_or(slot, |(slot, _)| slot)
    }

    /// Has every body checked whose parent is valid and whose slot has started.
    pub(super) fn start_checks(&mut self, now: Now, out: &mut Outbox) {
        let (tree, slot) = (&self.tree, self.started_slot(now));
        let waiting = self.holdings.values().filter(|held| held.body.is_some() && !held.busy);
        let mut parents_first = Vec::from_iter(waiting.map(|held| held.header.clone()));
        parents_first.sort_by_key(|header| header.height());
        for header in parents_first.iter().filter(|header| tree.standing(header.hash) == Some(Standing::Unchecked)) {
            let parent_is_valid = tree.is_executed_tip(header.parent());
            let parent_is_busy = self.holdings.get(&header.parent()).is_some_and(|parent| parent.busy);
            let Some(held) = self.holdings.get_mut(&header.hash) else { continue };
            // An accepted block never waits for its slot, as a wrong clock must not stop a node from following the
            // chain. Nor does it, or one that the voter needs, wait for its parent to reach the disk, so that catching
            // up saves many blocks at once.
            let may_follow = parent_is_valid || parent_is_busy && self.wants.asked_bodies.contains(&header.hash);
            let ready = may_follow && (header.slot <= slot || held.vouched)
                || (parent_is_valid || parent_is_busy) && tree.within(tree.accepted.hash, header.hash);
            if let Some(body) = held.body.as_ref().filter(|_| ready) {
                held.busy = true;
                let block = Block { header: held.header.header.clone(), body: body.clone() };
                out.send(Envelope::Executor(ExecutorRequest::Check(block)));
            }
        }
    }

    pub(super) fn block_checked(&mut self, hash: Hash, verdict: Result<(), String>, out: &mut Outbox) {
        let unchecked = self.tree.standing(hash) == Some(Standing::Unchecked);
        let Some(held) = self.holdings.get_mut(&hash).filter(|_| unchecked) else { return };
        match (verdict, held.body.clone(), held.header.author) {
            (Ok(()), Some(body), _) => {
                let block = Block { header: held.header.header.clone(), body };
                let then = Box::new(Input::BlockSaved(hash).into());
                out.send(Envelope::Store(StoreRequest::SaveBlock { block, then }));
            }
            (Err(reason), _, Some(author)) => {
                out.notice(Notice::InvalidBlock { hash, author, reason: reason.clone() });
                held.refusal = Some(reason);
                self.tree_mut().condemn(hash, Standing::Invalid);
                self.drop_useless_bodies();
            }
            _ => {}
        }
    }

    /// A block counts as valid only now that it is durable, since a vote for it promises to serve its body.
    pub(super) fn block_saved(&mut self, hash: Hash, out: &mut Outbox) {
        let unchecked = self.tree.standing(hash) == Some(Standing::Unchecked);
        let Some(held) = self.holdings.get_mut(&hash).filter(|_| unchecked) else { return };
        held.busy = false;
        if let Some(body) = held.body.take().filter(|_| held.header.height() > self.tree.accepted.height()) {
            out.send(peers::Input::BlockValidated { header: held.header.clone(), body, from: held.from });
        }
        self.tree_mut().set_standing(hash, Standing::Valid);
    }

    /// Marks the highest proven block as accepted, and logs the chain up to the highest one that is valid.
    pub(super) fn follow_proofs(&mut self, now: Now, out: &mut Outbox) {
        let mut loggable = None;
        for (hash, proof) in self.proofs.values() {
            match self.tree.standing(*hash) {
                Some(Standing::Valid) => loggable = Some((*hash, proof)),
                Some(Standing::Invalid | Standing::Dead) => return out.notice(Notice::Halt(self.why_refused(*hash))),
                _ => {}
            }
        }
        if let Some((hash, proof)) = loggable.filter(|_| !self.committing) {
            let uncommitted = self.tree.ancestry(hash).take_while(|header| header.hash != self.tree.committed().hash);
            let mut blocks = Vec::from_iter(uncommitted.map(|header| header.hash));
            blocks.reverse();
            let then = Box::new(Input::BlocksLogged(blocks.clone()).into());
            out.send(Envelope::Store(StoreRequest::Accept { blocks, proof: proof.clone(), then }));
            self.committing = true;
        }
        let highest = self.proofs.values().rev().find_map(|(hash, _)| self.tree.header(*hash)).cloned();
        if let Some(accepted) = highest.filter(|header| header.height() > self.tree.accepted.height()) {
            self.clock = SlotClock::new(self.chain.params(), accepted.slot, now.monotonic_ms);
            out.clock_set(self.clock);
            self.tree_mut().accepted = accepted;
        }
    }

    fn why_refused(&self, proven: Hash) -> Halt {
        let refused = self.tree.ancestry(proven).find_map(|header| {
            let reason = self.holdings.get(&header.hash)?.refusal.clone()?;
            Some(Halt::AcceptedBlockInvalid { hash: header.hash, height: header.height(), reason })
        });
        refused.unwrap_or(Halt::Fork { ours: self.tree.committed().hash, theirs: proven })
    }

    pub(super) fn blocks_logged(&mut self, blocks: Vec<Hash>, out: &mut Outbox) {
        for block in &blocks {
            self.tree_mut().commit(*block);
            self.holdings.remove(block);
        }
        let height = self.tree.committed().height();
        self.proofs = self.proofs.split_off(&height.next());
        self.committing = false;
        self.drop_useless_bodies();
        out.send(Envelope::Executor(ExecutorRequest::Commit(blocks)));
        out.send(peers::Input::BlockCommitted(height));
    }

    fn drop_useless_bodies(&mut self) {
        for (hash, held) in &mut self.holdings {
            if matches!(self.tree.standing(*hash), Some(Standing::Dead | Standing::Invalid)) {
                (held.body, held.unasked_bytes) = (None, 0);
            }
        }
    }
}
