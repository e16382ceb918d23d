//! Slots, and this validator's proposals.

use std::sync::Arc;

use runoff_primitives::{Block, Hash, Slot};

use super::{blocks, voter};
use crate::checked::{CheckedHeader, HeaderRef};
use crate::crypto::Signer;
use crate::routing::LeaderSchedulerInput;
use crate::{Chain, Envelope, ExecutorRequest, Machine, Now, Outbox, RecordWrite, StoreRequest};

/// The longest sleep, so that a jump of the clock is noticed soon.
const MAX_SLEEP_MS: u64 = 1000;

#[derive(Clone, Debug)]
pub(crate) enum Input {
    /// The voter's answer to `ChooseParent`. It gives none while this node must not sign.
    ParentChosen {
        slot: Slot,
        parent: Hash,
        parent_slot: Slot,
    },
    BlockBuilt {
        slot: Slot,
        block: Option<Block>,
    },
}

/// Announces each slot, and has a block built, sealed and recorded when this node leads.
pub struct LeaderScheduler {
    chain: Arc<Chain>,
    signer: Option<Arc<dyn Signer>>,
    slot: Option<Slot>,
    last_sealed: Slot,
    /// One block is built at a time, so a slow executor is not buried in requests.
    building: bool,
}

impl LeaderScheduler {
    pub(crate) fn new(chain: &Arc<Chain>, signer: Option<Arc<dyn Signer>>, own_block: Option<&HeaderRef>) -> Self {
        let last_sealed = own_block.map_or(Slot(0), |header| header.slot);
        Self { chain: chain.clone(), signer, slot: None, last_sealed, building: false }
    }
}

impl Machine for LeaderScheduler {
    const NAME: &str = "LeaderScheduler";
    type Input = LeaderSchedulerInput;

    fn handle(&mut self, _now: Now, input: Self::Input, out: &mut Outbox) {
        let Some(signer) = &self.signer else { return };
        let params = self.chain.params();
        match input.0 {
            Input::ParentChosen { slot, parent, parent_slot } if !self.building => {
                self.building = true;
                let allow_empty = slot.since(parent_slot).saturating_mul(params.slot_ms) >= params.max_idle_ms;
                let claim = params.claim(slot, signer.index());
                out.send(Envelope::Executor(ExecutorRequest::Build { parent, claim, allow_empty }));
            }
            Input::ParentChosen { .. } => {}
            Input::BlockBuilt { slot, block } => {
                self.building = false;
                let Some(Block { header, body }) = block.filter(|_| slot > self.last_sealed) else { return };
                self.last_sealed = slot;
                let header = CheckedHeader::trusted(self.chain.seal(header, &**signer));
                let mut write = RecordWrite::default();
                write.own_block(&header.header);
                let then = Some(Box::new(blocks::Input::BlockProposed { header, body }.into()));
                out.send(Envelope::Store(StoreRequest::WriteRecord { write, then }));
            }
        }
    }

    fn tick(&mut self, now: Now, out: &mut Outbox) -> Option<u64> {
        let params = self.chain.params();
        let slot = params.slot_at(now.unix_ms);
        if self.slot.replace(slot) != Some(slot) {
            out.send(blocks::Input::SlotStarted);
            let leads = |signer: &Arc<dyn Signer>| self.chain.leader_rank(slot, signer.index()).is_some();
            if slot > self.last_sealed && self.signer.as_ref().is_some_and(leads) {
                out.send(voter::Input::ChooseParent(slot));
            }
        }
        Some((params.slot_ms - now.unix_ms % params.slot_ms).min(MAX_SLEEP_MS))
    }
}
