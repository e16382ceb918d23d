//! The eight machines. Each has an `Input` that lists all that it can be told.

pub(crate) mod acceptance;
pub(crate) mod blocks;
pub(crate) mod coin;
pub(crate) mod compliance;
pub(crate) mod leader;
pub(crate) mod peers;
pub(crate) mod voter;
pub(crate) mod votes;
