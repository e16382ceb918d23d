//! Bugs that the simulator found.

use runoff_consensus::{Notice, Params};
use runoff_primitives::Round;

use super::{chain, passes, passes_watched};
use crate::{Event, Fault, Lie, Scenario};

#[test]
fn headers_of_dead_forks_outlast_a_restart_of_every_node() {
    let scenario = Scenario { params: Params { leaders_per_slot: 2, ..Params::default() }, ..chain(4, 32) };
    passes(&(0..4).fold(scenario, |scenario, node| scenario.with_fault(30..31, Fault::Crash { node })));
}

#[test]
fn a_restart_does_not_reopen_rounds_that_the_record_has_dropped() {
    let (mut floor, mut recorded, mut restored) = (Round(0), Round(0), None);
    passes_watched(&chain(4, 32).with_fault(30..31, Fault::Crash { node: 0 }), |at_ms, event| match event {
        Event::Noticed { node: 0, notice: &Notice::Pruned(round) } if at_ms < 3000 => floor = round,
        Event::Noticed { node: 0, notice: &Notice::Pruned(round) } => restored = restored.or(Some(round)),
        Event::Noticed { node: 0, notice: Notice::Voted { .. } } if at_ms < 3000 => recorded = floor,
        _ => {}
    });
    assert!(recorded > Round(0) && restored >= Some(recorded), "{restored:?} after {recorded}");
}

#[test]
fn the_second_block_of_a_forking_leader_is_asked_for_at_once() {
    let scenario = Scenario { params: Params { slot_ms: 3000, ..Params::default() }, ..chain(7, 15) };
    let figures = passes(&scenario.with_liars(2, &[Lie::DoubleBlock, Lie::Abstain])).figures;
    assert!(figures.acceptance_ms.p99 < 900, "{figures:?}");
}

#[test]
fn validators_back_from_a_long_outage_do_not_wait_for_the_disk_once_for_each_block() {
    // The two that stay make some sixty blocks, which the others must validate first. One at a time, that takes 3 s.
    let down = |scenario: Scenario, node| scenario.with_fault(10..210, Fault::Crash { node });
    let scenario = (0..2).fold(Scenario { disk_ms: 100, delay_ms: 5..=5, ..chain(4, 210) }, down);
    let mut recovered_ms = None;
    passes_watched(&scenario, |at_ms, event| {
        if matches!(event, Event::Committed { height, .. } if height.0 > 50) {
            recovered_ms.get_or_insert(at_ms - scenario.length_ms());
        }
    });
    assert!(recovered_ms.is_some_and(|ms| ms < 1500), "{recovered_ms:?}");
}
