//! What `call` and `query` print when they are asked what there is.

use std::fmt::Display;

use anyhow::Result;
use runoff_metadata::{Metadata, Pallet};
use serde::Serialize;
use serde_json::{Value, json};

use super::connection::plain;
use crate::terminal::print;

/// A call, a storage item or a constant.
#[derive(Serialize)]
pub(super) struct Entry<'a> {
    name: &'a str,
    signature: String,
    docs: String,
}

impl<'a> Entry<'a> {
    pub(super) fn new(name: &'a str, signature: impl Display, docs: String) -> Self {
        Self { name, signature: signature.to_string(), docs }
    }
}

/// Prints the entries of every pallet, or those of `only` one with their documentation.
pub(super) fn list(
    metadata: &Metadata,
    only: Option<&str>,
    entries: fn(Pallet<'_>) -> Vec<Entry<'_>>,
    as_json: bool,
) -> Result<()> {
    let pallets = match only {
        Some(name) => vec![metadata.pallet(name)?],
        None => metadata.pallets().filter(|pallet| !entries(*pallet).is_empty()).collect(),
    };
    if as_json {
        return print(Value::from_iter(pallets.into_iter().map(|pallet| (pallet.name(), json!(entries(pallet))))));
    }
    for pallet in pallets {
        print(plain(pallet.name()))?;
        for Entry { signature, docs, .. } in entries(pallet) {
            print(format_args!("  {}", plain(&signature)))?;
            if only.is_some() && !docs.is_empty() {
                print(format_args!("      {}", plain(&docs)))?;
            }
        }
    }
    Ok(())
}
