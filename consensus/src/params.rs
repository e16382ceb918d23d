//! What every node of a chain must agree on before the first vote.

use parity_scale_codec::{Decode, Encode};
use runoff_primitives::{Slot, SlotClaim, ValidatorIndex};

/// The most validators that a chain may have.
pub const MAX_VALIDATORS: usize = 1024;

/// How votes reach the other validators.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Encode, Decode)]
pub enum Spread {
    /// Straight to everyone.
    #[default]
    #[codec(index = 0)]
    Mesh,
    /// To a few neighbours, who forward them.
    #[codec(index = 1)]
    Gossip,
    /// To the round's collector, who sends a quorum on as one message.
    #[codec(index = 2)]
    Collect,
}

impl Spread {
    /// Every mode.
    pub const ALL: [Self; 3] = [Self::Mesh, Self::Gossip, Self::Collect];

    /// The mode's name in a chain spec.
    pub const fn name(self) -> &'static str {
        match self {
            Self::Mesh => "mesh",
            Self::Gossip => "gossip",
            Self::Collect => "collect",
        }
    }
}

impl std::str::FromStr for Spread {
    type Err = String;

    fn from_str(name: &str) -> Result<Self, String> {
        let mode = Self::ALL.into_iter().find(|mode| mode.name() == name);
        mode.ok_or_else(|| format!("{name:?} is not mesh, gossip or collect"))
    }
}

/// The consensus parameters of a chain spec. The genesis hash commits to them.
#[derive(Clone, Debug, PartialEq, Eq, Encode, Decode)]
pub struct Params {
    /// The length of a slot. At least 1.
    pub slot_ms: u64,
    /// How many validators lead each slot: from 1 to all of them.
    pub leaders_per_slot: u16,
    /// An idle chain makes one empty block this often.
    pub max_idle_ms: u64,
    /// A leader proposes no block this far above the accepted one. At least 1.
    pub max_unaccepted: u32,
    /// The most that a block's transactions may add up to.
    pub max_block_bytes: u32,
    /// How votes travel.
    pub spread: Spread,
}

impl Default for Params {
    fn default() -> Self {
        Self {
            slot_ms: 100,
            leaders_per_slot: 1,
            max_idle_ms: 10_000,
            max_unaccepted: 256,
            max_block_bytes: 2 << 20,
            spread: Spread::Mesh,
        }
    }
}

impl Params {
    /// The slot that the moment `unix_ms` falls in.
    pub fn slot_at(&self, unix_ms: u64) -> Slot {
        Slot(unix_ms / self.slot_ms)
    }

    /// What `author` claims in a block of `slot`.
    pub fn claim(&self, slot: Slot, author: ValidatorIndex) -> SlotClaim {
        SlotClaim { slot, time_ms: slot.0.saturating_mul(self.slot_ms), author }
    }
}

/// The thresholds that follow from the number of validators.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Committee {
    size: u16,
}

impl Committee {
    /// A committee of `size`, if that is from 1 to [`MAX_VALIDATORS`].
    pub fn new(size: usize) -> Option<Self> {
        (1..=MAX_VALIDATORS).contains(&size).then_some(Self { size: size as u16 })
    }

    /// N, the number of validators.
    pub fn size(self) -> usize {
        usize::from(self.size)
    }

    /// f, how many may lie.
    pub fn faulty(self) -> usize {
        (self.size() - 1) / 3
    }

    /// q, a quorum.
    pub fn quorum(self) -> usize {
        self.size() - self.faulty()
    }

    /// W, how many rounds a vote looks back.
    pub fn window(self) -> u64 {
        (u64::from(self.size.next_power_of_two().ilog2()) + 2).max(6)
    }

    /// Every validator, in order.
    pub fn validators(self) -> impl Iterator<Item = ValidatorIndex> {
        (0..self.size).map(ValidatorIndex)
    }

    /// Whether `validator` is one of them.
    pub fn contains(self, validator: ValidatorIndex) -> bool {
        validator.0 < self.size
    }

    /// The validator whose turn is `turn`, going round and round.
    pub fn in_turn(self, turn: u64) -> ValidatorIndex {
        ValidatorIndex((turn % u64::from(self.size)) as u16)
    }

    /// How many turns after `first` comes `validator`.
    pub(crate) fn turns_between(self, first: ValidatorIndex, validator: ValidatorIndex) -> usize {
        (validator.get() + self.size() - first.get()) % self.size()
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn thresholds_follow_the_number_of_validators() {
        for (size, expected) in [
            (1, (0, 1, 6)),
            (3, (0, 3, 6)),
            (4, (1, 3, 6)),
            (6, (1, 5, 6)),
            (7, (2, 5, 6)),
            (16, (5, 11, 6)),
            (17, (5, 12, 7)),
            (1000, (333, 667, 12)),
        ] {
            let committee = Committee::new(size).unwrap();
            assert_eq!((committee.faulty(), committee.quorum(), committee.window()), expected, "N = {size}");
        }
        assert_eq!((Committee::new(0), Committee::new(MAX_VALIDATORS + 1)), (None, None));
    }
}
