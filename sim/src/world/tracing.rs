//! A run that is recorded. Recording only reads, so the run is the same as without it.

use runoff_consensus::watch::Terms;

use super::World;
use crate::trace::{Recorder, Trace};
use crate::{Event, Failure, Lie, NodeId, Outcome, Scenario, ScenarioError};

impl Scenario {
    /// As [`Self::run_observed`], and records what the nodes saw.
    pub fn run_traced(&self, mut observer: impl FnMut(u64, Event<'_>)) -> Result<(Outcome, Trace), ScenarioError> {
        let mut world = World::new(self, &mut observer)?;
        world.recorder = Some(Recorder::new((0..world.nodes.len()).filter_map(|node| world.view_of(node)).collect()));
        let outcome = world.play(|_| Ok(()));
        // A failure ends the run within a millisecond. After a panic, the machines are not fit to be read.
        if !matches!(outcome.failure, Some((_, Failure::Panic(_)))) {
            world.record();
        }
        let terms = Terms::new(world.chain.committee());
        let trace = world.recorder.unwrap_or_default().finish(self, terms, world.now_ms, &outcome);
        Ok((outcome, trace))
    }
}

impl World<'_> {
    /// None for a silent liar, which never starts.
    fn view_of(&self, node: NodeId) -> Option<(NodeId, String, bool)> {
        let name = match self.nodes[node].validator {
            None => format!("Follower (node {node})"),
            Some(own) if self.liars.get(&own).is_some_and(|liar| liar.tells(Lie::Silent)) => return None,
            Some(own) if own.get() == node => format!("Validator {own}"),
            Some(own) => format!("Twin of validator {own}"),
        };
        Some((node, name, self.honest.contains(node)))
    }

    /// Call at the end of each millisecond.
    pub(super) fn record(&mut self) {
        if let Some(recorder) = &mut self.recorder {
            recorder.look(self.now_ms, |node| Some(&self.nodes[node].process.as_ref()?.machines.compliance_validator));
        }
    }
}
