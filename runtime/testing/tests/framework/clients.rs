//! What Substrate's clients read: the metadata and the runtime's functions.

use frame_metadata::v14::{RuntimeMetadataV14, StorageEntryModifier};
use frame_metadata::{RuntimeMetadata, RuntimeMetadataPrefixed};
use parity_scale_codec::{Decode, DecodeAll, Encode};
use runoff_primitives::{Hash, Terms};
use runoff_runtime::{ApiError, DispatchError, ModuleError, PalletRuntime, Runtime, Version};
use runoff_testing::{ALICE, account};
use scale_info::TypeDef;

use crate::probe::{Call, Ending, MAX_LOAD};
use crate::{chain, pallets, pay_bob, runtime};

fn metadata(runtime: &PalletRuntime) -> RuntimeMetadataV14 {
    let RuntimeMetadataPrefixed(0x6174_656d, RuntimeMetadata::V14(metadata)) =
        DecodeAll::decode_all(&mut runtime.metadata()).unwrap()
    else {
        panic!("not version 14")
    };
    metadata
}

#[test]
fn types_have_the_paths_and_parameters_that_clients_look_for() {
    let metadata = metadata(&runtime());
    for (path, parameters) in [
        ("sp_core::crypto::AccountId32", ""),
        ("primitive_types::H256", ""),
        ("sp_runtime::multiaddress::MultiAddress", "AccountId"),
        ("sp_runtime::generic::era::Era", ""),
        ("sp_runtime::generic::unchecked_extrinsic::UncheckedExtrinsic", "Address Call Signature Extra"),
        ("sp_runtime::MultiSignature", ""),
        ("sp_weights::weight_v2::Weight", ""),
        ("sp_runtime::DispatchError", ""),
        ("sp_runtime::generic::digest::DigestItem", ""),
        ("frame_system::EventRecord", "E T"),
        ("runoff_runtime::RuntimeEvent", ""),
        ("runoff_runtime::RuntimeCall", ""),
        ("runoff_balances::pallet::Call", ""),
        ("runoff_balances::pallet::Event", ""),
    ] {
        let found = Vec::from_iter(metadata.types.types.iter().filter(|ty| ty.ty.path.segments.join("::") == path));
        assert_eq!(found.len(), 1, "{path}");
        let names = Vec::from_iter(found[0].ty.type_params.iter().map(|parameter| &parameter.name[..]));
        assert!(names.join(" ").starts_with(parameters), "{path}");
    }
    let extensions = Vec::from_iter(metadata.extrinsic.signed_extensions.iter().map(|e| &e.identifier[..]));
    let expected = "CheckSpecVersion CheckTxVersion CheckGenesis CheckMortality CheckNonce ChargeTransactionPayment";
    assert_eq!(extensions.join(" "), expected);
}

#[test]
fn a_pallet_is_described_by_its_types_and_doc_comments() {
    let metadata = metadata(&pallets().set(&MAX_LOAD, 3).build());
    let probe = metadata.pallets.last().unwrap();
    let notes = &probe.storage.as_ref().unwrap().entries[0];
    assert_eq!(
        (&probe.name[..], probe.index, &notes.name[..], &notes.docs[0][..]),
        ("Probe", 9, "Notes", "What was written.")
    );
    assert_eq!(notes.modifier, StorageEntryModifier::Optional);
    assert_eq!((&probe.constants[0].name[..], &probe.constants[0].value), ("MaxLoad", &3u32.encode()));
    let TypeDef::Variant(calls) = &metadata.types.resolve(probe.calls.as_ref().unwrap().ty.id).unwrap().type_def else {
        panic!("not an enum")
    };
    let first = &calls.variants[0];
    assert_eq!((&first.name[..], &first.docs[0][..]), ("write_note", "Writes a note, then ends as told."));
}

#[test]
fn the_version_is_the_same_everywhere_and_lists_its_apis() {
    let chain = chain();
    let (version, metadata) = (chain.runtime().version(), metadata(chain.runtime()));
    let constant = |name| &metadata.pallets[0].constants.iter().find(|constant| constant.name == name).unwrap().value;
    assert_eq!(&Version::decode(&mut &constant("Version")[..]).unwrap(), version);
    assert_eq!((constant("BlockHashCount"), constant("SS58Prefix")), (&4096u32.encode(), &42u16.encode()));
    assert_eq!(&chain.query::<Version>("Core_version", ()), version);
    let apis = serde_json::json!(version)["apis"].to_string();
    for api in [
        r#"["0xdf6acb689907609b",5]"#,
        r#"["0x37e397fc7c91f5e4",2]"#,
        r#"["0xbc9d89904f5b923f",1]"#,
        r#"["0x37c8bb1350a9a2a8",4]"#,
        r#"["0xd2bc9897eed08f15",3]"#,
    ] {
        assert!(apis.contains(api), "{apis} lacks {api}");
    }
}

#[test]
fn built_in_functions_answer_in_substrates_encoding() {
    let mut chain = chain();
    chain.call(ALICE, pay_bob(1)).unwrap();
    assert_eq!(chain.query::<u32>("AccountNonceApi_account_nonce", ALICE), 1);
    assert_eq!(chain.query::<Vec<u32>>("Metadata_metadata_versions", ()), [14]);
    let at_version = |version: u32| chain.query::<Option<Vec<u8>>>("Metadata_metadata_at_version", version);
    assert_eq!((at_version(14).as_deref(), at_version(15)), (Some(chain.runtime().metadata()), None));

    type Tags = Vec<Vec<u8>>;
    let validate = |who, nonce| -> Result<(u64, Tags, Tags, u64, bool), [u8; 2]> {
        let extrinsic =
            chain.sign_bytes(who, &chain.nest(pay_bob(1)).encode(), Terms { tip: 9, ..Terms::immortal(nonce) });
        chain.query("TaggedTransactionQueue_validate_transaction", (2u8, extrinsic, Hash::default()))
    };
    let tag = |nonce: u32| vec![(ALICE, nonce).encode()];
    assert_eq!(validate(ALICE, 2), Ok((9, tag(1), tag(2), u64::MAX, true)));
    assert_eq!((validate(ALICE, 0), validate(account("Nobody"), 0)), (Err([0, 3]), Err([0, 1])));

    let dry_run: Result<Result<(), DispatchError>, [u8; 2]> =
        chain.query("BlockBuilder_apply_extrinsic", chain.sign(ALICE, pay_bob(u128::MAX)));
    assert_eq!(dry_run, Ok(Err(DispatchError::Module(ModuleError { index: 2, error: [0; 4] }))));
}

#[test]
fn a_pallets_function_answers_or_says_why_not() {
    let mut chain = chain();
    chain.call(ALICE, Call::WriteNote { key: 4, ending: Ending::Succeed }).unwrap();
    let ask = |name, input: &[u8]| chain.runtime().call(chain.at(), name, input);
    assert_eq!(ask("ProbeApi_note", &[4]).unwrap(), [1]);
    assert!(matches!(ask("ProbeApi_note", &[5]), Err(ApiError::Failed(_))));
    assert!(matches!(ask("ProbeApi_note", &[4, 4]), Err(ApiError::BadInput(_))));
    assert!(matches!(ask("ProbeApi_other", &[]), Err(ApiError::UnknownFunction(_))));
}
