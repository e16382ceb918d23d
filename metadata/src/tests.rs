use frame_metadata::v14::*;
use parity_scale_codec::{Compact, Encode};
use runoff_primitives::{Hash, MultiAddress, blake2_128, twox_64, twox_128};
use scale_info::{TypeInfo, meta_type};
use serde_json::json;

use super::*;

const BOB: &str = "5FHneW46xGXgs5mUiveU4sbTyGBzmstUspZC92UhjJM694ty";

#[derive(Encode, TypeInfo)]
enum RuntimeCall {
    #[codec(index = 7)]
    System(SystemCall),
}

#[derive(Encode, TypeInfo)]
enum SystemCall {
    #[codec(index = 3)]
    PayOut {
        to: MultiAddress,
        amount: Compact<u128>,
        memo: Option<Vec<u8>>,
    },
    Mixed {
        small: i16,
        large: i64,
        flag: bool,
        pair: (u8, String),
        side: Side,
        hash: Hash,
    },
    Batch {
        calls: Vec<RuntimeCall>,
    },
}

#[derive(Encode, TypeInfo)]
enum Side {
    Left,
    Right { by: u32 },
}

#[derive(Encode, TypeInfo)]
struct ModuleError(u8, [u8; 4]);

#[derive(Encode, TypeInfo)]
enum DispatchError {
    Module(ModuleError),
}

#[derive(Encode, TypeInfo)]
enum SystemEvent {
    ExtrinsicSuccess,
    ExtrinsicFailed { dispatch_error: DispatchError },
    Paid { to: Vec<AccountId> },
}

#[derive(Encode, TypeInfo)]
enum RuntimeEvent {
    System(SystemEvent),
}

#[derive(Encode, TypeInfo)]
struct EventRecord((u8, u32), RuntimeEvent, Vec<Hash>);

#[derive(TypeInfo)]
#[expect(dead_code, reason = "only its shape is used")]
enum SystemError {
    /// There is too little.
    Short,
}

#[derive(TypeInfo)]
#[expect(dead_code, reason = "only its shape is used")]
struct Endless(Box<Endless>);

fn encoded_metadata() -> Vec<u8> {
    let entry = |name, ty| StorageEntryMetadata {
        name,
        modifier: StorageEntryModifier::Default,
        ty,
        default: vec![9, 0, 0, 0],
        docs: vec![],
    };
    let hashers = vec![StorageHasher::Twox64Concat, StorageHasher::Blake2_128Concat];
    let entries = vec![
        entry("Events", StorageEntryType::Plain(meta_type::<Vec<EventRecord>>())),
        entry(
            "Held",
            StorageEntryType::Map { hashers, key: meta_type::<(u32, AccountId)>(), value: meta_type::<u32>() },
        ),
        entry("Endless", StorageEntryType::Plain(meta_type::<Endless>())),
        entry("Nothings", StorageEntryType::Plain(meta_type::<Vec<()>>())),
    ];
    let system = PalletMetadata {
        name: "System",
        storage: Some(PalletStorageMetadata { prefix: "System", entries }),
        calls: Some(meta_type::<SystemCall>().into()),
        event: Some(meta_type::<SystemEvent>().into()),
        constants: vec![],
        error: Some(meta_type::<SystemError>().into()),
        index: 7,
    };
    let extrinsic = ExtrinsicMetadata { ty: meta_type::<()>(), version: 4, signed_extensions: vec![] };
    let mut described = RuntimeMetadataV14::new(vec![system], extrinsic, meta_type::<()>());
    for path in described.types.types.iter_mut().map(|registered| &mut registered.ty.path.segments) {
        if let Some(name) = path.last().filter(|name| ["RuntimeCall", "ModuleError"].contains(&name.as_str())) {
            *path = vec!["sp_runtime".into(), name.clone()];
        }
    }
    RuntimeMetadataPrefixed::from(described).encode()
}

fn metadata() -> Metadata {
    Metadata::decode(&encoded_metadata()).unwrap()
}

fn encode(call: &str, arguments: &[&str]) -> Result<Vec<u8>, Error> {
    metadata().pallet("system")?.call(call)?.encode(arguments)
}

fn pay_out(memo: Option<&[u8]>) -> RuntimeCall {
    let to = BOB.parse::<AccountId>().unwrap().into();
    RuntimeCall::System(SystemCall::PayOut { to, amount: u128::MAX.into(), memo: memo.map(Vec::from) })
}

fn mixed(side: Side) -> RuntimeCall {
    let (pair, hash) = ((255, "é".into()), Hash([0xab; 32]));
    RuntimeCall::System(SystemCall::Mixed { small: -2, large: i64::MIN, flag: true, pair, side, hash })
}

fn batch() -> RuntimeCall {
    RuntimeCall::System(SystemCall::Batch {
        calls: vec![pay_out(None), mixed(Side::Left), mixed(Side::Right { by: 4 })],
    })
}

#[test]
fn words_are_encoded_as_rust_encodes_the_values() {
    let most = u128::MAX.to_string();
    for (word, memo) in [("null", None), ("hi", Some(&b"hi"[..])), ("0xAb", Some(&[0xab])), ("[x", Some(b"[x"))] {
        assert_eq!(encode("pay_out", &["//Bob", &most, word]), Ok(pay_out(memo).encode()));
    }
    let (least, hash) = (i64::MIN.to_string(), Hash([0xab; 32]).to_string());
    assert_eq!(
        encode("mixed", &["-2", &least, "true", r#"[255, "é"]"#, "left", &hash]),
        Ok(mixed(Side::Left).encode())
    );
}

#[test]
fn what_is_decoded_can_be_encoded_again() {
    let json = metadata().call_to_json(&batch().encode()).unwrap();
    let calls = &json["args"]["calls"];
    let args = json!({ "to": BOB, "amount": u128::MAX.to_string(), "memo": null });
    assert_eq!(calls[0], json!({ "pallet": "System", "name": "PayOut", "args": args }));
    assert_eq!((&calls[2]["args"]["small"], &calls[2]["args"]["side"]), (&json!(-2), &json!({ "Right": { "by": 4 } })));
    assert_eq!(encode("batch", &[&calls.to_string()]), Ok(batch().encode()));
}

#[test]
fn a_bad_argument_is_named() {
    let fault = |call, arguments: &[&str]| encode(call, arguments).unwrap_err().to_string();
    assert_eq!(fault("pay", &[]), r#"there is no call named "pay"; there are: PayOut, Mixed, Batch"#);
    assert_eq!(fault("PayOut", &[]), "PayOut(to: address, amount: u128, memo: Option<bytes>) takes 3 arguments, not 0");
    assert!(fault("PayOut", &[BOB, "-1", ""]).starts_with("amount: expected a whole number from 0 to"));
    assert!(fault("Mixed", &["32768"; 6]).starts_with("small: expected a whole number from -32768 to 32767"));
    let rounded = r#"[{"pallet": "System", "name": "PayOut", "args": ["//Bob", 18446744073709551617, null]}]"#;
    assert!(
        fault("Batch", &[rounded]).starts_with("calls: item 0: PayOut: item 1: expected a whole number, in quotes")
    );
}

#[test]
fn storage_keys_are_made_and_taken_apart() {
    let metadata = metadata();
    let held = metadata.pallet("System").unwrap().item("Held").unwrap();
    let (five, bob) = (5u32.encode(), BOB.parse::<AccountId>().unwrap().encode());
    let prefix = [&twox_128(b"System")[..], &twox_128(b"Held"), &twox_64(&five), &five].concat();
    let whole = [&prefix[..], &blake2_128(&bob), &bob].concat();
    assert_eq!(held.key(&["5"]), Ok(StorageKey { bytes: prefix, is_whole: false }));
    assert_eq!(held.keys_in(&whole), Ok(vec![json!(5), json!(BOB)]));
    assert_eq!(held.key(&["5", BOB]), Ok(StorageKey { bytes: whole, is_whole: true }));
    assert_eq!((held.value(None), held.value(Some(&five))), (Ok(json!(9)), Ok(json!(5))));
}

#[test]
fn events_tell_each_transactions_outcome_and_accounts() {
    let (metadata, bob) = (metadata(), BOB.parse().unwrap());
    let failed = SystemEvent::ExtrinsicFailed { dispatch_error: DispatchError::Module(ModuleError(7, [0; 4])) };
    let events = [(0, SystemEvent::Paid { to: vec![bob] }), (0, SystemEvent::ExtrinsicSuccess), (1, failed)];
    let stored =
        Vec::from(events.map(|(index, event)| EventRecord((0, index), RuntimeEvent::System(event), vec![]))).encode();
    let records = metadata.records(&stored).unwrap();
    assert_eq!(Vec::from_iter(records.iter().map(|record| record.accounts.clone())), [vec![bob], vec![], vec![]]);
    let [first, second, absent] = [0, 1, 2].map(|index| Outcome::of(&records, index));
    assert_eq!(first.map(|first| (first.success, first.events[0].fields.clone())), Ok((true, json!({ "to": [BOB] }))));
    assert_eq!(second.unwrap().error.unwrap(), "System.Short: There is too little.");
    assert!(absent.is_err(), "silence is not success");
}

#[test]
fn hostile_types_and_bytes_end_in_an_error() {
    let metadata = metadata();
    let item = |name| metadata.pallet("System").unwrap().item(name).unwrap();
    assert!(item("Endless").value(Some(&[])).is_err());
    assert!(item("Nothings").value(Some(&Compact(u32::MAX).encode())).is_err());
    let call = batch().encode();
    assert!((0..call.len()).all(|cut| metadata.call_to_json(&call[..cut]).is_err()));

    let (honest, mut still_read) = (encoded_metadata(), 0);
    for (place, flip) in (0..honest.len()).flat_map(|place| [(place, 1), (place, 4)]) {
        let mut damaged = honest.clone();
        damaged[place] ^= flip;
        still_read += usize::from(Metadata::decode(&damaged).is_ok_and(|damaged| damaged.call_to_json(&call).is_ok()));
    }
    assert!((1..2 * honest.len()).contains(&still_read));
}

#[test]
fn a_long_development_name_is_refused_before_any_key_is_derived() {
    assert!(parse_account("//Bob//stash", Scheme::default()).is_ok());
    let error = parse_account(&format!("//Bob{}", "/a".repeat(10_000)), Scheme::default()).unwrap_err();
    assert_eq!(error.to_string(), "a development name has at most 64 bytes");
}

#[test]
fn long_names_and_messages_are_not_copied_into_values() {
    let replaced = |old: &str, new: String| {
        let (honest, old) = (encoded_metadata(), old.encode());
        let at = honest.windows(old.len()).position(|window| window == old).unwrap();
        Metadata::decode(&[&honest[..at], &new.encode(), &honest[at + old.len()..]].concat())
    };
    for name in ["Left", "memo"] {
        assert!(replaced(name, "x".repeat(MAX_NAME_BYTES)).is_ok());
        assert!(replaced(name, "x".repeat(MAX_NAME_BYTES + 1)).unwrap_err().to_string().contains("a name of more"));
    }
    let wordy = replaced("There is too little.", "x".repeat(100_000)).unwrap();
    let failed = SystemEvent::ExtrinsicFailed { dispatch_error: DispatchError::Module(ModuleError(7, [0; 4])) };
    let stored = vec![EventRecord((0, 0), RuntimeEvent::System(failed), vec![])].encode();
    let error = Outcome::of(&wordy.records(&stored).unwrap(), 0).unwrap().error.unwrap();
    assert_eq!(error, format!("System.Short: {}", "x".repeat(512)));
}
