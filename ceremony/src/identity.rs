//! A validator's secrets, which all follow from its signing seed.

use bls12_381::Scalar;
use ed25519_dalek::{Signer, SigningKey};
use parity_scale_codec::Encode;
use runoff_consensus::crypto::Signature;
use runoff_primitives::sha256;

use crate::algebra::hash_to_scalar;
use crate::file::VERSION;

/// One validator's part in ceremonies. Its key is wiped when it is dropped.
pub struct Identity(SigningKey);

impl Identity {
    /// The validator whose ed25519 key has this seed.
    pub fn new(signing_seed: &[u8; 32]) -> Self {
        Self(SigningKey::from_bytes(signing_seed))
    }

    /// The key that a chain spec lists for it.
    pub fn signing_key(&self) -> [u8; 32] {
        self.0.verifying_key().to_bytes()
    }

    pub(crate) fn secret(&self, purpose: &str, context: impl Encode) -> Scalar {
        hash_to_scalar(purpose, (self.0.as_bytes(), context))
    }

    pub(crate) fn decryption_key(&self, chain_id: &str) -> Scalar {
        self.secret("decryption key", chain_id)
    }

    pub(crate) fn sign<B: Encode>(&self, kind: &str, body: B) -> Signed<B> {
        Signed { signature: self.0.sign(&message(kind, &body)).to_bytes(), body }
    }
}

/// Something with a signature, which has yet to be checked.
#[derive(Clone, Debug, PartialEq, Eq, Encode)]
pub(crate) struct Signed<B> {
    pub(crate) body: B,
    pub(crate) signature: [u8; 64],
}

impl<B: Encode> Signed<B> {
    pub(crate) fn is_by(&self, kind: &str, signing_key: &[u8; 32]) -> bool {
        Signature(self.signature).is_by(signing_key, &message(kind, &self.body))
    }
}

/// The same key signs votes, seals and perhaps transactions, none of which has this start and length.
fn message(kind: &str, body: &impl Encode) -> Vec<u8> {
    [&b"runoff ceremony"[..], &sha256(&[&(VERSION, kind, body).encode()]).0].concat()
}
