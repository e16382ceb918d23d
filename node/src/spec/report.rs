//! What `spec check` and `spec show` print.

use anyhow::Result;
use runoff_chain_spec::{ChainSpec, RELAUNCH_KEY};
use runoff_primitives::{Hash, hex};
use runoff_runtime::Runtimes;
use serde_json::{Value, json};

use super::checked::Checked;
use crate::terminal::{counted, print};

/// A longer value is left to the file.
const LONGEST_VALUE: usize = 2000;

impl Checked {
    /// The one hash to compare: its label, its key in JSON, and its value.
    fn fingerprint(&self) -> (&'static str, &'static str, Hash) {
        match self {
            Self::Spec(checked) => ("Genesis hash", "genesis_hash", checked.genesis.header.hash()),
            Self::Draft(checked) => ("Ceremony id", "ceremony_id", checked.ceremony.id()),
        }
    }

    /// Prints the verdict, and gives the number of warnings.
    pub(super) fn report(&self, runtimes: &Runtimes, json: bool) -> Result<usize> {
        let (kind, name, id, origin) = match self {
            Self::Spec(checked) => ("spec", &checked.spec.name, &checked.spec.id, checked.spec.relaunched_from()?),
            Self::Draft(checked) => {
                let spec = &checked.draft.spec;
                ("draft", &spec.name, &spec.id, spec.relaunched_from()?)
            }
        };
        let (review, (label, key, hash)) = (self.review(), self.fingerprint());
        let (committee, warnings) = (review.committee(), review.warnings(runtimes)?);
        if json {
            print(json!({
                key: hash,
                "state_root": review.state.root(),
                "name": name,
                "id": id,
                "validators": committee.size(),
                "boot_nodes": review.boot_nodes.len(),
                "relaunched_from": origin.map(|header| json!({ "height": header.number.0, "hash": header.hash() })),
                "warnings": warnings,
            }))?;
            return Ok(warnings.len());
        }
        print(format_args!(
            "{name} is a valid {kind}: {} ({} may fail), {} ms slots, {}",
            counted(committee.size(), "validator"),
            committee.faulty(),
            review.params.slot_ms,
            counted(review.boot_nodes.len(), "boot node"),
        ))?;
        if let Some(header) = origin {
            print(format_args!(
                "It starts from the state of another chain's block {}, {}",
                header.number,
                header.hash()
            ))?;
        }
        warnings.iter().try_for_each(|warning| print(format_args!("warning: {warning}")))?;
        print(format_args!("{label}: {hash}")).map(|()| warnings.len())
    }

    pub(super) fn to_json(&self) -> String {
        match self {
            Self::Spec(checked) => checked.spec.to_json(),
            Self::Draft(checked) => checked.draft.to_json(),
        }
    }

    pub(super) fn show(&self, runtimes: &Runtimes) -> Result<()> {
        let review = self.review();
        let (mut rows, names) = match self {
            Self::Spec(checked) => (outer_rows(&checked.spec), Vec::new()),
            Self::Draft(checked) => {
                (outer_rows(&checked.draft.spec), Vec::from_iter(checked.draft.cards.iter().map(|card| card.name())))
            }
        };
        let version = runtimes.at(review.state)?.version();
        rows.push(("runtime".into(), format!("{} version {}", version.spec_name, version.spec_version)));
        let params = json!(runoff_chain_spec::Unkeyed(review.params.clone()));
        rows.extend(object_rows("consensus", &params).chain(object_rows("genesis", review.genesis)));
        rows.extend(review.validators.iter().enumerate().map(|(index, key)| {
            (format!("validator {index}"), format!("{} {}", hex::encode(key), names.get(index).unwrap_or(&"")))
        }));
        rows.extend(
            review.boot_nodes.iter().map(|address| ("boot node".into(), address.trim().escape_debug().to_string())),
        );
        let width = rows.iter().map(|(label, _)| label.len()).max().unwrap_or_default();
        rows.iter().try_for_each(|(label, value)| print(format_args!("{label:width$}  {}", value.trim_end())))?;
        print("")?;
        self.report(runtimes, false).map(drop)
    }
}

fn outer_rows<C>(spec: &ChainSpec<C>) -> Vec<(String, String)> {
    let rows = [("name", &*spec.name), ("id", &spec.id), ("chainType", spec.chain_type.name())];
    let properties = json!(spec.properties);
    rows.map(|(label, value)| (label.into(), value.into()))
        .into_iter()
        .chain(object_rows("properties", &properties))
        .collect()
}

fn object_rows(name: &str, object: &Value) -> impl Iterator<Item = (String, String)> {
    object.as_object().into_iter().flatten().map(move |(key, value)| {
        let text = match value["state"].as_object().filter(|_| key == RELAUNCH_KEY) {
            Some(entries) => counted(entries.len(), "storage key"),
            None => Some(value.to_string())
                .filter(|text| text.len() <= LONGEST_VALUE)
                .unwrap_or("(long: read the file)".into()),
        };
        (format!("{name}.{}", key.escape_debug()), text)
    })
}
