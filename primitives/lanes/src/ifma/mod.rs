//! Eight lanes of AVX-512 IFMA, which multiplies 52 bits.

pub(crate) mod field;
mod point;
pub(crate) mod sum;
