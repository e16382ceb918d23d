//! How new votes and blocks reach the other validators: `mesh`, `gossip` or `collect`.

use std::collections::BTreeMap;

use runoff_primitives::{Block, Body, PeerId, Round, ValidatorIndex};

use super::PeerManager;
use crate::checked::{HeaderRef, VoteRef};
use crate::wire::{Delivery, Message, VoteId};
use crate::{Now, Outbox, Spread};

/// A body up to this size always goes with its header, since asking for it would cost about as much.
const SMALL_BODY_BYTES: usize = 4096;
/// How many collectors a vote goes to, one after another, before it goes to everyone.
const COLLECTORS: u64 = 2;

/// The state of `collect`.
#[derive(Debug, Default)]
pub(super) struct Collecting {
    /// Held votes that no bundle has carried. Others cannot resolve links to them, so they go along.
    unbundled: BTreeMap<VoteId, VoteRef>,
    quorum: Round,
    /// The highest round that this node was asked to collect.
    asked_for: Round,
    waiting: Option<Waiting>,
}

/// This node's latest vote, while its round has no quorum.
#[derive(Clone, Copy, Debug)]
struct Waiting {
    round: Round,
    collectors_tried: u64,
    since_ms: u64,
}

impl Collecting {
    pub(super) fn note_bundle(&mut self, votes: &[VoteRef]) {
        for vote in votes {
            self.unbundled.remove(&vote.id());
        }
    }

    fn unbundled_up_to(&self, round: Round) -> Vec<VoteRef> {
        self.unbundled.values().take_while(|vote| vote.round <= round).cloned().collect()
    }
}

impl PeerManager {
    /// Who is sent what is new here, other than the peer that it came `from`.
    pub(super) fn audience(&self, from: Option<PeerId>) -> Vec<PeerId> {
        let mut peers = match self.chain.params().spread {
            Spread::Gossip => self.peers.neighbours(),
            Spread::Mesh | Spread::Collect => self.peers.all().collect(),
        };
        peers.retain(|peer| Some(*peer) != from);
        peers
    }

    pub(super) fn spread_own_vote(&mut self, now: Now, vote: VoteRef, out: &mut Outbox) {
        if self.chain.params().spread != Spread::Collect {
            return out.transmit_votes(&self.audience(None), Delivery::Fresh, &[vote]);
        }
        let round = vote.round;
        self.collecting.unbundled.insert(vote.id(), vote);
        let same_round = self.collecting.waiting.filter(|waiting| waiting.round == round);
        self.send_to_collector(
            same_round.unwrap_or(Waiting { round, collectors_tried: 0, since_ms: now.monotonic_ms }),
            out,
        );
    }

    fn send_to_collector(&mut self, mut waiting: Waiting, out: &mut Outbox) {
        let votes = self.collecting.unbundled_up_to(waiting.round);
        while waiting.collectors_tried < COLLECTORS {
            let collector = self.chain.committee().in_turn(waiting.round.0.wrapping_add(waiting.collectors_tried));
            let peers = Vec::from_iter(self.peers.of_validator(collector));
            // Few votes would reach a collector behind sentries, so it leaves its turn to the next.
            let is_reachable = self.peers.validator_count() + 1 >= self.chain.committee().quorum();
            if Some(collector) == self.own_index() && is_reachable {
                self.collecting.asked_for = self.collecting.asked_for.max(waiting.round);
                break;
            } else if !peers.is_empty() {
                out.transmit_votes(&peers, Delivery::ToCollector, &votes);
                break;
            }
            waiting.collectors_tried += 1;
        }
        if waiting.collectors_tried >= COLLECTORS {
            let own = Vec::from_iter(votes.into_iter().filter(|vote| Some(vote.voter) == self.own_index()));
            self.collecting.note_bundle(&own);
            out.transmit_votes(&self.audience(None), Delivery::Bundle, &own);
        }
        self.collecting.waiting = Some(waiting);
    }

    pub(super) fn retry_collector(&mut self, now: Now, out: &mut Outbox) {
        let Some(Waiting { round, collectors_tried, since_ms }) = self.collecting.waiting else { return };
        let overdue = round > self.collecting.quorum && now.monotonic_ms >= since_ms + self.chain.retry_ms();
        if overdue && collectors_tried < COLLECTORS {
            let next = Waiting { round, collectors_tried: collectors_tried + 1, since_ms: now.monotonic_ms };
            self.send_to_collector(next, out);
        }
    }

    pub(super) fn pass_on_votes(&mut self, peer: PeerId, delivery: Delivery, votes: Vec<VoteRef>, out: &mut Outbox) {
        self.relay_votes(peer, delivery, &votes, out);
        match (self.chain.params().spread, delivery) {
            (Spread::Gossip, Delivery::Fresh) => out.transmit_votes(&self.audience(Some(peer)), delivery, &votes),
            (Spread::Collect, Delivery::ToCollector) => {
                let rounds = votes.iter().map(|vote| vote.round);
                let Some(round) = rounds.filter(|round| self.collects(*round)).max() else { return };
                self.collecting.asked_for = self.collecting.asked_for.max(round);
                self.collecting.unbundled.extend(votes.into_iter().map(|vote| (vote.id(), vote)));
            }
            _ => {}
        }
    }

    pub(super) fn quorum_formed(&mut self, round: Round, out: &mut Outbox) {
        let oldest = round.minus(2 * self.chain.committee().window());
        self.collecting.quorum = round;
        self.collecting.unbundled.retain(|id, _| id.round >= oldest);
        if self.collecting.asked_for >= round && self.collects(round) {
            let votes = self.collecting.unbundled_up_to(round);
            self.collecting.note_bundle(&votes);
            out.transmit_votes(&self.audience(None), Delivery::Bundle, &votes);
        }
    }

    /// Whether this node is among the collectors of `round`.
    fn collects(&self, round: Round) -> bool {
        let committee = self.chain.committee();
        let turns = self.own_index().map(|own| committee.turns_between(committee.in_turn(round.0), own));
        turns.is_some_and(|turns| (turns as u64) < COLLECTORS)
    }

    /// A large body is pushed only by its slot's first leader. Everyone else announces the header, and is asked
    /// for the body by those who need it.
    pub(super) fn spread_block(&mut self, header: &HeaderRef, body: Body, from: Option<PeerId>, out: &mut Outbox) {
        let own = self.own_index().filter(|own| from.is_none() && header.author == Some(*own));
        if own.is_none() && self.chain.params().spread != Spread::Gossip {
            return;
        }
        let (message, mut peers) = (self.announcement(header, body.clone(), own), self.audience(from));
        if own.is_some() && matches!(message, Message::Headers(_)) {
            // Those who want the body will ask this node's sentries for it.
            let sentries =
                Vec::from_iter(self.peers.reserved().filter(|peer| self.peers.validator_of(*peer).is_none()));
            peers.retain(|peer| !sentries.contains(peer));
            out.transmit(sentries, &Message::Block(Block { header: header.header.clone(), body }));
        }
        out.transmit(peers, &message);
    }

    /// How a block is made known by the validator `sender`, or on its behalf.
    pub(super) fn announcement(&self, header: &HeaderRef, body: Body, sender: Option<ValidatorIndex>) -> Message {
        let leads = sender.is_some_and(|sender| self.chain.leader_rank(header.slot, sender) == Some(0));
        let header = header.header.clone();
        match leads || body.bytes() <= SMALL_BODY_BYTES {
            true => Message::Block(Block { header, body }),
            false => Message::Headers(vec![header]),
        }
    }
}
