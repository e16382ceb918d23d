//! `sim run`: one simulation.

use std::ops::RangeInclusive;

use anyhow::{Result, bail, ensure};
use runoff_consensus::{Params, Spread};
use runoff_sim::{Failure, Fault, Figures, Lie, Load, Outcome, Scenario, Topology};
use serde::Serialize;

use super::range;
use super::recording::Recording;
use crate::terminal::{counted, print};

#[derive(clap::Args)]
pub(crate) struct Run {
    /// How many validators there are
    #[arg(long, value_name = "N", default_value_t = 4)]
    validators: usize,
    /// How many of them say nothing
    #[arg(long, value_name = "K", default_value_t = 0)]
    silent: usize,
    /// How many of them lie [default: with --lies, as many as the protocol tolerates]
    #[arg(long, value_name = "K", requires = "lies")]
    liars: Option<usize>,
    /// How they lie
    #[arg(long, value_name = "LIE,…", value_delimiter = ',', value_parser = super::lie_parser())]
    lies: Vec<Lie>,
    /// How many nodes only follow the chain
    #[arg(long, value_name = "K", default_value_t = 0)]
    followers: usize,
    /// How long a message takes: a fixed time, or one drawn evenly from a range
    #[arg(long, value_name = "A[..B]", default_value = "50", value_parser = delay)]
    delay_ms: RangeInclusive<u64>,
    /// What each link carries in each direction [default: no limit]
    #[arg(long, value_name = "KB")]
    kilobytes_per_second: Option<u64>,
    /// The longest that a write takes to become durable
    #[arg(long, value_name = "MS", default_value_t = 0)]
    disk_ms: u64,
    /// The length of a slot
    #[arg(long, value_name = "MS", default_value_t = 100)]
    slot_ms: u64,
    /// How many validators lead each slot
    #[arg(long, value_name = "L", default_value_t = 1)]
    leaders: u16,
    /// How votes travel: mesh, gossip or collect
    #[arg(long, value_name = "MODE", default_value = "mesh")]
    spread: Spread,
    /// Link each validator only to the one before and the one after
    #[arg(long)]
    ring: bool,
    /// The size of each block's body
    #[arg(long, value_name = "BYTES", default_value_t = 256)]
    block_bytes: usize,
    /// The percentage of messages that vanish
    #[arg(long, value_name = "PERCENT")]
    loss: Option<u32>,
    /// Let a scheduler that sees everything choose the delays, so as to keep the honest nodes split
    #[arg(long)]
    hostile: bool,
    /// Sign with ed25519 and threshold BLS, in place of hashes of the same sizes
    #[arg(long)]
    real_keys: bool,
    /// How long the run is
    #[arg(long, value_name = "S", default_value_t = 100)]
    slots: u64,
    /// The same seed and flags give the same run
    #[arg(long, value_name = "X", default_value_t = 0)]
    seed: u64,
    #[command(flatten)]
    recording: Recording,
    /// Print one JSON value
    #[arg(long)]
    json: bool,
}

fn delay(text: &str) -> Result<RangeInclusive<u64>, String> {
    range(text).map(|(least, most)| least..=most.unwrap_or(least))
}

#[derive(Serialize)]
struct Report<'a> {
    #[serde(flatten)]
    figures: &'a Figures,
    forks: usize,
    failure: Option<String>,
}

impl Run {
    fn scenario(&self) -> Result<Scenario> {
        let Self { validators, silent, followers, kilobytes_per_second, disk_ms, real_keys, slots, seed, .. } = *self;
        let tolerated = (validators.saturating_sub(1) / 3).saturating_sub(silent);
        let liars = self.liars.unwrap_or(if self.lies.is_empty() { 0 } else { tolerated });
        let faulty = silent.saturating_add(liars);
        ensure!(faulty == 0 || faulty < validators, "at least one validator must be neither silent nor a liar");
        let loss = self.loss.map(|percent| Fault::Loss { percent });
        let faults = loss.into_iter().chain(self.hostile.then_some(Fault::HostileScheduler));
        let params =
            Params { slot_ms: self.slot_ms, leaders_per_slot: self.leaders, spread: self.spread, ..Params::default() };
        let scenario = Scenario {
            seed,
            validators,
            followers,
            params,
            slots,
            topology: if self.ring { Topology::Ring } else { Topology::Full },
            delay_ms: self.delay_ms.clone(),
            kilobytes_per_second,
            disk_ms,
            load: Load::Constant { bytes: self.block_bytes },
            real_keys,
            faults: faults.map(|fault| (0..u64::MAX, fault)).collect(),
            ..Scenario::default()
        };
        Ok(scenario.with_liars(silent, &[Lie::Silent]).with_liars(liars, &self.lies))
    }

    pub(super) fn run(self) -> Result<()> {
        let Outcome { figures, failure, .. } = self.recording.run(&self.scenario()?)?;
        if self.json {
            let forks = usize::from(matches!(failure, Some((_, Failure::Fork { .. }))));
            let failure = failure.as_ref().map(|(_, failure)| failure.to_string());
            print(serde_json::to_string(&Report { figures: &figures, forks, failure })?)?;
        } else if failure.is_none() {
            print(self.summary(&figures))?;
        }
        let Some((at_ms, failure)) = failure else { return Ok(()) };
        bail!("seed {} failed after {at_ms} ms: {failure}\n{}", self.seed, self.recording.advice())
    }

    fn summary(&self, figures: &Figures) -> String {
        let Figures { acceptance_ms: times, rounds, coin_flips, vote_bytes, .. } = *figures;
        let progress = format!(
            "Simulated {}: every honest node accepted {}, with {} and {}",
            counted(self.slots as usize, "slot"),
            counted(figures.accepted_blocks as usize, "block"),
            counted(rounds as usize, "round"),
            counted(coin_flips, "coin flip"),
        );
        if figures.accepted_blocks == 0 {
            return progress;
        }
        [
            progress,
            format!("Acceptance: mean {:.1} ms, median {} ms, p99 {} ms", times.mean, times.p50, times.p99),
            format!(
                "A block:    {:.0} bytes a node, {:.0} messages",
                figures.bytes_per_node_per_block, figures.messages_per_block
            ),
            format!(
                "A vote:     up to {vote_bytes} bytes, and a filter on {:.1}% of opening votes",
                100.0 * figures.filter_rate
            ),
        ]
        .join("\n")
    }
}
