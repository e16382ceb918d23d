//! Scalars, points of G2 and polynomials on BLS12-381. Validator `i` holds a polynomial's value at `i + 1`.

use bls12_381::{G2Affine, G2Projective, Scalar};
use parity_scale_codec::Encode;
use runoff_consensus::crypto::PublicKeys;
use runoff_primitives::{ValidatorIndex, sha256};
use zeroize::Zeroizing;

pub(crate) type Point = G2Projective;
pub(crate) type PointBytes = [u8; 96];

pub(crate) fn public(secret: &Scalar) -> Point {
    Point::generator() * secret
}

pub(crate) fn compress(point: &Point) -> PointBytes {
    G2Affine::from(point).to_compressed()
}

/// Refuses what is outside the group of prime order, and the identity, whose secret everyone knows.
pub(crate) fn decompress(bytes: &PointBytes) -> Option<Point> {
    G2Affine::from_compressed(bytes).into_option().filter(|point| !bool::from(point.is_identity())).map(Point::from)
}

/// A scalar that is uniform to whoever lacks any part of `input`. Each use has a `purpose` of its own.
pub(crate) fn hash_to_scalar(purpose: &str, input: impl Encode) -> Scalar {
    let input = Zeroizing::new(("runoff ceremony scalar", purpose, input).encode());
    let halves = Zeroizing::new([0, 1].map(|half| sha256(&[&[half], &input]).0));
    Scalar::from_bytes_wide(halves.as_flattened().try_into().expect("two hashes of 32 bytes"))
}

pub(crate) fn evaluate(coefficients: &[Scalar], validator: ValidatorIndex) -> Scalar {
    let x = Scalar::from(u64::from(validator.0) + 1);
    coefficients.iter().rev().fold(Scalar::zero(), |sum, coefficient| sum * x + coefficient)
}

/// The public key of what [`evaluate`] gives for the coefficients behind `commitments`.
pub(crate) fn evaluate_in_public(commitments: &[Point], validator: ValidatorIndex) -> Point {
    let x = u32::from(validator.0) + 1;
    // All of this is public and `x` is small, so it need not pay for 255 doublings in constant time.
    let times_x = |point: Point| {
        let bits = (0..x.ilog2()).rev().map(|bit| x >> bit & 1 == 1);
        bits.fold(point, |product, set| if set { product.double() + point } else { product.double() })
    };
    commitments.iter().rev().fold(Point::identity(), |sum, commitment| times_x(sum) + commitment)
}

/// Whether f validators or fewer could flip this coin, because its keys lie on a polynomial of too low a degree.
pub fn too_few_can_flip(keys: &PublicKeys) -> bool {
    let at_whole_numbers = [keys.group_key()].into_iter().chain(keys.validators().into_iter().map(|v| v.coin_key));
    let needed = at_whole_numbers.take(keys.committee().faulty() + 1);
    let mut values = Vec::from_iter(needed.map(|key| decompress(&key).expect("the keys have been checked")));
    // The f-th difference is a multiple of the coefficient of degree f.
    while values.len() > 1 {
        values = values.windows(2).map(|pair| pair[1] - pair[0]).collect();
    }
    values[0].is_identity().into()
}
