//! Metadata, and what is read and written by it.

use runoff_metadata::{Metadata, Outcome};

use crate::chain::FIXTURE;

/// Reads `bytes` as each thing that `metadata` describes, and says whether any fitted.
fn read_as_everything(metadata: &Metadata, bytes: &[u8]) -> bool {
    let mut fitted = metadata.call_to_json(bytes).is_ok() | metadata.describe_error(bytes).is_ok();
    fitted |= metadata.records(bytes).and_then(|records| Outcome::of(&records, 0)).is_ok();
    for item in metadata.pallets().flat_map(|pallet| pallet.items()) {
        fitted |= item.value(Some(bytes)).is_ok() | item.keys_in(bytes).is_ok();
    }
    fitted
}

/// Metadata from a node that a wallet does not trust, then bytes to read by it.
pub mod description {
    use parity_scale_codec::{Decode, Encode};
    use runoff_runtime::Runtime;
    use runoff_testing::ALICE;

    use super::*;

    /// A small runtime's and the standard one's, with no prose to distract the fuzzer.
    pub fn seeds() -> Vec<Vec<u8>> {
        let call = FIXTURE.call("System remark hello");
        let seed = |runtime: &dyn Runtime| {
            let mut prefixed = frame_metadata::RuntimeMetadataPrefixed::decode(&mut runtime.metadata()).unwrap();
            let frame_metadata::RuntimeMetadata::V14(described) = &mut prefixed.1 else { unreachable!() };
            for registered in &mut described.types.types {
                registered.ty.docs.clear();
                if let scale_info::TypeDef::Variant(enumeration) = &mut registered.ty.type_def {
                    enumeration.variants.iter_mut().for_each(|variant| variant.docs.clear());
                }
            }
            [&prefixed.encode()[..], &call].join(crate::SEPARATOR)
        };
        vec![seed(&runoff_testing::basics().build()), seed(FIXTURE.genesis.runtime())]
    }

    /// Whatever it describes can be listed, read and written.
    pub fn run(bytes: &[u8]) -> bool {
        let mut parts = crate::parts(bytes);
        let Ok(metadata) = Metadata::decode(parts.next().unwrap_or_default()) else { return false };
        for pallet in metadata.pallets() {
            for call in pallet.calls() {
                drop((call.to_string(), call.encode(&["1"]), call.encode(&["[1]", "null"])));
            }
            pallet.items().for_each(|item| drop((item.to_string(), item.key(&["1"]), item.value(None))));
            pallet.constants().for_each(|constant| drop((constant.to_string(), constant.value())));
        }
        drop((metadata.account_key(&ALICE), metadata.account(&ALICE, None)));
        read_as_everything(&metadata, parts.next().unwrap_or_default())
    }
}

/// Calls, events, keys and values, by the standard runtime's metadata.
pub mod values {
    use runoff_primitives::Terms;
    use runoff_testing::ALICE;

    use super::*;

    /// Every pallet's calls, and what they leave in the state.
    pub fn seeds() -> Vec<Vec<u8>> {
        let mut seeds = std::collections::BTreeSet::new();
        for calls in FIXTURE.scripts() {
            let mut chain = FIXTURE.genesis.clone();
            let extrinsic = chain.sign_bytes(ALICE, &calls[0], Terms::immortal(0));
            chain.block(&[extrinsic]);
            let written = chain.last_block().changes.clone().into_iter();
            seeds.extend(written.flat_map(|(key, value)| value.into_iter().chain([key])).chain(calls));
        }
        seeds.into_iter().filter(|seed| read_as_everything(&FIXTURE.metadata, seed)).collect()
    }

    /// A call's JSON encodes to the same call.
    pub fn run(bytes: &[u8]) -> bool {
        let metadata = &FIXTURE.metadata;
        // JSON's parser takes less nesting than the reader, though more than a runtime.
        let text = metadata.call_to_json(bytes).map(|call| call.to_string()).ok();
        if let Some(text) = text.filter(|text| serde_json::from_str::<serde_json::Value>(text).is_ok()) {
            let wrapped = metadata.pallet("Sudo").and_then(|sudo| sudo.call("sudo")?.encode(&[&text]));
            assert_eq!(wrapped.map(|call| call[2..].to_vec()), Ok(bytes.to_vec()), "{text}");
        }
        read_as_everything(metadata, bytes)
    }
}

/// A call or a storage key as people write it: a pallet, a name, and the arguments.
pub mod words {
    use super::*;

    /// Every pallet's calls, and a map's key.
    pub fn seeds() -> Vec<Vec<u8>> {
        let calls = FIXTURE.scripts().concat();
        let as_json = |call: &Vec<u8>| format!("Sudo sudo {}", FIXTURE.metadata.call_to_json(call).unwrap());
        let keys = ["System Account //Bob".into(), format!("Assets Account 1 {}", runoff_testing::BOB)];
        calls.iter().map(as_json).chain(keys).map(String::into_bytes).collect()
    }

    /// What is written can be read.
    pub fn run(bytes: &[u8]) -> bool {
        let (metadata, text) = (&FIXTURE.metadata, String::from_utf8_lossy(bytes));
        let [pallet, name, arguments @ ..] = &Vec::from_iter(text.split(' '))[..] else { return false };
        let Ok(pallet) = metadata.pallet(pallet) else { return false };
        if let Ok(item) = pallet.item(name) {
            let Ok(key) = item.key(arguments) else { return false };
            assert_eq!(item.keys_in(&key.bytes).is_ok(), key.is_whole);
            return true;
        }
        let Ok(call) = pallet.call(name).and_then(|call| call.encode(arguments)) else { return false };
        // A call in hex is checked alone, so the one around it may be too deep.
        metadata.call_to_json(&call).inspect_err(|error| assert!(error.to_string().contains("too deep"))).is_ok()
    }
}
