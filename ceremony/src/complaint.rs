//! Showing others a bad share.

use std::fmt;

use parity_scale_codec::Encode;
use runoff_chain_spec::SpecError;
use runoff_chain_spec::document::Field;
use runoff_primitives::hex;
use serde_json::{Value, json};

use crate::algebra::{Point, PointBytes, compress, decompress};
use crate::card::read_name;
use crate::dealing::CheckedDealing;
use crate::identity::Signed;
use crate::proof::{self, Proof};
use crate::{Ceremony, CeremonyError, Dealing, Fault, Identity, PublicFile};

/// A dealing, with the key that decrypts its one share for the accuser and a proof that it is the right key.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Complaint(pub(crate) Signed<ComplaintBody>);

#[derive(Clone, Debug, PartialEq, Eq, Encode)]
pub(crate) struct ComplaintBody {
    pub(crate) accuser: String,
    pub(crate) dealing: Dealing,
    pub(crate) shared_key: PointBytes,
    pub(crate) proof: Proof,
}

/// Whom a complaint shows to be at fault.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Verdict {
    /// The dealer or the accuser.
    pub culprit: String,
    /// The dealer's fault, or `None` if the complaint is false.
    pub fault: Option<Fault>,
}

impl fmt::Display for Verdict {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self.fault {
            Some(fault) => write!(f, "{} is at fault: {fault}", self.culprit),
            None => write!(f, "{} is at fault: it signed a false complaint", self.culprit),
        }
    }
}

impl Ceremony {
    pub(crate) fn complain(&self, identity: &Identity, against: &CheckedDealing) -> Result<Complaint, CeremonyError> {
        let (accuser, card) = self.seat_of(identity)?;
        let secret = identity.decryption_key(card.chain_id());
        let bases = [Point::generator(), against.ephemeral_key];
        let body = ComplaintBody {
            accuser: card.name().to_owned(),
            dealing: against.dealing.clone(),
            shared_key: compress(&(against.ephemeral_key * secret)),
            proof: proof::prove((Complaint::KIND, self.id(), accuser), &secret, &bases),
        };
        Ok(Complaint(identity.sign(Complaint::KIND, body)))
    }

    /// Decides a complaint, with no secret. It fails if the accuser did not sign it for this ceremony.
    pub fn judge(&self, Complaint(signed): &Complaint) -> Result<Verdict, CeremonyError> {
        let body = &signed.body;
        let accuser = self.authenticate(Complaint::KIND, signed, &body.accuser, body.dealing.0.body.ceremony)?;
        let false_complaint = Verdict { culprit: body.accuser.clone(), fault: None };
        let upheld = |fault| Verdict { culprit: body.dealing.dealer().to_owned(), fault: Some(fault) };
        let dealing = match self.check(body.dealing.clone()) {
            Ok(dealing) => dealing,
            Err(CeremonyError::BadDealing { fault, .. }) => return Ok(upheld(fault)),
            Err(_) => return Ok(false_complaint),
        };
        let shows_bad_share = decompress(&body.shared_key).is_some_and(|shared_key| {
            let claims =
                [(Point::generator(), self.encryption_keys[accuser.get()]), (dealing.ephemeral_key, shared_key)];
            proof::verify((Complaint::KIND, self.id(), accuser), &body.proof, &claims)
                && dealing.share(accuser, &shared_key).is_none()
        });
        Ok(if shows_bad_share { upheld(Fault::Share) } else { false_complaint })
    }
}

impl PublicFile for Complaint {
    const KIND: &str = "complaint";

    fn fields(&self) -> Value {
        let Signed { body, signature } = &self.0;
        json!({
            "accuser": body.accuser,
            "dealing": body.dealing.fields(),
            "sharedKey": hex::encode(body.shared_key),
            "proof": hex::encode(body.proof),
            "signature": hex::encode(signature),
        })
    }

    fn from_fields(fields: Field<'_>) -> Result<Self, SpecError> {
        fields.only_keys(&["accuser", "dealing", "sharedKey", "proof", "signature"])?;
        let body = ComplaintBody {
            accuser: read_name(fields.get("accuser"))?,
            dealing: Dealing::from_fields(fields.get("dealing"))?,
            shared_key: fields.get("sharedKey").bytes()?,
            proof: fields.get("proof").bytes()?,
        };
        Ok(Self(Signed { body, signature: fields.get("signature").bytes()? }))
    }
}
