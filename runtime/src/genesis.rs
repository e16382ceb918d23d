//! The first state, from the `genesis` section of a chain spec.

use std::fmt;
use std::sync::Arc;

use parity_scale_codec::Encode;
use runoff_state::Changes;
use serde::de::{DeserializeOwned, Error as _};
use serde::{Deserialize, Deserializer, Serialize, Serializer};
use serde_json::Value;

use crate::interface::{Code, SPEC_VERSION};
use crate::table::{Entry, Table};
use crate::{CODE_KEY, Context, GenesisError, ValidatorKey, guard, names};

/// One pallet's part of the `genesis` section. If the spec leaves it out, it is `{}`.
#[derive(Clone, Copy)]
pub struct Section<'a> {
    name: &'a str,
    json: &'a Value,
}

impl Section<'_> {
    /// Reads the section as `T`. A field that `T` lacks is an error, so that a misspelling is never ignored.
    pub fn parse<T: DeserializeOwned>(self) -> Result<T, GenesisError> {
        let mut unknown = None;
        let mut note = |path: serde_ignored::Path<'_>| _ = unknown.get_or_insert(path.to_string());
        let parsed = serde_path_to_error::deserialize(serde_ignored::Deserializer::new(self.json, &mut note));
        match unknown {
            Some(field) => Err(self.error(field.replace(".?", ""), "unknown field")),
            None => parsed.map_err(|error| self.error(error.path(), error.inner())),
        }
    }

    /// Whether the spec leaves it out, or gives it as `{}`.
    pub fn is_empty(self) -> bool {
        self.json.as_object().is_some_and(|fields| fields.is_empty())
    }

    /// An error about `field`, which may be a path such as `balances[2]`.
    pub fn error(self, field: impl fmt::Display, problem: impl fmt::Display) -> GenesisError {
        let path = format!("genesis.{}.{field}", self.name);
        GenesisError { path: path.trim_end_matches('.').into(), problem: problem.to_string() }
    }
}

/// An amount in a chain spec: decimal digits in a string, which no JSON tool will round.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Amount(pub u128);

impl Serialize for Amount {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        serializer.collect_str(&self.0)
    }
}

impl<'de> Deserialize<'de> for Amount {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        let json = Value::deserialize(deserializer)?;
        let digits = json.as_str().filter(|text| !text.is_empty() && text.bytes().all(|byte| byte.is_ascii_digit()));
        let digits = digits.ok_or_else(|| {
            D::Error::custom(format!("{json} is not an amount: write a whole number in a string, as in \"1000\""))
        })?;
        digits.parse().map(Self).map_err(|_| D::Error::custom(format!("{json} is above the largest amount, 2^128 - 1")))
    }
}

/// A pallet's `genesis` or `relaunch`.
pub(crate) type ReadSection = fn(&mut Context, Section<'_>) -> Result<(), GenesisError>;

pub(crate) fn build(table: &Arc<Table>, json: &Value, validators: &[ValidatorKey]) -> Result<Changes, GenesisError> {
    let built = guard::enter(table, || {
        let mut ctx = Context::genesis(table, validators);
        ctx.overlay.write(CODE_KEY.to_vec(), Some(Code::of(&table.version).encode()));
        run_sections(&mut ctx, json, &[SPEC_VERSION], |pallet| pallet.genesis)?;
        let (_, mut changes) = ctx.overlay.into_parts();
        changes.retain(|_, value| value.is_some());
        Ok(changes)
    });
    built.map_err(whole_error)?
}

/// Gives each pallet its section of `json`, which may have `other_keys` too.
pub(crate) fn run_sections(
    ctx: &mut Context,
    json: &Value,
    other_keys: &[&str],
    hook: fn(&Entry) -> ReadSection,
) -> Result<(), GenesisError> {
    let sections = json.as_object().ok_or_else(|| whole_error("expected an object with a key for each pallet"))?;
    let table = ctx.table.clone();
    let names = Vec::from_iter(table.pallets.iter().map(|pallet| names::section(pallet.name)));
    if let Some((name, json)) =
        sections.iter().find(|(key, _)| !names.contains(key) && !other_keys.contains(&key.as_str()))
    {
        let problem = format!("no such pallet; this runtime has {}", names.join(", "));
        return Err(Section { name, json }.error("", problem));
    }
    let empty = Value::Object(Default::default());
    for (pallet, name) in table.pallets.iter().zip(&names) {
        let section = Section { name, json: sections.get(name).unwrap_or(&empty) };
        if !section.json.is_object() {
            return Err(section.error("", "expected an object"));
        }
        guard::pallet_code(|| Ok(hook(pallet)(ctx, section))).map_err(|panic| section.error("", panic))??;
        ctx.overlay.forget_journal();
    }
    Ok(())
}

/// An error about the `genesis` section as a whole.
pub(crate) fn whole_error(problem: impl fmt::Display) -> GenesisError {
    GenesisError { path: "genesis".into(), problem: problem.to_string() }
}
