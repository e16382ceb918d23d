//! Adding the dealings up.

use std::collections::BTreeMap;

use bls12_381::Scalar;
use runoff_consensus::crypto::{PublicKeys, ValidatorKeys};
use runoff_primitives::ValidatorIndex;
use zeroize::Zeroizing;

use crate::algebra::{Point, compress, evaluate_in_public};
use crate::dealing::CheckedDealing;
use crate::{Ceremony, CeremonyError, Dealing, Fault, Identity};

/// The dealings of a ceremony so far. Once it has everyone's, it gives the keys.
pub struct Tally<'a> {
    ceremony: &'a Ceremony,
    dealings: BTreeMap<ValidatorIndex, CheckedDealing>,
}

impl Ceremony {
    /// A tally with no dealings.
    pub fn tally(&self) -> Tally<'_> {
        Tally { ceremony: self, dealings: BTreeMap::new() }
    }
}

impl Tally<'_> {
    /// Makes every check that needs no secret, and keeps the dealing. Order and copies make no difference.
    pub fn add(&mut self, dealing: Dealing) -> Result<(), CeremonyError> {
        let checked = self.ceremony.check(dealing)?;
        let earlier = self.dealings.get(&checked.dealer);
        if earlier.is_some_and(|earlier| earlier.dealing.0.body != checked.dealing.0.body) {
            let author = checked.dealing.dealer().to_owned();
            return Err(CeremonyError::BadDealing { author, fault: Fault::TwoDealings });
        }
        self.dealings.insert(checked.dealer, checked);
        Ok(())
    }

    fn complete(&self) -> Result<impl Iterator<Item = &CheckedDealing> + Clone, CeremonyError> {
        let absent = self.ceremony.seats().filter(|(index, _)| !self.dealings.contains_key(index));
        let absent = Vec::from_iter(absent.map(|(_, card)| card.name().to_owned()));
        if absent.is_empty() { Ok(self.dealings.values()) } else { Err(CeremonyError::Missing(absent)) }
    }

    /// The keys for the chain spec. They do not show that every validator got a good share: only it can tell.
    pub fn public_keys(&self) -> Result<PublicKeys, CeremonyError> {
        let dealings = self.complete()?;
        let sum = |power: usize| dealings.clone().map(|dealing| dealing.commitments[power]).sum::<Point>();
        let commitments = Vec::from_iter((0..self.ceremony.threshold()).map(sum));
        let validators = Vec::from_iter(self.ceremony.seats().map(|(index, card)| ValidatorKeys {
            signing_key: card.signing_key(),
            coin_key: compress(&evaluate_in_public(&commitments, index)),
        }));
        Ok(PublicKeys::new(&validators, &compress(&commitments[0]))?)
    }

    /// Decrypts and checks each share for `identity`, and gives their sum: its share of the coin's key.
    pub fn coin_share(&self, identity: &Identity) -> Result<Zeroizing<[u8; 32]>, CeremonyError> {
        let (recipient, card) = self.ceremony.seat_of(identity)?;
        let secret = identity.decryption_key(card.chain_id());
        let mut sum = Scalar::zero();
        for checked in self.complete()? {
            let Some(share) = checked.share(recipient, &(checked.ephemeral_key * secret)) else {
                let complaint = Box::new(self.ceremony.complain(identity, checked)?);
                return Err(CeremonyError::BadShare { author: checked.dealing.dealer().to_owned(), complaint });
            };
            sum += share;
        }
        Ok(Zeroizing::new(sum.to_bytes()))
    }
}
