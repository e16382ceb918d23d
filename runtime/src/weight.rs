//! The cost of execution.

use std::fmt;
use std::iter::Sum;
use std::ops::Add;
use std::time::Duration;

use parity_scale_codec::{Decode, Encode};
use scale_info::TypeInfo;

/// The time that something may take to execute. Sums and products stop at the largest weight, and never wrap.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Encode, Decode, TypeInfo)]
pub struct Weight {
    /// Picoseconds.
    #[codec(compact)]
    ref_time: u64,
    /// Unused; clients expect it.
    #[codec(compact)]
    proof_size: u64,
}

impl Weight {
    /// No time at all.
    pub const ZERO: Self = Self::from_picos(0);

    const fn from_picos(ref_time: u64) -> Self {
        Self { ref_time, proof_size: 0 }
    }

    /// So many nanoseconds.
    pub const fn from_nanos(nanos: u64) -> Self {
        Self::from_picos(nanos).times(1_000)
    }

    /// So many microseconds.
    pub const fn from_micros(micros: u64) -> Self {
        Self::from_nanos(micros).times(1_000)
    }

    /// So many milliseconds.
    pub const fn from_millis(millis: u64) -> Self {
        Self::from_micros(millis).times(1_000)
    }

    /// This weight, `count` times over.
    #[must_use]
    pub const fn times(self, count: u64) -> Self {
        Self::from_picos(self.ref_time.saturating_mul(count))
    }

    /// The time, rounded down to nanoseconds.
    pub const fn duration(self) -> Duration {
        Duration::from_nanos(self.ref_time / 1_000)
    }
}

impl Add for Weight {
    type Output = Self;

    fn add(self, other: Self) -> Self {
        Self::from_picos(self.ref_time.saturating_add(other.ref_time))
    }
}

impl Sum for Weight {
    fn sum<I: Iterator<Item = Self>>(weights: I) -> Self {
        weights.fold(Self::ZERO, Add::add)
    }
}

impl fmt::Display for Weight {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{:?}", self.duration())
    }
}

/// What a transaction counted for, as clients read it.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Encode, Decode, TypeInfo)]
pub struct DispatchInfo {
    /// Its share of the block.
    pub weight: Weight,
    /// Its class.
    pub class: DispatchClass,
    /// Whether it is charged.
    pub pays_fee: Pays,
}

/// Substrate's classes of transaction. Runoff has no reserved block space, so all are `Normal`.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Encode, Decode, TypeInfo)]
pub enum DispatchClass {
    /// Any transaction.
    Normal,
}

/// Whether a transaction is charged.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Encode, Decode, TypeInfo)]
pub enum Pays {
    /// It is signed.
    Yes,
    /// It is unsigned.
    No,
}
