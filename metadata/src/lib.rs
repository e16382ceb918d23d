//! Turns a chain's calls, events and storage into JSON and back, knowing nothing but its metadata (V14).
//!
//! | SCALE | JSON |
//! | --- | --- |
//! | integers of up to 32 bits | a number |
//! | larger integers | a string of digits, which no parser rounds |
//! | bytes | `0x` hex; other text is also read, as UTF-8 |
//! | an account or address | SS58; hex and `//Bob` are also read |
//! | a struct, a tuple, a list | an object, an array, an array; a lone unnamed field stands for itself |
//! | an option | `null` or the value |
//! | an enum | `"Variant"`, or `{"Variant": fields}` |
//! | a call | `{"pallet": …, "name": …, "args": {…}}` |
//! | a pallet's error | `{"pallet": …, "name": …, "message": …}` |
//!
//! Neither the metadata nor the bytes are trusted: whatever they hold, the work is bounded and nothing panics.
//!
//! ```
//! use runoff_metadata::{Error, Metadata};
//!
//! fn transfer_to_bob(metadata: &Metadata) -> Result<Vec<u8>, Error> {
//!     metadata.pallet("Balances")?.call("transfer_keep_alive")?.encode(&["//Bob", "1000"])
//! }
//! assert!(Metadata::decode(b"not metadata").is_err());
//! ```

mod amounts;
mod events;
mod pallet;
mod read;
mod shape;
mod storage;
#[cfg(test)]
mod tests;
mod write;

use frame_metadata::v14::RuntimeMetadataV14;
use frame_metadata::{META_RESERVED, RuntimeMetadata, RuntimeMetadataPrefixed};
use parity_scale_codec::{Decode, DecodeAll};
use runoff_primitives::{AccountId, DEFAULT_SS58_PREFIX, Pair, Scheme};
use serde_json::Value;

pub use events::{Event, Outcome, Record};
pub use pallet::{Call, Constant, Pallet};
pub use storage::{Item, StorageKey};

/// Each step of a name such as `//Bob//stash` derives a key, and a node's clients can send names.
const MAX_DEVELOPMENT_NAME_BYTES: usize = 64;

/// A name is copied into every value of its type, so a long one would turn a few bytes into gigabytes.
const MAX_NAME_BYTES: usize = 256;

/// Why something cannot be found, read or written.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
#[expect(missing_docs, reason = "each message says it")]
#[non_exhaustive]
pub enum Error {
    #[error("the metadata cannot be used: {0}")]
    Metadata(String),
    #[error("there is no {kind} named {name:?}; there are: {known}")]
    Unknown { kind: &'static str, name: String, known: String },
    #[error("the bytes do not fit the metadata: {0}")]
    Bytes(String),
    #[error("{0}")]
    Value(String),
}

impl Error {
    fn within(self, place: impl std::fmt::Display) -> Self {
        Self::Value(format!("{place}: {self}"))
    }
}

/// What a runtime says of itself.
#[derive(Debug)]
pub struct Metadata {
    described: RuntimeMetadataV14,
    /// By type id.
    shapes: Vec<shape::Shape>,
    ss58_prefix: u16,
}

impl Metadata {
    /// Reads the answer to `state_getMetadata`.
    pub fn decode(mut bytes: &[u8]) -> Result<Self, Error> {
        let prefixed =
            RuntimeMetadataPrefixed::decode(&mut bytes).map_err(|_| Error::Metadata("it is malformed".into()))?;
        let RuntimeMetadataPrefixed(META_RESERVED, RuntimeMetadata::V14(described)) = prefixed else {
            return Err(Error::Metadata("it is not of version 14".into()));
        };
        if shape::names(&described).any(|name| name.len() > MAX_NAME_BYTES) {
            return Err(Error::Metadata(format!("it has a name of more than {MAX_NAME_BYTES} bytes")));
        }
        let shapes = shape::shapes(&described.types);
        let mut metadata = Self { described, shapes, ss58_prefix: DEFAULT_SS58_PREFIX };
        let prefix = metadata.pallet("System").and_then(|system| system.constant("SS58Prefix"));
        metadata.ss58_prefix =
            prefix.ok().and_then(|prefix| u16::decode_all(&mut prefix.bytes()).ok()).unwrap_or(DEFAULT_SS58_PREFIX);
        Ok(metadata)
    }

    /// Every pallet.
    pub fn pallets(&self) -> impl Iterator<Item = Pallet<'_>> + Clone {
        self.described.pallets.iter().map(|described| Pallet { metadata: self, described })
    }

    /// The pallet called `name`. Here as for calls and items, letter case and underscores do not count.
    pub fn pallet(&self, name: &str) -> Result<Pallet<'_>, Error> {
        find("pallet", name, self.pallets(), |pallet| pallet.name())
    }

    /// `account` as this chain writes it.
    pub fn address(&self, account: &AccountId) -> String {
        account.to_ss58(self.ss58_prefix)
    }

    /// An encoded call as JSON.
    pub fn call_to_json(&self, call: &[u8]) -> Result<Value, Error> {
        let calls = (0..).zip(&self.shapes).find(|(_, shape)| matches!(shape, shape::Shape::Call));
        let (calls, _) = calls.ok_or_else(|| Error::Metadata("it describes no calls".into()))?;
        self.to_json(calls, call)
    }
}

/// Reads an account from SS58, from hex, or from a development name such as `//Bob`, whose key is of `scheme`.
pub fn parse_account(text: &str, scheme: Scheme) -> Result<AccountId, Error> {
    let account = if text.starts_with("//") && text.len() > MAX_DEVELOPMENT_NAME_BYTES {
        Err(format!("a development name has at most {MAX_DEVELOPMENT_NAME_BYTES} bytes"))
    } else if text.starts_with("//") {
        Pair::from_uri(scheme, text).map(|pair| pair.account()).map_err(|error| error.to_string())
    } else {
        text.parse::<AccountId>().map_err(|error| error.to_string())
    };
    account.map_err(Error::Value)
}

fn find<'a, T>(
    kind: &'static str,
    name: &str,
    all: impl Iterator<Item = T> + Clone,
    name_of: impl Fn(&T) -> &'a str,
) -> Result<T, Error> {
    let letters =
        |name: &str| Vec::from_iter(name.bytes().filter(|c| !b"_-".contains(c)).map(|c| c.to_ascii_lowercase()));
    let exact = all.clone().find(|item| name_of(item) == name);
    exact.or_else(|| all.clone().find(|item| letters(name_of(item)) == letters(name))).ok_or_else(|| {
        let known = Vec::from_iter(all.map(|item| name_of(&item))).join(", ");
        let known = if known.is_empty() { "none".into() } else { known };
        Error::Unknown { kind, name: name.chars().take(64).collect(), known }
    })
}

fn prose(docs: &[String]) -> String {
    Vec::from_iter(docs.iter().flat_map(|line| line.split_whitespace())).join(" ")
}
