//! The `consensus` section.

use std::ops::RangeInclusive;

use parity_scale_codec::Encode;
use runoff_consensus::crypto::{KeyError, PublicKeys, ValidatorKeys};
use runoff_consensus::{MAX_VALIDATORS, Params, Spread};
use runoff_primitives::{Hash, hex, sha256};
use runoff_runtime::ValidatorKey;
use serde::{Serialize, Serializer};

use crate::field::Field;
use crate::{FORMAT_VERSION, SpecError};

pub(crate) const LONGEST_IDLE_MS: u64 = 24 * 60 * 60 * 1000;
/// Every unaccepted block keeps its changes in memory.
pub(crate) const MAX_UNACCEPTED: RangeInclusive<u32> = 1..=4096;
/// From room for a report of an offence, to what can cross a network in reasonable time.
pub(crate) const MAX_BLOCK_BYTES: RangeInclusive<u32> = 16 << 10..=16 << 20;

const PARAMETER_KEYS: [&str; 6] = ["slotMs", "leadersPerSlot", "maxIdleMs", "maxUnaccepted", "maxBlockBytes", "spread"];

/// The `consensus` section of a draft, which has the parameters but no keys.
#[derive(Clone, Debug)]
pub struct Unkeyed(pub Params);

/// Who validates a chain, and by which parameters. The genesis hash commits to all of it.
#[derive(Clone, Debug)]
pub struct Consensus {
    /// The parameters.
    pub params: Params,
    /// The validators' keys and the coin's.
    pub keys: PublicKeys,
}

impl Consensus {
    /// The lengths that a slot may have.
    pub const SLOT_MS: RangeInclusive<u64> = 1..=60_000;

    /// The hash that the genesis header carries. It is of the values, however the file spells them.
    pub fn hash(&self) -> Hash {
        let section = (FORMAT_VERSION, &self.params, self.keys.group_key(), self.keys.validators());
        sha256(&[b"runoff consensus", &section.encode()])
    }

    /// The validators' signing keys, in order.
    pub fn signing_keys(&self) -> Vec<ValidatorKey> {
        self.keys.validators().iter().map(|validator| validator.signing_key).collect()
    }

    pub(crate) fn read(section: Field<'_>) -> Result<Self, SpecError> {
        section.only_keys(&[&PARAMETER_KEYS[..], &["coinGroupKey", "validators"]].concat())?;
        let validators = section.get("validators").list(|validator| {
            validator.only_keys(&["signingKey", "coinKey"])?;
            let signing_key = validator.get("signingKey").bytes()?;
            Ok(ValidatorKeys { signing_key, coin_key: validator.get("coinKey").bytes()? })
        })?;
        let keys = PublicKeys::new(&validators, &section.get("coinGroupKey").bytes()?).map_err(blame)?;
        Ok(Self { params: read_params(section, validators.len())?, keys })
    }
}

impl Unkeyed {
    pub(crate) fn read(section: Field<'_>, validators: usize) -> Result<Self, SpecError> {
        section.only_keys(&PARAMETER_KEYS)?;
        read_params(section, validators.clamp(1, MAX_VALIDATORS)).map(Self)
    }
}

fn read_params(section: Field<'_>, validators: usize) -> Result<Params, SpecError> {
    let slot_ms = section.get("slotMs").number(Consensus::SLOT_MS)?;
    Ok(Params {
        slot_ms,
        leaders_per_slot: section.get("leadersPerSlot").number(1..=validators as u16)?,
        max_idle_ms: section.get("maxIdleMs").number(slot_ms..=LONGEST_IDLE_MS)?,
        max_unaccepted: section.get("maxUnaccepted").number(MAX_UNACCEPTED)?,
        max_block_bytes: section.get("maxBlockBytes").number(MAX_BLOCK_BYTES)?,
        spread: section.get("spread").one_of(&Spread::ALL, Spread::name)?,
    })
}

fn blame(error: KeyError) -> SpecError {
    let field = match &error {
        KeyError::SigningKey(index) | KeyError::RepeatedSigningKey(_, index) => {
            format!("validators[{index}].signingKey")
        }
        KeyError::CoinKey(index) => format!("validators[{index}].coinKey"),
        KeyError::GroupKey => "coinGroupKey".to_owned(),
        _ => "validators".to_owned(),
    };
    SpecError::field(format_args!("consensus.{field}"), error)
}

#[derive(Serialize)]
#[serde(rename_all = "camelCase")]
struct WrittenParams {
    slot_ms: u64,
    leaders_per_slot: u16,
    max_idle_ms: u64,
    max_unaccepted: u32,
    max_block_bytes: u32,
    spread: &'static str,
}

#[derive(Serialize)]
#[serde(rename_all = "camelCase")]
struct WrittenSection {
    #[serde(flatten)]
    params: Unkeyed,
    coin_group_key: String,
    validators: Vec<WrittenValidator>,
}

#[derive(Serialize)]
#[serde(rename_all = "camelCase")]
struct WrittenValidator {
    signing_key: String,
    coin_key: String,
}

impl Serialize for Unkeyed {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        let Params { slot_ms, leaders_per_slot, max_idle_ms, max_unaccepted, max_block_bytes, spread } = self.0;
        let spread = spread.name();
        WrittenParams { slot_ms, leaders_per_slot, max_idle_ms, max_unaccepted, max_block_bytes, spread }
            .serialize(serializer)
    }
}

impl Serialize for Consensus {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        let written = |keys: ValidatorKeys| WrittenValidator {
            signing_key: hex::encode(keys.signing_key),
            coin_key: hex::encode(keys.coin_key),
        };
        let section = WrittenSection {
            params: Unkeyed(self.params.clone()),
            coin_group_key: hex::encode(self.keys.group_key()),
            validators: self.keys.validators().into_iter().map(written).collect(),
        };
        section.serialize(serializer)
    }
}
