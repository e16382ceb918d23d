//! The fuzzer, and the simulator's own promises.

use runoff_primitives::{Hash, sha256};

use super::{assert_reached, chain, passes, passes_watched};
use crate::paper::Setup;
use crate::{Cut, Failure, Fault, FuzzReport, Lie, Milestone, Scenario};

#[test]
fn a_few_hostile_seeds_pass() {
    let report = FuzzReport::of(0..16, |_| ());
    assert_eq!((report.runs, report.failures), (16, Default::default()));
}

#[test]
#[ignore = "takes a minute: .ci/planted-bugs runs it"]
fn many_hostile_seeds_pass() {
    FuzzReport::of(16..500, |report| assert_eq!(report.failures, Default::default()));
}

#[test]
fn one_seed_gives_one_run() {
    let trace = |seed| {
        let scenario = Scenario { seed, delay_ms: 10..=90, interleave: true, disk_ms: 20, ..chain(4, 15) };
        let scenario = scenario.with_liars(1, &[Lie::Twins, Lie::Flood]).with_fault(2..8, Fault::Loss { percent: 5 });
        let mut digest = Hash::default();
        let outcome = passes_watched(&scenario.with_fault(5..7, Fault::Crash { node: 0 }), |at_ms, event| {
            digest = sha256(&[&digest.0, format!("{at_ms} {event}").as_bytes()]);
        });
        (digest, outcome)
    };
    let first = trace(1);
    assert_eq!(first, trace(1));
    assert_ne!(first.0, trace(2).0);
}

#[test]
fn a_hostile_run_passes_with_real_cryptography() {
    let scenario = Scenario { real_keys: true, followers: 1, delay_ms: 10..=40, ..chain(4, 20) };
    // These two lies double-vote without forging blocks, since only the first proof against a validator is kept.
    let scenario = scenario.with_liars(1, &[Lie::Echo, Lie::FalseStalled]);
    let outcome = passes(&scenario.with_fault(5..12, Fault::Crash { node: 0 }));
    assert_reached(&outcome, &[Milestone::DoubleVote, Milestone::Restart, Milestone::CatchUp]);
}

fn twins_across_a_partition(twins: usize) -> Scenario {
    let partition = Fault::Partition { side: [0].into_iter().collect(), cut: Cut::BothWays };
    chain(4, 30).with_liars(twins, &[Lie::Twins]).with_fault(5..30, partition)
}

#[test]
fn f_twins_cannot_fork_the_chain() {
    assert_reached(&passes(&twins_across_a_partition(1)), &[Milestone::DoubleBlock]);
}

#[test]
fn one_twin_more_forks_it_and_that_is_noticed() {
    let failure = twins_across_a_partition(2).run().unwrap().failure;
    assert!(matches!(failure, Some((_, Failure::Fork { .. }))), "{failure:?}");
}

#[test]
fn a_stall_is_noticed() {
    let failure = chain(4, 10).with_liars(2, &[Lie::Abstain]).run().unwrap().failure;
    assert!(matches!(failure, Some((21_000, Failure::Stall { .. }))), "{failure:?}");
}

#[test]
fn the_experiments_of_the_paper_run_at_a_small_size() {
    let report = Setup { validators: 4, slots: 4, repeats: 1, seed: 0 }.run(|| ()).unwrap();
    assert!(report.experiments[0].ours.accepted_blocks >= 3, "{report}");
    assert!(report.convergence.iter().all(|row| (1..=8).contains(&row.latest_round)), "{report}");
    assert!(report.plots().iter().all(|(_, svg)| svg.contains("Runoff, simulated") && !svg.contains("NaN")));
}
