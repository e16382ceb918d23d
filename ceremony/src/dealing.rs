//! One validator's contribution to the coin's key.
//!
//! A share is encrypted by hashed ElGamal: it is added to a hash of the Diffie-Hellman key of the dealing's ephemeral
//! key and the recipient's encryption key. The signature and the commitments protect it from change.

use bls12_381::Scalar;
use parity_scale_codec::Encode;
use runoff_chain_spec::SpecError;
use runoff_chain_spec::document::Field;
use runoff_primitives::{Hash, ValidatorIndex, hex};
use serde_json::{Value, json};

use crate::algebra::{Point, PointBytes, compress, decompress, evaluate, evaluate_in_public, hash_to_scalar, public};
use crate::card::read_name;
use crate::identity::Signed;
use crate::proof::{self, Proof};
use crate::{Ceremony, CeremonyError, Fault, Identity, PublicFile};

const SECRET: &str = "secret";
const EPHEMERAL_KEY: &str = "ephemeral key";

/// One validator's contribution to the coin's key.
#[derive(Clone, Debug, PartialEq, Eq, Encode)]
pub struct Dealing(pub(crate) Signed<DealingBody>);

#[derive(Clone, Debug, PartialEq, Eq, Encode)]
pub(crate) struct DealingBody {
    pub(crate) ceremony: Hash,
    pub(crate) dealer: String,
    pub(crate) commitments: Vec<PointBytes>,
    /// Without it, the last dealer could cancel the others' commitments and know the coin's secret.
    pub(crate) secret_proof: Proof,
    pub(crate) ephemeral_key: PointBytes,
    /// Without it, a dealer could copy another's key, and have a complaint decrypt that other's share.
    pub(crate) ephemeral_proof: Proof,
    pub(crate) shares: Vec<[u8; 32]>,
}

/// A dealing in which nothing that anyone can check is wrong.
pub(crate) struct CheckedDealing {
    pub(crate) dealing: Dealing,
    pub(crate) dealer: ValidatorIndex,
    pub(crate) commitments: Vec<Point>,
    pub(crate) ephemeral_key: Point,
}

impl Ceremony {
    /// The dealing of `identity`. It is the same every time, so nobody signs two by mistake.
    pub fn deal(&self, identity: &Identity) -> Result<Dealing, CeremonyError> {
        let (id, (dealer, card)) = (self.id(), self.seat_of(identity)?);
        let coefficient = |power: usize| identity.secret("coefficient", (id, power as u32));
        let coefficients = Vec::from_iter((0..self.threshold()).map(coefficient));
        let ephemeral = identity.secret(EPHEMERAL_KEY, id);
        let encrypt = |(recipient, key): (ValidatorIndex, &Point)| {
            (evaluate(&coefficients, recipient) + mask(id, dealer, recipient, &(key * ephemeral))).to_bytes()
        };
        let body = DealingBody {
            ceremony: id,
            dealer: card.name().to_owned(),
            commitments: coefficients.iter().map(|coefficient| compress(&public(coefficient))).collect(),
            secret_proof: proof::prove((SECRET, id, dealer), &coefficients[0], &[Point::generator()]),
            ephemeral_key: compress(&public(&ephemeral)),
            ephemeral_proof: proof::prove((EPHEMERAL_KEY, id, dealer), &ephemeral, &[Point::generator()]),
            shares: self.committee.validators().zip(&self.encryption_keys).map(encrypt).collect(),
        };
        Ok(Dealing(identity.sign(Dealing::KIND, body)))
    }

    pub(crate) fn check(&self, dealing: Dealing) -> Result<CheckedDealing, CeremonyError> {
        let body = &dealing.0.body;
        let dealer = self.authenticate(Dealing::KIND, &dealing.0, &body.dealer, body.ceremony)?;
        let blame = |fault| CeremonyError::BadDealing { author: body.dealer.clone(), fault };
        for (what, found, expected) in
            [("commitments", body.commitments.len(), self.threshold()), ("shares", body.shares.len(), self.cards.len())]
        {
            if found != expected {
                return Err(blame(Fault::Count { what, found, expected }));
            }
        }
        let point = |bytes| decompress(bytes).ok_or_else(|| blame(Fault::Point));
        let commitments = body.commitments.iter().map(point).collect::<Result<Vec<_>, _>>()?;
        let ephemeral_key = point(&body.ephemeral_key)?;
        for (what, proof, image) in
            [(SECRET, &body.secret_proof, commitments[0]), (EPHEMERAL_KEY, &body.ephemeral_proof, ephemeral_key)]
        {
            if !proof::verify((what, self.id(), dealer), proof, &[(Point::generator(), image)]) {
                return Err(blame(Fault::Proof(what)));
            }
        }
        Ok(CheckedDealing { dealing, dealer, commitments, ephemeral_key })
    }
}

impl CheckedDealing {
    /// The share of `recipient`, if it matches the commitments once `shared_key` has decrypted it.
    pub(crate) fn share(&self, recipient: ValidatorIndex, shared_key: &Point) -> Option<Scalar> {
        let body = &self.dealing.0.body;
        let encrypted = Scalar::from_bytes(&body.shares[recipient.get()]).into_option()?;
        let share = encrypted - mask(body.ceremony, self.dealer, recipient, shared_key);
        (public(&share) == evaluate_in_public(&self.commitments, recipient)).then_some(share)
    }
}

fn mask(ceremony: Hash, dealer: ValidatorIndex, recipient: ValidatorIndex, shared_key: &Point) -> Scalar {
    hash_to_scalar("mask", (ceremony, dealer, recipient, compress(shared_key)))
}

impl Dealing {
    /// The name that it claims to be from.
    pub fn dealer(&self) -> &str {
        &self.0.body.dealer
    }
}

impl PublicFile for Dealing {
    const KIND: &str = "dealing";

    fn fields(&self) -> Value {
        let Signed { body, signature } = &self.0;
        json!({
            "ceremony": body.ceremony,
            "dealer": body.dealer,
            "commitments": Vec::from_iter(body.commitments.iter().map(hex::encode)),
            "secretProof": hex::encode(body.secret_proof),
            "ephemeralKey": hex::encode(body.ephemeral_key),
            "ephemeralProof": hex::encode(body.ephemeral_proof),
            "shares": Vec::from_iter(body.shares.iter().map(hex::encode)),
            "signature": hex::encode(signature),
        })
    }

    fn from_fields(fields: Field<'_>) -> Result<Self, SpecError> {
        fields.only_keys(&[
            "ceremony",
            "dealer",
            "commitments",
            "secretProof",
            "ephemeralKey",
            "ephemeralProof",
            "shares",
            "signature",
        ])?;
        let body = DealingBody {
            ceremony: Hash(fields.get("ceremony").bytes()?),
            dealer: read_name(fields.get("dealer"))?,
            commitments: fields.get("commitments").list(|commitment| commitment.bytes())?,
            secret_proof: fields.get("secretProof").bytes()?,
            ephemeral_key: fields.get("ephemeralKey").bytes()?,
            ephemeral_proof: fields.get("ephemeralProof").bytes()?,
            shares: fields.get("shares").list(|share| share.bytes())?,
        };
        Ok(Self(Signed { body, signature: fields.get("signature").bytes()? }))
    }
}
