//! The batch equation of ZIP-215, as `ed25519-zebra` has it, with two faster ways to add it up.
//!
//! Where the processor has lanes and the batch can fill them, `runoff-lanes` does that, and elsewhere
//! `curve25519-dalek`. Neither refuses a signature, as `ed25519-zebra` checks those of a batch that fails.

use std::collections::HashMap;

use curve25519_dalek::constants::ED25519_BASEPOINT_COMPRESSED;
use curve25519_dalek::edwards::CompressedEdwardsY;
use curve25519_dalek::traits::VartimeMultiscalarMul;
use curve25519_dalek::{EdwardsPoint, Scalar};
use rand::RngExt;
use runoff_lanes::{PointMemory, Term};
use sha2::{Digest, Sha512};

use crate::AccountId;

static KEYS: PointMemory<EdwardsPoint> = PointMemory::new();

/// A signer, its signature and the message.
pub(super) type Item<'a> = (AccountId, &'a [u8; 64], &'a [u8]);

/// Whether all are good: `8 Σ z (R + k A − s B) = 0`, with a secret 128-bit `z` for each.
pub(super) fn all_good(items: &[Item<'_>]) -> bool {
    let Some(terms) = terms_of(items) else { return false };
    runoff_lanes::sum_has_small_order(&terms, items.len()).unwrap_or_else(|| {
        let (commitments, keys) = terms.split_at(items.len());
        sum(commitments, keys).is_some_and(|sum| sum.is_small_order())
    })
}

/// Each `R`, then each `A`, then `B`. `None` if some `s` is too large.
fn terms_of(items: &[Item<'_>]) -> Option<Vec<Term>> {
    let term = |factor: Scalar, point| Term { factor: factor.to_bytes(), point };
    let mut random = rand::rng();
    let mut terms = Vec::with_capacity(2 * items.len() + 1);
    let mut key_factors = HashMap::<AccountId, Scalar>::with_capacity(items.len());
    let mut base_factor = Scalar::ZERO;
    for (signer, signature, message) in items {
        let (commitment, s) = (*signature.first_chunk()?, *signature.last_chunk()?);
        let challenge = Sha512::new().chain_update(commitment).chain_update(signer.0).chain_update(message).finalize();
        let z = Scalar::from(random.random::<u128>());
        base_factor -= z * Scalar::from_canonical_bytes(s).into_option()?;
        *key_factors.entry(*signer).or_default() += z * Scalar::from_bytes_mod_order_wide(&challenge.into());
        terms.push(term(z, commitment));
    }
    terms.extend(key_factors.into_iter().map(|(key, factor)| term(factor, key.0)));
    terms.push(term(base_factor, ED25519_BASEPOINT_COMPRESSED.0));
    Some(terms)
}

/// `None` if some point is malformed.
fn sum(commitments: &[Term], keys: &[Term]) -> Option<EdwardsPoint> {
    let points_of = |terms: &[Term]| Vec::from_iter(terms.iter().map(|term| term.point));
    let mut points = decompress(&points_of(commitments))?;
    points.extend(KEYS.recall(&points_of(keys), decompress)?);
    let factors = commitments.iter().chain(keys).map(|term| Scalar::from_bytes_mod_order(term.factor));
    Some(EdwardsPoint::vartime_multiscalar_mul(factors, points))
}

fn decompress(points: &[[u8; 32]]) -> Option<Vec<EdwardsPoint>> {
    points.iter().map(|point| CompressedEdwardsY(*point).decompress()).collect()
}

#[cfg(test)]
mod tests {
    use super::*;

    /// A batch that fails wrongly only costs time, so no test of verdicts would notice.
    #[test]
    fn both_ways_pass_a_good_batch_and_fail_one_with_a_forgery_anywhere() {
        let keys = Vec::from_iter((0..30).map(|seed| ed25519_zebra::SigningKey::from([seed % 27; 32])));
        let signatures = Vec::from_iter(keys.iter().map(|key| key.sign(b"good").to_bytes()));
        for forged in 0..=keys.len() {
            let item = |at: usize| -> Item<'_> {
                let message = if at == forged { b"evil" } else { b"good" };
                (AccountId(keys[at].verification_key().into()), &signatures[at], message)
            };
            let (items, is_good) = (Vec::from_iter((0..keys.len()).map(item)), forged == keys.len());
            assert_eq!(all_good(&items), is_good);
            let terms = terms_of(&items).unwrap();
            let (commitments, rest) = terms.split_at(items.len());
            assert_eq!(sum(commitments, rest).unwrap().is_small_order(), is_good);
        }
    }
}
