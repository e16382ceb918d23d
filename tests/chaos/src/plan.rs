//! The faults of one seed.

use std::fmt;
use std::time::Duration;

use rand::seq::SliceRandom;
use rand::{RngExt, SeedableRng};
use rand_chacha::ChaCha8Rng;
use serde::{Deserialize, Serialize};

/// The calm after each episode, once the chain has moved again.
pub(crate) const CALM: Duration = Duration::from_secs(1);
/// Longer than the silence after which a node ends a link.
const LONG_OUTAGE_MS: u64 = 16_000;

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub(crate) enum Kind {
    Kill,
    Pause,
    RestartAll,
    Partition,
    OneWayPartition,
    Loss,
    Delay,
    ClockSkew,
    ClockJump,
    FullDisk,
    Wipe,
    Twin,
}

impl Kind {
    pub(crate) const ALL: [Self; 12] = {
        use Kind::*;
        [Kill, Pause, RestartAll, Partition, OneWayPartition, Loss, Delay, ClockSkew, ClockJump, FullDisk, Wipe, Twin]
    };
}

impl fmt::Display for Kind {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.serialize(f)
    }
}

/// The node that sends a packet, and the node that it is for.
pub(crate) type Way = (usize, usize);

#[derive(Clone, Debug, PartialEq, Eq)]
pub(crate) enum Action {
    Kill {
        nodes: Vec<usize>,
    },
    Pause {
        nodes: Vec<usize>,
    },
    Drop {
        ways: Vec<Way>,
        percent: u32,
    },
    Delay {
        node: usize,
        ms: u32,
        jitter_ms: u32,
    },
    /// The first offset is large enough to be seen from outside.
    SetClocks {
        offsets_ms: Vec<(usize, i64)>,
    },
    FillDisk {
        node: usize,
    },
    Wipe {
        node: usize,
        fast_sync: bool,
    },
    /// While `ways` are cut no side has a quorum, so both copies sign for the same slots and rounds.
    Twin {
        node: usize,
        same_node_key: bool,
        ways: Vec<Way>,
    },
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub(crate) struct Fault {
    pub(crate) kind: Kind,
    /// From the start of its episode.
    pub(crate) after: Duration,
    pub(crate) lasts: Duration,
    pub(crate) action: Action,
}

/// Episodes of faults that overlap. All is healed between two episodes.
#[derive(Debug, Default, PartialEq, Eq)]
pub(crate) struct Plan(pub(crate) Vec<Vec<Fault>>);

impl Plan {
    /// Deals from shuffled decks of `kinds`, so that each comes up about as often as any other.
    pub(crate) fn new(seed: u64, validators: usize, seconds: u32, kinds: &[Kind]) -> Self {
        let mut dealer = Dealer { random: ChaCha8Rng::seed_from_u64(seed), validators, expendable: Vec::new() };
        dealer.expendable = dealer.shuffled_nodes()[..dealer.faulty()].to_vec();
        let (mut episodes, mut length, mut kinds, mut deck) = (Vec::new(), Duration::ZERO, kinds.to_vec(), Vec::new());
        while length.as_secs() < seconds.into() {
            if deck.is_empty() {
                deck.clone_from(&kinds);
                deck.shuffle(&mut dealer.random);
                // Nodes report only the first offence of a key, so a second twin could go unseen.
                kinds.retain(|kind| *kind != Kind::Twin);
            }
            let most = dealer.random.random_range(1..=4).min(deck.len());
            // A twin has its episode to itself.
            let count = deck[..most].iter().position(|kind| *kind == Kind::Twin).map_or(most, |place| place.max(1));
            let episode = Vec::from_iter(deck.drain(..count).map(|kind| dealer.fault(kind)));
            length += episode.iter().map(|fault| fault.after + fault.lasts).max().unwrap_or_default() + CALM;
            episodes.push(episode);
        }
        Self(episodes)
    }

    pub(crate) fn actions(&self) -> impl Iterator<Item = &Action> {
        self.0.iter().flatten().map(|fault| &fault.action)
    }
}

struct Dealer {
    random: ChaCha8Rng,
    validators: usize,
    /// The only nodes that may be wiped or twinned.
    expendable: Vec<usize>,
}

fn ways_from(senders: &[usize], receivers: &[usize]) -> Vec<Way> {
    senders.iter().flat_map(|from| receivers.iter().map(|to| (*from, *to))).collect()
}

fn ways_between(sides: &[&[usize]]) -> Vec<Way> {
    let pairs = sides.iter().flat_map(|a| sides.iter().filter(move |b| a != *b).map(move |b| (a, b)));
    pairs.flat_map(|(a, b)| ways_from(a, b)).collect()
}

impl Dealer {
    fn faulty(&self) -> usize {
        (self.validators - 1) / 3
    }

    fn shuffled_nodes(&mut self) -> Vec<usize> {
        let mut nodes = Vec::from_iter(0..self.validators);
        nodes.shuffle(&mut self.random);
        nodes
    }

    fn either_sign(&mut self, size: i64) -> i64 {
        if self.random.random() { size } else { -size }
    }

    fn fault(&mut self, kind: Kind) -> Fault {
        let may_be_long = matches!(kind, Kind::Pause | Kind::Partition | Kind::OneWayPartition);
        let lasts_ms = match kind {
            _ if may_be_long && self.random.random_ratio(1, 6) => LONG_OUTAGE_MS + self.random.random_range(0..3000),
            Kind::Kill | Kind::RestartAll | Kind::Wipe => self.random.random_range(0..4000),
            Kind::Twin => self.random.random_range(5000..7000),
            _ => self.random.random_range(2000..9000),
        };
        let [after, lasts] = [self.random.random_range(0..2500), lasts_ms].map(Duration::from_millis);
        Fault { kind, after, lasts, action: self.action(kind) }
    }

    fn action(&mut self, kind: Kind) -> Action {
        let nodes = self.shuffled_nodes();
        // Up to one more than the chain can go on without.
        let (some, others) = nodes.split_at(self.random.random_range(1..=self.faulty() + 1));
        let expendable = self.expendable[self.random.random_range(0..self.expendable.len())];
        match kind {
            Kind::Kill => Action::Kill { nodes: some.to_vec() },
            Kind::Pause => Action::Pause { nodes: some.to_vec() },
            Kind::RestartAll => Action::Kill { nodes },
            Kind::Partition => {
                // At times one node still reaches both sides.
                let bridges = usize::from(self.random.random_ratio(1, 4));
                Action::Drop { ways: ways_between(&[some, &others[bridges..]]), percent: 100 }
            }
            Kind::OneWayPartition => {
                let (senders, receivers) = if self.random.random() { (some, others) } else { (others, some) };
                Action::Drop { ways: ways_from(senders, receivers), percent: 100 }
            }
            Kind::Loss => {
                let ways = if self.random.random() { ways_from(&nodes, &nodes) } else { ways_between(&[some, others]) };
                Action::Drop { ways, percent: self.random.random_range(2..=30) }
            }
            Kind::Delay => {
                let ms = self.random.random_range(20..=400);
                Action::Delay { node: nodes[0], ms, jitter_ms: self.random.random_range(0..=ms / 2) }
            }
            Kind::ClockSkew => {
                let size = self.random.random_range(3000..5000);
                let mut offsets_ms = vec![(nodes[0], self.either_sign(size))];
                offsets_ms.extend(nodes[1..].iter().map(|node| (*node, self.random.random_range(-500..=500))));
                Action::SetClocks { offsets_ms }
            }
            Kind::ClockJump => {
                let size = [10_000, 60_000, 3_600_000][self.random.random_range(0..3)];
                Action::SetClocks { offsets_ms: vec![(nodes[0], self.either_sign(size))] }
            }
            Kind::FullDisk => Action::FillDisk { node: nodes[0] },
            Kind::Wipe => Action::Wipe { node: expendable, fast_sync: self.random.random() },
            Kind::Twin => {
                let mut rest = nodes.iter().copied().filter(|node| *node != expendable);
                let companions = self.validators - self.faulty() - 2;
                let mut side = |copy| Vec::from_iter(rest.by_ref().take(companions).chain([copy]));
                let (first, second) = (side(expendable), side(self.validators));
                let ways = ways_between(&[&first, &second, &Vec::from_iter(rest)]);
                Action::Twin { node: expendable, same_node_key: self.random.random_ratio(1, 3), ways }
            }
        }
    }
}

#[cfg(test)]
mod tests {
    use std::collections::BTreeSet;

    use super::*;

    #[test]
    fn a_seed_gives_one_plan_of_the_kinds_asked_for() {
        let kinds = [Kind::Kill, Kind::Twin, Kind::Loss];
        let plan = Plan::new(1, 4, 60, &kinds);
        assert_eq!(plan, Plan::new(1, 4, 60, &kinds));
        assert_ne!(plan, Plan::new(2, 4, 60, &kinds));
        assert_eq!(BTreeSet::from_iter(plan.0.iter().flatten().map(|fault| fault.kind)), kinds.into());
    }

    #[test]
    fn at_most_f_nodes_are_wiped_or_twinned() {
        for (validators, faulty) in [(4, 1), (7, 2)] {
            let count = |seed| {
                let plan = Plan::new(seed, validators, 300, &Kind::ALL);
                let victims = plan.actions().filter_map(|action| match action {
                    Action::Wipe { node, .. } | Action::Twin { node, .. } => Some(*node),
                    _ => None,
                });
                BTreeSet::from_iter(victims).len()
            };
            assert_eq!((0..50).map(count).max(), Some(faulty));
        }
    }

    #[test]
    fn beside_a_twin_nobody_reaches_a_quorum() {
        for validators in 4..=10 {
            let plan = Plan::new(0, validators, 1, &[Kind::Twin]);
            let Some(Action::Twin { ways, .. }) = plan.actions().next() else { panic!("a twin") };
            for from in 0..=validators {
                let reached = (0..=validators).filter(|to| !ways.contains(&(from, *to))).count();
                assert!(reached < validators - (validators - 1) / 3, "{from} reaches {reached} of {validators}");
            }
        }
    }
}
