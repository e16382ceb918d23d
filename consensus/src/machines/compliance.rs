//! The verdict on each vote.

use std::collections::{BTreeMap, BTreeSet};
use std::sync::Arc;

use runoff_primitives::{Hash, Round};

use super::{voter, votes};
use crate::routing::ComplianceValidatorInput;
use crate::rules::{Graph, Node, Position, Rules, Violation};
use crate::tree::BlockTree;
use crate::watch::{Explanation, Verdict};
use crate::{Committee, Machine, Notice, Now, Outbox};

#[derive(Clone, Debug)]
pub(crate) enum Input {
    TreeChanged(Arc<BlockTree>),
    FloorRaised(Round),
    /// New votes, in any order, and votes that come again because their links are now known.
    JudgeVotes(Vec<Node>),
}

/// How far down a vote's graph is known to be good, in rounds counted from its own. Both depths only grow, and
/// stop at W + 1, so a verdict never depends on the order of arrival or on anything older than 2W rounds.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
struct Depths {
    /// Rounds in which every vote is held. At W + 1 the window is whole, and the vote can be judged.
    held: u64,
    /// Rounds in which every vote is compliant. At W + 1 the vote is admissible.
    compliant: u64,
}

#[derive(Clone, Debug, Default)]
struct Verdicts {
    depths: Vec<Depths>,
    /// Votes whose depths may yet grow.
    unsettled: BTreeSet<Position>,
}

/// What one batch of votes led to.
#[derive(Debug, Default)]
pub(crate) struct Findings {
    pub(crate) compliant: Vec<Node>,
    pub(crate) admissible: Vec<(Round, Position)>,
    pub(crate) violations: Vec<Notice>,
}

/// Judges each vote once its window is held, and finds it admissible once that window is compliant too.
#[derive(Clone)]
pub struct ComplianceValidator {
    committee: Committee,
    genesis: Hash,
    tree: Arc<BlockTree>,
    graph: Graph,
    verdicts: BTreeMap<Round, Verdicts>,
}

impl ComplianceValidator {
    pub(crate) fn new(committee: Committee, genesis: Hash, tree: Arc<BlockTree>) -> Self {
        Self { committee, genesis, tree, graph: Graph::default(), verdicts: BTreeMap::new() }
    }

    pub(crate) fn judge(&mut self, nodes: Vec<Node>) -> Findings {
        let mut queue = BTreeSet::new();
        let floor = self.graph.floor();
        for node in nodes.into_iter().filter(|node| node.round >= floor) {
            let verdicts = self.verdicts.entry(node.round).or_default();
            verdicts.depths.resize(verdicts.depths.len().max(node.position + 1), Depths::default());
            verdicts.unsettled.insert(node.position);
            queue.insert((node.round, !node.is_opening(), node.position));
            self.graph.insert(node);
        }
        let mut findings = Findings::default();
        // Lower rounds first, and opening votes before extensions, so that each vote is looked at once.
        while let Some((round, _, position)) = queue.pop_first() {
            if self.deepen(round, position, &mut findings) {
                let extensions = self.unsettled(round).filter(|node| node.opening == position && !node.is_opening());
                let links_it = |node: &&Node| node.links.as_ref().is_some_and(|links| links.contains(position));
                let dependants = extensions.chain(self.unsettled(round.next()).filter(links_it));
                queue.extend(dependants.map(|node| (node.round, !node.is_opening(), node.position)));
            }
        }
        findings
    }

    fn unsettled(&self, round: Round) -> impl Iterator<Item = &Node> {
        let positions = self.verdicts.get(&round).into_iter().flat_map(|verdicts| &verdicts.unsettled);
        positions.filter_map(move |position| self.graph.get(round, *position))
    }

    fn depths(&self, round: Round) -> impl Fn(Position) -> Depths {
        let depths = self.verdicts.get(&round).map_or(&[][..], |verdicts| &verdicts.depths);
        |position| depths.get(position).copied().unwrap_or_default()
    }

    /// The depths that `node` has if it is compliant itself.
    fn inherited(&self, node: &Node) -> Depths {
        let full = self.committee.window() + 1;
        match &node.links {
            _ if !node.is_opening() => self.depths(node.round)(node.opening),
            None => Depths { held: 1, compliant: 1 },
            Some(links) => {
                links.iter().map(self.depths(node.round.minus(1))).fold(Depths { held: full, compliant: full }, {
                    |least, link| Depths {
                        held: least.held.min(link.held + 1),
                        compliant: least.compliant.min(link.compliant + 1),
                    }
                })
            }
        }
    }

    /// Brings one vote's depths up to date, and says whether they grew.
    fn deepen(&mut self, round: Round, position: Position, findings: &mut Findings) -> bool {
        let Some(node) = self.graph.get(round, position) else { return false };
        let full = self.committee.window() + 1;
        let (old, inherited) = (self.depths(round)(position), self.inherited(node));
        let mut new = Depths { held: old.held.max(inherited.held), compliant: old.compliant };
        let mut condemned = false;
        if old.compliant > 0 {
            new.compliant = old.compliant.max(inherited.compliant);
        } else if new.held == full && round.minus(self.committee.window()) >= self.graph.floor() {
            match self.check(node, inherited) {
                Ok(()) => {
                    new.compliant = inherited.compliant;
                    findings.compliant.push(node.clone());
                }
                Err(violation) => {
                    condemned = true;
                    findings.violations.push(Notice::NonCompliant { voter: node.voter, round, violation });
                }
            }
        }
        if new.compliant == full && old.compliant < full {
            findings.admissible.push((round, position));
        }
        if let Some(verdicts) = self.verdicts.get_mut(&round) {
            verdicts.depths[position] = new;
            if condemned || new.compliant == full {
                verdicts.unsettled.remove(&position);
            }
        }
        new != old
    }

    pub(crate) fn rules(&self) -> Rules<'_> {
        Rules { committee: self.committee, genesis: self.genesis, tree: &self.tree, graph: &self.graph }
    }

    pub(crate) fn verdict(&self, node: &Node) -> Verdict {
        let is_unsettled = || self.verdicts.get(&node.round).is_some_and(|of| of.unsettled.contains(&node.position));
        match self.depths(node.round)(node.position).compliant {
            0 if is_unsettled() => Verdict::Waiting,
            0 => Verdict::NonCompliant,
            depth if depth > self.committee.window() => Verdict::Admissible,
            _ => Verdict::Compliant,
        }
    }

    /// Judges a vote again and says why, unless it has no verdict yet or its window is pruned.
    pub(crate) fn explain(&self, node: &Node) -> Option<Explanation> {
        let has_window = node.round.minus(self.committee.window()) >= self.graph.floor();
        (has_window && self.verdict(node) != Verdict::Waiting)
            .then(|| self.rules().explain(node, self.check(node, self.inherited(node)).err()))
    }

    fn check(&self, node: &Node, inherited: Depths) -> Result<(), Violation> {
        let rules = self.rules();
        match &node.links {
            Some(links) => rules.grounds(node.round, links)?.check(node.block, node.certifies, node.elected),
            None => {
                let opening = self.graph.get(node.round, node.opening).filter(|_| inherited.compliant > 0);
                rules.check_extension(opening.ok_or(Violation::BadOpening)?, node)
            }
        }
    }
}

impl Machine for ComplianceValidator {
    const NAME: &str = "ComplianceValidator";
    type Input = ComplianceValidatorInput;

    fn handle(&mut self, _now: Now, input: Self::Input, out: &mut Outbox) {
        match input.0 {
            Input::TreeChanged(tree) => self.tree = tree,
            Input::FloorRaised(floor) => {
                self.graph.prune(floor);
                self.verdicts = self.verdicts.split_off(&floor);
            }
            Input::JudgeVotes(nodes) => {
                let Findings { compliant, admissible, violations } = self.judge(nodes);
                violations.into_iter().for_each(|notice| out.notice(notice));
                if !admissible.is_empty() {
                    out.send(votes::Input::VotesAdmitted(admissible.clone()));
                }
                if !(compliant.is_empty() && admissible.is_empty()) {
                    out.send(voter::Input::VotesJudged { compliant, admissible });
                }
            }
        }
    }
}
