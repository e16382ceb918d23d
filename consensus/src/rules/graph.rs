//! Votes as the rules see them: without signatures, and linked by position.

use std::collections::{BTreeMap, BTreeSet};
use std::sync::Arc;

use runoff_primitives::{Hash, Round, ValidatorIndex};

use crate::BitSet;

/// A vote's place among the votes of its round, in the order in which this node took them.
pub(crate) type Position = usize;

/// A well-formed vote whose blocks are in the tree.
#[derive(Clone, Debug)]
pub(crate) struct Node {
    pub(crate) hash: Hash,
    pub(crate) round: Round,
    pub(crate) position: Position,
    pub(crate) voter: ValidatorIndex,
    pub(crate) block: Hash,
    /// Its opening vote, which may be itself. The next three fields are that vote's.
    pub(crate) opening: Position,
    pub(crate) certifies: Option<Hash>,
    pub(crate) stalled: bool,
    /// The validator that its coin elects, if it carries one.
    pub(crate) elected: Option<ValidatorIndex>,
    /// An opening vote's links in the round before, once they are known.
    pub(crate) links: Option<BitSet>,
}

impl Node {
    pub(crate) fn is_opening(&self) -> bool {
        self.opening == self.position
    }
}

#[derive(Clone, Debug, Default)]
struct Layer {
    nodes: Vec<Option<Node>>,
    blocks: BTreeSet<Hash>,
}

/// Nodes by round and position. A clone shares the rounds that do not change, so it costs little.
#[derive(Clone, Debug, Default)]
pub(crate) struct Graph {
    rounds: BTreeMap<Round, Arc<Layer>>,
    floor: Round,
}

impl Graph {
    /// Adds or replaces a node, unless its round is pruned.
    pub(crate) fn insert(&mut self, node: Node) {
        if node.round < self.floor {
            return;
        }
        let (layer, position) = (Arc::make_mut(self.rounds.entry(node.round).or_default()), node.position);
        if layer.nodes.len() <= position {
            layer.nodes.resize(position + 1, None);
        }
        layer.blocks.insert(node.block);
        layer.nodes[position] = Some(node);
    }

    fn layer(&self, round: Round) -> &[Option<Node>] {
        self.rounds.get(&round).map_or(&[], |layer| &layer.nodes)
    }

    pub(crate) fn get(&self, round: Round, position: Position) -> Option<&Node> {
        self.layer(round).get(position)?.as_ref()
    }

    pub(crate) fn rounds(&self) -> impl Iterator<Item = Round> {
        self.rounds.keys().copied()
    }

    pub(crate) fn round(&self, round: Round) -> impl Iterator<Item = &Node> {
        self.layer(round).iter().flatten()
    }

    pub(crate) fn all(&self) -> impl Iterator<Item = &Node> {
        self.rounds.values().flat_map(|layer| layer.nodes.iter().flatten())
    }

    pub(crate) fn nodes<'a>(&'a self, round: Round, positions: &'a BitSet) -> impl Iterator<Item = &'a Node> {
        let layer = self.layer(round);
        positions.iter().filter_map(|position| layer.get(position)?.as_ref())
    }

    /// The blocks that votes of rounds `from..until` are for.
    pub(crate) fn blocks(&self, from: Round, until: Round) -> impl Iterator<Item = Hash> + '_ {
        self.rounds.range(from..until).flat_map(|(_, layer)| layer.blocks.iter().copied())
    }

    /// The votes that `links`, which are of `round`, reach in that round and each of those below it.
    pub(crate) fn reach(&self, round: Round, links: &BitSet, rounds: u64) -> Vec<(Round, BitSet)> {
        let mut layers = Vec::new();
        let mut linked = links.clone();
        for round in (0..rounds.min(round.0)).map(|depth| round.minus(depth)) {
            let mut layer = linked.clone();
            layer.add_all(&self.nodes(round, &linked).map(|node| node.opening).collect());
            linked = BitSet::default();
            for links in self.nodes(round, &layer).filter_map(|node| node.links.as_ref()) {
                linked.add_all(links);
            }
            layers.push((round, layer));
        }
        layers
    }

    /// The lowest round that is kept.
    pub(crate) fn floor(&self) -> Round {
        self.floor
    }

    pub(crate) fn prune(&mut self, floor: Round) {
        self.rounds = self.rounds.split_off(&floor);
        self.floor = floor;
    }
}
