//! How a validator introduces itself.

use parity_scale_codec::Encode;
use runoff_chain_spec::SpecError;
use runoff_chain_spec::document::Field;
use runoff_primitives::hex;
use serde_json::{Value, json};

use crate::algebra::{Point, PointBytes, compress, decompress, public};
use crate::identity::Signed;
use crate::{CeremonyError, Identity, PublicFile};

/// A validator's name, public keys and address for one chain, signed by itself.
#[derive(Clone, Debug, PartialEq, Eq, Encode)]
pub struct Card(pub(crate) Signed<CardBody>);

#[derive(Clone, Debug, PartialEq, Eq, Encode)]
pub(crate) struct CardBody {
    pub(crate) chain_id: String,
    pub(crate) name: String,
    pub(crate) signing_key: [u8; 32],
    pub(crate) encryption_key: PointBytes,
    pub(crate) address: Option<String>,
}

impl Identity {
    /// Its card for the chain whose spec will have `chain_id`. The `address` becomes one of that spec's boot nodes.
    pub fn card(&self, chain_id: &str, name: &str, address: Option<String>) -> Result<Card, CeremonyError> {
        let body = CardBody {
            chain_id: chain_id.to_owned(),
            name: checked_name(name)?,
            signing_key: self.signing_key(),
            encryption_key: compress(&public(&self.decryption_key(chain_id))),
            address,
        };
        Ok(Card(self.sign(Card::KIND, body)))
    }
}

impl Card {
    /// What its author calls itself. Only a comparison of keys shows who that really is.
    pub fn name(&self) -> &str {
        &self.0.body.name
    }

    /// The `id` of the chain that it is for.
    pub fn chain_id(&self) -> &str {
        &self.0.body.chain_id
    }

    /// The ed25519 key that signs the validator's files, and later its votes.
    pub fn signing_key(&self) -> [u8; 32] {
        self.0.body.signing_key
    }

    /// Where other nodes can dial it.
    pub fn address(&self) -> Option<&str> {
        self.0.body.address.as_deref()
    }

    /// Checks the card, and gives the key that shares are encrypted to.
    pub(crate) fn check(&self, chain_id: &str) -> Result<Point, CeremonyError> {
        let author = self.name().to_owned();
        if !self.0.is_by(Self::KIND, &self.signing_key()) {
            return Err(CeremonyError::NotSigned { kind: Self::KIND, author });
        }
        if self.chain_id() != chain_id {
            return Err(CeremonyError::OtherChain { author, found: self.chain_id().into(), expected: chain_id.into() });
        }
        decompress(&self.0.body.encryption_key).ok_or(CeremonyError::EncryptionKey(author))
    }
}

/// Plain ASCII, so that no name can hide text in a terminal or borrow another alphabet's letters.
fn checked_name(name: &str) -> Result<String, CeremonyError> {
    let is_plain = name.bytes().all(|byte| byte.is_ascii_alphanumeric() || b".-_".contains(&byte));
    let fits = is_plain && (1..=64).contains(&name.len());
    if fits { Ok(name.to_owned()) } else { Err(CeremonyError::Name(name.chars().take(80).collect())) }
}

pub(crate) fn read_name(field: Field<'_>) -> Result<String, SpecError> {
    checked_name(field.text()?).map_err(|error| field.error(error))
}

impl PublicFile for Card {
    const KIND: &str = "card";

    fn fields(&self) -> Value {
        let Signed { body, signature } = &self.0;
        json!({
            "chainId": body.chain_id,
            "name": body.name,
            "signingKey": hex::encode(body.signing_key),
            "encryptionKey": hex::encode(body.encryption_key),
            "address": body.address,
            "signature": hex::encode(signature),
        })
    }

    fn from_fields(fields: Field<'_>) -> Result<Self, SpecError> {
        fields.only_keys(&["chainId", "name", "signingKey", "encryptionKey", "address", "signature"])?;
        let body = CardBody {
            chain_id: fields.get("chainId").label()?.to_owned(),
            name: read_name(fields.get("name"))?,
            signing_key: fields.get("signingKey").bytes()?,
            encryption_key: fields.get("encryptionKey").bytes()?,
            address: fields.get("address").optional().map(|field| field.text().map(str::to_owned)).transpose()?,
        };
        Ok(Self(Signed { body, signature: fields.get("signature").bytes()? }))
    }
}
