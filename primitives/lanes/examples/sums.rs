//! Times the curve's part of a batch of signatures, by the lanes and by `curve25519-dalek`.
//!
//!     cargo run --release -p runoff-lanes --example sums

use std::time::Instant;

use curve25519_dalek::edwards::CompressedEdwardsY;
use curve25519_dalek::traits::VartimeMultiscalarMul;
use curve25519_dalek::{EdwardsPoint, Scalar};
use runoff_lanes::{Term, sum_has_small_order};

const RUNS: usize = 40;

/// The least time, as other work only adds to it.
fn micros_each(signatures: usize, check: impl Fn() -> bool) -> f64 {
    let time = |_| {
        let start = Instant::now();
        assert!(check(), "the terms sum to zero");
        start.elapsed()
    };
    (0..RUNS).map(time).min().unwrap_or_default().as_secs_f64() * 1e6 / signatures as f64
}

fn main() {
    let mut last = Scalar::from(u128::MAX);
    let mut scattered = || {
        last = last * last + Scalar::ONE;
        last
    };
    println!("µs a signature, with its key remembered\nbatch  lanes  dalek");
    for signatures in [8, 32, 64, 128, 256, 1024] {
        let mut multiples = Vec::from_iter((0..2 * signatures).map(|_| (scattered(), scattered())));
        for (factor, _) in &mut multiples[..signatures] {
            *factor = Scalar::from(u128::from_le_bytes(std::array::from_fn(|at| factor[at])));
        }
        multiples.push((-multiples.iter().map(|(factor, point)| factor * point).sum::<Scalar>(), Scalar::ONE));
        let (factors, points): (Vec<_>, Vec<_>) =
            multiples.iter().map(|(factor, point)| (factor, EdwardsPoint::mul_base(point))).unzip();
        let term =
            |(factor, point): (&&Scalar, &EdwardsPoint)| Term { factor: factor.to_bytes(), point: point.compress().0 };
        let terms = Vec::from_iter(factors.iter().zip(&points).map(term));

        let by_dalek = micros_each(signatures, || {
            let fresh = terms[..signatures].iter().filter_map(|term| CompressedEdwardsY(term.point).decompress());
            let points = Vec::from_iter(fresh.chain(points[signatures..].iter().copied()));
            EdwardsPoint::vartime_multiscalar_mul(factors.iter().copied(), points).is_small_order()
        });
        let by_lanes = sum_has_small_order(&terms, signatures).map_or("none".into(), |_| {
            format!("{:.1}", micros_each(signatures, || sum_has_small_order(&terms, signatures) == Some(true)))
        });
        println!("{signatures:>5} {by_lanes:>6} {by_dalek:>6.1}");
    }
}
