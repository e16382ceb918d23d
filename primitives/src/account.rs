//! Accounts, and the SS58 text that people know them by.

use std::fmt;
use std::str::FromStr;

use parity_scale_codec::{Decode, Encode};
use scale_info::build::{Fields, Variants};
use scale_info::{Path, Type, TypeInfo, TypeParameter, meta_type};

use crate::hex::{self, HexError};

/// The SS58 prefix of a chain that has not chosen one. Its addresses start with `5`.
pub const DEFAULT_SS58_PREFIX: u16 = 42;

/// The largest prefix that SS58 can write.
pub const MAX_SS58_PREFIX: u16 = 0x3fff;

/// No address is longer, and reading base 58 takes quadratic time.
const MAX_ADDRESS_CHARS: usize = 64;

/// An account: an ed25519 or sr25519 public key, or the Blake2-256 of an ECDSA one.
///
/// It prints as SS58 with [`DEFAULT_SS58_PREFIX`], and is read from SS58 with any prefix or from `0x` hex.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Hash, Encode, Decode)]
pub struct AccountId(pub [u8; 32]);

/// Why some text is not an address.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
#[non_exhaustive]
pub enum AddressError {
    /// A character is outside base 58.
    #[error("bad address: {0:?} is not a character of an SS58 address")]
    Character(char),
    /// The text is too short or too long to hold an account.
    #[error("bad address: it has {0} characters, and an SS58 address has 46 to 50")]
    Length(usize),
    /// The first byte is one that SS58 reserves.
    #[error("bad address: it does not start with an SS58 prefix")]
    Prefix,
    /// The checksum does not match the rest.
    #[error("bad address: the checksum does not match, so it was probably mistyped")]
    Checksum,
    /// The text starts with `0x` but is not 32 bytes of hex.
    #[error("bad address: {0}")]
    Hex(#[from] HexError),
}

impl AccountId {
    /// The address under `prefix`, of which only the low 14 bits count.
    pub fn to_ss58(&self, prefix: u16) -> String {
        let [low, high] = (prefix & MAX_SS58_PREFIX).to_le_bytes();
        let mut bytes = if high == 0 && low < 64 { vec![low] } else { vec![low >> 2 | 0x40, low << 6 | high] };
        bytes.extend(self.0);
        bytes.extend(checksum(&bytes));
        bs58::encode(bytes).into_string()
    }

    /// Reads an SS58 address, giving the account and the prefix that it was written with.
    pub fn from_ss58(text: &str) -> Result<(Self, u16), AddressError> {
        let wrong_length = || AddressError::Length(text.chars().count());
        if text.len() > MAX_ADDRESS_CHARS {
            return Err(wrong_length());
        }
        if let Some(foreign) = text.chars().find(|c| !c.is_ascii_alphanumeric() || "0OIl".contains(*c)) {
            return Err(AddressError::Character(foreign));
        }
        let bytes = bs58::decode(text).into_vec().map_err(|_| wrong_length())?;
        let (checked, sum) = bytes.split_last_chunk::<2>().ok_or_else(wrong_length)?;
        let (prefix, account) = checked.split_last_chunk::<32>().ok_or_else(wrong_length)?;
        if !(1..=2).contains(&prefix.len()) {
            return Err(wrong_length());
        }
        if checksum(checked) != *sum {
            return Err(AddressError::Checksum);
        }
        let prefix = match *prefix {
            [only @ 0..64] => u16::from(only),
            [first @ 64..128, second] => u16::from_le_bytes([first << 2 | second >> 6, second & 0x3f]),
            _ => return Err(AddressError::Prefix),
        };
        Ok((Self(*account), prefix))
    }
}

fn checksum(bytes: &[u8]) -> [u8; 2] {
    let hash = blake2b_simd::State::new().update(b"SS58PRE").update(bytes).finalize();
    [hash.as_bytes()[0], hash.as_bytes()[1]]
}

impl AsRef<[u8]> for AccountId {
    fn as_ref(&self) -> &[u8] {
        &self.0
    }
}

impl fmt::Display for AccountId {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&self.to_ss58(DEFAULT_SS58_PREFIX))
    }
}

impl fmt::Debug for AccountId {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        fmt::Display::fmt(self, f)
    }
}

impl FromStr for AccountId {
    type Err = AddressError;

    fn from_str(text: &str) -> Result<Self, AddressError> {
        if text.starts_with("0x") || text.starts_with("0X") {
            return Ok(Self(hex::decode_array(text)?));
        }
        Self::from_ss58(text).map(|(account, _)| account)
    }
}

impl serde::Serialize for AccountId {
    fn serialize<S: serde::Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        serializer.collect_str(self)
    }
}

impl<'de> serde::Deserialize<'de> for AccountId {
    fn deserialize<D: serde::Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        String::deserialize(deserializer)?.parse().map_err(serde::de::Error::custom)
    }
}

impl TypeInfo for AccountId {
    type Identity = Self;

    /// Clients accept addresses only for a type at this path.
    fn type_info() -> Type {
        Type::builder()
            .path(Path::new("AccountId32", "sp_core::crypto"))
            .composite(Fields::unnamed().field(|field| field.ty::<[u8; 32]>().type_name("[u8; 32]")))
    }
}

/// How a transaction names an account. Of Substrate's forms, Runoff has only the account itself.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Encode, Decode)]
pub enum MultiAddress {
    /// The account.
    #[codec(index = 0)]
    Id(AccountId),
}

impl MultiAddress {
    /// The account named.
    pub const fn account(self) -> AccountId {
        let Self::Id(account) = self;
        account
    }
}

impl From<AccountId> for MultiAddress {
    fn from(account: AccountId) -> Self {
        Self::Id(account)
    }
}

impl From<MultiAddress> for AccountId {
    fn from(address: MultiAddress) -> Self {
        address.account()
    }
}

impl TypeInfo for MultiAddress {
    type Identity = Self;

    /// Clients look for this path and these parameters.
    fn type_info() -> Type {
        Type::builder()
            .path(Path::new("MultiAddress", "sp_runtime::multiaddress"))
            .type_params([
                TypeParameter::new("AccountId", Some(meta_type::<AccountId>())),
                TypeParameter::new("AccountIndex", Some(meta_type::<()>())),
            ])
            .variant(Variants::new().variant("Id", |variant| {
                variant.index(0).fields(Fields::unnamed().field(|field| field.ty::<AccountId>().type_name("AccountId")))
            }))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    const ALICE: &str = "5GrwvaEF5zXb26Fz9rcQpDWS57CtERHpNehXCPcNoHGKutQY";

    #[test]
    fn addresses_match_published_values() {
        let alice: AccountId = "0xd43593c715fdd31c61141abd04a99fd6822c8558854ccde39a5684e7a56da27d".parse().unwrap();
        assert_eq!(alice.to_string(), ALICE);
        assert_eq!(alice.to_ss58(0), "15oF4uVJwmo4TdGW7VfQxNLavjCXviqxT9S1MgbjMNHr6Sp5");
        assert_eq!(serde_json::from_value::<AccountId>(serde_json::json!(alice)).unwrap(), alice);
    }

    #[test]
    fn every_prefix_is_read_back() {
        let account = AccountId([0xa5; 32]);
        for prefix in (0..300).chain([MAX_SS58_PREFIX]) {
            assert_eq!(AccountId::from_ss58(&account.to_ss58(prefix)), Ok((account, prefix)));
        }
    }

    #[test]
    fn each_fault_is_named() {
        let fault = |text: &str| text.parse::<AccountId>().unwrap_err();
        assert_eq!(fault(&ALICE.replace("QY", "QZ")), AddressError::Checksum);
        assert_eq!(fault(&ALICE.replace('Y', "0")), AddressError::Character('0'));
        assert_eq!(fault(&ALICE[..20]), AddressError::Length(20));
        assert_eq!(fault(""), AddressError::Length(0));
        assert_eq!(fault(&"5".repeat(100_000)), AddressError::Length(100_000));
        assert_eq!(fault("0x12"), AddressError::Hex(HexError::Length { expected: 32, found: 1 }));
    }
}
