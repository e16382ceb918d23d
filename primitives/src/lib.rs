//! The bytes that Runoff nodes and wallets agree on: hashes, headers, blocks, accounts and transactions.
//!
//! Whatever a wallet sees has Substrate's encoding, so Substrate's clients work unchanged.
//!
//! ```
//! use runoff_primitives::{Body, Hash, Header};
//!
//! let genesis = Header::genesis(Hash::default(), Hash::default());
//! assert_eq!(genesis.extrinsics_root, Body::default().root());
//! ```

mod account;
mod block;
mod era;
mod hash;
mod header;
pub mod hex;
mod numbers;
mod pair;
mod secret_uri;
mod signature;
mod transaction;

pub use account::{AccountId, AddressError, DEFAULT_SS58_PREFIX, MAX_SS58_PREFIX, MultiAddress};
pub use block::{Block, Body, Extrinsic};
pub use era::Era;
pub use hash::{Hash, blake2_128, blake2_256, sha256, twox_64, twox_128};
pub use header::{Digest, DigestItem, ENGINE_ID, Header, SlotClaim};
pub use numbers::{Height, PeerId, Round, Slot, ValidatorIndex};
pub use pair::Pair;
pub use secret_uri::{DEV_NAMES, DEV_PHRASE, SecretError};
pub use signature::{MultiSignature, Scheme, SignatureCheck, UnknownScheme};
pub use transaction::{EXTRINSIC_VERSION, EnvelopeError, Signed, SigningContext, Terms, Transaction};
