//! The range of blocks in which a transaction may run.

use parity_scale_codec::{Decode, Encode, Error, Input, Output};
use scale_info::build::{Fields, Variants};
use scale_info::{Path, Type, TypeInfo};

use crate::Height;

/// A transaction's lifetime: for ever, or a power of two of blocks from a birth block whose hash it signs.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Era(Option<Mortal>);

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
struct Mortal {
    period: u64,
    phase: u64,
}

/// The phase has 12 bits, so longer periods count it in larger steps.
fn phase_step(period: u64) -> u64 {
    (period >> 12).max(1)
}

impl Era {
    /// Valid for ever. Its birth block is genesis.
    pub const IMMORTAL: Self = Self(None);

    /// Valid from about `current` for `period` blocks, rounded up to a power of two from 4 to 65,536.
    pub fn mortal(period: u64, current: Height) -> Self {
        let period = period.clamp(4, 1 << 16).next_power_of_two();
        let step = phase_step(period);
        Self(Some(Mortal { period, phase: current.0 % period / step * step }))
    }

    /// The blocks that it lasts; `None` if immortal.
    pub fn period(self) -> Option<u64> {
        self.0.map(|mortal| mortal.period)
    }

    /// The block whose hash was signed, for a transaction that is to run in the block at `current`.
    ///
    /// Once the era is over this names a later block, and so the signature no longer matches.
    pub fn birth(self, current: Height) -> Height {
        Height(self.0.map_or(0, |Mortal { period, phase }| (current.0.max(phase) - phase) / period * period + phase))
    }

    /// The first height at which a transaction that is valid at `current` no longer is; `None` if immortal.
    pub fn death(self, current: Height) -> Option<Height> {
        self.period().map(|period| self.birth(current).plus(period))
    }
}

impl Encode for Era {
    fn encode_to<O: Output + ?Sized>(&self, output: &mut O) {
        match self.0 {
            None => output.push_byte(0),
            Some(Mortal { period, phase }) => {
                let packed = u64::from(period.trailing_zeros() - 1) | (phase / phase_step(period)) << 4;
                output.write(&packed.to_le_bytes()[..2]);
            }
        }
    }
}

impl Decode for Era {
    fn decode<I: Input>(input: &mut I) -> Result<Self, Error> {
        let first = input.read_byte()?;
        if first == 0 {
            return Ok(Self::IMMORTAL);
        }
        let packed = u64::from(u16::from_le_bytes([first, input.read_byte()?]));
        let period = 2 << (packed & 0xf);
        let phase = (packed >> 4) * phase_step(period);
        if period < 4 || phase >= period {
            return Err("an era's phase must lie within a period of at least 4".into());
        }
        Ok(Self(Some(Mortal { period, phase })))
    }
}

macro_rules! mortal_names {
    ($($tens:literal)*) => {
        [$(
            concat!("Mortal", $tens, 0), concat!("Mortal", $tens, 1), concat!("Mortal", $tens, 2),
            concat!("Mortal", $tens, 3), concat!("Mortal", $tens, 4), concat!("Mortal", $tens, 5),
            concat!("Mortal", $tens, 6), concat!("Mortal", $tens, 7), concat!("Mortal", $tens, 8),
            concat!("Mortal", $tens, 9),
        )*]
    };
}

impl TypeInfo for Era {
    type Identity = Self;

    /// Clients see the first byte as a variant's index, and the second as its field.
    fn type_info() -> Type {
        const NAMES: [&str; 260] = mortal_names!("" 1 2 3 4 5 6 7 8 9 10 11 12 13 14 15 16 17 18 19 20 21 22 23 24 25);
        let immortal = Variants::new().variant_unit("Immortal", 0);
        let variants = (1..=u8::MAX).fold(immortal, |variants, index| {
            variants.variant(NAMES[usize::from(index)], |variant| {
                variant.index(index).fields(Fields::unnamed().field(|field| field.ty::<u8>()))
            })
        });
        Type::builder().path(Path::new("Era", "sp_runtime::generic::era")).variant(variants)
    }
}

#[cfg(test)]
mod tests {
    use parity_scale_codec::DecodeAll;

    use super::*;

    #[test]
    fn eras_have_substrates_bytes() {
        assert_eq!(Era::IMMORTAL.encode(), [0]);
        assert_eq!(Era::mortal(64, Height(42)).encode(), [0xa5, 0x02]);
        assert_eq!(Era::mortal(32_768, Height(20_000)).encode(), [0x4e, 0x9c]);
    }

    #[test]
    fn an_era_has_one_encoding() {
        let mut valid = 0;
        for bytes in (0..=u16::MAX).map(u16::to_le_bytes) {
            if let Ok(era) = Era::decode_all(&mut &bytes[..]) {
                assert_eq!(era.encode(), bytes);
                valid += 1;
            }
        }
        assert_eq!(valid, (2..=16).map(|bits| 1 << bits.min(12)).sum::<u32>());
    }

    #[test]
    fn the_birth_block_stays_for_one_period() {
        let era = Era::mortal(4, Height(6));
        assert_eq!([6, 9, 10].map(|height| era.birth(Height(height)).0), [6, 6, 10]);
        assert_eq!(era.death(Height(7)), Some(Height(10)));
        assert_eq!((Era::IMMORTAL.birth(Height(7)), Era::IMMORTAL.death(Height(7))), (Height(0), None));
    }
}
