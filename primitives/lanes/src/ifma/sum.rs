//! The sum of many multiples, by Straus's method with a term in each lane.
//!
//! Factors are cut into signed digits of four bits. Each place has a running sum, so all terms share the doublings.

use std::arch::x86_64::*;

use super::field::{LANES, Mask, lanes, splat};
use super::point::{Addends, Points};
use crate::Term;
use crate::constants::IDENTITY;

const DIGIT_BITS: usize = 4;
const DIGITS_PER_WORD: usize = 64 / DIGIT_BITS;
/// Digits run from −8 to 7.
const HALF: u64 = 8;

/// Fills the last lanes: no times the point (0, 1).
const NOTHING: Term = Term { factor: [0; 32], point: IDENTITY };

pub(crate) fn words(bytes: &[u8; 32]) -> [u64; 4] {
    std::array::from_fn(|at| u64::from_le_bytes(bytes.as_chunks().0[at]))
}

/// With 8 added in every place, so that each four bits, less 8, are a signed digit. Below 2²⁵⁴ nothing carries out.
fn biased(factor: &[u8; 32]) -> [u64; 4] {
    let mut carry = 0;
    words(factor).map(|word| {
        let sum = u128::from(word) + 0x8888_8888_8888_8888 + carry;
        carry = sum >> 64;
        sum as u64
    })
}

#[target_feature(enable = "avx512f,avx512ifma")]
pub(crate) fn across_lanes(numbers: [[u64; 4]; LANES]) -> [__m512i; 4] {
    [0, 1, 2, 3].map(|at| lanes(numbers.map(|words| words[at])))
}

#[target_feature(enable = "avx512f,avx512ifma")]
pub(crate) fn has_small_order(terms: &[Term]) -> bool {
    let mut places = vec![Points::zero(); 4 * DIGITS_PER_WORD];
    let mut multiples = [Points::zero().addends(); HALF as usize + 1];
    for some in terms.chunks(LANES) {
        let eight: [&Term; LANES] = std::array::from_fn(|lane| some.get(lane).unwrap_or(&NOTHING));
        let Some(mut multiple) = Points::decompress(across_lanes(eight.map(|term| words(&term.point)))) else {
            return false;
        };
        multiples[1] = multiple.addends();
        for times in 2..multiples.len() {
            multiple.add_or_subtract(&multiples[1], 0);
            multiples[times] = multiple.addends();
        }
        let factors = across_lanes(eight.map(|term| biased(&term.factor)));
        for (mut word, places) in factors.into_iter().zip(places.chunks_mut(DIGITS_PER_WORD)) {
            for place in places {
                let digits = _mm512_sub_epi64(_mm512_and_si512(word, splat(2 * HALF - 1)), splat(HALF));
                word = _mm512_srli_epi64::<{ DIGIT_BITS as u32 }>(word);
                if _mm512_test_epi64_mask(digits, digits) == 0 {
                    continue;
                }
                let chosen = Addends::pick(&multiples, _mm512_abs_epi64(digits));
                place.add_or_subtract(&chosen, _mm512_cmplt_epi64_mask(digits, splat(0)));
            }
        }
    }
    let sum = places.iter().rfold(Points::zero(), |sum, place| sum.doubled(DIGIT_BITS).add(place));
    sum.total().doubled(3).is_zero() == Mask::MAX
}
