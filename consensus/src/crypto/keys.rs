//! The real keys: ed25519 for votes and seals, threshold BLS for the coin.

use std::collections::BTreeMap;
use std::sync::Arc;

use bls12_381::{G2Affine, Scalar};
use ed25519_dalek::{Signer as _, SigningKey, VerifyingKey};
use parity_scale_codec::{Decode, Encode};
use runoff_primitives::{ValidatorIndex, sha256};

use super::{Coin, CoinShare, Signature, Signer, Verifier, threshold};
use crate::{Committee, MAX_VALIDATORS};

/// Why some keys cannot be used.
#[derive(Debug, Clone, PartialEq, Eq, thiserror::Error)]
#[allow(missing_docs, reason = "each message says it")]
pub enum KeyError {
    #[error("a chain needs from 1 to {MAX_VALIDATORS} validators, not {0}")]
    ValidatorCount(usize),
    #[error("the signing key of validator {0} is not a usable ed25519 public key")]
    SigningKey(ValidatorIndex),
    #[error("validators {0} and {1} have the same signing key")]
    RepeatedSigningKey(ValidatorIndex, ValidatorIndex),
    #[error("the coin key of validator {0} is not a usable BLS12-381 public key")]
    CoinKey(ValidatorIndex),
    #[error("the coin's group key is not a usable BLS12-381 public key")]
    GroupKey,
    #[error("the validators' coin keys are not shares of the group key, in this order")]
    NotShares,
    #[error("the signing key {0} is not that of any validator in the chain spec")]
    NotAValidator(String),
    #[error("the coin share is not the one that the chain spec lists for validator {0}")]
    WrongCoinShare(ValidatorIndex),
}

/// One validator's public keys, as a chain spec lists them.
#[derive(Clone, Debug, PartialEq, Eq, Encode, Decode)]
pub struct ValidatorKeys {
    /// The ed25519 key that signs its votes and blocks.
    pub signing_key: [u8; 32],
    /// Its public share of the coin's key: a compressed point of G2.
    pub coin_key: [u8; 96],
}

/// The checked public keys of a chain's validators.
#[derive(Clone, Debug)]
pub struct PublicKeys {
    committee: Committee,
    signing: Vec<VerifyingKey>,
    shares: Vec<G2Affine>,
    group: G2Affine,
}

impl PublicKeys {
    /// Checks that every key is usable, and that the coin keys are shares of `group_key`.
    pub fn new(validators: &[ValidatorKeys], group_key: &[u8; 96]) -> Result<Self, KeyError> {
        let committee = Committee::new(validators.len()).ok_or(KeyError::ValidatorCount(validators.len()))?;
        let point = |bytes| G2Affine::from_compressed(bytes).into_option().filter(|p| !bool::from(p.is_identity()));
        let (mut signing, mut shares, mut seen) = (Vec::new(), Vec::new(), BTreeMap::new());
        for (index, keys) in committee.validators().zip(validators) {
            let key = VerifyingKey::from_bytes(&keys.signing_key).ok().filter(|key| !key.is_weak());
            signing.push(key.ok_or(KeyError::SigningKey(index))?);
            shares.push(point(&keys.coin_key).ok_or(KeyError::CoinKey(index))?);
            if let Some(first) = seen.insert(keys.signing_key, index) {
                return Err(KeyError::RepeatedSigningKey(first, index));
            }
        }
        let group = point(group_key).ok_or(KeyError::GroupKey)?;
        if !threshold::on_one_polynomial(&group, &shares, committee.faulty() + 1) {
            return Err(KeyError::NotShares);
        }
        Ok(Self { committee, signing, shares, group })
    }

    /// Makes all keys of a chain from `seed`. Whoever knows the seed knows every secret, so this is for
    /// development chains and tests.
    pub fn deal(committee: Committee, seed: &[u8]) -> (Self, Vec<SecretKeys>) {
        let (group, shares) = threshold::deal(seed, committee.faulty() + 1, committee.validators());
        let signing_seed = |index: ValidatorIndex| sha256(&[b"runoff signing key", seed, &index.encode()]).0;
        let secrets = Vec::from_iter(
            (committee.validators().zip(&shares))
                .map(|(index, share)| SecretKeys { signing_seed: signing_seed(index), coin_share: share.to_bytes() }),
        );
        let keys = Self {
            committee,
            signing: secrets.iter().map(|keys| SigningKey::from_bytes(&keys.signing_seed).verifying_key()).collect(),
            shares: shares.iter().map(threshold::public_key).collect(),
            group: threshold::public_key(&group),
        };
        (keys, secrets)
    }

    /// The thresholds for this many validators.
    pub fn committee(&self) -> Committee {
        self.committee
    }

    /// Each validator's keys, in order.
    pub fn validators(&self) -> Vec<ValidatorKeys> {
        let keys = self.signing.iter().zip(&self.shares);
        keys.map(|(key, share)| ValidatorKeys { signing_key: key.to_bytes(), coin_key: share.to_compressed() })
            .collect()
    }

    /// The key that checks coins.
    pub fn group_key(&self) -> [u8; 96] {
        self.group.to_compressed()
    }

    /// The validator that `secrets` belong to, if both secrets are the listed ones.
    pub fn signer(&self, secrets: &SecretKeys) -> Result<Arc<dyn Signer>, KeyError> {
        let key = SigningKey::from_bytes(&secrets.signing_seed);
        let public = key.verifying_key();
        let index = (self.committee.validators().find(|index| self.signing[index.get()] == public))
            .ok_or_else(|| KeyError::NotAValidator(runoff_primitives::hex::encode(public)))?;
        let share = (Scalar::from_bytes(&secrets.coin_share).into_option())
            .filter(|share| threshold::public_key(share) == self.shares[index.get()])
            .ok_or(KeyError::WrongCoinShare(index))?;
        Ok(Arc::new(KeySigner { index, key, share }))
    }
}

fn verify_strict(key: &VerifyingKey, message: &[u8], signature: &Signature) -> bool {
    // Strict, so that nobody but its leader can give a block a second seal, and so a second hash.
    key.verify_strict(message, &ed25519_dalek::Signature::from_bytes(&signature.0)).is_ok()
}

impl Signature {
    /// Whether the ed25519 key `signing_key` made this signature on `message`, by the rule that consensus uses.
    pub fn is_by(&self, signing_key: &[u8; 32], message: &[u8]) -> bool {
        VerifyingKey::from_bytes(signing_key).is_ok_and(|key| verify_strict(&key, message, self))
    }
}

impl Verifier for PublicKeys {
    fn verify(&self, validator: ValidatorIndex, message: &[u8], signature: &Signature) -> bool {
        self.signing.get(validator.get()).is_some_and(|key| verify_strict(key, message, signature))
    }

    fn verify_share(&self, validator: ValidatorIndex, message: &[u8], share: &CoinShare) -> bool {
        self.shares.get(validator.get()).is_some_and(|key| threshold::verify(key, message, &share.0))
    }

    fn verify_coin(&self, message: &[u8], coin: &Coin) -> bool {
        threshold::verify(&self.group, message, &coin.0)
    }

    fn combine(&self, shares: &[(ValidatorIndex, CoinShare)]) -> Option<Coin> {
        threshold::combine(&Vec::from_iter(shares.iter().map(|(validator, share)| (*validator, share.0)))).map(Coin)
    }
}

/// One validator's secrets, as its keystore holds them.
#[derive(Clone)]
pub struct SecretKeys {
    /// The ed25519 seed.
    pub signing_seed: [u8; 32],
    /// The share of the coin's key: a little-endian scalar.
    pub coin_share: [u8; 32],
}

struct KeySigner {
    index: ValidatorIndex,
    key: SigningKey,
    share: Scalar,
}

impl Signer for KeySigner {
    fn index(&self) -> ValidatorIndex {
        self.index
    }

    fn sign(&self, message: &[u8]) -> Signature {
        Signature(self.key.sign(message).to_bytes())
    }

    fn share(&self, message: &[u8]) -> CoinShare {
        CoinShare(threshold::sign(&self.share, message))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn deal(size: usize, seed: &[u8]) -> (PublicKeys, Vec<SecretKeys>) {
        PublicKeys::deal(Committee::new(size).unwrap(), seed)
    }

    #[test]
    fn any_three_of_seven_shares_make_the_same_coin_and_two_do_not() {
        let (keys, secrets) = deal(7, b"seed");
        let share = |i: usize| (ValidatorIndex(i as u16), keys.signer(&secrets[i]).unwrap().share(b"round"));
        let coin = keys.combine(&[0, 1, 2].map(share)).unwrap();
        assert_eq!(keys.combine(&[6, 3, 4].map(share)), Some(coin));
        assert!(keys.verify_coin(b"round", &coin));
        assert!(!keys.verify_coin(b"another round", &coin));
        assert!(!keys.verify_coin(b"round", &keys.combine(&[0, 1].map(share)).unwrap()));
        assert!(keys.verify_share(ValidatorIndex(1), b"round", &share(1).1));
        assert!(!keys.verify_share(ValidatorIndex(2), b"round", &share(1).1));
        assert!(!keys.verify_share(ValidatorIndex(1), b"round", &CoinShare([7; 48])));
    }

    #[test]
    fn keys_that_do_not_belong_together_are_refused() {
        for size in [1, 2, 4, 7] {
            let (keys, _) = deal(size, b"seed");
            assert!(PublicKeys::new(&keys.validators(), &keys.group_key()).is_ok());
            let other_group = deal(size, b"other").0.group_key();
            assert_eq!(PublicKeys::new(&keys.validators(), &other_group).unwrap_err(), KeyError::NotShares);
        }
        let (keys, secrets) = deal(4, b"seed");
        let mut swapped = keys.validators();
        swapped.swap(2, 3);
        assert_eq!(PublicKeys::new(&swapped, &keys.group_key()).unwrap_err(), KeyError::NotShares);
        let mixed = SecretKeys { coin_share: secrets[0].coin_share, ..secrets[1] };
        assert_eq!(keys.signer(&mixed).err(), Some(KeyError::WrongCoinShare(ValidatorIndex(1))));
        assert!(matches!(keys.signer(&deal(4, b"other").1[0]), Err(KeyError::NotAValidator(_))));
    }
}
