//! Why a ceremony cannot go on.

use runoff_consensus::crypto::KeyError;

use crate::Complaint;

/// Why a ceremony cannot go on. A name in it is one from a [`Card`](crate::Card), and so safe to print.
#[derive(Debug, thiserror::Error)]
#[allow(missing_docs, reason = "each message says it")]
pub enum CeremonyError {
    #[error("{0:?} cannot name a validator: use 1 to 64 of a-z, A-Z, 0-9, ., - and _")]
    Name(String),
    /// Nobody is to blame: anyone could have made the file.
    #[error("the {kind} is not as {author} signed it, so it is damaged or forged: ask {author} for it again")]
    NotSigned { kind: &'static str, author: String },
    #[error("the card of {author} is for the chain {found:?}, not {expected:?}: ask {author} for a new one")]
    OtherChain { author: String, found: String, expected: String },
    #[error("the card of {0} has an encryption key that is not usable: ask {0} for a new one")]
    EncryptionKey(String),
    #[error("the cards of {0} and {1} have the same {2}: each validator needs its own")]
    Repeated(String, String, &'static str),
    #[error("no card in the draft has the signing key {0}: use the keystore that made your card")]
    NotListed(String),
    #[error("the {kind} is signed as {author}, who has no card in the draft")]
    Stranger { kind: &'static str, author: String },
    #[error("{author} made the {kind} for another draft: compare ceremony ids with {author}, and have it made again")]
    OtherCeremony { kind: &'static str, author: String },
    /// The signed files show it to anyone.
    #[error("{author} is at fault: {fault}")]
    BadDealing { author: String, fault: Fault },
    /// Only the recipient can see it, until it publishes the complaint.
    #[error("{author} is at fault: {}", Fault::Share)]
    BadShare { author: String, complaint: Box<Complaint> },
    #[error("there is no dealing from {}", .0.join(", "))]
    Missing(Vec<String>),
    #[error(transparent)]
    Keys(#[from] KeyError),
}

/// How a dealer broke the rules.
#[derive(Clone, Copy, Debug, PartialEq, Eq, thiserror::Error)]
#[allow(missing_docs, reason = "each message says it")]
pub enum Fault {
    #[error("it signed a dealing with {found} {what}, where {expected} are due")]
    Count { what: &'static str, found: usize, expected: usize },
    #[error("it signed a dealing with a point that is not a usable key")]
    Point,
    #[error("it signed a dealing that does not prove knowledge of its {0}")]
    Proof(&'static str),
    #[error("it signed a dealing with a share that does not match its commitments")]
    Share,
    #[error("it signed two different dealings")]
    TwoDealings,
}
