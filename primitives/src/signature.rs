//! Accounts' signatures, and the one rule by which each scheme is checked.
//!
//! A signature that passed alone and failed in a batch would fork the chain, so:
//! - ed25519 follows ZIP-215: the cofactored equation, any encoding of a point, and a reduced `s`;
//! - sr25519 works in a group of prime order with one encoding for each point, where the two cannot differ;
//! - ECDSA is always checked alone. Its `s` must be in the lower half, so nobody can alter a transaction's hash.

mod ed25519_batch;

use std::fmt;
use std::str::FromStr;

use k256::elliptic_curve::scalar::IsHigh;
use parity_scale_codec::{Decode, Encode};
use scale_info::build::{Fields, Variants};
use scale_info::{Path, Type, TypeInfo};

use crate::{AccountId, blake2_256};

pub(crate) const SR25519_CONTEXT: &[u8] = b"substrate";

/// Below this many signatures a batch is no faster than single checks.
const MIN_BATCH: usize = 4;

/// A batch that fails is checked again in this many parts.
const PARTS_OF_A_FAILED_BATCH: usize = 16;

/// A kind of account key.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub enum Scheme {
    /// Ed25519.
    Ed25519,
    /// Schnorr signatures on Ristretto, which most Substrate wallets use.
    #[default]
    Sr25519,
    /// ECDSA on secp256k1.
    Ecdsa,
}

/// Some text names no [`Scheme`].
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
#[error("unknown signature scheme {0:?}: use sr25519, ed25519 or ecdsa")]
pub struct UnknownScheme(String);

impl Scheme {
    /// Every scheme.
    pub const ALL: [Self; 3] = [Self::Ed25519, Self::Sr25519, Self::Ecdsa];
}

impl fmt::Display for Scheme {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(match self {
            Self::Ed25519 => "ed25519",
            Self::Sr25519 => "sr25519",
            Self::Ecdsa => "ecdsa",
        })
    }
}

impl FromStr for Scheme {
    type Err = UnknownScheme;

    fn from_str(text: &str) -> Result<Self, UnknownScheme> {
        let named = |scheme: &Self| scheme.to_string().eq_ignore_ascii_case(text);
        Self::ALL.into_iter().find(named).ok_or_else(|| UnknownScheme(text.to_owned()))
    }
}

/// An account's signature, in any scheme.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Encode, Decode)]
pub enum MultiSignature {
    /// `R` and `s`.
    #[codec(index = 0)]
    Ed25519([u8; 64]),
    /// `R` and `s`, with schnorrkel's marker bit.
    #[codec(index = 1)]
    Sr25519([u8; 64]),
    /// `r`, `s` and the recovery id, over the Blake2-256 of the message.
    #[codec(index = 2)]
    Ecdsa([u8; 65]),
}

impl MultiSignature {
    /// The scheme that made it.
    pub const fn scheme(&self) -> Scheme {
        match self {
            Self::Ed25519(_) => Scheme::Ed25519,
            Self::Sr25519(_) => Scheme::Sr25519,
            Self::Ecdsa(_) => Scheme::Ecdsa,
        }
    }

    /// Whether `signer` made this signature on `message`.
    #[must_use]
    pub fn verify(&self, message: &[u8], signer: &AccountId) -> bool {
        match self {
            Self::Ed25519(signature) => ed25519_zebra::VerificationKey::try_from(signer.0)
                .is_ok_and(|key| key.verify(&ed25519_zebra::Signature::from_bytes(signature), message).is_ok()),
            Self::Sr25519(signature) => sr25519_parts(signature, signer)
                .is_some_and(|(signature, key)| key.verify_simple(SR25519_CONTEXT, message, &signature).is_ok()),
            Self::Ecdsa(signature) => ecdsa_signer(signature, message) == Some(*signer),
        }
    }
}

impl TypeInfo for MultiSignature {
    type Identity = Self;

    fn type_info() -> Type {
        let short = || Fields::unnamed().field(|field| field.ty::<[u8; 64]>());
        let long = || Fields::unnamed().field(|field| field.ty::<[u8; 65]>());
        Type::builder().path(Path::new("MultiSignature", "sp_runtime")).variant(
            Variants::new()
                .variant("Ed25519", |variant| variant.index(0).fields(short()))
                .variant("Sr25519", |variant| variant.index(1).fields(short()))
                .variant("Ecdsa", |variant| variant.index(2).fields(long())),
        )
    }
}

fn sr25519_parts(signature: &[u8; 64], signer: &AccountId) -> Option<(schnorrkel::Signature, schnorrkel::PublicKey)> {
    Some((schnorrkel::Signature::from_bytes(signature).ok()?, schnorrkel::PublicKey::from_bytes(&signer.0).ok()?))
}

fn ecdsa_signer(signature: &[u8; 65], message: &[u8]) -> Option<AccountId> {
    let recovery = k256::ecdsa::RecoveryId::from_byte(signature[64])?;
    let signature = k256::ecdsa::Signature::from_slice(&signature[..64]).ok()?;
    if signature.s().is_high().into() {
        return None;
    }
    let key = k256::ecdsa::VerifyingKey::recover_from_prehash(&blake2_256(message).0, &signature, recovery).ok()?;
    Some(ecdsa_account(&key))
}

pub(crate) fn ecdsa_account(key: &k256::ecdsa::VerifyingKey) -> AccountId {
    AccountId(blake2_256(key.to_sec1_point(true).as_bytes()).0)
}

/// A signature with all that is needed to check it, so that it can be checked later, elsewhere, or with others.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct SignatureCheck {
    /// Who is said to have signed.
    pub signer: AccountId,
    /// The signature.
    pub signature: MultiSignature,
    /// The bytes signed.
    pub message: Vec<u8>,
}

impl SignatureCheck {
    /// Whether the signature is good.
    #[must_use]
    pub fn verify(&self) -> bool {
        self.signature.verify(&self.message, &self.signer)
    }

    /// What [`Self::verify`] says of each, in order, at under half the cost when most are good.
    #[must_use]
    pub fn verify_batch<'a>(checks: impl IntoIterator<Item = &'a Self>) -> Vec<bool> {
        let numbered = Vec::from_iter(checks.into_iter().enumerate());
        let mut verdicts = vec![true; numbered.len()];
        for scheme in Scheme::ALL {
            let group =
                Vec::from_iter(numbered.iter().copied().filter(|(_, check)| check.signature.scheme() == scheme));
            if pass_together(&group) {
                continue;
            }
            // Splitting only once keeps a batch of nothing but forgeries under twice the cost of single checks.
            for part in group.chunks(group.len().div_ceil(PARTS_OF_A_FAILED_BATCH).max(1)) {
                if !pass_together(part) {
                    for (index, check) in part {
                        verdicts[*index] = check.verify();
                    }
                }
            }
        }
        verdicts
    }
}

/// True only if one batch equation shows that all are good. False says nothing about any one of them.
fn pass_together(checks: &[(usize, &SignatureCheck)]) -> bool {
    if checks.len() < MIN_BATCH {
        return false;
    }
    let mut ed25519 = Vec::new();
    let context = schnorrkel::signing_context(SR25519_CONTEXT);
    let (mut transcripts, mut signatures, mut keys) = (Vec::new(), Vec::new(), Vec::new());
    for (_, SignatureCheck { signer, signature, message }) in checks {
        match signature {
            MultiSignature::Ed25519(signature) => ed25519.push((*signer, signature, &message[..])),
            MultiSignature::Sr25519(signature) => {
                let Some((signature, key)) = sr25519_parts(signature, signer) else { return false };
                transcripts.push(context.bytes(message));
                signatures.push(signature);
                keys.push(key);
            }
            MultiSignature::Ecdsa(_) => return false,
        }
    }
    (ed25519.is_empty() || ed25519_batch::all_good(&ed25519))
        && (keys.is_empty() || schnorrkel::verify_batch(transcripts, &signatures, &keys, true).is_ok())
}

#[cfg(test)]
mod tests;
