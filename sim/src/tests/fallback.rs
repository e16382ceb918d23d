//! The fallback and its coin, against the hostile scheduler.

use std::collections::{BTreeMap, BTreeSet};

use runoff_consensus::wire::Message;
use runoff_consensus::{Notice, Rejection};
use runoff_primitives::{Hash, Round};

use super::{chain, passes_watched};
use crate::{Event, Fault, Lie, Scenario};

fn under_attack(scenario: Scenario) -> Scenario {
    scenario.with_fault(0..u64::MAX, Fault::HostileScheduler)
}

/// Under the paper's coin this split lasts for ever, with no liar at all.
#[test]
fn an_even_split_outlasts_the_window_and_the_coin_ends_it() {
    let mut choices: BTreeMap<Round, BTreeSet<Hash>> = BTreeMap::new();
    let (mut first_coin, mut round, mut accepted_in) = (None, Round(0), None);
    passes_watched(&under_attack(chain(4, 40)), |_, event| match event {
        Event::Noticed { notice: &Notice::Voted { round: of, block, extension: false, .. }, .. } => {
            choices.entry(of).or_default().insert(block);
            round = round.max(of);
        }
        Event::Noticed { notice: &Notice::CoinFlipped { round, .. }, .. } => first_coin = first_coin.or(Some(round)),
        Event::Committed { .. } => accepted_in = accepted_in.or(Some(round)),
        _ => {}
    });
    let coin = first_coin.unwrap_or_else(|| panic!("no coin, and the first block came in round {accepted_in:?}"));
    assert!(coin > Round(6) && choices.range(..=Round(6)).all(|(_, blocks)| blocks.len() > 1), "{choices:?}");
    assert!((coin..=coin.plus(2)).contains(&accepted_in.unwrap()), "{coin} {accepted_in:?}");
}

#[test]
fn real_shares_lead_into_the_fallback_and_out_and_a_bad_one_is_refused() {
    let scenario = Scenario { real_keys: true, ..chain(7, 25) }.with_liars(1, &[Lie::BadShares, Lie::Abstain]);
    let (mut story, mut coins, mut refused) = (Vec::new(), BTreeMap::new(), BTreeSet::new());
    passes_watched(&under_attack(scenario), |_, event| match event {
        Event::Noticed { node: 0, notice: &Notice::Voted { in_fallback, extension: false, .. } } => {
            story.push(if in_fallback { "fallback" } else { "normal" });
        }
        Event::Noticed { notice: &Notice::CoinFlipped { round, elected }, .. } => {
            assert_eq!(*coins.entry(round).or_insert(elected), elected, "every node gets the same coin");
        }
        Event::Received { rejection: Some(&Rejection::BadShare { validator, round }), .. } => {
            refused.insert((validator.get(), round));
        }
        _ => {}
    });
    story.dedup();
    assert!(story.starts_with(&["normal", "fallback", "normal"]), "{story:?}");
    assert!(coins.keys().any(|round| refused.contains(&(6, *round))), "{coins:?} {refused:?}");
}

/// If honest nodes linked the liar's vote, its election would bind them to a block that none of them can validate.
#[test]
fn a_coin_that_elects_a_withheld_block_does_not_stop_the_chain() {
    let mut elections = 0;
    for seed in 0..4 {
        let scenario = Scenario { seed, ..chain(7, 60) }.with_liars(1, &[Lie::WithholdElectable]);
        let (mut baited, mut bad_coins) = (BTreeSet::new(), BTreeSet::new());
        passes_watched(&under_attack(scenario), |_, event| match event {
            Event::Received { from: 6, message: Some(Message::Votes { votes, .. }), .. } => {
                let ballots = votes.iter().map(|sent| &sent.vote.ballot);
                baited.extend(ballots.filter(|ballot| ballot.voter.get() == 6).map(|ballot| ballot.round));
            }
            Event::Noticed { notice: &Notice::CoinFlipped { round, elected }, .. } if elected.get() == 6 => {
                bad_coins.insert(round.minus(4));
            }
            _ => {}
        });
        elections += baited.intersection(&bad_coins).count();
    }
    assert!(elections > 0, "the coin never elected the liar's vote");
}
