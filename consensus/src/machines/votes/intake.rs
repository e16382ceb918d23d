//! Which votes the graph takes, and on whose budget.

use std::collections::BTreeSet;

use runoff_primitives::{Hash, PeerId, Round, ValidatorIndex};

use super::VoteGraph;
use super::held::Held;
use crate::checked::VoteRef;
use crate::machines::{coin, peers};
use crate::record::LinkedVote;
use crate::wire::{Delivery, VoteId, links_digest};
use crate::{BitSet, Outbox, Usage};

/// Unasked opening votes of one voter in one round. The second is the proof of an offence.
const OPENINGS_PER_SEAT: usize = 2;
/// Unasked extension votes of one voter in one round.
const EXTENSIONS_PER_SEAT: usize = 6;
/// Unasked votes are taken for rounds up to this far over the current one.
const ROUNDS_AHEAD: u64 = 5;

impl VoteGraph {
    /// Moves the frontier, which lets a node that is behind skip to the rounds that matter.
    pub(super) fn note_signed<'a>(&mut self, votes: impl Iterator<Item = &'a VoteRef>) {
        let mut passed = false;
        for vote in votes {
            let signed = &mut self.signed[vote.voter.get()];
            passed |= vote.round > self.frontier.max(*signed);
            *signed = vote.round.max(*signed);
        }
        let faulty = self.chain.committee().faulty();
        if passed && self.signed.iter().filter(|round| **round > self.frontier).count() > faulty {
            self.frontier = *self.signed.clone().select_nth_unstable_by(faulty, |a, b| b.cmp(a)).1;
        }
    }

    /// Says whether any vote was new.
    pub(super) fn take_votes(
        &mut self,
        peer: PeerId,
        delivery: Delivery,
        votes: Vec<VoteRef>,
        out: &mut Outbox,
    ) -> bool {
        self.note_signed(votes.iter());
        self.raise_floor(out);
        let mut taken = Vec::new();
        for vote in votes {
            if vote.round < self.floor || self.find(vote.id()).is_some() {
                continue;
            }
            let sponsor = match self.repair.asked.get(&vote.id()).copied() {
                _ if self.is_welcome(&vote) => None,
                Some(sponsor) if self.sponsor_has_room(sponsor) => Some(sponsor),
                _ => continue,
            };
            self.hold(vote.clone(), None, Some(peer), sponsor, out);
            taken.push(vote);
        }
        let rounds = BTreeSet::from_iter(taken.iter().map(|vote| vote.round));
        if !taken.is_empty() {
            out.send(peers::Input::VotesTaken { peer, delivery, votes: taken });
        }
        self.advance(&rounds, out);
        !rounds.is_empty()
    }

    /// Whether `vote` is within its own voter's allowance.
    fn is_welcome(&self, vote: &VoteRef) -> bool {
        let opens = vote.opening().is_some();
        let seat = self.rounds.get(&vote.round).into_iter().flat_map(|round| round.seat(vote.voter.get()));
        let alike = seat.filter(|(_, held)| held.vote.opening().is_some() == opens).count();
        vote.round <= self.current_round().plus(ROUNDS_AHEAD)
            && alike < if opens { OPENINGS_PER_SEAT } else { EXTENSIONS_PER_SEAT }
    }

    pub(super) fn hold(
        &mut self,
        vote: VoteRef,
        links: Option<BitSet>,
        from: Option<PeerId>,
        sponsor: Option<ValidatorIndex>,
        out: &mut Outbox,
    ) {
        if let Some(coin) = vote.opening().and_then(|opening| opening.coin) {
            out.send(coin::Input::CoinSeen { round: vote.round, coin });
        }
        let round = self.rounds.entry(vote.round).or_default();
        let rival = round.seat(vote.voter.get()).find(|(_, other)| other.vote.opening_hash() != vote.opening_hash());
        if let Some((_, rival)) = rival {
            self.offences.double_vote(&rival.vote, &vote, None, out);
        }
        let links = links.or_else(|| (vote.round == Round(1) && vote.opening().is_some()).then(BitSet::default));
        let held = Held { vote, links, listed: None, placed: false, from, sponsor };
        self.account(&held).into_iter().for_each(|count| *count += 1);
        self.rounds.entry(held.vote.round).or_default().push(held);
    }

    /// What `held` is counted in, unless it is this node's own or from its disk.
    pub(super) fn account(&mut self, held: &Held) -> Option<&mut usize> {
        match held.sponsor {
            Some(sponsor) => self.fetched.get_mut(sponsor.get()),
            None => held.from.and(self.unasked.get_mut(held.vote.voter.get())),
        }
    }

    pub(super) fn hold_own(&mut self, LinkedVote { vote, links }: LinkedVote, out: &mut Outbox) {
        if vote.round >= self.floor && self.find(vote.id()).is_none() {
            self.hold(vote, links, None, None, out);
        }
    }

    /// Says whether the list was new and true.
    pub(super) fn take_links(&mut self, id: VoteId, links: Vec<Hash>, out: &mut Outbox) -> bool {
        let Some(round) = self.rounds.get_mut(&id.round) else { return false };
        let Some(held) = round.find(id.voter.get(), id.hash).map(|position| &mut round.votes[position]) else {
            return false;
        };
        let is_true = (held.vote.opening())
            .is_some_and(|opening| opening.voters.len() == links.len() && opening.digest == links_digest(&links));
        if !is_true || held.links.is_some() || held.listed.is_some() {
            return false;
        }
        held.listed = Some(links);
        self.advance(&BTreeSet::from([id.round]), out);
        true
    }

    pub(super) fn most_fetched(&self) -> usize {
        self.fetched.iter().copied().max().unwrap_or(0)
    }

    pub(crate) fn usage(&self) -> [Usage; 2] {
        let rounds = 4 * self.chain.committee().window() + 1 + ROUNDS_AHEAD;
        let limit = rounds as usize * (OPENINGS_PER_SEAT + EXTENSIONS_PER_SEAT);
        [
            Usage::fixed("unasked votes", self.unasked.iter().copied().max().unwrap_or(0), limit),
            self.budget.usage("fetched votes", self.most_fetched()),
        ]
    }
}
