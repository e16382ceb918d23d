//! Handing votes on to be judged, as their blocks and links become known.

use std::collections::BTreeSet;

use runoff_primitives::Round;

use super::VoteGraph;
use super::held::RoundVotes;
use crate::machines::{acceptance, compliance};
use crate::rules::{Node, Position};
use crate::{Chain, Outbox};

impl VoteGraph {
    /// Does all that has become possible after a change in `rounds`.
    pub(super) fn advance(&mut self, rounds: &BTreeSet<Round>, out: &mut Outbox) {
        let mut nodes = Vec::new();
        for round in BTreeSet::from_iter(rounds.iter().flat_map(|round| [*round, round.next()])) {
            self.link(round, &mut nodes);
        }
        // A pruning that is under way knows nothing of the blocks that these votes name.
        if self.tree.prunings == self.prunings {
            rounds.iter().for_each(|round| self.place(*round, &mut nodes, out));
        }
        if !nodes.is_empty() {
            out.send(compliance::Input::JudgeVotes(nodes));
        }
    }

    fn link(&mut self, round: Round, nodes: &mut Vec<Node>) {
        let mut pair = self.rounds.range_mut(round.minus(1)..=round).map(|(_, votes)| votes);
        let (Some(below), Some(votes)) = (pair.next(), pair.next()) else { return };
        for position in std::mem::take(&mut votes.unlinked) {
            let held = &mut votes.votes[position];
            held.links = held.vote.opening().and_then(|opening| below.resolve(held, opening));
            if held.links.is_none() {
                votes.unlinked.push(position);
                continue;
            }
            held.listed = None;
            votes.unrecorded.insert(position);
            if held.placed {
                nodes.extend(node(&self.chain, votes, position));
            }
        }
    }

    fn place(&mut self, round: Round, nodes: &mut Vec<Node>, out: &mut Outbox) {
        let Some(votes) = self.rounds.get_mut(&round) else { return };
        let mut waiting = std::mem::take(&mut votes.unplaced);
        waiting.sort_by_key(|position| votes.votes[*position].vote.opening().is_none());
        let mut certifiers = Vec::new();
        for position in waiting {
            let vote = votes.votes[position].vote.clone();
            let named = vote.named_blocks().all(|block| self.tree.is_in_reach(block));
            let Some(node) = named.then(|| node(&self.chain, votes, position)).flatten() else {
                votes.unplaced.push(position);
                continue;
            };
            let conflicts =
                |other: &&super::held::Held| other.placed && self.tree.conflict(other.vote.block, vote.block);
            if let Some(rival) = votes.seat(vote.voter.get()).map(|(_, held)| held).find(conflicts) {
                self.offences.double_vote(&rival.vote, &vote, Some(&self.tree), out);
            }
            votes.votes[position].placed = true;
            for block in vote.named_blocks() {
                if !votes.blocks.contains(&block) {
                    votes.blocks.push(block);
                }
            }
            nodes.push(node);
            certifiers.extend(vote.certifies().is_some().then_some(vote));
        }
        if !certifiers.is_empty() {
            out.send(acceptance::Input::CountVotes(certifiers));
        }
    }
}

/// The vote at `position` as the rules see it. An extension has no such form until its opening vote is placed.
fn node(chain: &Chain, votes: &RoundVotes, position: Position) -> Option<Node> {
    let held = &votes.votes[position];
    let vote = &held.vote;
    let opening = votes.find(vote.voter.get(), vote.opening_hash())?;
    let inherited =
        votes.votes[opening].vote.opening().filter(|_| opening == position || votes.votes[opening].placed)?;
    Some(Node {
        hash: vote.hash,
        round: vote.round,
        position,
        voter: vote.voter,
        block: vote.block,
        opening,
        certifies: inherited.certifies,
        stalled: inherited.stalled,
        elected: inherited.coin.map(|coin| chain.elected_by(&coin)),
        links: held.links.clone(),
    })
}
