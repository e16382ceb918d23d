//! Clocks that jump by an hour, on any number of validators.

use rand::{RngExt, SeedableRng};
use rand_chacha::ChaCha8Rng;
use runoff_consensus::Notice;

use super::{chain, passes, passes_watched};
use crate::{Event, Fault, Scenario, parallel};

const HOUR_MS: i64 = 3_600_000;

/// Runs `scenario`, whose clocks are right from slot 30 on, and checks that the chain is back at work by slot 50.
#[track_caller]
fn recovers(scenario: &Scenario) {
    let mut late_blocks = 0;
    passes_watched(scenario, |at_ms, event| {
        let accepted = matches!(event, Event::Noticed { node: 0, notice: Notice::Accepted { .. } });
        late_blocks += usize::from(accepted && (5000..7000).contains(&at_ms));
    });
    // A chain that is ahead takes up to a slow slot and three delays for each block: 283 ms.
    assert!(late_blocks >= 7, "{late_blocks} blocks in {scenario:?}");
}

fn jumping(seed: u64, nodes: usize, ms: i64) -> Scenario {
    let jump = |scenario: Scenario, node| scenario.with_fault(10 + seed..30, Fault::ClockJump { node, ms });
    (0..nodes).fold(Scenario { seed, ..chain(4, 70) }, jump)
}

#[test]
fn the_chain_goes_on_after_any_number_of_clocks_were_an_hour_off() {
    for (nodes, ms) in (1..=4).flat_map(|nodes| [(nodes, HOUR_MS), (nodes, -HOUR_MS)]) {
        recovers(&jumping(nodes as u64, nodes, ms));
    }
}

#[test]
fn a_block_that_two_fast_clocks_attest_does_not_stop_the_others() {
    // The jump is so short that only one of the two leads a slot during it.
    for slot in 20..24 {
        let jump =
            |scenario: Scenario, node| scenario.with_fault(slot..slot + 1, Fault::ClockJump { node, ms: HOUR_MS });
        recovers(&(0..2).fold(chain(4, 70), jump));
    }
}

#[test]
fn a_restart_of_all_does_not_stop_a_chain_that_is_ahead_of_the_clocks() {
    let crash = |scenario: Scenario, node| scenario.with_fault(32..34 + 2 * node as u64, Fault::Crash { node });
    recovers(&(0..4).fold(jumping(0, 4, HOUR_MS), crash));
}

#[test]
fn leaders_that_each_restarted_with_a_fast_clock_lead_again_once_it_is_right() {
    // One at a time, so the chain's own time stays right.
    let episode = |scenario: Scenario, node| {
        let start = 10 + 40 * node as u64;
        let scenario = scenario.with_fault(start..start + 25, Fault::ClockJump { node, ms: HOUR_MS });
        scenario.with_fault(start + 8..start + 10, Fault::Crash { node })
    };
    passes(&(0..4).fold(chain(4, 170), episode));
}

/// The fuzzer's faults, with clocks that jump by up to two hours in place of its liars and wiped disks.
fn wild_clocks(seed: u64) -> Scenario {
    let (mut scenario, mut rng) = (Scenario::hostile(seed), ChaCha8Rng::seed_from_u64(seed));
    scenario.liars.clear();
    scenario.faults.retain(|(_, fault)| !matches!(fault, Fault::Wipe { .. }));
    for _ in 0..rng.random_range(1..=2 * scenario.validators) {
        let (node, ms) = (rng.random_range(0..scenario.validators), rng.random_range(-2..=2) * HOUR_MS);
        let start = rng.random_range(0..scenario.slots);
        let end = rng.random_range(start + 1..=scenario.slots);
        scenario = scenario.with_fault(start..end, Fault::ClockJump { node, ms });
    }
    scenario
}

#[test]
fn clocks_that_jump_by_hours_among_other_faults_bring_no_double_signature_and_no_stall() {
    let run = |seed| wild_clocks(seed).run().unwrap().failure;
    let mut failures = Vec::new();
    parallel::for_each(0..24, run, |seed, failure| failures.extend(failure.map(|failure| (seed, failure))));
    assert_eq!(failures, []);
}
