//! Slots, and this validator's proposals.

use std::sync::Arc;

use runoff_primitives::{Block, Hash, Slot};

use super::{blocks, voter};
use crate::checked::CheckedHeader;
use crate::crypto::Signer;
use crate::routing::LeaderSchedulerInput;
use crate::slots::{SlotClock, UsedSlots};
use crate::{Chain, Envelope, ExecutorRequest, Machine, Notice, Now, Outbox, RecordWrite, StoreRequest};

/// The longest sleep, so that a jump of the clock is noticed soon.
const MAX_SLEEP_MS: u64 = 1000;
/// The operator hears of a disagreement with the clock once it is this large, and then this often.
const NOTABLE_MS: u64 = 2000;
const NOTICE_INTERVAL_MS: u64 = 60_000;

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
    ClockSet(SlotClock),
    /// The latest slot for which peers hold a block under this node's key.
    RecoveryEnded(Slot),
}

/// Announces each slot, and has a block built, sealed and recorded when this node leads.
pub struct LeaderScheduler {
    chain: Arc<Chain>,
    signer: Option<Arc<dyn Signer>>,
    slot: Option<Slot>,
    clock: SlotClock,
    used: UsedSlots,
    next_notice_ms: u64,
    /// One block is built at a time, so a slow executor is not buried in requests.
    building: bool,
}

impl LeaderScheduler {
    pub(crate) fn new(chain: &Arc<Chain>, signer: Option<Arc<dyn Signer>>, clock: SlotClock, used: UsedSlots) -> Self {
        Self { chain: chain.clone(), signer, slot: None, clock, used, next_notice_ms: 0, building: false }
    }

    fn adopt(&mut self, now: Now, latest: Slot) {
        let slot = self.clock.slot(now);
        if self.used.used_until(latest).is_none() {
            // Peers name only the latest block, so any earlier slot may be used as well.
            self.used.add_up_to(latest);
        } else if latest > slot {
            // The record may be a backup from before the clock was put right. The slots that have passed need no
            // guard, and giving them up would silence a leader that restarts while its clock is still ahead.
            self.used.add(slot);
        }
    }

    fn start_slot(&mut self, now: Now, slot: Slot, out: &mut Outbox) {
        out.send(blocks::Input::SlotStarted);
        let leads = self.signer.as_ref().is_some_and(|signer| self.chain.leader_rank(slot, signer.index()).is_some());
        let used_until = self.used.used_until(slot);
        if leads && used_until.is_none() {
            out.send(voter::Input::ChooseParent(slot));
        }
        let silent_ms = used_until.map_or(0, |last| last.since(slot).saturating_mul(self.chain.params().slot_ms));
        let notice = match self.clock.lead_ms(now) {
            _ if now.monotonic_ms < self.next_notice_ms => return,
            _ if silent_ms >= NOTABLE_MS => Notice::SlotsUsed { for_ms: silent_ms },
            by_ms if by_ms >= NOTABLE_MS => Notice::ChainAheadOfClock { by_ms },
            _ => return,
        };
        self.next_notice_ms = now.monotonic_ms + NOTICE_INTERVAL_MS;
        out.notice(notice);
    }
}

impl Machine for LeaderScheduler {
    const NAME: &str = "LeaderScheduler";
    type Input = LeaderSchedulerInput;

    fn handle(&mut self, now: Now, input: Self::Input, out: &mut Outbox) {
        let params = self.chain.params();
        match input.0 {
            Input::ClockSet(clock) => {
                self.clock = clock;
                // No block of such a slot can be accepted any more, so their spans need not be told apart.
                self.used.add_up_to(clock.accepted());
            }
            Input::RecoveryEnded(latest) => self.adopt(now, latest),
            Input::ParentChosen { slot, parent, parent_slot } if !self.building => {
                let Some(signer) = &self.signer else { return };
                self.building = true;
                let allow_empty = slot.since(parent_slot).saturating_mul(params.slot_ms) >= params.max_idle_ms;
                let claim = params.claim(slot, signer.index());
                out.send(Envelope::Executor(ExecutorRequest::Build { parent, claim, allow_empty }));
            }
            Input::ParentChosen { .. } => {}
            Input::BlockBuilt { slot, block } => {
                self.building = false;
                let block = block.filter(|_| self.used.used_until(slot).is_none());
                let Some((Block { header, body }, signer)) = block.zip(self.signer.as_ref()) else { return };
                self.used.add(slot);
                let header = CheckedHeader::trusted(self.chain.seal(header, &**signer));
                let mut write = RecordWrite::default();
                write.own_block(&header.header, &self.used);
                let then = Some(Box::new(blocks::Input::BlockProposed { header, body }.into()));
                out.send(Envelope::Store(StoreRequest::WriteRecord { write, then }));
            }
        }
    }

    fn tick(&mut self, now: Now, out: &mut Outbox) -> Option<u64> {
        let slot = self.clock.slot(now);
        if self.slot.replace(slot) != Some(slot) {
            self.start_slot(now, slot, out);
        }
        Some(self.clock.until_next_slot_ms(now).min(MAX_SLEEP_MS))
    }
}
