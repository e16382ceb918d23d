//! Four points of the curve −x² + y² = 1 + d x² y² at once.

use std::arch::x86_64::*;

use super::field::{Field, LANES, Packed, is_all, lanes, splat, to_root_exponent};
use crate::constants::{D, HALF, IDENTITY, ROOT_OF_MINUS_ONE, TWICE_D};

/// How many vectors of points are decompressed by turns.
const TURNS: usize = 2;

/// In extended coordinates: x / z and y / z, with t z = x y.
#[derive(Clone, Copy)]
pub(crate) struct Points {
    x: Field,
    y: Field,
    z: Field,
    t: Field,
}

/// One point, with x, y, z and t in the four lanes.
#[derive(Clone, Copy)]
pub(crate) struct Point(Packed);

/// One point with its own part of an addition done. The lanes hold (y + x) / 2, (y − x) / 2, d x y and − d x y, so
/// swapping them in pairs negates it.
#[derive(Clone, Copy)]
pub(crate) struct Addend(Packed);

/// Turns four coordinates of four points into four points of four coordinates, and back.
#[inline]
#[target_feature(enable = "avx2")]
fn transposed([a, b, c, d]: [&Packed; LANES]) -> [Packed; LANES] {
    let mut rows = [*a; LANES];
    for at in 0..a.len() {
        let even = [_mm256_unpacklo_epi64(a[at], b[at]), _mm256_unpacklo_epi64(c[at], d[at])];
        let odd = [_mm256_unpackhi_epi64(a[at], b[at]), _mm256_unpackhi_epi64(c[at], d[at])];
        rows[0][at] = _mm256_permute2x128_si256::<0x20>(even[0], even[1]);
        rows[1][at] = _mm256_permute2x128_si256::<0x20>(odd[0], odd[1]);
        rows[2][at] = _mm256_permute2x128_si256::<0x31>(even[0], even[1]);
        rows[3][at] = _mm256_permute2x128_si256::<0x31>(odd[0], odd[1]);
    }
    rows
}

impl Addend {
    /// From y and, in the top bit, whether x is odd. `None` unless all are on the curve.
    #[target_feature(enable = "avx2")]
    pub(crate) fn decompress(points: &[[u8; 32]]) -> Option<Vec<Self>> {
        let mut addends = Vec::with_capacity(points.len().next_multiple_of(TURNS * LANES));
        for some in points.chunks(TURNS * LANES) {
            let four = |turn| std::array::from_fn(|lane| some.get(turn * LANES + lane).unwrap_or(&IDENTITY));
            let equations: [_; TURNS] = std::array::from_fn(|turn| Equation::of(four(turn)));
            let powers = to_root_exponent(&equations.each_ref().map(|equation| equation.u_v7));
            for (equation, power) in equations.iter().zip(&powers) {
                addends.extend(Self::four(&equation.solve(power)?, &equation.y));
            }
        }
        addends.truncate(points.len());
        Some(addends)
    }

    #[target_feature(enable = "avx2")]
    fn four(x: &Field, y: &Field) -> [Self; LANES] {
        let (half, d_x_y) = (Field::constant(HALF), x.mul(y).mul(&Field::constant(D)));
        let parts = [y.add(x).mul(&half), y.sub(x).mul(&half), d_x_y, d_x_y.negated()];
        transposed(parts.each_ref().map(Field::packed)).map(Self)
    }

    /// In each lane, the part with that lane's number.
    #[inline]
    #[target_feature(enable = "avx2")]
    fn parts(&self, numbers: __m256i) -> Field {
        // The permutation moves 32 bits at a time: 2n and 2n + 1.
        let low = _mm256_slli_epi64::<1>(numbers);
        let sources = _mm256_or_si256(_mm256_or_si256(low, _mm256_slli_epi64::<32>(low)), splat(1 << 32));
        let mut pairs = self.0;
        for pair in &mut pairs {
            *pair = _mm256_permutevar8x32_epi32(*pair, sources);
        }
        Field::unpacked(pairs)
    }
}

/// x² = u / v. The steps are those of RFC 8032, section 5.1.3, less the checks that ZIP-215 drops.
struct Equation {
    y: Field,
    u: Field,
    v: Field,
    u_v3: Field,
    u_v7: Field,
    /// The low bit of x.
    parity: __m256i,
}

impl Equation {
    #[target_feature(enable = "avx2")]
    fn of(points: [&[u8; 32]; LANES]) -> Self {
        let (y, one) = (Field::from_bytes(points), Field::small(1));
        let y2 = y.square();
        let (u, v) = (y2.sub(&one).tight(), y2.mul(&Field::constant(D)).add(&one).tight());
        let v2 = v.square();
        let u_v3 = u.mul(&v).mul(&v2);
        let parity = lanes(points.map(|point| (point[31] >> 7).into()));
        Self { y, u, v, u_v3, u_v7: u_v3.mul(&v2.square()), parity }
    }

    /// `power` is u v⁷ to the root exponent.
    #[target_feature(enable = "avx2")]
    fn solve(&self, power: &Field) -> Option<Field> {
        let guess = self.u_v3.mul(power);
        let is_root = |x: &Field| self.v.mul(&x.square()).sub(&self.u).tight().is_zero();
        let x = guess.mul(&Field::constant(ROOT_OF_MINUS_ONE)).or_in(is_root(&guess), &guess);
        let has_parity = _mm256_cmpeq_epi64(_mm256_and_si256(x.canonical()[0], splat(1)), self.parity);
        is_all(is_root(&x)).then(|| x.negated().or_in(has_parity, &x))
    }
}

impl Points {
    #[inline]
    #[target_feature(enable = "avx2")]
    pub(crate) fn zero() -> Self {
        Self { x: Field::small(0), y: Field::small(1), z: Field::small(1), t: Field::small(0) }
    }

    #[inline]
    #[target_feature(enable = "avx2")]
    pub(crate) fn join([a, b, c, d]: [&Point; LANES]) -> Self {
        let [x, y, z, t] = transposed([&a.0, &b.0, &c.0, &d.0]);
        Self { x: Field::unpacked(x), y: Field::unpacked(y), z: Field::unpacked(z), t: Field::unpacked(t) }
    }

    #[inline]
    #[target_feature(enable = "avx2")]
    pub(crate) fn split(&self) -> [Point; LANES] {
        let [a, b, c, d] = transposed([self.x.packed(), self.y.packed(), self.z.packed(), self.t.packed()]);
        [Point(a), Point(b), Point(c), Point(d)]
    }

    /// The end of the addition of RFC 8032's section 5.1.4, which holds for all pairs of points, equal ones too.
    #[inline]
    #[target_feature(enable = "avx2")]
    fn from_products([a, b, c, d]: [&Field; 4]) -> Self {
        let (e, f, g, h) = (b.sub(a), d.sub(c), d.add(c), b.add(a));
        Self { x: e.mul(&f), y: g.mul(&h), z: f.mul(&g), t: e.mul(&h) }
    }

    #[target_feature(enable = "avx2")]
    pub(crate) fn add(&self, other: &Self) -> Self {
        let a = self.y.sub(&self.x).mul(&other.y.sub(&other.x));
        let b = self.y.add(&self.x).mul(&other.y.add(&other.x));
        let (c, d) = (self.t.mul(&other.t).mul(&Field::constant(TWICE_D)), self.z.mul(&other.z.add(&other.z)));
        Self::from_products([&a, &b, &c, &d])
    }

    /// Adds `other` in each lane, or subtracts it where `minus` says so. All four products come out halved, which
    /// gives the same point and leaves the last one as z.
    #[inline]
    #[target_feature(enable = "avx2")]
    pub(crate) fn add_or_subtract(&self, other: &Addend, minus: [bool; LANES]) -> Self {
        let swap = lanes(minus.map(u64::from));
        let a = self.y.sub(&self.x).mul(&other.parts(_mm256_xor_si256(swap, splat(1))));
        let b = self.y.add(&self.x).mul(&other.parts(swap));
        let c = self.t.mul(&other.parts(_mm256_xor_si256(swap, splat(2))));
        Self::from_products([&a, &b, &c, &self.z])
    }

    /// Doubled so many `times`.
    #[target_feature(enable = "avx2")]
    pub(crate) fn doubled(self, times: usize) -> Self {
        (0..times).fold(self, |points, _| points.add(&points))
    }

    /// No point has z = 0, so a fault that wiped the coordinates would not pass for zero.
    #[target_feature(enable = "avx2")]
    pub(crate) fn are_zero(&self) -> bool {
        let is_origin = _mm256_and_si256(self.x.is_zero(), self.y.sub(&self.z).tight().is_zero());
        is_all(_mm256_andnot_si256(self.z.is_zero(), is_origin))
    }
}
