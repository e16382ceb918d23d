//! Runs without liars, or with silent ones.

use parity_scale_codec::Encode;
use runoff_consensus::crypto::{Coin, Signature};
use runoff_consensus::wire::{Ballot, Basis, Message, Opening, Vote};
use runoff_consensus::{Notice, Params, Spread};
use runoff_primitives::{Hash, Round, ValidatorIndex};

use super::{assert_reached, chain, passes, passes_watched, spreading};
use crate::{Event, Fault, Lie, Load, Milestone, Scenario, ScenarioError, Topology};

#[test]
fn a_block_is_accepted_in_three_delays_also_with_f_silent() {
    for (validators, silent) in [(4, 0), (4, 1), (10, 3)] {
        let figures = passes(&chain(validators, 30).with_liars(silent, &[Lie::Silent])).figures;
        assert_eq!((figures.acceptance_ms.p50, figures.acceptance_ms.p99, figures.coin_flips), (150, 150, 0));
        assert!(figures.accepted_blocks >= 18, "{figures:?}");
    }
}

#[test]
fn nothing_is_accepted_with_more_than_f_silent() {
    let scenario = Scenario { slots: 150, ..Scenario::default() }.with_liars(2, &[Lie::Silent]);
    assert_eq!(passes(&scenario).figures.accepted_blocks, 0);
}

#[test]
fn tiny_chains_and_their_followers_work_in_every_mode() {
    for spread in Spread::ALL {
        for validators in 1..=4 {
            let scenario = Scenario { followers: 2, params: spreading(spread), ..chain(validators, 20) };
            assert!(passes(&scenario).figures.accepted_blocks >= 8, "{scenario:?}");
        }
    }
}

#[test]
fn gossip_reaches_every_node_of_a_ring() {
    let scenario =
        Scenario { topology: Topology::Ring, params: spreading(Spread::Gossip), delay_ms: 10..=20, ..chain(16, 45) };
    assert!(passes(&scenario).figures.accepted_blocks > 0);
}

#[test]
fn messages_grow_linearly_with_collect() {
    let messages = |validators| {
        passes(&Scenario { params: spreading(Spread::Collect), ..chain(validators, 20) }).figures.messages_per_block
    };
    assert!(messages(40) < 5.0 * messages(10));
}

#[test]
fn three_leaders_cost_about_one_body_a_height() {
    let params = Params { leaders_per_slot: 3, slot_ms: 400, ..Params::default() };
    let figures = passes(&Scenario { params, load: Load::Constant { bytes: 100_000 }, ..chain(10, 20) }).figures;
    assert!((80_000.0..130_000.0).contains(&figures.bytes_per_node_per_block), "{figures:?}");
}

#[test]
fn a_narrow_link_delays_a_large_block() {
    let (params, load) = (Params { slot_ms: 1000, ..Params::default() }, Load::Constant { bytes: 100_000 });
    let figures = passes(&Scenario { params, load, kilobytes_per_second: Some(1000), ..chain(4, 10) }).figures;
    assert!((250..300).contains(&figures.acceptance_ms.p50), "{figures:?}");
}

#[test]
fn a_node_that_was_away_for_long_joins_from_the_last_rounds() {
    let (mut back, mut oldest_sent_to_it, mut its_last_vote) = (false, u64::MAX, 0);
    let outcome = passes_watched(&chain(4, 120).with_fault(5..100, Fault::Crash { node: 0 }), |_, event| match event {
        Event::Started { again: true, .. } => back = true,
        Event::Received { to: 0, message: Some(Message::Votes { votes, .. }), .. } if back => {
            oldest_sent_to_it = votes.iter().map(|sent| sent.vote.ballot.round.0).fold(oldest_sent_to_it, u64::min);
        }
        Event::Noticed { node: 0, notice: Notice::Voted { round, .. } } => its_last_vote = round.0,
        _ => {}
    });
    assert_reached(&outcome, &[Milestone::CatchUp, Milestone::Pruning]);
    assert!(oldest_sent_to_it > 100 && its_last_vote >= outcome.figures.rounds, "{oldest_sent_to_it} {its_last_vote}");
}

#[test]
fn a_wiped_validator_learns_what_it_signed_and_votes_again() {
    for wiped_ms in (1000..1400).step_by(50) {
        let mut scenario = Scenario { delay_ms: 30..=60, ..chain(4, 40) };
        scenario.faults.push((wiped_ms..wiped_ms + 1, Fault::Wipe { node: 0 }));
        // From then on the others need its votes.
        let scenario = scenario.with_fault(30..40, Fault::Crash { node: 1 });
        let mut last_commit_ms = 0;
        passes_watched(&scenario, |at_ms, event| match event {
            Event::Noticed { notice: notice @ (Notice::Offence(_) | Notice::SigningStopped { .. }), .. } => {
                panic!("{notice:?}")
            }
            Event::Committed { .. } if at_ms < 4000 => last_commit_ms = at_ms,
            _ => {}
        });
        assert!(last_commit_ms > 3500);
    }
}

#[test]
fn the_largest_vote_of_a_thousand_validators_has_346_bytes() {
    let (hash, coin) = (Hash::default(), Some(Coin([0; 48])));
    let opening = Opening { voters: (0..1000).collect(), digest: hash, certifies: Some(hash), stalled: true, coin };
    let ballot =
        Ballot { voter: ValidatorIndex(999), round: Round(1 << 31), block: hash, basis: Basis::Opening(opening) };
    assert_eq!(Vote { ballot, signature: Signature([0; 64]) }.encoded_size(), 346);
}

#[test]
fn a_scenario_out_of_range_is_refused() {
    let error = |scenario: Scenario| scenario.run().unwrap_err();
    assert_eq!(error(chain(0, 1)).to_string(), "the number of validators must be from 1 to 1024, not 0");
    assert_eq!(error(chain(4, 1).with_liars(4, &[Lie::Silent])), ScenarioError::NobodyHonest);
    assert!(matches!(error(chain(4, 1).with_fault(0..1, Fault::Crash { node: 4 })), ScenarioError::OutOfRange { .. }));
}
