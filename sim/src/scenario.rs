//! Everything that decides a run.

use std::collections::BTreeMap;
use std::ops::{Range, RangeInclusive};

use runoff_consensus::{BitSet, Committee, MAX_VALIDATORS, Params};
use runoff_primitives::ValidatorIndex;

use crate::Lie;

/// A node's number: first the validators, then the followers, then the second copies of twins.
pub type NodeId = usize;

/// One run. The same scenario always gives the same events.
#[derive(Clone, Debug)]
pub struct Scenario {
    /// Seeds every random choice, and the keys.
    pub seed: u64,
    /// N.
    pub validators: usize,
    /// Nodes without keys. Each is linked to f + 1 validators.
    pub followers: usize,
    /// The chain's parameters.
    pub params: Params,
    /// How long the run is. Then every fault ends.
    pub slots: u64,
    /// Whether to go on after that, until every honest node accepts a new block and its budgets are back to normal.
    pub demand_progress: bool,
    /// Which validators are linked.
    pub topology: Topology,
    /// Each message takes a time drawn evenly from this, and at least 1 ms.
    pub delay_ms: RangeInclusive<u64>,
    /// What one link carries in one direction. None is no limit.
    pub kilobytes_per_second: Option<u64>,
    /// The longest that a write takes to become durable.
    pub disk_ms: u64,
    /// The longest that the executor takes over one request.
    pub execution_ms: u64,
    /// Each clock is off by up to this, for the whole run.
    pub skew_ms: u64,
    /// What leaders put in their blocks.
    pub load: Load,
    /// Whether to sign with ed25519 and threshold BLS, in place of hashes of the same sizes.
    pub real_keys: bool,
    /// Whether a node's machines take turns in a random causal order, as actors may, and sometimes pause.
    pub interleave: bool,
    /// Who lies, and how. Liars go on lying after the faults end.
    pub liars: BTreeMap<ValidatorIndex, Vec<Lie>>,
    /// What goes wrong, and from when until when in milliseconds.
    pub faults: Vec<(Range<u64>, Fault)>,
}

/// Which validators have a link between them.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Topology {
    /// All pairs.
    Full,
    /// Each with the one before and the one after.
    Ring,
}

/// The transactions that leaders have.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[allow(missing_docs, reason = "the variants say what their fields are")]
pub enum Load {
    /// Leaders propose nothing, so that a script can supply the blocks.
    Scripted,
    /// Every block has one transaction of this many bytes.
    Constant { bytes: usize },
    /// `count` transactions of `bytes` each reach all nodes every `period_ms`. A block takes up to `count` of those
    /// that its chain lacks, and is proposed even if there are none.
    Batches { count: u64, bytes: usize, period_ms: u64 },
}

/// Something that goes wrong for a time.
#[derive(Clone, Debug, PartialEq, Eq)]
#[allow(missing_docs, reason = "the variants say what their fields are")]
pub enum Fault {
    /// Messages to and from `node` take up to `ms` longer, and keep their order.
    Delay { node: NodeId, ms: u64 },
    /// What `node` sends arrives only at the next multiple of `period_ms`.
    Bursts { node: NodeId, period_ms: u64 },
    /// Messages vanish.
    Loss { percent: u32 },
    /// Messages arrive a second time, up to a second later.
    Duplication { percent: u32 },
    /// Each message takes up to `ms` longer, whatever the order.
    Reordering { ms: u64 },
    /// The nodes in `side` are cut off from the rest. The second copy of a twin is opposite to the first.
    Partition { side: BitSet, cut: Cut },
    /// The clock of `node` jumps by `ms`, and back at the end.
    ClockJump { node: NodeId, ms: i64 },
    /// The writes of `node` take up to `ms` longer.
    SlowDisk { node: NodeId, ms: u64 },
    /// `node` is down. Of the writes that were not yet durable, any number of the last are lost.
    Crash { node: NodeId },
    /// `node` is down, and returns with an empty disk. It may then sign twice, so it counts among the f faulty.
    Wipe { node: NodeId },
    /// A scheduler that sees every message and coin tries to keep the honest nodes split.
    HostileScheduler,
}

/// How a partition treats messages.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Cut {
    /// The links go down, and both ends know.
    Disconnect,
    /// The links stay up, and carry nothing.
    BothWays,
    /// The side hears the rest, and is not heard.
    OneWay,
}

/// Why a scenario cannot be run.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
#[allow(missing_docs, reason = "each message says it")]
pub enum ScenarioError {
    #[error("{what} must be from {least} to {most}, not {found}")]
    OutOfRange { what: &'static str, found: u64, least: u64, most: u64 },
    #[error("at least one validator must be honest")]
    NobodyHonest,
}

const HOUR_MS: u64 = 3_600_000;

impl Default for Scenario {
    fn default() -> Self {
        Self {
            seed: 0,
            validators: 4,
            followers: 0,
            params: Params::default(),
            slots: 100,
            demand_progress: false,
            topology: Topology::Full,
            delay_ms: 50..=50,
            kilobytes_per_second: None,
            disk_ms: 0,
            execution_ms: 0,
            skew_ms: 0,
            load: Load::Constant { bytes: 256 },
            real_keys: false,
            interleave: false,
            liars: BTreeMap::new(),
            faults: Vec::new(),
        }
    }
}

impl Scenario {
    /// When the faults end.
    pub(crate) fn length_ms(&self) -> u64 {
        self.slots.saturating_mul(self.params.slot_ms)
    }

    /// Makes `count` more validators tell `lies`, spaced evenly among the honest ones.
    #[must_use]
    pub fn with_liars(mut self, count: usize, lies: &[Lie]) -> Self {
        let validators = (0..self.validators.min(MAX_VALIDATORS) as u16).map(ValidatorIndex);
        let honest = Vec::from_iter(validators.filter(|validator| !self.liars.contains_key(validator)));
        let count = count.min(honest.len());
        self.liars.extend((1..=count).map(|nth| (honest[nth * honest.len() / count - 1], lies.to_vec())));
        self
    }

    /// Adds a fault that lasts for `slots`.
    #[must_use]
    pub fn with_fault(mut self, slots: Range<u64>, fault: Fault) -> Self {
        let [from, until] = [slots.start, slots.end].map(|slot| slot.saturating_mul(self.params.slot_ms));
        self.faults.push((from..until, fault));
        self
    }

    pub(crate) fn check(&self) -> Result<Committee, ScenarioError> {
        let within = |what, found: u64, least: u64, most: u64| match (least..=most).contains(&found) {
            true => Ok(()),
            false => Err(ScenarioError::OutOfRange { what, found, least, most }),
        };
        let validators = self.validators as u64;
        within("the number of validators", validators, 1, MAX_VALIDATORS as u64)?;
        within("the number of followers", self.followers as u64, 0, MAX_VALIDATORS as u64)?;
        within("the number of leaders", self.params.leaders_per_slot.into(), 1, validators)?;
        within("the number of slots", self.slots, 1, 1_000_000)?;
        within("the slot in milliseconds", self.params.slot_ms, 1, HOUR_MS)?;
        within("the longest delay in milliseconds", *self.delay_ms.end(), 0, HOUR_MS)?;
        within("the shortest delay in milliseconds", *self.delay_ms.start(), 0, *self.delay_ms.end())?;
        within("the bandwidth in kilobytes a second", self.kilobytes_per_second.unwrap_or(1), 1, 1 << 40)?;
        within("the time of a write in milliseconds", self.disk_ms, 0, HOUR_MS)?;
        within("the time of execution in milliseconds", self.execution_ms, 0, HOUR_MS)?;
        within("the skew in milliseconds", self.skew_ms, 0, HOUR_MS)?;
        let block_bytes = match self.load {
            Load::Scripted => 0,
            Load::Constant { bytes } => bytes as u64,
            Load::Batches { count, bytes, period_ms } => {
                within("the period of the load in milliseconds", period_ms, 1, HOUR_MS)?;
                count.saturating_mul(bytes as u64)
            }
        };
        within("the size of a block in bytes", block_bytes, 0, self.params.max_block_bytes.into())?;
        self.liars.keys().try_for_each(|liar| within("a liar", liar.0.into(), 0, validators - 1))?;
        for (_, fault) in &self.faults {
            match *fault {
                Fault::Loss { percent } | Fault::Duplication { percent } => {
                    within("a percentage", percent.into(), 0, 100)?;
                }
                Fault::Crash { node } | Fault::Wipe { node } => {
                    within("a node that crashes", node as u64, 0, validators + self.followers as u64 - 1)?;
                }
                Fault::Bursts { period_ms, .. } => within("the period of bursts", period_ms, 1, HOUR_MS)?,
                _ => {}
            }
        }
        let someone_honest = self.liars.len() < self.validators;
        Committee::new(self.validators).filter(|_| someone_honest).ok_or(ScenarioError::NobodyHonest)
    }
}
