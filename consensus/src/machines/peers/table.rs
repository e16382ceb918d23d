//! The connected peers.

use std::collections::{BTreeMap, BTreeSet};

use runoff_primitives::{PeerId, ValidatorIndex};

use crate::wire::{Request, Status};
use crate::{Committee, Now};

/// The requests that a peer gains each tick, and the most that it can save up. Others go unanswered.
const REQUESTS_PER_TICK: u32 = 256;
const REQUEST_BURST: u32 = 1024;
/// After two failures, one ask goes to this fraction of the peers, so that a lone holder is soon found.
const SEARCH_STEPS: usize = 8;
const STATUSES_PER_PERIOD: usize = 8;

/// A request, and who is likely to have the answer.
#[derive(Clone, Debug)]
pub(crate) struct Ask {
    pub(crate) request: Request,
    /// How often it was made before.
    pub(crate) attempt: u32,
    /// The peer that sent what refers to it.
    pub(crate) from: Option<PeerId>,
    /// The validator that signed what refers to it.
    pub(crate) validator: Option<ValidatorIndex>,
}

#[derive(Debug)]
struct Peer {
    status: Option<Box<Status>>,
    allowance: u32,
    owes_proof: bool,
    /// The last time that it was asked for a proof, it gave one that was news.
    is_helpful: bool,
}

#[derive(Debug)]
pub(super) struct PeerTable {
    committee: Committee,
    own_index: Option<ValidatorIndex>,
    /// Where this node starts to go round its peers, so that not all nodes ask the same one.
    offset: usize,
    status_period: u64,
    status_turn: usize,
    peers: BTreeMap<PeerId, Peer>,
    validators: BTreeSet<(ValidatorIndex, PeerId)>,
    reserved: BTreeSet<PeerId>,
}

impl PeerTable {
    pub(super) fn new(committee: Committee, own_id: PeerId, own_index: Option<ValidatorIndex>) -> Self {
        let offset = own_index.map_or(usize::from(own_id.0[0]), ValidatorIndex::get);
        Self {
            committee,
            own_index,
            offset,
            status_period: 0,
            status_turn: 0,
            peers: BTreeMap::new(),
            validators: BTreeSet::new(),
            reserved: BTreeSet::new(),
        }
    }

    pub(super) fn reserve(&mut self, peers: Vec<PeerId>) {
        self.reserved = peers.into_iter().collect();
    }

    /// The connected peers that the operator has tied this node to.
    pub(super) fn reserved(&self) -> impl Iterator<Item = PeerId> + '_ {
        self.reserved.iter().copied().filter(|peer| self.contains(*peer))
    }

    /// How many peers are validators.
    pub(super) fn validator_count(&self) -> usize {
        self.validators.len()
    }

    pub(super) fn connect(&mut self, peer: PeerId) {
        self.peers.entry(peer).or_insert(Peer {
            status: None,
            allowance: REQUEST_BURST,
            owes_proof: false,
            is_helpful: false,
        });
    }

    pub(super) fn disconnect(&mut self, peer: PeerId) {
        if let Some(validator) = self.validator_of(peer) {
            self.validators.remove(&(validator, peer));
        }
        self.peers.remove(&peer);
    }

    pub(super) fn take_status(&mut self, peer: PeerId, status: Box<Status>) {
        let before = self.validator_of(peer);
        let Some(known) = self.peers.get_mut(&peer) else { return };
        before.into_iter().for_each(|validator| _ = self.validators.remove(&(validator, peer)));
        self.validators.extend(status.validator.map(|(validator, _)| (validator, peer)));
        known.status = Some(status);
    }

    pub(super) fn len(&self) -> usize {
        self.peers.len()
    }

    pub(super) fn all(&self) -> impl Iterator<Item = PeerId> + '_ {
        self.peers.keys().copied()
    }

    pub(super) fn contains(&self, peer: PeerId) -> bool {
        self.peers.contains_key(&peer)
    }

    pub(super) fn statuses(&self) -> impl Iterator<Item = (PeerId, &Status)> {
        self.peers.iter().filter_map(|(id, peer)| Some((*id, peer.status.as_deref()?)))
    }

    pub(super) fn validator_of(&self, peer: PeerId) -> Option<ValidatorIndex> {
        self.peers.get(&peer)?.status.as_ref()?.validator.map(|(validator, _)| validator)
    }

    /// The peers that hold `validator`'s key: one, unless it is run twice.
    pub(super) fn of_validator(&self, validator: ValidatorIndex) -> impl Iterator<Item = PeerId> + '_ {
        let range = (validator, PeerId([0; 32]))..=(validator, PeerId([u8::MAX; 32]));
        self.validators.range(range).map(|(_, peer)| *peer)
    }

    /// The peers that are not known to be validators.
    pub(super) fn followers(&self) -> Vec<PeerId> {
        let is_follower = |peer: &Peer| peer.status.as_ref().is_none_or(|status| status.validator.is_none());
        self.peers.iter().filter(|(_, peer)| is_follower(peer)).map(|(id, _)| *id).collect()
    }

    /// Whom gossip goes to: every follower and reserved peer, and the validators 1, 2, 4 … places further round the ring of those
    /// that are connected. A node with no more links than that uses them all.
    pub(super) fn neighbours(&self) -> Vec<PeerId> {
        let own = self.own_index.unwrap_or(self.committee.in_turn(self.offset as u64));
        let (before, after): (Vec<(ValidatorIndex, PeerId)>, Vec<_>) =
            self.validators.iter().partition(|(validator, _)| *validator <= own);
        let few = self.validators.len() <= self.committee.size().ilog2() as usize + 1;
        let ring = after.into_iter().chain(before).enumerate();
        let chosen =
            ring.filter(|(place, (_, peer))| few || (place + 1).is_power_of_two() || self.reserved.contains(peer));
        chosen.map(|(_, (_, peer))| peer).chain(self.followers()).collect()
    }

    /// First the peer that should know, then one peer after another, returning to the first every other time.
    pub(super) fn whom_to_ask(&self, ask: &Ask) -> Vec<PeerId> {
        let signer = ask.validator.and_then(|validator| self.of_validator(validator).next());
        let sender = ask.from.filter(|peer| self.contains(*peer));
        if let Some(likely) = sender.or(signer).filter(|_| ask.attempt == 0) {
            return vec![likely];
        }
        let (attempt, stride) = (ask.attempt as usize, self.len().div_ceil(SEARCH_STEPS));
        let start = (self.offset + attempt * stride).checked_rem(self.len()).unwrap_or(0);
        let in_turn = self.all().chain(self.all()).skip(start).take(if attempt < 2 { 1 } else { stride });
        let likely = match attempt % 4 {
            1 => signer.or(sender),
            3 => sender.or(signer),
            _ => None,
        };
        BTreeSet::from_iter(in_turn.chain(likely)).into_iter().collect()
    }

    pub(super) fn expect_proof(&mut self, peer: PeerId) {
        self.peers.entry(peer).and_modify(|peer| (peer.owes_proof, peer.is_helpful) = (true, false));
    }

    pub(super) fn note_helpful(&mut self, peer: PeerId) {
        self.peers.entry(peer).and_modify(|peer| peer.is_helpful = true);
    }

    /// Whether there is more to `peer` than its word. Anyone can make any number of the other kind.
    pub(super) fn is_credible(&self, peer: PeerId) -> bool {
        let is_helpful = self.peers.get(&peer).is_some_and(|peer| peer.is_helpful);
        is_helpful || self.validator_of(peer).is_some() || self.reserved.contains(&peer)
    }

    /// Whether `peer` was asked for a proof since it last sent one.
    pub(super) fn owed_proof(&mut self, peer: PeerId) -> bool {
        self.peers.get_mut(&peer).is_some_and(|peer| std::mem::take(&mut peer.owes_proof))
    }

    pub(super) fn may_ask(&mut self, peer: PeerId) -> bool {
        self.peers
            .get_mut(&peer)
            .is_some_and(|peer| peer.allowance.checked_sub(1).map(|left| peer.allowance = left).is_some())
    }

    pub(super) fn refill_allowances(&mut self) {
        self.peers.values_mut().for_each(|peer| peer.allowance = REQUEST_BURST.min(peer.allowance + REQUESTS_PER_TICK));
    }

    /// Who hears this node's status now. Each `period_ms` it is the turn of the next few, however many there are.
    pub(super) fn due_for_status(&mut self, now: Now, period_ms: u64) -> Vec<PeerId> {
        let period = now.monotonic_ms / period_ms;
        if std::mem::replace(&mut self.status_period, period) == period || self.peers.is_empty() {
            return Vec::new();
        }
        self.status_turn = (self.status_turn + STATUSES_PER_PERIOD) % self.len();
        let in_turn = self.all().chain(self.all()).skip((self.status_turn + self.offset) % self.len());
        in_turn.take(STATUSES_PER_PERIOD.min(self.len())).collect()
    }
}
