//! The sum of many multiples, by Pippenger's method with a digit of the same term in each lane.
//!
//! A factor is cut into two halves of four pieces, one for each lane, and the pieces into signed digits. For each place
//! of a digit, a point is added to the bucket of the digit's size. No two lanes share a bucket.

use super::field::{LANES, bits};
use super::point::{Addend, Points};
use crate::{PointMemory, Term};

/// The bits of a piece. The low half has room for 128 bits and the carry of their digits, so a short factor has no
/// digits in the high one.
const PIECE_BITS: [usize; 2] = [33, 31];

/// In multiplications: adding a term to its buckets, and adding up one bucket.
const TERM_COST: usize = 7;
const BUCKET_COST: usize = 18;

static ADDENDS: PointMemory<Addend> = PointMemory::new();

/// How the pieces of one half are cut into digits.
pub(crate) struct Places {
    bits: usize,
    count: usize,
}

impl Places {
    /// Each digit gets from 2 to 11 bits.
    pub(crate) fn cheapest(bits: usize, terms: usize) -> Self {
        let cost = |places: &Self| -> usize {
            places.spans().map(|(_, width)| TERM_COST * terms + (BUCKET_COST << (width - 1))).sum()
        };
        let choices = (4..=bits / 2).map(|count| Self { bits, count });
        choices.fold(Self { bits, count: 3 }, |best, next| std::cmp::min_by_key(best, next, cost))
    }

    /// The first bit and the width of each digit, from the top.
    pub(crate) fn spans(&self) -> impl Iterator<Item = (usize, usize)> {
        let start = |place| self.bits * place / self.count;
        (0..self.count).rev().map(move |place| (start(place), start(place + 1) - start(place)))
    }

    /// Half of each digit's range. With it added, each digit's bits, less that half, are a signed digit. It is below
    /// two thirds of a piece's range.
    fn bias(&self) -> u64 {
        self.spans().map(|(first, width)| 1 << (first + width - 1)).sum()
    }
}

/// The biased pieces of each half. Below 2²⁵⁴ nothing carries out of the last.
fn pieces(factor: &[u8; 32], biases: [u64; 2]) -> [[u64; LANES]; 2] {
    let (mut first, mut carry) = (0, 0);
    [0, 1].map(|half| {
        let size = PIECE_BITS[half];
        std::array::from_fn(|_| {
            let sum = bits(factor, first, size) + biases[half] + carry;
            (first, carry) = (first + size, sum >> size);
            sum & ((1 << size) - 1)
        })
    })
}

/// In each lane, the sum of the points times their digits there. No digit's size is over `most`.
#[target_feature(enable = "avx2")]
fn sum_of_place(addends: &[Addend], digits: impl Iterator<Item = [i64; LANES]>, most: usize) -> Points {
    // Those of size 0 take what no lane wants.
    let mut buckets = vec![Points::zero().split(); most + 1];
    for (addend, digits) in addends.iter().zip(digits).filter(|(_, [a, b, c, d])| a | b | c | d != 0) {
        let sizes = digits.map(|digit| digit.unsigned_abs() as usize);
        let before = Points::join(std::array::from_fn(|lane| &buckets[sizes[lane]][lane]));
        let after = before.add_or_subtract(addend, digits.map(i64::is_negative)).split();
        for lane in 0..LANES {
            buckets[sizes[lane]][lane] = after[lane];
        }
    }
    // Each bucket is in as many of the running sums as its size.
    let (mut running, mut sum) = (Points::zero(), Points::zero());
    for four in buckets[1..].iter().rev() {
        running = running.add(&Points::join(four.each_ref()));
        sum = sum.add(&running);
    }
    sum
}

#[target_feature(enable = "avx2")]
pub(crate) fn has_small_order(terms: &[Term], fresh: usize) -> bool {
    let points = Vec::from_iter(terms.iter().map(|term| term.point));
    let (fresh, recurring) = points.split_at(fresh.min(points.len()));
    let Some(mut addends) = Addend::decompress(fresh) else { return false };
    let Some(recalled) = ADDENDS.recall(recurring, |points| Addend::decompress(points)) else { return false };
    addends.extend(recalled);

    let long = terms.iter().filter(|term| term.factor[16..] != [0; 16]).count();
    let halves = [Places::cheapest(PIECE_BITS[0], terms.len()), Places::cheapest(PIECE_BITS[1], long)];
    let biases = halves.each_ref().map(Places::bias);
    let pieces = Vec::from_iter(terms.iter().map(|term| pieces(&term.factor, biases)));

    let mut sum = Points::zero();
    for (half, places) in halves.iter().enumerate().rev() {
        let mut of_pieces = Points::zero();
        for (first, width) in places.spans() {
            let most = 1 << (width - 1);
            let digit = |piece: u64| (piece >> first & (2 * most - 1)) as i64 - most as i64;
            let digits = pieces.iter().map(|pieces| pieces[half].map(digit));
            of_pieces = of_pieces.doubled(width).add(&sum_of_place(&addends, digits, most as usize));
        }
        for piece in of_pieces.split().iter().rev() {
            sum = sum.doubled(places.bits).add(&Points::join([piece; LANES]));
        }
    }
    sum.doubled(3).are_zero()
}
