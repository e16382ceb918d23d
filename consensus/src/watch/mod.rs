//! The vote graph for people to look at: votes, blocks, and why each vote got its verdict.
//!
//! It only reads a [`ComplianceValidator`], or a clone of one, so watching changes nothing. What is true wherever a
//! vote or block is seen goes in a [`Catalogue`], which many nodes may share; what one node has made of it comes as
//! [`Change`]s.

mod described;

use std::collections::{BTreeMap, BTreeSet};

use runoff_primitives::{Hash, Round};

pub use described::{Block, Change, Fate, Id, Sheet, Terms, Verdict};
pub(crate) use described::{Count, Explanation, Lock, Reason, Vote};

use crate::ComplianceValidator;
use crate::rules::{Node, Position, Rules, is_double};
use crate::tree::{BlockTree, Standing};

/// How many blocks that the node has dropped a trimmed catalogue may still describe.
const MAX_DROPPED_BLOCKS: usize = 1024;

/// Votes and blocks, described once.
#[derive(Debug, Default)]
pub struct Catalogue {
    sheets: BTreeMap<Round, Sheet>,
    indices: BTreeMap<(Round, Hash), usize>,
    blocks: BTreeMap<Id, Block>,
}

/// What one node held at the last look. A node that restarts needs a new one.
#[derive(Debug, Default)]
pub struct Viewpoint {
    rounds: BTreeMap<Round, BTreeMap<Position, Seen>>,
    fates: BTreeMap<Id, Fate>,
}

#[derive(Debug)]
struct Seen {
    index: usize,
    /// Its verdict and whether it is double, as last reported.
    told: Option<(Verdict, bool)>,
    is_double: bool,
}

impl Catalogue {
    /// What the node has learnt since the last look from `viewpoint`. Explaining a vote takes time in proportion to
    /// N × W, so at most `allowance` are explained, newest first, and the rest at a later look.
    pub fn look(&mut self, viewpoint: &mut Viewpoint, node: &ComplianceValidator, mut allowance: usize) -> Vec<Change> {
        let rules = node.rules();
        let mut changes = self.look_at_blocks(&mut viewpoint.fates, rules.tree);
        viewpoint.rounds = viewpoint.rounds.split_off(&rules.graph.floor());
        for round in rules.graph.rounds() {
            self.enter_round(viewpoint.rounds.entry(round).or_default(), rules, round);
        }
        let first_vote = changes.len();
        for (round, seen) in viewpoint.rounds.iter_mut().rev() {
            for (position, seen) in seen.iter_mut().rev() {
                let Some(vote) = rules.graph.get(*round, *position) else { continue };
                let now = (node.verdict(vote), seen.is_double);
                let is_news = seen.told.replace(now) != Some(now);
                if self.complete(node, vote, seen.index, is_news, &mut allowance) || is_news {
                    changes.push(Change::Vote(*round, seen.index, now.0, now.1));
                }
            }
        }
        changes[first_vote..].reverse();
        changes
    }

    fn look_at_blocks(&mut self, fates: &mut BTreeMap<Id, Fate>, tree: &BlockTree) -> Vec<Change> {
        let accepted = BTreeSet::from_iter(tree.ancestry(tree.accepted.hash).map(|header| header.hash));
        let mut now = BTreeMap::new();
        for header in tree.headers() {
            let (id, hash, height) = (header.hash.into(), header.hash, header.height());
            self.blocks.entry(id).or_insert(Block {
                id,
                hash,
                height,
                parent: header.parent().into(),
                author: header.author,
            });
            now.insert(
                id,
                match tree.standing(hash) {
                    _ if accepted.contains(&hash) => Fate::Accepted,
                    Some(Standing::Committed) => Fate::Accepted,
                    Some(Standing::Dead) => Fate::Dead,
                    Some(Standing::Invalid) => Fate::Invalid,
                    _ => Fate::Open,
                },
            );
        }
        // A block can die and be dropped between two looks. Had it been accepted, it would still be in the tree.
        let settled = tree.root().height()..=tree.committed().height();
        let died = fates.iter().filter(|(id, fate)| {
            let is_settled = self.blocks.get(id).is_some_and(|block| settled.contains(&block.height));
            **fate == Fate::Open && !now.contains_key(id) && is_settled
        });
        let news = now.iter().filter(|(id, fate)| fates.get(id) != Some(fate)).map(|(id, fate)| (*id, *fate));
        let changes = news.chain(died.map(|(id, _)| (*id, Fate::Dead))).map(|(id, fate)| Change::Block(id, fate));
        let changes = changes.collect();
        *fates = now;
        changes
    }

    /// Gives the round's new votes their indices, and finds its double votes.
    fn enter_round(&mut self, seen: &mut BTreeMap<Position, Seen>, rules: Rules<'_>, round: Round) {
        if rules.graph.round(round).count() == seen.len() {
            return;
        }
        let mut votes = Vec::from_iter(rules.graph.round(round));
        votes.sort_by_key(|vote| (vote.voter, !vote.is_opening()));
        for seat in votes.chunk_by(|a, b| a.voter == b.voter) {
            let is_double = is_double(rules.tree, seat);
            for vote in seat {
                let extends = seen.get(&vote.opening).filter(|_| !vote.is_opening()).map(|opening| opening.index);
                let entered = || Seen { index: self.enter_vote(vote, extends), told: None, is_double };
                seen.entry(vote.position).or_insert_with(entered).is_double = is_double;
            }
        }
    }

    fn enter_vote(&mut self, vote: &Node, extends: Option<usize>) -> usize {
        *self.indices.entry((vote.round, vote.hash)).or_insert_with(|| {
            let sheet = self.sheets.entry(vote.round).or_insert(Sheet { round: vote.round, ..Sheet::default() });
            sheet.votes.push(Vote {
                id: vote.hash.into(),
                voter: vote.voter,
                block: vote.block.into(),
                extends,
                certifies: vote.certifies.map(Id::from),
                stalled: vote.stalled,
                coin: vote.elected,
                links: None,
                explanation: None,
            });
            sheet.votes.len() - 1
        })
    }

    /// Adds what can now be said of a vote, and says whether it was explained.
    fn complete(
        &mut self,
        node: &ComplianceValidator,
        vote: &Node,
        index: usize,
        is_news: bool,
        allowance: &mut usize,
    ) -> bool {
        let Some(Sheet { votes, explanations, .. }) = self.sheets.get_mut(&vote.round) else { return false };
        let Vote { links, explanation, .. } = &mut votes[index];
        if is_news && links.is_none() {
            let below = vote.round.minus(1);
            let index_of = |link| self.indices.get(&(below, node.rules().graph.get(below, link)?.hash)).copied();
            *links = vote.links.as_ref().and_then(|positions| positions.iter().map(index_of).collect());
        }
        if explanation.is_some() || *allowance == 0 {
            return false;
        }
        let Some(new) = node.explain(vote) else { return false };
        *allowance -= 1;
        let same = explanations.iter().position(|old| *old == new);
        *explanation = same.or_else(|| {
            explanations.push(new);
            Some(explanations.len() - 1)
        });
        true
    }

    /// Drops the rounds that `node` has dropped, and the blocks below its tree. Says whether any round is left.
    pub fn trim_to(&mut self, node: &ComplianceValidator) -> bool {
        let Rules { graph, tree, .. } = node.rules();
        self.sheets = self.sheets.split_off(&graph.floor());
        self.indices = self.indices.split_off(&(graph.floor(), Hash::default()));
        let (root, has_room) = (tree.root().height(), self.blocks.len() < tree.headers().count() + MAX_DROPPED_BLOCKS);
        self.blocks.retain(|_, block| tree.header(block.hash).is_some() || has_room && block.height >= root);
        !self.sheets.is_empty()
    }

    /// The votes of `round`.
    pub fn sheet(&self, round: Round) -> Option<&Sheet> {
        self.sheets.get(&round)
    }

    /// One block.
    pub fn block(&self, id: Id) -> Option<&Block> {
        self.blocks.get(&id)
    }

    /// Every round, in order, and every block.
    pub fn into_contents(self) -> (Vec<Sheet>, Vec<Block>) {
        (self.sheets.into_values().collect(), self.blocks.into_values().collect())
    }
}
