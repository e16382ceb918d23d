//! What a sentry passes on. A sentry is a follower that has a validator among its reserved peers: its ward.
//!
//! Whatever is new goes to the wards, and whatever a ward signed or sent goes to everyone, so the ward hears and is
//! heard as if it had the sentry's links. Nothing is passed on twice, and all of it bears a validator's signature.
//! Under `gossip` every node forwards votes and shares, so only blocks need this.

use std::collections::BTreeMap;

use runoff_primitives::{Block, Body, PeerId, Round, Slot, ValidatorIndex};

use super::PeerManager;
use crate::checked::{HeaderRef, VoteRef};
use crate::crypto::CoinShare;
use crate::wire::{Delivery, Message};
use crate::{Now, Outbox, Spread};

/// A block is passed on if its slot starts within this time, and a share if its round is within this many.
const BLOCK_LEAD_MS: u64 = 1000;
const SHARE_LEAD_ROUNDS: u64 = 12;

/// The latest of each validator's that was passed on. The vote graph remembers the votes.
#[derive(Debug, Default)]
pub(super) struct Relayed {
    blocks: BTreeMap<ValidatorIndex, Slot>,
    shares: BTreeMap<ValidatorIndex, Round>,
}

/// Moves `validator`'s mark up to `new`, and says whether it was below.
fn advance<T: Ord + Copy>(marks: &mut BTreeMap<ValidatorIndex, T>, validator: ValidatorIndex, new: T) -> bool {
    let is_later = marks.get(&validator).is_none_or(|mark| *mark < new);
    marks.extend(is_later.then_some((validator, new)));
    is_later
}

impl PeerManager {
    fn wards(&self) -> Vec<PeerId> {
        if self.own_index().is_some() {
            return Vec::new();
        }
        self.peers.reserved().filter(|peer| self.peers.validator_of(*peer).is_some()).collect()
    }

    fn is_outbound(&self, wards: &[PeerId], from: PeerId, signer: ValidatorIndex) -> bool {
        wards.iter().any(|ward| *ward == from || self.peers.validator_of(*ward) == Some(signer))
    }

    /// Everyone but the wards and the sender.
    fn outsiders(&self, wards: &[PeerId], from: PeerId) -> Vec<PeerId> {
        self.peers.all().filter(|peer| *peer != from && !wards.contains(peer)).collect()
    }

    /// `votes` are new to the graph, which bounds how many any voter can add.
    pub(super) fn relay_votes(&self, from: PeerId, delivery: Delivery, votes: &[VoteRef], out: &mut Outbox) {
        let wards = self.wards();
        if wards.is_empty() || self.chain.params().spread == Spread::Gossip {
            return;
        }
        let delivery = if delivery == Delivery::Bundle { delivery } else { Delivery::Fresh };
        let outbound = Vec::from_iter(votes.iter().filter(|vote| self.is_outbound(&wards, from, vote.voter)).cloned());
        out.transmit_votes(&self.outsiders(&wards, from), delivery, &outbound);
        out.transmit_votes(&without(wards, from), delivery, votes);
    }

    /// A block goes on before it is executed, or each sentry on its way would add that time to finality.
    pub(super) fn relay_block(&mut self, now: Now, from: PeerId, header: &HeaderRef, body: &Body, out: &mut Outbox) {
        let wards = self.wards();
        let Some(author) = header.author.filter(|_| !wards.is_empty()) else { return };
        let latest = self.clock.slot_in(now, BLOCK_LEAD_MS);
        // A mark from when the clock was ahead would hold back every block until that time.
        self.relayed.blocks.retain(|_, mark| *mark <= latest);
        let is_current = header.height() > self.committed && header.slot <= latest;
        if !is_current || !advance(&mut self.relayed.blocks, author, header.slot) {
            return;
        }
        if self.is_outbound(&wards, from, author) {
            out.transmit(self.outsiders(&wards, from), &self.announcement(header, body.clone(), Some(author)));
        }
        out.transmit(
            without(wards, from),
            &Message::Block(Block { header: header.header.clone(), body: body.clone() }),
        );
    }

    pub(super) fn relay_shares(
        &mut self,
        from: PeerId,
        round: Round,
        shares: &[(ValidatorIndex, CoinShare)],
        out: &mut Outbox,
    ) {
        let wards = self.wards();
        let is_current = round <= self.progress.quorum.plus(SHARE_LEAD_ROUNDS);
        if wards.is_empty() || !is_current || self.chain.params().spread == Spread::Gossip {
            return;
        }
        for &(signer, share) in shares {
            if advance(&mut self.relayed.shares, signer, round) {
                let mut peers = without(wards.clone(), from);
                if self.is_outbound(&wards, from, signer) {
                    peers.extend(self.outsiders(&wards, from));
                }
                out.transmit(peers, &Message::Shares { round, shares: vec![(signer, share)] });
            }
        }
    }
}

fn without(mut peers: Vec<PeerId>, sender: PeerId) -> Vec<PeerId> {
    peers.retain(|peer| *peer != sender);
    peers
}
