//! A run as its nodes saw it, for the explorer to replay.

use std::collections::{BTreeMap, BTreeSet};

use runoff_consensus::ComplianceValidator;
use runoff_consensus::watch::{Block, Catalogue, Change, Sheet, Terms, Viewpoint};
use runoff_primitives::ValidatorIndex;
use serde::Serialize;

use crate::{Cut, Fault, NodeId, Outcome, Scenario};

/// A run with more nodes is seen by this many of them, evenly spaced.
const MAX_VIEWS: usize = 16;
/// Recording ends after this many changes, which keeps a trace within what a browser can open.
const MAX_CHANGES: usize = 1_000_000;

/// Every vote and block that some of the nodes saw, and when each of them learnt what. Write it as JSON.
#[derive(Debug, Serialize)]
#[serde(rename_all = "camelCase")]
pub struct Trace {
    /// In decimal, as a browser would round a large number.
    seed: String,
    terms: Terms,
    end_ms: u64,
    /// Whether the run went on beyond the recording.
    is_cut_short: bool,
    failure: Option<String>,
    liars: BTreeMap<ValidatorIndex, Vec<&'static str>>,
    /// From when, until when, and what.
    faults: Vec<(u64, u64, String)>,
    rounds: Vec<Sheet>,
    blocks: Vec<Block>,
    views: Vec<View>,
}

#[derive(Debug, Serialize)]
struct View {
    name: String,
    honest: bool,
    moments: Vec<Moment>,
    #[serde(skip)]
    viewpoint: Viewpoint,
}

#[derive(Debug, Serialize)]
struct Moment {
    ms: u64,
    /// Whether the node has restarted, and so forgotten all earlier moments.
    fresh: bool,
    changes: Vec<Change>,
}

/// Makes a [`Trace`] as a run goes.
#[derive(Default)]
pub(crate) struct Recorder {
    catalogue: Catalogue,
    views: BTreeMap<NodeId, View>,
    /// The nodes that may have learnt something since the last look.
    stirred: BTreeSet<NodeId>,
    changes: usize,
    cut_at_ms: Option<u64>,
}

impl Recorder {
    /// `nodes` are those that run, each with its name and whether it is honest.
    pub(crate) fn new(nodes: Vec<(NodeId, String, bool)>) -> Self {
        let spaced = BTreeSet::from_iter((0..MAX_VIEWS).map(|nth| nth * nodes.len() / MAX_VIEWS));
        let views = spaced.into_iter().filter_map(|place| nodes.get(place).cloned()).map(|(node, name, honest)| {
            (node, View { name, honest, moments: Vec::new(), viewpoint: Viewpoint::default() })
        });
        Self { views: views.collect(), ..Self::default() }
    }

    pub(crate) fn stir(&mut self, node: NodeId) {
        if self.views.contains_key(&node) {
            self.stirred.insert(node);
        }
    }

    pub(crate) fn start(&mut self, node: NodeId, ms: u64) {
        if let Some(view) = self.views.get_mut(&node).filter(|_| self.cut_at_ms.is_none()) {
            view.viewpoint = Viewpoint::default();
            view.moments.push(Moment { ms, fresh: true, changes: Vec::new() });
            self.stirred.insert(node);
        }
    }

    /// Records what has changed at each node that `judge_of` finds running.
    pub(crate) fn look<'a>(&mut self, ms: u64, judge_of: impl Fn(NodeId) -> Option<&'a ComplianceValidator>) {
        for node in std::mem::take(&mut self.stirred).into_iter().filter(|_| self.cut_at_ms.is_none()) {
            let Some((view, judge)) = self.views.get_mut(&node).zip(judge_of(node)) else { continue };
            let changes = self.catalogue.look(&mut view.viewpoint, judge, usize::MAX);
            self.changes += changes.len();
            if !changes.is_empty() {
                view.moments.push(Moment { ms, fresh: false, changes });
            }
        }
        if self.changes >= MAX_CHANGES {
            self.cut_at_ms.get_or_insert(ms);
        }
    }

    pub(crate) fn finish(self, scenario: &Scenario, terms: Terms, end_ms: u64, outcome: &Outcome) -> Trace {
        let (rounds, blocks) = self.catalogue.into_contents();
        let faults = scenario
            .faults
            .iter()
            .map(|(when, fault)| (when.start, when.end.min(scenario.length_ms()), in_words(fault)));
        let liars = scenario.liars.iter().map(|(liar, lies)| (*liar, lies.iter().map(|lie| lie.name()).collect()));
        Trace {
            seed: scenario.seed.to_string(),
            terms,
            end_ms: self.cut_at_ms.unwrap_or(end_ms),
            is_cut_short: self.cut_at_ms.is_some(),
            failure: outcome.failure.as_ref().map(|(at_ms, failure)| format!("after {at_ms} ms: {failure}")),
            liars: liars.collect(),
            faults: faults.collect(),
            rounds,
            blocks,
            views: self.views.into_values().collect(),
        }
    }
}

fn in_words(fault: &Fault) -> String {
    match fault {
        Fault::Delay { node, ms } => format!("node {node}'s messages are up to {ms} ms late"),
        Fault::Bursts { node, period_ms } => format!("node {node} is heard only every {period_ms} ms"),
        Fault::Loss { percent } => format!("{percent}% of messages vanish"),
        Fault::Duplication { percent } => format!("{percent}% of messages come twice"),
        Fault::Reordering { ms } => format!("messages overtake each other by up to {ms} ms"),
        Fault::Partition { side, cut: Cut::OneWay } => format!("nodes {side:?} are not heard"),
        Fault::Partition { side, .. } => format!("nodes {side:?} are cut off"),
        Fault::ClockJump { node, ms } => format!("node {node}'s clock is off by {ms} ms"),
        Fault::SlowDisk { node, ms } => format!("node {node}'s writes take up to {ms} ms longer"),
        Fault::Crash { node } => format!("node {node} is down"),
        Fault::Wipe { node } => format!("node {node} is down, and loses its disk"),
        Fault::HostileScheduler => "a hostile scheduler orders the messages".into(),
    }
}
