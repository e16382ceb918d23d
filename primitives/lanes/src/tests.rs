//! Each result is compared with `curve25519-dalek`'s, or with schoolbook arithmetic. Only the lanes that this
//! processor has are tested. Of the others, the tests show only that they are not used.

use std::arch::x86_64::*;

use curve25519_dalek::constants::{ED25519_BASEPOINT_POINT, EIGHT_TORSION};
use curve25519_dalek::edwards::CompressedEdwardsY;
use curve25519_dalek::{EdwardsPoint, Scalar};
use proptest::collection::vec;
use proptest::prelude::*;
use proptest::test_runner::RngSeed;

use crate::avx2::sum::Places;
use crate::{Lanes, Term, avx2, ifma, sum_has_small_order};

fn assert_verdict(terms: &[Term], expected: bool) {
    for lanes in Lanes::ALL {
        let found = lanes.sum_has_small_order(terms, terms.len() / 2);
        assert_eq!(found, lanes.are_present().then_some(expected), "{lanes:?}: {terms:?}");
    }
}

fn check(terms: &[Term]) {
    let multiple = |term: &Term| Some(decompress(term.point)? * Scalar::from_bytes_mod_order(term.factor));
    let expected = terms.iter().map(multiple).sum::<Option<EdwardsPoint>>().is_some_and(|sum| sum.is_small_order());
    assert_verdict(terms, expected);
}

fn decompress(bytes: [u8; 32]) -> Option<EdwardsPoint> {
    CompressedEdwardsY(bytes).decompress()
}

fn term(factor: Scalar, point: EdwardsPoint) -> Term {
    Term { factor: factor.to_bytes(), point: point.compress().0 }
}

/// `terms` and one more that brings their sum to `torsion`.
fn balanced(mut terms: Vec<Term>, torsion: usize) -> Vec<Term> {
    let multiple = |term: &Term| Some(decompress(term.point)? * Scalar::from_bytes_mod_order(term.factor));
    let sum: EdwardsPoint = terms.iter().filter_map(multiple).sum();
    terms.push(term(Scalar::ONE, EIGHT_TORSION[torsion] - sum));
    terms
}

/// Short and long ones, with runs of the digits that carry.
fn factors() -> impl Strategy<Value = [u8; 32]> {
    let byte = || prop_oneof![any::<u8>(), Just(0), Just(0x77), Just(0x88), Just(0xff)];
    (vec(byte(), 32), prop_oneof![Just(16), Just(32), 0..32usize]).prop_map(|(bytes, length)| {
        let mut factor = [0; 32];
        factor[..length].copy_from_slice(&bytes[..length]);
        factor[31] &= 0x3f;
        factor
    })
}

/// Points of mixed order.
fn terms() -> impl Strategy<Value = Vec<Term>> {
    let point = any::<[u8; 32]>().prop_filter("on the curve", |bytes| decompress(*bytes).is_some());
    vec((factors(), point).prop_map(|(factor, point)| Term { factor, point }), 0..20)
}

/// Any that the IFMA lanes allow, and often those at its edges.
fn limbs() -> impl Strategy<Value = [u64; 5]> {
    const FULL: u64 = 1 << 51;
    const MOST: u64 = FULL + (1 << 18) - 1;
    proptest::array::uniform5(prop_oneof![0..=MOST, 0..2u64, Just(FULL - 1), FULL - 20..FULL + 2, Just(MOST)])
}

/// Any that the AVX2 lanes allow in a sum of so many `parts`, and often those at its edges.
fn narrow_limbs(parts: u64) -> impl Strategy<Value = [u64; 10]> {
    let limb = |at| {
        let full = 1 << avx2::field::width(at);
        let most = parts * full + (1 << 18);
        prop_oneof![0..=most, 0..2u64, Just(full - 1), full - 20..full + 2, Just(most)]
    };
    let most = std::array::from_fn(|at| (parts << avx2::field::width(at)) + (1 << 18));
    prop_oneof![20 => std::array::from_fn(limb), 1 => Just(most)]
}

/// The limbs of the least form of a number that has any count of limbs, of either sign.
fn reduced(mut wide: Vec<i128>) -> [u64; 5] {
    const FULL: i128 = 1 << 51;
    for at in (5..wide.len()).rev() {
        wide[at - 5] += 19 * wide[at];
    }
    while wide[..5].iter().any(|limb| !(0..FULL).contains(limb)) {
        for at in 0..5 {
            wide[(at + 1) % 5] += wide[at].div_euclid(FULL) * if at == 4 { 19 } else { 1 };
            wide[at] = wide[at].rem_euclid(FULL);
        }
    }
    if wide[1..5] == [FULL - 1; 4] && wide[0] >= FULL - 19 {
        return [(wide[0] - (FULL - 19)) as u64, 0, 0, 0, 0];
    }
    std::array::from_fn(|at| wide[at] as u64)
}

fn product(a: [u64; 5], b: [u64; 5]) -> Vec<i128> {
    let column =
        |at: usize| (0..5).filter_map(|i| Some(i128::from(a[i]) * i128::from(*b.get(at.checked_sub(i)?)?))).sum();
    Vec::from_iter((0..9).map(column))
}

fn combined(a: [u64; 5], sign: i128, b: [u64; 5]) -> Vec<i128> {
    Vec::from_iter((0..5).map(|at| i128::from(a[at]) + sign * i128::from(b[at])))
}

#[target_feature(enable = "avx512f,avx512ifma")]
fn check_ifma_arithmetic(a: [u64; 5], b: [u64; 5]) {
    let (x, y) = (ifma::field::Field::constant(a), ifma::field::Field::constant(b));
    let first_lane = |limb| _mm512_mask_reduce_add_epi64(1, limb) as u64;
    for (found, expected) in [
        (x, combined(a, 0, b)),
        (x.add(&y), combined(a, 1, b)),
        (x.sub(&y), combined(a, -1, b)),
        (x.mul(&y), product(a, b)),
        (x.square(), product(a, a)),
    ] {
        assert_eq!(found.canonical().map(first_lane), reduced(expected));
        assert!(found.0.map(first_lane).iter().all(|limb| *limb < (1 << 51) + (1 << 18)));
    }
}

#[target_feature(enable = "avx2")]
fn check_avx2_arithmetic(tight: [[u64; 10]; 2], loose: [[u64; 10]; 2]) {
    use avx2::field::{Field, Loose, splat, width};
    let to_lanes = |limbs: [u64; 10]| Loose(std::array::from_fn(|at| splat(limbs[2 * at] | limbs[2 * at + 1] << 32)));
    let last_lane = |limb| _mm256_extract_epi64::<3>(limb) as u64;
    let joined = |limbs: [u64; 10]| std::array::from_fn(|at| limbs[2 * at] + (limbs[2 * at + 1] << 26));
    let is_within = |number: &Loose, parts: u64| {
        (0..10).all(|at| last_lane(number.limbs()[at]) <= (parts << width(at)) + (1 << 18))
    };
    let ([w, x], [y, z]) = (tight.map(to_lanes).map(Field), loose.map(to_lanes));
    let ([a, b], [c, d]) = (tight.map(joined), loose.map(joined));
    assert!(is_within(&w.add(&x), 3) && is_within(&w.sub(&x), 3));
    for (found, expected) in [
        (w, combined(a, 0, b)),
        (w.add(&x).tight(), combined(a, 1, b)),
        (w.sub(&x).tight(), combined(a, -1, b)),
        (y.tight(), combined(c, 0, d)),
        (y.mul(&z), product(c, d)),
        (y.square(), product(c, c)),
    ] {
        assert_eq!(joined(found.canonical().map(last_lane)), reduced(expected));
        assert!(is_within(&found, 1));
    }
}

fn config(cases: u32) -> ProptestConfig {
    ProptestConfig { cases, rng_seed: RngSeed::Fixed(1), failure_persistence: None, ..Default::default() }
}

proptest! {
    #![proptest_config(config(20_000))]

    #[test]
    #[expect(unsafe_code, reason = "the features are detected")]
    fn ifma_arithmetic_is_exact_and_keeps_limbs_in_bounds(a in limbs(), b in limbs()) {
        if Lanes::Ifma.are_present() {
            unsafe { check_ifma_arithmetic(a, b) };
        }
    }

    #[test]
    #[expect(unsafe_code, reason = "the feature is detected")]
    fn avx2_arithmetic_is_exact_and_keeps_limbs_in_bounds(
        tight in [narrow_limbs(1), narrow_limbs(1)],
        loose in [narrow_limbs(3), narrow_limbs(3)],
    ) {
        if Lanes::Avx2.are_present() {
            unsafe { check_avx2_arithmetic(tight, loose) };
        }
    }
}

proptest! {
    #![proptest_config(config(300))]

    #[test]
    fn a_balanced_sum_passes_and_a_flipped_bit_gets_the_right_verdict(
        terms in terms(),
        torsion in 0..8usize,
        place in any::<prop::sample::Index>(),
        bit in 0..254usize,
    ) {
        let terms = balanced(terms, torsion);
        assert_verdict(&terms, true);
        let (mut wrong_factor, mut wrong_point, mut wrong_sign) = (terms.clone(), terms.clone(), terms);
        place.get_mut(&mut wrong_factor).factor[bit / 8] ^= 1 << (bit % 8);
        place.get_mut(&mut wrong_point).point[bit / 8] ^= 1 << (bit % 8);
        place.get_mut(&mut wrong_sign).point[31] ^= 0x80;
        [wrong_factor, wrong_point, wrong_sign].iter().for_each(|terms| check(terms));
    }
}

#[test]
fn every_y_near_zero_or_p_is_read_as_dalek_reads_it_in_any_lane() {
    let near_p = (0xd0..=0xff).map(|low| (low, 0xff, 0x7f));
    for (index, (low, middle, top)) in (0..40).map(|low| (low, 0, 0)).chain(near_p).enumerate() {
        for (sign, factor) in [(0, 0), (0, 3), (0x80, 0), (0x80, 3)] {
            let mut point = [middle; 32];
            (point[0], point[31]) = (low, top | sign);
            let mut terms = vec![term(Scalar::ONE, ED25519_BASEPOINT_POINT); index % 8];
            terms.push(Term { factor: Scalar::from(factor as u8).to_bytes(), point });
            check(&terms);
            check(&balanced(terms, 0));
        }
    }
}

#[test]
fn a_factor_that_is_too_large_is_refused() {
    let mut large = term(Scalar::ZERO, EIGHT_TORSION[0]);
    large.factor[31] = 0x40;
    assert_verdict(&[large], false);
}

/// The width of the digits depends on the number of terms.
#[test]
fn sums_of_every_size_get_the_right_verdict() {
    let (mut scattered, mut point) = (Scalar::from(u128::MAX), ED25519_BASEPOINT_POINT + EIGHT_TORSION[1]);
    let all = Vec::from_iter((0..12_000).map(|at| {
        (scattered, point) = (scattered * scattered + Scalar::ONE, point + ED25519_BASEPOINT_POINT);
        let mut term = term(scattered, point);
        term.factor[31] |= (at as u8) & 0x30;
        term.factor[[32, 16][at % 2]..].fill(0);
        term
    }));
    for size in (20..200).step_by(5).chain([400, 800, 1_600, 3_200, 12_000]) {
        let mut terms = balanced(all[..size].to_vec(), size % 7);
        let has_lanes = Lanes::ALL.iter().any(|lanes| lanes.are_present() && terms.len() >= lanes.fewest_terms());
        assert_eq!(sum_has_small_order(&terms, size / 2), has_lanes.then_some(true), "{size}");
        assert_verdict(&terms, true);
        terms[size / 2].factor[size % 31] ^= 1;
        assert_verdict(&terms, false);
    }
}

#[test]
fn digits_tile_a_piece_and_have_from_2_to_11_bits() {
    for (bits, terms) in (0..2000).chain([1 << 14, 1 << 30]).flat_map(|terms| [(31, terms), (33, terms)]) {
        let lowest = Places::cheapest(bits, terms).spans().fold(bits, |end, (first, width)| {
            assert!(first + width == end && (2..=11).contains(&width), "{bits} bits, {terms} terms");
            first
        });
        assert_eq!(lowest, 0);
    }
}
