//! Four lanes of AVX2, which multiplies 32 bits.

pub(crate) mod field;
mod point;
pub(crate) mod sum;
