use runoff_consensus::crypto::PublicKeys;
use runoff_consensus::{Committee, Params};
use runoff_primitives::hex;
use serde_json::{Value, json};

use crate::{ChainSpec, ChainType, Consensus};

fn keys(seed: &[u8]) -> PublicKeys {
    PublicKeys::deal(Committee::new(4).unwrap(), seed).0
}

pub(crate) fn sample() -> ChainSpec {
    ChainSpec {
        name: "Café 🗳".into(),
        id: "cafe".into(),
        chain_type: ChainType::Local,
        boot_nodes: vec!["an address".into()],
        properties: json!({"ss58Format": 42, "tokenSymbol": "CAF", "logo": "cup"}).as_object().unwrap().clone(),
        consensus: Consensus { params: Params::default(), keys: keys(b"sample") },
        genesis: json!({"balances": {"total": "5"}}),
    }
}

/// The sample, with the value at `pointer` set.
fn with(pointer: &str, value: Value) -> String {
    let mut document: Value = serde_json::from_str(&sample().to_json()).unwrap();
    let (parent, key) = pointer.rsplit_once('/').unwrap();
    document.pointer_mut(parent).unwrap()[key] = value;
    document.to_string()
}

#[track_caller]
fn assert_refused(file: impl AsRef<[u8]>, expected: &str) {
    let message = ChainSpec::from_bytes(file.as_ref()).unwrap_err().to_string();
    assert!(message.contains(expected), "{message:?} lacks {expected:?}");
}

#[test]
fn a_spec_reads_back_from_every_unicode_encoding() {
    let plain = sample().to_json();
    for text in [plain.clone(), format!("\u{feff}{}\u{1a}", plain.replace('\n', "\r\n"))] {
        let files: [Vec<u8>; 5] = [
            text.clone().into_bytes(),
            text.encode_utf16().flat_map(u16::to_le_bytes).collect(),
            text.encode_utf16().flat_map(u16::to_be_bytes).collect(),
            text.chars().map(u32::from).flat_map(u32::to_le_bytes).collect(),
            text.chars().map(u32::from).flat_map(u32::to_be_bytes).collect(),
        ];
        for file in files {
            assert_eq!(ChainSpec::from_bytes(&file).unwrap().to_json(), plain);
        }
    }
}

#[test]
fn a_file_that_is_not_plain_json_is_refused_with_the_cause() {
    let good = sample().to_json();
    assert_refused(b"{\n\"name\": \"Caf\xe9\"}", "line 2 has the byte 0xe9, which is not UTF-8");
    assert_refused(b"\xff\xfe{\0}", "damaged UTF-16");
    assert_refused(" \n", "the file is empty");
    assert_refused("[]", "the top level: it must be an object, not a list");
    assert_refused(&good[..good.len() - 3], "cut short");
    assert_refused(format!("```json\n{good}```"), "remove the ``` lines");
    assert_refused(good.repeat(2), "trailing characters");
    assert_refused(format!("// ours\n{good}"), "JSON has no comments");
    assert_refused(good.replace("\"id\"", "“id”"), "straight double quotes");
    assert_refused(good.replace("\"total\"", "\"total\": \"9\", \"total\""), "genesis.balances.total is repeated");
    assert_refused("[".repeat(10_000), "recursion limit");
}

#[test]
fn each_wrong_field_is_named() {
    let first_signer = hex::encode(sample().consensus.signing_keys()[0]);
    for (pointer, value, expected) in [
        ("/formatVersion", json!(2), "formatVersion: it is 2, and this binary reads only 1"),
        ("/formatVersion", json!(0), "formatVersion: it must be"),
        ("/name", json!("two\nlines"), "name: it must be one line"),
        ("/id", json!("../up"), "id: it may hold only"),
        ("/chainType", json!("live"), "chainType: it must be one of \"Development\", \"Local\", \"Live\""),
        ("/bootNodes", json!([7]), "bootNodes[0]: it must be a string, not 7"),
        ("/\u{1b}[2J", json!(1), "\\u{1b}[2J: unknown key; the keys here are $schema, formatVersion, name"),
        ("/properties/tokenDecimal", json!(12), "did you mean tokenDecimals?"),
        ("/properties/ss58Format", json!(16_384), "properties.ss58Format: it must be"),
        ("/genesis", json!(null), "genesis: it must be an object"),
        ("/consensus/slot_ms", json!(100), "consensus.slot_ms: unknown key; did you mean slotMs?"),
        ("/consensus/slotMs", json!(0), "consensus.slotMs: it must be a whole number from 1 to 60000, not 0"),
        ("/consensus/slotMs", json!("100"), "not the string \"100\""),
        ("/consensus/slotMs", json!(99.5), "not 99.5"),
        ("/consensus/leadersPerSlot", json!(5), "leadersPerSlot: it must be a whole number from 1 to 4"),
        ("/consensus/maxIdleMs", json!(99), "maxIdleMs: it must be a whole number from 100 to"),
        ("/consensus/maxUnaccepted", json!(0), "consensus.maxUnaccepted: it must be"),
        ("/consensus/maxBlockBytes", json!((1u64 << 32) + (1 << 20)), "consensus.maxBlockBytes: it must be"),
        ("/consensus/spread", json!("flood"), "consensus.spread: it must be one of"),
        ("/consensus/validators", json!([]), "consensus.validators: a chain needs from 1"),
        ("/consensus/validators", json!([{}]), "consensus.validators[0].signingKey: it is missing"),
        ("/consensus/validators/1/coinKey", json!("0x00"), "validators[1].coinKey: bad hex: expected 96 bytes"),
        ("/consensus/validators/1/coinKey", json!(hex::encode([1; 96])), "validators[1].coinKey: the coin key"),
        ("/consensus/validators/2/signingKey", json!(first_signer), "validators[2].signingKey: validators 0 and 2"),
        ("/consensus/coinGroupKey", json!(hex::encode(keys(b"other").group_key())), "not shares of the group key"),
    ] {
        assert_refused(with(pointer, value), expected);
    }
}

#[test]
fn the_consensus_hash_covers_every_value_of_its_section_and_no_spelling() {
    let hash = |pointer, value| ChainSpec::from_bytes(with(pointer, value).as_bytes()).unwrap().consensus.hash();
    let original = sample().consensus.hash();
    for (pointer, value) in [
        ("/consensus/slotMs", json!(101)),
        ("/consensus/leadersPerSlot", json!(2)),
        ("/consensus/maxIdleMs", json!(500)),
        ("/consensus/maxUnaccepted", json!(8)),
        ("/consensus/maxBlockBytes", json!(100_000)),
        ("/consensus/spread", json!("gossip")),
        ("/consensus/validators/3/signingKey", json!(hex::encode(keys(b"other").validators()[0].signing_key))),
    ] {
        assert_ne!(hash(pointer, value), original, "{pointer}");
    }
    let shouted = hex::encode(sample().consensus.keys.group_key()).to_uppercase();
    assert_eq!(hash("/consensus/coinGroupKey", json!(shouted)), original);
}
