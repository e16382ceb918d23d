//! Finding what the latest votes still need, and asking for it.

use std::collections::{BTreeMap, BTreeSet};

use runoff_primitives::{Height, PeerId, Round, ValidatorIndex};

use super::VoteGraph;
use super::held::{Held, RoundVotes};
use crate::machines::blocks::{self, WantedHeader};
use crate::machines::peers::{self, Ask};
use crate::retry::Urgency;
use crate::tree::Standing;
use crate::wire::{Request, VoteId};
use crate::{BitSet, Now, Outbox};

/// After this many requests for a round have not filled the gaps, the exact list of links is asked for.
const ROUND_ATTEMPTS: u32 = 2;

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(super) enum Missing {
    /// Votes of this round, by voters of whom none is held.
    Round(Round),
    Links(VoteId),
    Vote(VoteId),
}

/// A gap under the latest vote of `sponsor`, found in a vote that came `from` a peer.
pub(super) struct Gap {
    missing: Missing,
    sponsor: ValidatorIndex,
    from: Option<PeerId>,
}

#[derive(Debug, Default)]
pub(super) struct Repair {
    /// Votes asked for by hash, and on whose budget.
    pub(super) asked: BTreeMap<VoteId, ValidatorIndex>,
    /// What the block pool was last told.
    headers: Vec<WantedHeader>,
    told_stuck: bool,
    stuck: bool,
    next_review_ms: u64,
    at_last_review: (Round, Height),
}

impl VoteGraph {
    pub(super) fn review_budget(&mut self, now: Now) {
        if now.monotonic_ms < self.repair.next_review_ms {
            return;
        }
        self.repair.next_review_ms = now.monotonic_ms + self.chain.retry_ms();
        let position = (self.quorum, self.tree.committed().height());
        // An idle chain forms no quorums either, and must not let a liar grow its budget.
        let mut children = self.tree.children(self.tree.accepted.hash);
        let busy = self.frontier > self.quorum || children.any(|c| self.tree.standing(c) == Some(Standing::Valid));
        self.repair.stuck = std::mem::replace(&mut self.repair.at_last_review, position) == position && busy;
        self.budget.review(self.repair.stuck, self.most_fetched());
    }

    pub(super) fn repair(&mut self, now: Now, urgency: Urgency, out: &mut Outbox) {
        let (gaps, headers) = self.survey();
        self.repair.asked.clear();
        let mut seen = BTreeSet::new();
        let mut by_hash: BTreeMap<_, Vec<VoteId>> = BTreeMap::new();
        for Gap { missing, sponsor, from } in gaps {
            let affordable = !matches!(missing, Missing::Vote(_)) || self.sponsor_has_room(sponsor);
            if !affordable || !seen.insert(missing) {
                continue;
            }
            let attempt = self.retries.due(now, missing, urgency);
            let request = match missing {
                Missing::Vote(id) => {
                    self.repair.asked.insert(id, sponsor);
                    attempt.into_iter().for_each(|n| by_hash.entry((sponsor, from, n)).or_default().push(id));
                    continue;
                }
                Missing::Links(id) => Request::Links(id),
                Missing::Round(round) => {
                    let have = self.rounds.get(&round).map(|votes| votes.voters.clone()).unwrap_or_default();
                    Request::Round { round, have }
                }
            };
            if let Some(attempt) = attempt {
                out.send(peers::Input::Ask(Ask { request, attempt, from, validator: Some(sponsor) }));
            }
        }
        for ((sponsor, from, attempt), ids) in by_hash {
            for request in ids.chunks(self.chain.committee().size()).map(|ids| Request::Votes(ids.to_vec())) {
                out.send(peers::Input::Ask(Ask { request, attempt, from, validator: Some(sponsor) }));
            }
        }
        self.retries.sweep();
        self.want_headers(headers, out);
    }

    pub(super) fn want_headers(&mut self, headers: Vec<WantedHeader>, out: &mut Outbox) {
        if headers != self.repair.headers || self.repair.stuck != self.repair.told_stuck {
            (self.repair.headers, self.repair.told_stuck) = (headers.clone(), self.repair.stuck);
            out.send(blocks::Input::FetchHeaders { wanted: headers, stuck: self.repair.stuck });
        }
    }

    /// Walks down from each voter's latest votes that are not admissible yet, as far as their verdicts reach.
    pub(super) fn survey(&self) -> (Vec<Gap>, Vec<WantedHeader>) {
        let committee = self.chain.committee();
        // The voter may have to link the round before the current one, if it cannot link some vote of that.
        let lowest_top = self.current_round().minus(1);
        let bottom = lowest_top.minus(2 * committee.window());
        let mut tops = Vec::new();
        for (round, votes) in self.rounds.range(lowest_top..) {
            let open = votes.votes.iter().enumerate().filter(|(position, _)| !votes.admissible.contains(*position));
            tops.extend(open.map(|(position, held)| (held.vote.voter, *round, position)));
        }
        tops.sort_unstable();

        let (mut gaps, mut headers) = (Vec::new(), BTreeMap::new());
        let mut visited: BTreeMap<_, BitSet> = BTreeMap::new();
        for (sponsor, round, position) in tops {
            // A gap that several voters share goes to the first, who may be a liar with a spent budget. Once that
            // could be what holds the round up, each voter gets a walk of its own, and any with room can pay.
            let walk = self.repair.stuck.then_some(sponsor);
            let mut stack = vec![(round, position)];
            while let Some((round, position)) = stack.pop() {
                let Some(votes) = self.rounds.get(&round) else { continue };
                let Some(held) = votes.votes.get(position).filter(|_| !votes.admissible.contains(position)) else {
                    continue;
                };
                if !visited.entry((walk, round)).or_default().insert(position) {
                    continue;
                }
                let (vote, from) = (&held.vote, held.from);
                for block in vote.named_blocks().filter(|block| !held.placed && !self.tree.is_in_reach(*block)) {
                    headers.entry((block, sponsor)).or_insert(WantedHeader { block, sponsor, from });
                }
                let mut lacks = |missing| gaps.push(Gap { missing, sponsor, from });
                match (votes.find(vote.voter.get(), vote.opening_hash()), &held.links) {
                    (None, _) => lacks(Missing::Vote(VoteId { hash: vote.opening_hash(), ..vote.id() })),
                    (Some(opening), _) if opening != position => stack.push((round, opening)),
                    _ if round <= bottom => {}
                    (_, Some(links)) => stack.extend(links.iter().map(|link| (round.minus(1), link))),
                    (_, None) => self.survey_unlinked(held, bottom, &mut stack, &mut lacks),
                }
            }
        }
        (gaps, headers.into_values().collect())
    }

    fn survey_unlinked(
        &self,
        held: &Held,
        bottom: Round,
        stack: &mut Vec<(Round, usize)>,
        lacks: &mut impl FnMut(Missing),
    ) {
        let Some(opening) = held.vote.opening() else { return };
        let (round, none) = (held.vote.round.minus(1), RoundVotes::default());
        let below = self.rounds.get(&round).unwrap_or(&none);
        if let Some(listed) = &held.listed {
            for (voter, hash) in opening.voters.iter().zip(listed.iter().copied()) {
                match below.find(voter, hash) {
                    Some(link) => stack.push((round, link)),
                    None => lacks(Missing::Vote(VoteId { round, voter: ValidatorIndex(voter as u16), hash })),
                }
            }
            return;
        }
        let seats_filled = opening.voters.is_subset(&below.voters);
        if seats_filled || self.retries.attempts(&Missing::Round(round)) >= ROUND_ATTEMPTS {
            lacks(Missing::Links(held.vote.id()));
        }
        if !seats_filled {
            lacks(Missing::Round(round));
            // A node that joins lacks every round under this one as well, and asks for all at once.
            let quorum = self.chain.committee().quorum();
            let thin = |round: &Round| self.rounds.get(round).is_none_or(|votes| votes.voters.len() < quorum);
            (bottom.0.max(1)..round.0).rev().map(Round).take_while(thin).for_each(|round| lacks(Missing::Round(round)));
        }
    }
}
