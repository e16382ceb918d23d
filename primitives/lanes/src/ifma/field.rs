//! Eight numbers modulo p = 2²⁵⁵ − 19 at once, each in five limbs of 51 bits.

use std::arch::x86_64::*;

pub(crate) const LANES: usize = 8;

/// A bit for each lane.
pub(crate) type Mask = u8;

const LIMB: u64 = (1 << 51) - 1;

/// Every limb is below 2⁵¹ + 2¹⁸, and so within the 52 bits that the multiplier reads.
#[derive(Clone, Copy)]
pub(crate) struct Field(pub(crate) [__m512i; 5]);

#[inline]
#[target_feature(enable = "avx512f,avx512ifma")]
pub(crate) fn splat(number: u64) -> __m512i {
    _mm512_set1_epi64(number as i64)
}

#[inline]
#[target_feature(enable = "avx512f,avx512ifma")]
pub(crate) fn lanes(numbers: [u64; LANES]) -> __m512i {
    let [a, b, c, d, e, f, g, h] = numbers.map(|number| number as i64);
    _mm512_setr_epi64(a, b, c, d, e, f, g, h)
}

#[inline]
#[target_feature(enable = "avx512f,avx512ifma")]
fn twice(numbers: __m512i) -> __m512i {
    _mm512_add_epi64(numbers, numbers)
}

impl Field {
    #[inline]
    #[target_feature(enable = "avx512f,avx512ifma")]
    pub(crate) fn constant(limbs: [u64; 5]) -> Self {
        Self([splat(limbs[0]), splat(limbs[1]), splat(limbs[2]), splat(limbs[3]), splat(limbs[4])])
    }

    #[inline]
    #[target_feature(enable = "avx512f,avx512ifma")]
    pub(crate) fn small(number: u8) -> Self {
        Self::constant([number.into(), 0, 0, 0, 0])
    }

    /// From the low 255 bits of four words, least significant first.
    #[inline]
    #[target_feature(enable = "avx512f,avx512ifma")]
    pub(crate) fn from_words([a, b, c, d]: [__m512i; 4]) -> Self {
        let mut limbs = [
            a,
            _mm512_or_si512(_mm512_srli_epi64::<51>(a), _mm512_slli_epi64::<13>(b)),
            _mm512_or_si512(_mm512_srli_epi64::<38>(b), _mm512_slli_epi64::<26>(c)),
            _mm512_or_si512(_mm512_srli_epi64::<25>(c), _mm512_slli_epi64::<39>(d)),
            _mm512_srli_epi64::<12>(d),
        ];
        for limb in &mut limbs {
            *limb = _mm512_and_si512(*limb, splat(LIMB));
        }
        Self(limbs)
    }

    /// Takes limbs of any size: each carry is below 2¹³, and the last comes round times 19.
    #[inline]
    #[target_feature(enable = "avx512f,avx512ifma")]
    fn carried(wide: [__m512i; 5]) -> Self {
        let mut limbs = wide;
        for at in 0..5 {
            let (low, carry) = (_mm512_and_si512(wide[at], splat(LIMB)), _mm512_srli_epi64::<51>(wide[(at + 4) % 5]));
            limbs[at] =
                if at == 0 { _mm512_madd52lo_epu64(low, carry, splat(19)) } else { _mm512_add_epi64(low, carry) };
        }
        Self(limbs)
    }

    #[inline]
    #[target_feature(enable = "avx512f,avx512ifma")]
    pub(crate) fn add(&self, other: &Self) -> Self {
        let mut sum = self.0;
        for (limb, other) in sum.iter_mut().zip(other.0) {
            *limb = _mm512_add_epi64(*limb, other);
        }
        Self::carried(sum)
    }

    /// Adds 2p first, so that no limb goes below zero.
    #[inline]
    #[target_feature(enable = "avx512f,avx512ifma")]
    pub(crate) fn sub(&self, other: &Self) -> Self {
        let mut difference = Self::constant([2 * (LIMB - 18), 2 * LIMB, 2 * LIMB, 2 * LIMB, 2 * LIMB]).0;
        for (at, limb) in difference.iter_mut().enumerate() {
            *limb = _mm512_sub_epi64(_mm512_add_epi64(*limb, self.0[at]), other.0[at]);
        }
        Self::carried(difference)
    }

    /// Takes the ten limbs of a product, each below 2⁵⁶. The upper five come round times 19, which stays below 2⁶¹.
    #[inline]
    #[target_feature(enable = "avx512f,avx512ifma")]
    fn folded(product: [__m512i; 10]) -> Self {
        let mut wide = [splat(0); 5];
        for (at, limb) in wide.iter_mut().enumerate() {
            let upper = product[at + 5];
            let times_18 = _mm512_add_epi64(_mm512_slli_epi64::<4>(upper), twice(upper));
            *limb = _mm512_add_epi64(_mm512_add_epi64(product[at], upper), times_18);
        }
        Self::carried(wide)
    }

    /// The multiplier splits a product at bit 52, so its high half counts twice in the next limb.
    #[inline]
    #[target_feature(enable = "avx512f,avx512ifma")]
    pub(crate) fn mul(&self, other: &Self) -> Self {
        let mut product = [splat(0); 10];
        for i in 0..5 {
            for j in 0..5 {
                product[i + j + 1] = _mm512_madd52hi_epu64(product[i + j + 1], self.0[i], other.0[j]);
            }
        }
        for limb in &mut product {
            *limb = twice(*limb);
        }
        for i in 0..5 {
            for j in 0..5 {
                product[i + j] = _mm512_madd52lo_epu64(product[i + j], self.0[i], other.0[j]);
            }
        }
        Self::folded(product)
    }

    /// As [`Self::mul`], with each product of two different limbs made once and counted twice.
    #[inline]
    #[target_feature(enable = "avx512f,avx512ifma")]
    pub(crate) fn square(&self) -> Self {
        const PAIRS: [(usize, usize); 10] =
            [(0, 1), (0, 2), (0, 3), (0, 4), (1, 2), (1, 3), (1, 4), (2, 3), (2, 4), (3, 4)];
        let (limbs, mut product) = (&self.0, [splat(0); 10]);
        for (i, j) in PAIRS {
            product[i + j + 1] = _mm512_madd52hi_epu64(product[i + j + 1], limbs[i], limbs[j]);
        }
        for limb in &mut product {
            *limb = twice(*limb);
        }
        for (i, j) in PAIRS {
            product[i + j] = _mm512_madd52lo_epu64(product[i + j], limbs[i], limbs[j]);
        }
        for (i, limb) in limbs.iter().enumerate() {
            product[2 * i + 1] = twice(_mm512_madd52hi_epu64(product[2 * i + 1], *limb, *limb));
            product[2 * i] = _mm512_madd52lo_epu64(twice(product[2 * i]), *limb, *limb);
        }
        Self::folded(product)
    }

    /// To the power of 2 to the power of `times`.
    #[target_feature(enable = "avx512f,avx512ifma")]
    fn squared(mut self, times: usize) -> Self {
        for _ in 0..times {
            self = self.square();
        }
        self
    }

    /// To the power of (p − 5) / 8, which in binary is 250 ones, a zero and a one.
    #[target_feature(enable = "avx512f,avx512ifma")]
    pub(crate) fn to_root_exponent(self) -> Self {
        const ONES: usize = 250;
        // Each bit of 250, from the top, doubles the run of ones and may add one more.
        let (mut power, mut ones) = (self, 1);
        for bit in (0..ONES.ilog2()).rev() {
            (power, ones) = (power.squared(ones).mul(&power), 2 * ones);
            if ONES >> bit & 1 == 1 {
                (power, ones) = (power.square().mul(&self), ones + 1);
            }
        }
        power.squared(2).mul(&self)
    }

    /// The limbs of the one form that is below p.
    #[target_feature(enable = "avx512f,avx512ifma")]
    pub(crate) fn canonical(&self) -> [__m512i; 5] {
        // It is below 2p, so adding 19 carries out of the top exactly if it is p or more.
        let mut is_over = splat(19);
        for limb in self.0 {
            is_over = _mm512_srli_epi64::<51>(_mm512_add_epi64(limb, is_over));
        }
        let (mut limbs, mut carry) = (self.0, _mm512_madd52lo_epu64(splat(0), is_over, splat(19)));
        for limb in &mut limbs {
            let sum = _mm512_add_epi64(*limb, carry);
            (*limb, carry) = (_mm512_and_si512(sum, splat(LIMB)), _mm512_srli_epi64::<51>(sum));
        }
        limbs
    }

    #[target_feature(enable = "avx512f,avx512ifma")]
    pub(crate) fn is_zero(&self) -> Mask {
        self.canonical().into_iter().fold(Mask::MAX, |zero, limb| zero & _mm512_testn_epi64_mask(limb, limb))
    }

    #[target_feature(enable = "avx512f,avx512ifma")]
    pub(crate) fn is_odd(&self) -> Mask {
        _mm512_test_epi64_mask(self.canonical()[0], splat(1))
    }

    /// `other` in the lanes of `mask`, and this in the rest.
    #[inline]
    #[target_feature(enable = "avx512f,avx512ifma")]
    pub(crate) fn or_in(&self, mask: Mask, other: &Self) -> Self {
        let mut limbs = self.0;
        for (limb, other) in limbs.iter_mut().zip(other.0) {
            *limb = _mm512_mask_blend_epi64(mask, *limb, other);
        }
        Self(limbs)
    }

    /// Each lane gets what is `by` lanes further on, going round.
    #[target_feature(enable = "avx512f,avx512ifma")]
    pub(crate) fn rotated(&self, by: u64) -> Self {
        let sources = _mm512_add_epi64(lanes([0, 1, 2, 3, 4, 5, 6, 7]), splat(by));
        Self(self.0.map(|limb| _mm512_permutexvar_epi64(sources, limb)))
    }
}
