//! Threshold BLS on BLS12-381: signatures in G1, keys in G2. Validator `i` holds the polynomial's value at `i + 1`.

use bls12_381::hash_to_curve::{ExpandMsgXmd, HashToCurve};
use bls12_381::{G1Affine, G1Projective, G2Affine, G2Prepared, G2Projective, Gt, Scalar, multi_miller_loop};
use runoff_primitives::{ValidatorIndex, sha256};

const DOMAIN: &[u8] = b"RUNOFF-COIN-V01-CS01-with-BLS12381G1_XMD:SHA-256_SSWU_RO_";

fn hash_to_point(message: &[u8]) -> G1Projective {
    <G1Projective as HashToCurve<ExpandMsgXmd<sha2_for_bls::Sha256>>>::hash_to_curve([message], DOMAIN)
}

fn abscissa(validator: ValidatorIndex) -> Scalar {
    Scalar::from(u64::from(validator.0) + 1)
}

/// A scalar that follows from `seed` and `index`, and is uniform to whoever lacks the seed.
fn derive_scalar(seed: &[u8], index: usize) -> Scalar {
    let mut wide = [0; 64];
    for (half, bytes) in wide.chunks_mut(32).enumerate() {
        bytes.copy_from_slice(&sha256(&[DOMAIN, seed, &(index as u64).to_le_bytes(), &[half as u8]]).0);
    }
    Scalar::from_bytes_wide(&wide)
}

fn evaluate(coefficients: &[Scalar], x: Scalar) -> Scalar {
    coefficients.iter().rev().fold(Scalar::zero(), |sum, coefficient| sum * x + coefficient)
}

/// The group's secret, and a share of it for each of `validators`, of which any `threshold` can sign.
pub(super) fn deal(
    seed: &[u8],
    threshold: usize,
    validators: impl Iterator<Item = ValidatorIndex>,
) -> (Scalar, Vec<Scalar>) {
    let coefficients = Vec::from_iter((0..threshold).map(|power| derive_scalar(seed, power)));
    (coefficients[0], validators.map(|validator| evaluate(&coefficients, abscissa(validator))).collect())
}

pub(super) fn public_key(secret: &Scalar) -> G2Affine {
    (G2Affine::generator() * secret).into()
}

pub(super) fn sign(secret: &Scalar, message: &[u8]) -> [u8; 48] {
    G1Affine::from(hash_to_point(message) * secret).to_compressed()
}

pub(super) fn verify(key: &G2Affine, message: &[u8], signature: &[u8; 48]) -> bool {
    let Some(signature) = G1Affine::from_compressed(signature).into_option() else { return false };
    let terms =
        [(&signature, &G2Prepared::from(-G2Affine::generator())), (&hash_to_point(message).into(), &(*key).into())];
    multi_miller_loop(&terms).final_exponentiation() == Gt::identity()
}

/// The product of `x - other` over the other abscissas.
fn differences(x: Scalar, all: &[Scalar]) -> Scalar {
    all.iter().filter(|other| **other != x).map(|other| x - other).product()
}

/// Interpolates the shares at zero.
pub(super) fn combine(shares: &[(ValidatorIndex, [u8; 48])]) -> Option<[u8; 48]> {
    let xs = Vec::from_iter(shares.iter().map(|(validator, _)| abscissa(*validator)));
    let mut sum = G1Projective::identity();
    for (x, (_, share)) in xs.iter().zip(shares) {
        let numerator: Scalar = xs.iter().filter(|other| *other != x).map(|other| -other).product();
        let weight = numerator * differences(*x, &xs).invert().into_option()?;
        sum += G1Affine::from_compressed(share).into_option()? * weight;
    }
    Some(G1Affine::from(sum).to_compressed())
}

/// Whether the group key and the shares lie on one polynomial with `threshold` coefficients, so that any
/// `threshold` shares make the same coin. Such points are orthogonal to every word of the dual code, and other
/// points to almost none, so one word drawn from the points' own hash decides it.
pub(super) fn on_one_polynomial(group_key: &G2Affine, shares: &[G2Affine], threshold: usize) -> bool {
    let points = Vec::from_iter([group_key].into_iter().chain(shares));
    let seed = sha256(&[&Vec::from_iter(points.iter().flat_map(|point| point.to_compressed()))]);
    let dual = Vec::from_iter((threshold..points.len()).map(|index| derive_scalar(&seed.0, index)));
    let xs = Vec::from_iter((0..points.len() as u64).map(Scalar::from));
    let weight = |x: Scalar| evaluate(&dual, x) * differences(x, &xs).invert().expect("the abscissas differ");
    let sum: G2Projective = xs.iter().zip(points).map(|(x, point)| point * weight(*x)).sum();
    sum.is_identity().into()
}
