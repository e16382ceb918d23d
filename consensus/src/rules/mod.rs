//! The voting rules: what a set of links demands of the vote that holds them.
//!
//! The compliance validator judges by [`Grounds::check`] and the voter chooses by [`Grounds::choose`], so the two
//! read the same lock, counts and coin.

mod explain;
mod graph;
mod support;
mod tally;

use std::cell::OnceCell;
use std::collections::BTreeMap;

use runoff_primitives::{Hash, Height, Round, ValidatorIndex};

pub(crate) use graph::{Graph, Node, Position};
use support::Backing;
pub(crate) use support::is_double;
pub(crate) use tally::Tally;

use crate::tree::{BlockTree, Standing};
use crate::{BitSet, Committee};

/// The rounds in one wave of the fallback.
const WAVE: u64 = 6;
/// The round of a wave in which the coin decides. It elects a vote of the wave's round 0.
const COIN_PHASE: u64 = 4;
/// The only round of a wave in which votes certify.
const OPEN_PHASE: u64 = 5;

pub(crate) fn is_coin_round(round: Round) -> bool {
    round.0 % WAVE == COIN_PHASE
}

/// The round from which the coming coin elects, if a vote that opens `round` can reach it.
pub(crate) fn electing_round(round: Round) -> Option<Round> {
    let phase = round.0 % WAVE;
    (1..=COIN_PHASE).contains(&phase).then(|| round.minus(phase))
}

/// The rule that a vote broke.
#[derive(Clone, Copy, Debug, PartialEq, Eq, thiserror::Error)]
#[allow(missing_docs, reason = "each message says it")]
pub enum Violation {
    #[error("its links certify conflicting blocks")]
    ConflictingCertificates,
    #[error("it certifies {}, and its links call for {}", or_nothing(*.found), or_nothing(*.expected))]
    WrongCertificate { found: Option<Hash>, expected: Option<Hash> },
    #[error("the coin rule applies, and it carries no coin")]
    MissingCoin,
    #[error("it does not support {elected:#}, which the coin elected")]
    IgnoresCoin { elected: Hash },
    #[error("it does not support its lock {lock:#}")]
    LeavesLock { lock: Hash },
    #[error("it takes {taken:#} over the attested {rival:#}, which has a higher count")]
    LighterBranch { taken: Hash, rival: Hash },
    #[error("it stops short of the attested {child:#}")]
    StopsEarly { child: Hash },
    #[error("it extends a vote that is not compliant")]
    BadOpening,
    #[error("its block does not descend from that of its opening vote")]
    NotADescendant,
}

fn or_nothing(block: Option<Hash>) -> String {
    block.map_or("nothing".into(), |block| format!("{block:#}"))
}

/// What the rules are applied to.
#[derive(Clone, Copy)]
pub(crate) struct Rules<'a> {
    pub(crate) committee: Committee,
    pub(crate) genesis: Hash,
    pub(crate) tree: &'a BlockTree,
    pub(crate) graph: &'a Graph,
}

impl<'a> Rules<'a> {
    /// What follows for a vote that opens `round` with `links`. Their window must be in the graph.
    pub(crate) fn grounds(self, round: Round, links: &'a BitSet) -> Result<Grounds<'a>, Violation> {
        let (tree, faulty) = (self.tree, self.committee.faulty());
        let linked = Vec::from_iter(self.graph.nodes(round.minus(1), links));
        let supported_by = |votes| tree.deepest(linked.iter().map(|link| link.block), votes).unwrap_or(self.genesis);
        let claims = || linked.iter().filter_map(|link| link.certifies);

        let quorum = supported_by(self.committee.quorum());
        let certified = tree.deepest(claims(), 1).unwrap_or(self.genesis);
        let majority = supported_by(linked.len().saturating_sub(faulty));
        if !claims().all(|claim| tree.within(certified, claim)) {
            return Err(Violation::ConflictingCertificates);
        }
        let advance = |lock, candidate| if tree.within(candidate, lock) { candidate } else { lock };
        let lock = advance(advance(quorum, certified), majority);
        let in_fallback = linked.iter().filter(|link| link.stalled).count() > faulty;
        let certifies = (!in_fallback || round.0 % WAVE == OPEN_PHASE).then_some(quorum);
        let (window, backing) = (OnceCell::new(), OnceCell::new());
        let lock_steps = [quorum, certified, majority];
        Ok(Grounds { rules: self, round, links, lock, lock_steps, in_fallback, certifies, window, backing })
    }

    /// Judges an extension, given that its opening vote is compliant.
    pub(crate) fn check_extension(self, opening: &Node, extension: &Node) -> Result<(), Violation> {
        let descends = extension.block != opening.block && self.tree.within(extension.block, opening.block);
        descends.then_some(()).ok_or(Violation::NotADescendant)
    }
}

/// What the links of one opening vote imply.
pub(crate) struct Grounds<'a> {
    rules: Rules<'a>,
    round: Round,
    links: &'a BitSet,
    lock: Hash,
    /// Q, C and M.
    lock_steps: [Hash; 3],
    pub(crate) in_fallback: bool,
    /// What the vote must certify.
    pub(crate) certifies: Option<Hash>,
    // With one unrivalled chain, which is the usual case, neither of these is ever worked out.
    window: OnceCell<Vec<(Round, BitSet)>>,
    backing: OnceCell<BTreeMap<Hash, Backing>>,
}

impl Grounds<'_> {
    /// Judges an opening vote with these links.
    pub(crate) fn check(
        &self,
        block: Hash,
        certifies: Option<Hash>,
        elected: Option<ValidatorIndex>,
    ) -> Result<(), Violation> {
        let tree = self.rules.tree;
        if certifies != self.certifies {
            return Err(Violation::WrongCertificate { found: certifies, expected: self.certifies });
        }
        if self.needs_coin()
            && let Some(elected) = self.elected_block(elected.ok_or(Violation::MissingCoin)?)
        {
            return tree.within(block, elected).then_some(()).ok_or(Violation::IgnoresCoin { elected });
        }
        if !tree.within(block, self.lock) {
            return Err(Violation::LeavesLock { lock: self.lock });
        }
        if let Some(child) = tree.children(block).find(|child| self.is_attested(*child)) {
            return Err(Violation::StopsEarly { child });
        }
        for step in tree.ancestry(block).take_while(|step| step.hash != self.lock) {
            let taken = step.hash;
            let outweighs = |rival: Hash| self.is_attested(rival) && self.count(rival) > self.count(taken);
            if let Some(rival) = tree.children(step.parent()).find(|rival| *rival != taken && outweighs(*rival)) {
                return Err(Violation::LighterBranch { taken, rival });
            }
        }
        Ok(())
    }

    /// The block that an honest node votes for. If it is not validated yet, the node waits for its body.
    pub(crate) fn choose(&self, elected: Option<ValidatorIndex>) -> Hash {
        let tree = self.rules.tree;
        let mut block = elected.and_then(|validator| self.elected_block(validator)).unwrap_or(self.lock);
        let executed = |child: Hash| matches!(tree.standing(child), Some(Standing::Valid | Standing::Committed));
        loop {
            let options = Vec::from_iter(tree.children(block).filter(|c| executed(*c) || self.is_attested(*c)));
            block = match options[..] {
                [] => return block,
                [only] => only,
                _ => options.into_iter().max_by_key(|child| (self.count(*child), tree.rank(*child))).unwrap_or(block),
            };
        }
    }

    /// Whether the coin rule applies.
    pub(crate) fn needs_coin(&self) -> bool {
        self.in_fallback && is_coin_round(self.round) && self.wave().all(|vote| vote.certifies.is_none())
    }

    /// The opening votes in the window since the wave began.
    fn wave(&self) -> impl Iterator<Item = &Node> {
        let layers = self.window().iter().take(COIN_PHASE as usize);
        layers.flat_map(|(round, layer)| self.rules.graph.nodes(*round, layer)).filter(|vote| vote.is_opening())
    }

    fn elected_block(&self, elected: ValidatorIndex) -> Option<Hash> {
        let start = self.round.minus(COIN_PHASE);
        let mut votes = self.wave().filter(|vote| vote.round == start && vote.voter == elected);
        let first = votes.next()?;
        votes.next().is_none().then_some(first.block)
    }

    fn window(&self) -> &[(Round, BitSet)] {
        let Rules { graph, committee, .. } = self.rules;
        self.window.get_or_init(|| graph.reach(self.round.minus(1), self.links, committee.window()))
    }

    fn backing(&self, block: Hash) -> Option<&Backing> {
        let Rules { graph, tree, committee, .. } = self.rules;
        if self.backing.get().is_none() {
            let mut named = graph.blocks(self.round.minus(committee.window()), self.round);
            named.find(|named| tree.within(*named, block))?;
        }
        // Only the coin leads below the lock, and then counts do not bind.
        let above = tree.height(self.lock).unwrap_or(Height(0));
        self.backing.get_or_init(|| support::backing(tree, graph, self.window(), above)).get(&block)
    }

    fn count(&self, block: Hash) -> usize {
        self.backing(block).map_or(0, |backing| backing.count)
    }

    fn is_attested(&self, block: Hash) -> bool {
        self.backing(block).is_some_and(|backing| backing.voters.len() > self.rules.committee.faulty())
    }
}
