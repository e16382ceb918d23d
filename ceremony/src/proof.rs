//! Proofs that someone knows the secret that turns each of some points into its image: Schnorr's for one point, and
//! Chaum and Pedersen's for two.

use bls12_381::Scalar;
use parity_scale_codec::Encode;

use crate::algebra::{Point, PointBytes, compress, hash_to_scalar};

/// The challenge and the response.
pub(crate) type Proof = [u8; 64];

/// The proof holds only under the same `context`, so nobody can pass it off as their own.
pub(crate) fn prove(context: impl Encode, secret: &Scalar, bases: &[Point]) -> Proof {
    let statement = (context, Vec::from_iter(bases.iter().map(|base| written(base, &(base * secret)))));
    let nonce = hash_to_scalar("nonce", (secret.to_bytes(), &statement));
    let challenge = challenge(&statement, bases.iter().map(|base| base * nonce));
    let halves = [challenge, nonce + challenge * secret].map(|half| half.to_bytes());
    halves.as_flattened().try_into().expect("two scalars of 32 bytes")
}

pub(crate) fn verify(context: impl Encode, proof: &Proof, bases_and_images: &[(Point, Point)]) -> bool {
    let half = |index: usize| Scalar::from_bytes(&proof.as_chunks().0[index]).into_option();
    let Some((claimed, response)) = half(0).zip(half(1)) else { return false };
    let statement = (context, Vec::from_iter(bases_and_images.iter().map(|(base, image)| written(base, image))));
    claimed == challenge(statement, bases_and_images.iter().map(|(base, image)| base * response - image * claimed))
}

fn written(base: &Point, image: &Point) -> [PointBytes; 2] {
    [base, image].map(compress)
}

fn challenge(statement: impl Encode, announcements: impl Iterator<Item = Point>) -> Scalar {
    hash_to_scalar("challenge", (statement, Vec::from_iter(announcements.map(|point| compress(&point)))))
}
