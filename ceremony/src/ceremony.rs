//! Who takes part in one ceremony.

use std::collections::BTreeMap;

use parity_scale_codec::Encode;
use runoff_consensus::Committee;
use runoff_consensus::crypto::KeyError;
use runoff_primitives::{Hash, ValidatorIndex, hex, sha256};

use crate::algebra::Point;
use crate::file::VERSION;
use crate::identity::Signed;
use crate::{Card, CeremonyError, Identity};

/// One run of the key generation: checked cards, in the validators' order, and what they are to agree on.
#[derive(Clone, Debug)]
pub struct Ceremony {
    id: Hash,
    pub(crate) committee: Committee,
    pub(crate) cards: Vec<Card>,
    pub(crate) encryption_keys: Vec<Point>,
}

impl Ceremony {
    /// The ceremony of `cards`. `terms` is a hash of all else that they agree on by taking part.
    pub fn new(terms: Hash, cards: Vec<Card>) -> Result<Self, CeremonyError> {
        let committee = Committee::new(cards.len()).ok_or(KeyError::ValidatorCount(cards.len()))?;
        let encryption_keys = cards.iter().map(|card| card.check(cards[0].chain_id())).collect::<Result<_, _>>()?;
        let mut owners = BTreeMap::new();
        for card in &cards {
            for (what, value) in [
                ("signing key", card.signing_key().to_vec()),
                ("encryption key", card.0.body.encryption_key.to_vec()),
                ("name", card.name().to_ascii_lowercase().into_bytes()),
            ] {
                if let Some(first) = owners.insert((what, value), card.name()) {
                    return Err(CeremonyError::Repeated(first.into(), card.name().into(), what));
                }
            }
        }
        let id = sha256(&[b"runoff ceremony id", &(VERSION, terms, &cards).encode()]);
        Ok(Self { id, committee, cards, encryption_keys })
    }

    /// The hash that every dealing and complaint is bound to.
    pub fn id(&self) -> Hash {
        self.id
    }

    /// The place of `identity` among the validators, and its card.
    pub(crate) fn seat_of(&self, identity: &Identity) -> Result<(ValidatorIndex, &Card), CeremonyError> {
        let key = identity.signing_key();
        self.seats().find(|(_, card)| card.signing_key() == key).ok_or(CeremonyError::NotListed(hex::encode(key)))
    }

    pub(crate) fn seats(&self) -> impl Iterator<Item = (ValidatorIndex, &Card)> {
        self.committee.validators().zip(&self.cards)
    }

    /// How many coefficients a polynomial has, and so how many shares make a coin.
    pub(crate) fn threshold(&self) -> usize {
        self.committee.faulty() + 1
    }

    /// The validator called `author`, if it signed `file` for this ceremony. Only then can it be blamed for the rest.
    pub(crate) fn authenticate<B: Encode>(
        &self,
        kind: &'static str,
        file: &Signed<B>,
        author: &str,
        ceremony: Hash,
    ) -> Result<ValidatorIndex, CeremonyError> {
        let seat = self.seats().find(|(_, card)| card.name() == author);
        let author = author.to_owned();
        match seat {
            None => Err(CeremonyError::Stranger { kind, author }),
            Some((_, card)) if !file.is_by(kind, &card.signing_key()) => Err(CeremonyError::NotSigned { kind, author }),
            Some(_) if ceremony != self.id => Err(CeremonyError::OtherCeremony { kind, author }),
            Some((index, _)) => Ok(index),
        }
    }
}
