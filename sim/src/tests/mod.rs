mod attacks;
mod clocks;
mod fallback;
mod fuzzing;
mod healthy;
mod liars;
mod regressions;
mod traces;

use runoff_consensus::{Params, Spread};

use crate::{Event, Milestone, Outcome, Scenario};

/// A chain that must make progress once its `slots` are over.
fn chain(validators: usize, slots: u64) -> Scenario {
    Scenario { validators, slots, demand_progress: true, ..Scenario::default() }
}

fn spreading(spread: Spread) -> Params {
    Params { spread, ..Params::default() }
}

#[track_caller]
fn passes(scenario: &Scenario) -> Outcome {
    passes_watched(scenario, |_, _| ())
}

#[track_caller]
fn passes_watched(scenario: &Scenario, observer: impl FnMut(u64, Event<'_>)) -> Outcome {
    let outcome = scenario.run_observed(observer).unwrap();
    assert_eq!(outcome.failure, None, "{scenario:?}");
    outcome
}

#[track_caller]
fn assert_reached(outcome: &Outcome, milestones: &[Milestone]) {
    assert!(milestones.iter().all(|milestone| outcome.reached.contains(milestone)), "{:?}", outcome.reached);
}
