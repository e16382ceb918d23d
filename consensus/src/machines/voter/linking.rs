//! Which votes the voter links.

use std::cmp::Reverse;

use runoff_primitives::{Hash, Round};

use super::Voter;
use crate::BitSet;
use crate::rules::{Node, electing_round};
use crate::tree::Standing;

impl Voter {
    /// The highest round from `lowest` up in which votes of q voters can be linked, and those votes. Blocks that
    /// have to be validated before a higher round can be linked go in `needed`.
    pub(super) fn best_links(&self, lowest: Round, needed: &mut Vec<Hash>) -> Option<(Round, BitSet)> {
        let (committee, floor) = (self.chain.committee(), self.graph.floor());
        let whole_window = |round: Round| round.next().minus(committee.window()) >= floor;
        let mut full =
            self.admitted.range(lowest..).rev().filter(|(_, votes)| votes.voters.len() >= committee.quorum());
        let linked = full.find_map(|(round, votes)| Some((*round, self.links(*round, &votes.positions, needed)?)));
        linked.or((lowest == Round(0)).then(Default::default)).filter(|(round, _)| whole_window(*round))
    }

    fn links(&self, round: Round, admissible: &BitSet, needed: &mut Vec<Hash>) -> Option<BitSet> {
        let mut unvalidated = Vec::new();
        let electable = self.unvalidated_electable(round);
        let mut votes = Vec::from_iter(self.graph.nodes(round, admissible).filter(|vote| {
            let before = unvalidated.len();
            unvalidated.extend(self.reached_from(vote, &electable));
            unvalidated.len() == before
        }));
        let furthest_first = |vote: &Node| Reverse((self.tree.height(vote.block), vote.hash));
        votes.sort_by(|a, b| a.voter.cmp(&b.voter).then_with(|| furthest_first(a).cmp(&furthest_first(b))));
        votes.dedup_by_key(|vote| vote.voter);

        let Some(mut spare) = votes.len().checked_sub(self.chain.committee().quorum()) else {
            needed.extend(
                unvalidated.into_iter().filter(|block| self.tree.standing(*block) == Some(Standing::Unchecked)),
            );
            return None;
        };
        votes.retain(|vote| {
            let left_out = spare > 0 && self.double_voters.contains(vote.voter.get());
            spare -= usize::from(left_out);
            !left_out
        });
        Some(votes.iter().map(|vote| vote.position).collect())
    }

    /// The votes that the coin could elect for a vote that links `round`, whose blocks are not validated.
    /// Linking one could let the coin impose a block that no honest node has.
    fn unvalidated_electable(&self, round: Round) -> Vec<&Node> {
        let votes = electing_round(round.next()).into_iter().flat_map(|start| self.graph.round(start));
        let electable = votes.filter(|vote| vote.is_opening() && vote.certifies.is_none());
        electable.filter(|vote| !self.tree.counts_as_validated(vote.block)).collect()
    }

    /// The blocks of those of `targets`, all of one round, that are in the graph of `vote`.
    fn reached_from(&self, vote: &Node, targets: &[&Node]) -> Vec<Hash> {
        let Some(first) = targets.first() else { return Vec::new() };
        let start = BitSet::from_iter([vote.position]);
        let layers = self.graph.reach(vote.round, &start, vote.round.since(first.round) + 1);
        let reached = |target: &&&Node| layers.last().is_some_and(|(_, layer)| layer.contains(target.position));
        targets.iter().filter(reached).map(|target| target.block).collect()
    }
}
