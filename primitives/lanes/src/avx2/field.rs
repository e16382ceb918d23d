//! Four numbers modulo p = 2²⁵⁵ − 19 at once, each in ten limbs of 26 and 25 bits by turns.
//!
//! The multiplier reads 32 bits, so there is room for one addition or subtraction between two products. The types say
//! which numbers have used it.

use std::arch::x86_64::*;
use std::ops::Deref;

pub(crate) const LANES: usize = 4;
pub(crate) const LIMBS: usize = 10;
const PAIRS: usize = LIMBS / 2;

/// All ones or all zeros in each lane.
pub(crate) type Mask = __m256i;

/// Two limbs in each lane's 64 bits.
pub(crate) type Packed = [__m256i; PAIRS];
pub(crate) type Limbs = [__m256i; LIMBS];

/// No limb is more than 2¹⁸ over what its bits can hold.
#[derive(Clone, Copy)]
pub(crate) struct Field(pub(crate) Loose);

/// No limb is more than 2¹⁸ over three times that, so 19 times a limb fits in 32 bits.
#[derive(Clone, Copy)]
pub(crate) struct Loose(pub(crate) Packed);

impl Deref for Field {
    type Target = Loose;

    fn deref(&self) -> &Loose {
        &self.0
    }
}

/// Repeats the code with a constant for each limb, which a loop would leave to the optimiser's mood.
macro_rules! for_each_limb {
    ($at:ident in $($limb:literal)* => $code:block) => { $({ const $at: usize = $limb; $code })* };
    ($at:ident => $code:block) => { for_each_limb!($at in 0 1 2 3 4 5 6 7 8 9 => $code) };
}

pub(crate) const fn width(limb: usize) -> usize {
    26 - limb % 2
}

const fn ones(limb: usize) -> u64 {
    (1 << width(limb)) - 1
}

/// Cuts 51 bits into two limbs.
const fn pair_of(bits: u64) -> u64 {
    bits & ones(0) | bits >> width(0) << 32
}

/// The `count` bits of a little-endian number from `first` on, where `count` is at most 56.
pub(crate) fn bits(number: &[u8; 32], first: usize, count: usize) -> u64 {
    let byte = (first / 8).min(24);
    let word = u64::from_le_bytes(std::array::from_fn(|at| number[byte + at]));
    word >> (first - 8 * byte) & ((1 << count) - 1)
}

#[inline]
#[target_feature(enable = "avx2")]
pub(crate) fn splat(number: u64) -> __m256i {
    _mm256_set1_epi64x(number as i64)
}

#[inline]
#[target_feature(enable = "avx2")]
pub(crate) fn lanes([a, b, c, d]: [u64; LANES]) -> __m256i {
    _mm256_setr_epi64x(a as i64, b as i64, c as i64, d as i64)
}

#[inline]
#[target_feature(enable = "avx2")]
pub(crate) fn is_all(mask: Mask) -> bool {
    _mm256_movemask_epi8(mask) == -1
}

#[inline]
#[target_feature(enable = "avx2")]
fn above_width(numbers: __m256i, limb: usize) -> __m256i {
    if width(limb) == 26 { _mm256_srli_epi64::<26>(numbers) } else { _mm256_srli_epi64::<25>(numbers) }
}

/// Takes limbs of up to 32 bits.
#[inline]
#[target_feature(enable = "avx2")]
fn packed(limbs: &Limbs) -> Packed {
    let mut pairs = [splat(0); PAIRS];
    for (at, pair) in pairs.iter_mut().enumerate() {
        *pair = _mm256_or_si256(limbs[2 * at], _mm256_slli_epi64::<32>(limbs[2 * at + 1]));
    }
    pairs
}

/// With that limb in the low 32 bits of each lane, which are all that the multiplier reads.
#[inline]
#[target_feature(enable = "avx2")]
fn factor(pairs: &Packed, limb: usize) -> __m256i {
    if limb.is_multiple_of(2) { pairs[limb / 2] } else { _mm256_srli_epi64::<32>(pairs[limb / 2]) }
}

impl Loose {
    #[inline]
    #[target_feature(enable = "avx2")]
    pub(crate) fn limbs(&self) -> Limbs {
        let mut limbs = [splat(0); LIMBS];
        for_each_limb!(AT => { limbs[AT] = _mm256_and_si256(factor(&self.0, AT), splat(u32::MAX.into())) });
        limbs
    }

    /// Takes limbs below 2⁶³. Two chains of carries run side by side, and each ends one limb into the other's.
    #[inline]
    #[target_feature(enable = "avx2")]
    fn carried(mut wide: Limbs) -> Field {
        for_each_limb!(AT in 0 4 1 5 2 6 3 7 4 8 9 0 => {
            let mut carry = above_width(wide[AT], AT);
            if AT == LIMBS - 1 {
                // It may have more than the multiplier's 32 bits.
                let times_18 = _mm256_add_epi64(_mm256_slli_epi64::<4>(carry), _mm256_slli_epi64::<1>(carry));
                carry = _mm256_add_epi64(carry, times_18);
            }
            wide[AT] = _mm256_and_si256(wide[AT], splat(ones(AT)));
            wide[(AT + 1) % LIMBS] = _mm256_add_epi64(wide[(AT + 1) % LIMBS], carry);
        });
        Field(Self(packed(&wide)))
    }

    #[inline]
    #[target_feature(enable = "avx2")]
    pub(crate) fn tight(&self) -> Field {
        Self::carried(self.limbs())
    }

    #[inline]
    #[target_feature(enable = "avx2")]
    fn times(&self, number: i32) -> Packed {
        let mut pairs = self.0;
        for pair in &mut pairs {
            *pair = _mm256_mullo_epi32(*pair, _mm256_set1_epi32(number));
        }
        pairs
    }

    /// Two odd limbs' product stands one bit above its limb, and what passes the top comes round times 19. A column
    /// sums to less than 125 × 3.02² × 2⁵², which is below 2⁶³.
    #[inline(never)]
    #[target_feature(enable = "avx2")]
    pub(crate) fn mul(&self, other: &Self) -> Field {
        let (twice, wrapped, mut wide) = (self.times(2), other.times(19), [splat(0); LIMBS]);
        for_each_limb!(I => {
            for_each_limb!(J => {
                let left = factor(if I % 2 == 1 && J % 2 == 1 { &twice } else { &self.0 }, I);
                let right = factor(if I + J < LIMBS { &other.0 } else { &wrapped }, J);
                wide[(I + J) % LIMBS] = _mm256_add_epi64(wide[(I + J) % LIMBS], _mm256_mul_epu32(left, right));
            });
        });
        Self::carried(wide)
    }

    /// As [`Self::mul`], with each product of two different limbs made once and counted twice.
    #[inline]
    #[target_feature(enable = "avx2")]
    #[expect(clippy::absurd_extreme_comparisons, reason = "the unrolled indexes are constants, and the first is 0")]
    pub(crate) fn square(&self) -> Field {
        let (doubled, wrapped, mut wide) = ([self.0, self.times(2), self.times(4)], self.times(19), [splat(0); LIMBS]);
        for_each_limb!(I => {
            for_each_limb!(J => {
                if I <= J {
                    let left = factor(&doubled[usize::from(I < J) + I * J % 2], I);
                    let right = factor(if I + J < LIMBS { &self.0 } else { &wrapped }, J);
                    wide[(I + J) % LIMBS] = _mm256_add_epi64(wide[(I + J) % LIMBS], _mm256_mul_epu32(left, right));
                }
            });
        });
        Self::carried(wide)
    }
}

impl Field {
    /// From the low 255 bits of each little-endian number.
    #[inline]
    #[target_feature(enable = "avx2")]
    pub(crate) fn from_bytes(numbers: [&[u8; 32]; LANES]) -> Self {
        let mut pairs = [splat(0); PAIRS];
        for (at, pair) in pairs.iter_mut().enumerate() {
            *pair = lanes(numbers.map(|number| pair_of(bits(number, 51 * at, 51))));
        }
        Self(Loose(pairs))
    }

    /// From five limbs of 51 bits.
    #[inline]
    #[target_feature(enable = "avx2")]
    pub(crate) fn constant(limbs: [u64; PAIRS]) -> Self {
        let [a, b, c, d, e] = limbs.map(pair_of);
        Self(Loose([splat(a), splat(b), splat(c), splat(d), splat(e)]))
    }

    #[inline]
    #[target_feature(enable = "avx2")]
    pub(crate) fn small(number: u8) -> Self {
        Self::constant([number.into(), 0, 0, 0, 0])
    }

    #[inline]
    #[target_feature(enable = "avx2")]
    pub(crate) fn add(&self, other: &Self) -> Loose {
        let mut sum = self.0;
        for (pair, other) in sum.0.iter_mut().zip(other.packed()) {
            *pair = _mm256_add_epi32(*pair, *other);
        }
        sum
    }

    /// Adds 2p first, so that no limb goes below zero.
    #[inline]
    #[target_feature(enable = "avx2")]
    pub(crate) fn sub(&self, other: &Self) -> Loose {
        let mut difference = self.0;
        for (at, pair) in difference.0.iter_mut().enumerate() {
            let of_twice_p = splat(2 * pair_of((1 << 51) - if at == 0 { 19 } else { 1 }));
            *pair = _mm256_sub_epi32(_mm256_add_epi32(*pair, of_twice_p), other.packed()[at]);
        }
        difference
    }

    #[target_feature(enable = "avx2")]
    pub(crate) fn negated(&self) -> Self {
        Self::small(0).sub(self).tight()
    }

    /// The limbs of the one form that is below p.
    #[target_feature(enable = "avx2")]
    pub(crate) fn canonical(&self) -> Limbs {
        // It is below 2p, so adding 19 carries out of the top exactly if it is p or more.
        let (mut limbs, mut is_over) = (self.limbs(), splat(19));
        for (at, limb) in limbs.iter().enumerate() {
            is_over = above_width(_mm256_add_epi64(*limb, is_over), at);
        }
        let mut carry = _mm256_mul_epu32(is_over, splat(19));
        for (at, limb) in limbs.iter_mut().enumerate() {
            let sum = _mm256_add_epi64(*limb, carry);
            (*limb, carry) = (_mm256_and_si256(sum, splat(ones(at))), above_width(sum, at));
        }
        limbs
    }

    #[target_feature(enable = "avx2")]
    pub(crate) fn is_zero(&self) -> Mask {
        let any_bits = self.canonical().into_iter().fold(splat(0), |any, limb| _mm256_or_si256(any, limb));
        _mm256_cmpeq_epi64(any_bits, splat(0))
    }

    /// `other` in the lanes of `mask`, and this in the rest.
    #[inline]
    #[target_feature(enable = "avx2")]
    pub(crate) fn or_in(&self, mask: Mask, other: &Self) -> Self {
        let mut pairs = *self.packed();
        for (pair, other) in pairs.iter_mut().zip(other.packed()) {
            *pair = _mm256_blendv_epi8(*pair, *other, mask);
        }
        Self::unpacked(pairs)
    }

    #[inline]
    pub(crate) fn packed(&self) -> &Packed {
        &self.0.0
    }

    /// Each lane must come from some [`Field`].
    #[inline]
    pub(crate) fn unpacked(pairs: Packed) -> Self {
        Self(Loose(pairs))
    }
}

/// Each to the power of (p − 5) / 8, which in binary is 250 ones, a zero and a one. They take turns, as each square
/// has to wait for the carries of the one before.
#[target_feature(enable = "avx2")]
pub(crate) fn to_root_exponent<const N: usize>(bases: &[Field; N]) -> [Field; N] {
    const ONES: usize = 250;
    let square_then_multiply = |powers: &mut [Field; N], times, factors: &[Field; N]| {
        for _ in 0..times {
            powers.iter_mut().for_each(|power| *power = power.square());
        }
        powers.iter_mut().zip(factors).for_each(|(power, factor)| *power = power.mul(factor));
    };
    // Each bit of 250, from the top, doubles the run of ones and may add one more.
    let (mut powers, mut ones) = (*bases, 1);
    for bit in (0..ONES.ilog2()).rev() {
        let before = powers;
        square_then_multiply(&mut powers, ones, &before);
        ones *= 2;
        if ONES >> bit & 1 == 1 {
            square_then_multiply(&mut powers, 1, bases);
            ones += 1;
        }
    }
    square_then_multiply(&mut powers, 2, bases);
    powers
}
