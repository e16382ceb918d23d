//! A JSON Schema of the file, for editors.

use std::ops::RangeInclusive;

use runoff_consensus::{MAX_VALIDATORS, Spread};
use runoff_primitives::MAX_SS58_PREFIX;
use serde_json::{Value, json};

use crate::consensus::{LONGEST_IDLE_MS, MAX_BLOCK_BYTES, MAX_UNACCEPTED};
use crate::{ChainType, Consensus, FORMAT_VERSION};

/// A JSON Schema that every valid spec meets. It cannot judge keys, one value against another, or pallets' sections.
pub fn schema() -> Value {
    let validator = closed(
        "A validator's public keys.",
        &[],
        json!({
            "signingKey": bytes("The ed25519 key that signs its votes and blocks.", 32),
            "coinKey": bytes("Its public share of the coin's key.", 96),
        }),
    );
    let consensus = closed(
        "The validators and their parameters. The genesis hash commits to all of it.",
        &[],
        json!({
            "slotMs": number("The length of a slot.", Consensus::SLOT_MS),
            "leadersPerSlot": number("Up to the number of validators.", 1..=MAX_VALIDATORS as u64),
            "maxIdleMs": number("How often an idle chain makes a block. At least slotMs.", 1..=LONGEST_IDLE_MS),
            "maxUnaccepted": number("No block is proposed this far above the last final one.", MAX_UNACCEPTED),
            "maxBlockBytes": number("The most that a block's transactions may add up to.", MAX_BLOCK_BYTES),
            "spread": { "description": "How votes travel.", "enum": Spread::ALL.map(Spread::name) },
            "coinGroupKey": bytes("The BLS12-381 key that checks the common coin.", 96),
            "validators": { "type": "array", "minItems": 1, "maxItems": MAX_VALIDATORS, "items": validator },
        }),
    );
    let mut id = label("A short name, fit for a folder.");
    id["pattern"] = json!("^[A-Za-z0-9_-]+$");
    let mut schema = closed(
        "A Runoff chain spec.",
        &["$schema", "bootNodes", "properties"],
        json!({
            "$schema": { "description": "Where an editor finds this schema.", "type": "string" },
            "formatVersion": number("The version of the file format.", 1..=FORMAT_VERSION),
            "name": label("What wallets show."),
            "id": id,
            "chainType": { "description": "Live refuses development keys.", "enum": ChainType::ALL.map(ChainType::name) },
            "bootNodes": {
                "description": "Nodes to dial, each like /dns/example.org/tcp/30333/p2p/12D3KooW…",
                "type": ["array", "null"],
                "items": { "type": "string" },
            },
            "properties": {
                "description": "Hints for wallets.",
                "type": ["object", "null"],
                "properties": {
                    "ss58Format": number("The prefix of addresses.", 0..=MAX_SS58_PREFIX),
                    "tokenDecimals": number("How many of an amount's digits follow the point.", 0..=u128::MAX.ilog10()),
                    "tokenSymbol": label("The token's short name."),
                },
            },
            "consensus": consensus,
            "genesis": { "description": "A section for each pallet. Amounts are strings.", "type": "object" },
        }),
    );
    schema["$schema"] = json!("http://json-schema.org/draft-07/schema#");
    schema
}

/// An object with no keys but `properties`, and all of those but the `optional` ones.
fn closed(description: &str, optional: &[&str], properties: Value) -> Value {
    let keys = properties.as_object().into_iter().flat_map(|properties| properties.keys());
    json!({
        "description": description,
        "type": "object",
        "required": Vec::from_iter(keys.filter(|key| !optional.contains(&key.as_str()))),
        "additionalProperties": false,
        "properties": properties,
    })
}

fn number<T: serde::Serialize>(description: &str, range: RangeInclusive<T>) -> Value {
    json!({ "description": description, "type": "integer", "minimum": range.start(), "maximum": range.end() })
}

fn label(description: &str) -> Value {
    json!({ "description": description, "type": "string", "minLength": 1, "maxLength": 128 })
}

fn bytes(description: &str, count: usize) -> Value {
    json!({ "description": description, "type": "string", "pattern": format!("^(0[xX])?[0-9a-fA-F]{{{}}}$", 2 * count) })
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::ChainSpec;
    use crate::tests::sample;

    /// The reader's complaint about the sample once `pointer` is set to `value`, or removed.
    fn complaint(pointer: &str, value: Option<Value>) -> Option<String> {
        let mut file = full_sample();
        let (parent, key) = pointer.rsplit_once('/').unwrap();
        match (file.pointer_mut(parent).unwrap(), value) {
            (Value::Array(items), Some(value)) => items[0] = value,
            (parent, Some(value)) => parent[key] = value,
            (parent, None) => drop(parent.as_object_mut().unwrap().remove(key)),
        }
        ChainSpec::from_document(file).err().map(|error| error.to_string())
    }

    fn full_sample() -> Value {
        let mut file: Value = serde_json::from_str(&sample().to_json()).unwrap();
        // So that no bound of one of these is cut short by the other.
        (file["consensus"]["slotMs"], file["consensus"]["maxIdleMs"]) = (json!(1), json!(LONGEST_IDLE_MS));
        (file["$schema"], file["properties"]["tokenDecimals"]) = (json!("schema.json"), json!(12));
        file
    }

    /// Tries the reader on both sides of every rule that `schema` has for the value at `pointer`.
    fn compare(schema: &Value, pointer: &str) {
        let takes = |value: Value| complaint(pointer, Some(value)).is_none();
        let present = full_sample().pointer(pointer).unwrap_or_else(|| panic!("the sample lacks {pointer}")).clone();
        for (keyword, rule) in schema.as_object().unwrap() {
            let bound = rule.as_i64().unwrap_or_default();
            let text = |length: i64| json!("a".repeat(length as usize));
            let holds = match keyword.as_str() {
                "description" | "$schema" | "required" => true,
                "type" if pointer.is_empty() => true,
                "type" => {
                    let kinds = ["string", "integer", "array", "object"];
                    let examples = kinds.into_iter().zip([json!("a"), json!(1), json!([]), json!({})]);
                    let mut others = examples.filter(|(kind, _)| !rule.to_string().contains(kind));
                    others.all(|(_, example)| !takes(example)) && !takes(json!(true))
                }
                "minimum" => takes(json!(bound)) && !takes(json!(bound - 1)),
                "maximum" => (takes(json!(bound)) || pointer.ends_with("leadersPerSlot")) && !takes(json!(bound + 1)),
                "minLength" => takes(text(bound)) && !takes(text(bound - 1)),
                "maxLength" => takes(text(bound)) && !takes(text(bound + 1)),
                "minItems" => !takes(json!(vec![&present[0]; bound as usize - 1])),
                "maxItems" => complaint(pointer, Some(json!([]))).unwrap().contains(&format!("to {bound} validators")),
                "enum" => {
                    let choices = rule.as_array().unwrap();
                    let listed = Vec::from_iter(choices.iter().map(Value::to_string)).join(", ");
                    choices.iter().cloned().all(takes)
                        && complaint(pointer, Some(json!(""))).unwrap().contains(&format!("of {listed}, not"))
                }
                "pattern" => match present.as_str().unwrap().strip_prefix("0x") {
                    Some(digits) => rule.to_string().contains(&format!("{{{}}}", digits.len())) && takes(json!(digits)),
                    None => takes(json!("aZ9_-")) && !takes(json!("a.b")),
                },
                "items" => {
                    compare(rule, &format!("{pointer}/0"));
                    true
                }
                "properties" => rule.as_object().unwrap().iter().all(|(key, property)| {
                    let pointer = format!("{pointer}/{key}");
                    compare(property, &pointer);
                    let is_required = schema["required"].as_array().is_some_and(|keys| keys.contains(&json!(key)));
                    complaint(&pointer, None).is_some() == is_required
                }),
                "additionalProperties" => {
                    let refusal = complaint(&format!("{pointer}/surplus"), Some(json!(1))).unwrap();
                    let mut known = Vec::from_iter(refusal.split_once("here are ").unwrap().1.split(", "));
                    known.sort_unstable();
                    schema["properties"].as_object().unwrap().keys().eq(known)
                }
                _ => panic!("teach this test the keyword {keyword}"),
            };
            assert!(holds, "the reader and the schema differ on {keyword} at {pointer:?}");
        }
    }

    #[test]
    fn the_schema_says_what_the_reader_does() {
        compare(&schema(), "");
    }
}
