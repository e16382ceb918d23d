//! Each lie on its own, and that it really reaches the code that it aims at. Every proof of an offence that a node
//! reports is verified by the checks, and must not accuse an honest validator.

use std::collections::BTreeSet;

use runoff_consensus::wire::{Message, Request};
use runoff_consensus::{Notice, Offence};

use super::{assert_reached, chain, passes, passes_watched};
use crate::{Cut, Event, Fault, Lie, Milestone, Scenario};

#[test]
fn no_single_lie_stops_the_chain() {
    for lie in Lie::ALL {
        let outcome = passes(&Scenario { delay_ms: 10..=30, ..chain(4, 15) }.with_liars(1, &[*lie]));
        assert!(outcome.figures.accepted_blocks >= 4, "{lie:?}: {outcome:?}");
        let shows_as: &[_] = match lie {
            Lie::DoubleVote => &[Milestone::DoubleVote, Milestone::LinkList],
            Lie::NonCompliant | Lie::OldBlocks => &[Milestone::NonCompliantVote],
            Lie::DoubleBlock => &[Milestone::DoubleBlock, Milestone::BranchSwitch],
            Lie::InvalidBlocks => &[Milestone::InvalidBlock],
            Lie::WithholdBodies | Lie::Flood | Lie::LongChains => &[Milestone::Fetch],
            _ => &[],
        };
        assert_reached(&outcome, shows_as);
    }
}

#[test]
fn double_votes_are_each_compliant_and_both_kinds_are_proven() {
    let mut by_branches = BTreeSet::new();
    for seed in 0..4 {
        let scenario = Scenario { seed, delay_ms: 10..=30, ..chain(7, 8) }.with_liars(2, &[Lie::DoubleVote]);
        let outcome = passes_watched(&scenario, |_, event| {
            if let Event::Noticed { notice: Notice::Offence(offence), .. } = event
                && let Offence::DoubleVote { branches, .. } = &**offence
            {
                by_branches.insert(!branches[0].is_empty());
            }
        });
        assert!(!outcome.reached.contains(&Milestone::NonCompliantVote));
    }
    assert_eq!(by_branches, BTreeSet::from([false, true]));
}

#[test]
fn lying_about_stalled_does_not_force_the_fallback() {
    let outcome = passes(&chain(7, 20).with_liars(2, &[Lie::FalseStalled]));
    assert!(!outcome.reached.contains(&Milestone::Fallback));
}

/// The limits that the budget for `what` went through at node 0, when `lie` is told and quorums stop for a while.
fn limits(lie: Lie, from_slot: u64, what: &str) -> Vec<usize> {
    let outage = Fault::Partition { side: [1, 2].into_iter().collect(), cut: Cut::BothWays };
    let scenario =
        Scenario { delay_ms: 20..=20, ..chain(4, 45) }.with_liars(1, &[lie]).with_fault(from_slot..45, outage);
    let (mut limits, mut last_lie_ms) = (Vec::new(), 0);
    passes_watched(&scenario, |at_ms, event| match event {
        Event::Sent { from: 3, .. } => last_lie_ms = at_ms,
        Event::BudgetChanged { node: 0, usage } if usage.what == what => {
            assert!(at_ms < 5000 || at_ms < last_lie_ms + 200, "the liar has stopped");
            limits.push(usage.limit / usage.base);
        }
        _ => {}
    });
    limits
}

/// The liar goes on flooding, and must not be able to keep the budget up by refilling it.
#[test]
fn the_budget_for_votes_grows_while_no_quorum_forms_and_then_shrinks() {
    let limits = limits(Lie::Flood, 25, "fetched votes");
    assert_eq!((limits.first(), limits.last()), (Some(&2), Some(&1)));
}

#[test]
fn the_budget_for_headers_grows_while_no_quorum_forms_and_then_shrinks() {
    let limits = limits(Lie::LongChains, 5, "fetched headers");
    assert_eq!((limits.first(), limits.last()), (Some(&2), Some(&1)));
}

#[test]
fn naming_very_old_blocks_draws_a_node_back_only_so_far() {
    let (mut height, mut deepest) = (0, 0);
    let scenario = Scenario { delay_ms: 40..=40, ..chain(4, 1300) }.with_liars(1, &[Lie::OldBlocks]);
    // The liar wakes late, when the old headers are gone from memory.
    let outcome = passes_watched(&scenario.with_fault(0..1220, Fault::Crash { node: 3 }), |_, event| match event {
        Event::Committed { node: 0, height: reached, .. } => height = reached.0,
        Event::Sent { from: 0, message: Some(Message::Request(Request::Headers { above, .. })), .. } => {
            deepest = deepest.max(height - above.0.min(height));
        }
        _ => {}
    });
    assert!(outcome.figures.accepted_blocks > 950 && (100..1100).contains(&deepest), "{deepest} {outcome:?}");
}
