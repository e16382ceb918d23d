//! Eight points of the curve −x² + y² = 1 + d x² y² at once.

use std::arch::x86_64::*;

use super::field::{Field, Mask, splat};
use crate::constants::{D, ROOT_OF_MINUS_ONE, TWICE_D};

/// In extended coordinates: x / z and y / z, with t z = x y.
#[derive(Clone, Copy)]
pub(crate) struct Points {
    x: Field,
    y: Field,
    z: Field,
    t: Field,
}

/// Points with their own part of an addition done.
#[derive(Clone, Copy)]
pub(crate) struct Addends {
    y_plus_x: Field,
    y_minus_x: Field,
    twice_z: Field,
    twice_d_t: Field,
}

impl Addends {
    /// In each lane, the one of `choices` at that lane's index.
    #[inline]
    #[target_feature(enable = "avx512f,avx512ifma")]
    pub(crate) fn pick<const N: usize>(choices: &[Self; N], indexes: __m512i) -> Self {
        // One coordinate at a time, as that fits in the registers.
        macro_rules! pick {
            ($($coordinate:ident),*) => {
                Self { $($coordinate: {
                    let mut picked = choices[0].$coordinate;
                    for (index, choice) in choices.iter().enumerate() {
                        picked = picked.or_in(_mm512_cmpeq_epi64_mask(indexes, splat(index as u64)), &choice.$coordinate);
                    }
                    picked
                }),* }
            };
        }
        pick!(y_plus_x, y_minus_x, twice_z, twice_d_t)
    }
}

impl Points {
    #[inline]
    #[target_feature(enable = "avx512f,avx512ifma")]
    pub(crate) fn zero() -> Self {
        Self { x: Field::small(0), y: Field::small(1), z: Field::small(1), t: Field::small(0) }
    }

    /// From y and, in the top bit, whether x is odd. `None` unless all eight are on the curve.
    #[target_feature(enable = "avx512f,avx512ifma")]
    pub(crate) fn decompress(words: [__m512i; 4]) -> Option<Self> {
        let (y, one) = (Field::from_words(words), Field::small(1));
        // x² = u / v. The steps are those of RFC 8032, section 5.1.3, less the checks that ZIP-215 drops.
        let y2 = y.square();
        let (u, v) = (y2.sub(&one), y2.mul(&Field::constant(D)).add(&one));
        let v2 = v.square();
        let u_v3 = u.mul(&v).mul(&v2);
        let guess = u_v3.mul(&u_v3.mul(&v2.square()).to_root_exponent());
        let is_root = |x: &Field| v.mul(&x.square()).sub(&u).is_zero();
        let x = guess.or_in(!is_root(&guess), &guess.mul(&Field::constant(ROOT_OF_MINUS_ONE)));
        if is_root(&x) != Mask::MAX {
            return None;
        }
        let wants_odd = _mm512_test_epi64_mask(words[3], splat(1 << 63));
        let x = x.or_in(x.is_odd() ^ wants_odd, &Field::small(0).sub(&x));
        Some(Self { x, y, z: one, t: x.mul(&y) })
    }

    #[target_feature(enable = "avx512f,avx512ifma")]
    pub(crate) fn addends(&self) -> Addends {
        Addends {
            y_plus_x: self.y.add(&self.x),
            y_minus_x: self.y.sub(&self.x),
            twice_z: self.z.add(&self.z),
            twice_d_t: self.t.mul(&Field::constant(TWICE_D)),
        }
    }

    /// Adds `other`, or in the lanes of `minus` subtracts it. The formula, of RFC 8032's section 5.1.4, holds for all
    /// pairs of points, equal ones too.
    #[target_feature(enable = "avx512f,avx512ifma")]
    pub(crate) fn add_or_subtract(&mut self, other: &Addends, minus: Mask) {
        // Negating x swaps the two sums, and negating t swaps f and g.
        let a = self.y.sub(&self.x).mul(&other.y_minus_x.or_in(minus, &other.y_plus_x));
        let b = self.y.add(&self.x).mul(&other.y_plus_x.or_in(minus, &other.y_minus_x));
        let (c, d) = (self.t.mul(&other.twice_d_t), self.z.mul(&other.twice_z));
        let (e, h, less, more) = (b.sub(&a), b.add(&a), d.sub(&c), d.add(&c));
        let (f, g) = (less.or_in(minus, &more), more.or_in(minus, &less));
        self.x = e.mul(&f);
        self.y = g.mul(&h);
        self.z = f.mul(&g);
        self.t = e.mul(&h);
    }

    #[target_feature(enable = "avx512f,avx512ifma")]
    pub(crate) fn add(mut self, other: &Self) -> Self {
        self.add_or_subtract(&other.addends(), 0);
        self
    }

    /// Doubled so many `times`.
    #[target_feature(enable = "avx512f,avx512ifma")]
    pub(crate) fn doubled(self, times: usize) -> Self {
        (0..times).fold(self, |points, _| points.add(&points))
    }

    /// The sum of all eight, in every lane.
    #[target_feature(enable = "avx512f,avx512ifma")]
    pub(crate) fn total(self) -> Self {
        [1, 2, 4].into_iter().fold(self, |sum, by| {
            sum.add(&Self { x: sum.x.rotated(by), y: sum.y.rotated(by), z: sum.z.rotated(by), t: sum.t.rotated(by) })
        })
    }

    /// No point has z = 0, so a fault that wiped the coordinates would not pass for zero.
    #[target_feature(enable = "avx512f,avx512ifma")]
    pub(crate) fn is_zero(&self) -> Mask {
        self.x.is_zero() & self.y.sub(&self.z).is_zero() & !self.z.is_zero()
    }
}
