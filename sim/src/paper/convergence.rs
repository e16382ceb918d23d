//! Rounds until all validators vote for one block, when each starts from a random one of several rivals.

use std::collections::{BTreeMap, BTreeSet};

use rand::RngExt;
use runoff_consensus::Notice;
use runoff_consensus::wire::Message;
use runoff_primitives::{Hash, Round, Slot};

use super::PaperError;
use crate::{Event, Load, Scenario};

/// By then every node has heard its peers, and may sign.
const START_MS: u64 = 1000;
/// Long enough for twenty rounds.
const LENGTH_MS: u64 = 8000;

pub(super) fn first_unanimous_round(base: Scenario, rivals: usize) -> Result<Round, PaperError> {
    let scenario = Scenario { load: Load::Scripted, slots: LENGTH_MS / base.params.slot_ms, ..base };
    let mut choices: BTreeMap<Round, BTreeSet<Hash>> = BTreeMap::new();
    let watch = |_, event: Event<'_>| {
        if let Event::Noticed { notice: &Notice::Voted { round, block, .. }, .. } = event {
            choices.entry(round).or_default().insert(block);
        }
    };
    let outcome = scenario.run_scripted(watch, |world| {
        world.run_until(START_MS)?;
        let genesis = world.chain.genesis_hash();
        let blocks =
            Vec::from_iter((1..=rivals as u64).map(|slot| Message::Block(world.seal_block(genesis, Slot(slot)))));
        for node in 0..scenario.validators {
            let first = world.rng.random_range(0..rivals);
            world.inject(node, &blocks[first])?;
        }
        world.run_until(START_MS + 10)?;
        (0..scenario.validators).try_for_each(|node| blocks.iter().try_for_each(|block| world.inject(node, block)))
    })?;
    if let Some((_, failure)) = outcome.failure {
        return Err(failure.into());
    }
    let unanimous = choices.into_iter().find(|(_, blocks)| blocks.len() == 1);
    unanimous.map(|(round, _)| round).ok_or(PaperError::NoConvergence(rivals))
}
