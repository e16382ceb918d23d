//! Storage items: their keys and their values.

use std::fmt;

use frame_metadata::v14::{StorageEntryMetadata, StorageEntryModifier, StorageEntryType, StorageHasher};
use runoff_primitives::{AccountId, blake2_128, blake2_256, hex, twox_64, twox_128};
use scale_info::form::PortableForm;
use serde_json::{Value, json};

use crate::read::Reader;
use crate::shape::{Shape, TypeId};
use crate::{Error, Metadata, prose};

/// The hashes of the pallet's name and the item's, with which every key starts.
const PREFIX_BYTES: usize = 32;

/// A value or a map in a pallet's storage. It prints as its name and types.
#[derive(Clone, Copy, Debug)]
pub struct Item<'a> {
    pub(crate) metadata: &'a Metadata,
    pub(crate) prefix: &'a str,
    pub(crate) described: &'a StorageEntryMetadata<PortableForm>,
}

/// Where in the state to look.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct StorageKey {
    /// The key, or the start of many.
    pub bytes: Vec<u8>,
    /// Whether it names one value. If not, some of a map's keys were left out.
    pub is_whole: bool,
}

impl<'a> Item<'a> {
    /// Its name.
    pub fn name(self) -> &'a str {
        &self.described.name
    }

    /// What its pallet says of it.
    pub fn docs(self) -> String {
        prose(&self.described.docs)
    }

    pub(crate) fn value_type(self) -> TypeId {
        let (StorageEntryType::Plain(value) | StorageEntryType::Map { value, .. }) = &self.described.ty;
        value.id
    }

    fn key_parts(self) -> Vec<(&'a StorageHasher, TypeId)> {
        let StorageEntryType::Map { hashers, key, .. } = &self.described.ty else { return Vec::new() };
        match self.metadata.shape(key.id) {
            Shape::Tuple(parts) if hashers.len() > 1 => hashers.iter().zip(parts.iter().copied()).collect(),
            _ => hashers.iter().zip([key.id]).collect(),
        }
    }

    /// The storage key for a map's `keys`, written as a call's arguments are. Fewer keys give a prefix.
    pub fn key(self, keys: &[&str]) -> Result<StorageKey, Error> {
        let parts = self.key_parts();
        if keys.len() > parts.len() {
            return Err(Error::Value(format!("{self} takes at most {} keys, not {}", parts.len(), keys.len())));
        }
        let mut bytes = [twox_128(self.prefix.as_bytes()), twox_128(self.name().as_bytes())].concat();
        for ((hasher, ty), word) in parts.iter().zip(keys) {
            let key = self.metadata.encode_word(*ty, word)?;
            bytes.extend(self.hash(hasher, &key)?);
            if keeps_the_key(hasher) {
                bytes.extend(key);
            }
        }
        Ok(StorageKey { bytes, is_whole: keys.len() == parts.len() })
    }

    fn hash(self, hasher: &StorageHasher, key: &[u8]) -> Result<Vec<u8>, Error> {
        Ok(match hasher {
            StorageHasher::Blake2_128 | StorageHasher::Blake2_128Concat => blake2_128(key).into(),
            StorageHasher::Blake2_256 => blake2_256(key).0.into(),
            StorageHasher::Twox128 => twox_128(key).into(),
            StorageHasher::Twox64Concat => twox_64(key).into(),
            StorageHasher::Identity => Vec::new(),
            StorageHasher::Twox256 => return Err(Error::Metadata(format!("{} is hashed with Twox256", self.name()))),
        })
    }

    /// The map's keys within a whole storage key. A key of which only the hash is stored shows as that hash.
    pub fn keys_in(self, storage_key: &[u8]) -> Result<Vec<Value>, Error> {
        let mut reader = Reader::new(self.metadata, storage_key);
        reader.take(PREFIX_BYTES)?;
        let keys = self.key_parts().into_iter().map(|(hasher, ty)| {
            let hash = reader.take(self.hash(hasher, &[])?.len())?;
            if keeps_the_key(hasher) { reader.value(ty) } else { Ok(hex::encode(hash).into()) }
        });
        let keys = keys.collect::<Result<_, _>>()?;
        reader.finish().map(|()| keys)
    }

    /// What `stored` means: if nothing is stored, the item's default, or `null` if it has none.
    pub fn value(self, stored: Option<&[u8]>) -> Result<Value, Error> {
        let default = (self.described.modifier == StorageEntryModifier::Default).then_some(&self.described.default[..]);
        stored.or(default).map_or(Ok(Value::Null), |bytes| self.metadata.to_json(self.value_type(), bytes))
    }
}

impl Metadata {
    /// The storage key of `account`'s entry in `System.Account`.
    pub fn account_key(&self, account: &AccountId) -> Result<Vec<u8>, Error> {
        Ok(self.pallet("System")?.item("Account")?.key(&[&hex::encode(account)])?.bytes)
    }

    /// The `address`, `nonce`, and `free`, `reserved` and `frozen` balances, from what is `stored` under that key.
    pub fn account(&self, account: &AccountId, stored: Option<&[u8]>) -> Result<Value, Error> {
        let entry = self.pallet("System")?.item("Account")?.value(stored)?;
        let balance = |name| {
            let digits = entry["data"][name].as_str().and_then(|digits| digits.parse::<u128>().ok());
            digits
                .map(|amount| amount.to_string())
                .ok_or_else(|| Error::Metadata(format!("accounts have no {name} balance")))
        };
        Ok(json!({
            "address": self.address(account),
            "nonce": entry["nonce"],
            "free": balance("free")?,
            "reserved": balance("reserved")?,
            "frozen": balance("frozen")?,
        }))
    }
}

fn keeps_the_key(hasher: &StorageHasher) -> bool {
    matches!(hasher, StorageHasher::Blake2_128Concat | StorageHasher::Twox64Concat | StorageHasher::Identity)
}

impl fmt::Display for Item<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let keys = Vec::from_iter(self.key_parts().into_iter().map(|(_, ty)| self.metadata.type_name(ty))).join(", ");
        let keys = if keys.is_empty() { keys } else { format!("({keys})") };
        write!(f, "{}{keys}: {}", self.name(), self.metadata.type_name(self.value_type()))
    }
}
