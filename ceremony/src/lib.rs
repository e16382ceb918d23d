//! Makes the keys of a chain's coin with no trusted dealer, by exchanging files that may all be public.
//!
//! This is an internal part of the node. Chain builders should not depend on it: any release may change its API.
//!
//! Each validator publishes a [`Card`]. A [`Draft`] lists the cards beside the rest of the chain spec, and fixes the
//! [`Ceremony`]. Each validator then publishes one [`Dealing`]: Feldman commitments to a polynomial of its own, and
//! that polynomial's value for each validator, encrypted. The coin's key is the sum of the polynomials.
//!
//! - The coin's secret is never in one place. Any f validators together learn nothing of it, and any f + 1 can flip.
//! - A file counts only if its author signed it, and only in the ceremony that it was made for.
//! - A signed dealing that breaks a rule shows its author's fault to anyone. If only its recipient can see the fault,
//!   a [`Complaint`] shows it, and gives away nothing that the dealer did not know.
//! - Every secret follows from the validator's signing seed, so a step can be repeated and gives the same file.
//!
//! It assumes that the validators compare the resulting keys by a channel that they trust, as a dealer may send
//! different files to different people. Everyone must take part: one who refuses is named, and left out of the next
//! draft. The last dealer can try many polynomials and so choose among public keys, but cannot learn their secrets.
//!
//! ```
//! use runoff_ceremony::{Ceremony, Identity};
//! use runoff_consensus::crypto::SecretKeys;
//!
//! // Each identity would be on a machine of its own.
//! let identities = [1, 2, 3, 4].map(|byte| Identity::new(&[byte; 32]));
//! let names = ["north", "east", "south", "west"];
//! let cards = identities.iter().zip(names).map(|(identity, name)| identity.card("compass", name, None));
//! let ceremony = Ceremony::new(Default::default(), cards.collect::<Result<_, _>>()?)?;
//!
//! let mut tally = ceremony.tally();
//! for identity in &identities {
//!     tally.add(ceremony.deal(identity)?)?;
//! }
//! let secrets = SecretKeys { signing_seed: [3; 32], coin_share: *tally.coin_share(&identities[2])? };
//! assert_eq!(tally.public_keys()?.signer(&secrets)?.index().get(), 2);
//! # Ok::<(), Box<dyn std::error::Error>>(())
//! ```
#![allow(unexpected_cfgs, reason = "cargo-fuzz sets `fuzzing`")]

mod algebra;
mod card;
mod ceremony;
mod complaint;
mod dealing;
mod draft;
mod error;
mod file;
#[cfg(any(test, fuzzing))]
pub mod fuzzing;
mod identity;
mod proof;
mod tally;
#[cfg(test)]
mod tests;

pub use algebra::too_few_can_flip;
pub use card::Card;
pub use ceremony::Ceremony;
pub use complaint::{Complaint, Verdict};
pub use dealing::Dealing;
pub use draft::Draft;
pub use error::{CeremonyError, Fault};
pub use file::PublicFile;
pub use identity::Identity;
pub use tally::Tally;
