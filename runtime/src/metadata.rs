//! Metadata V14, with the type paths that Substrate's clients look for.

use frame_metadata::RuntimeMetadataPrefixed;
use frame_metadata::v14::{
    ExtrinsicMetadata, PalletMetadata, PalletStorageMetadata, RuntimeMetadataV14, SignedExtensionMetadata,
};
use parity_scale_codec::{Compact, Encode};
use runoff_primitives::{EXTRINSIC_VERSION, Era, Hash, MultiAddress, MultiSignature};
use scale_info::build::Fields;
use scale_info::{Field, MetaType, Path, Type, TypeDef, TypeDefVariant, TypeInfo, TypeParameter, Variant, meta_type};

use crate::table::{Entry, Table, variants};
use crate::{RuntimeCall, guard, names};

/// Our types' paths, and the paths by which clients recognise them.
const SUBSTRATE_PATHS: [(&str, &str); 10] = [
    ("runoff_runtime::weight::Weight", "sp_weights::weight_v2::Weight"),
    ("runoff_runtime::weight::DispatchInfo", "frame_support::dispatch::DispatchInfo"),
    ("runoff_runtime::failure::DispatchError", "sp_runtime::DispatchError"),
    ("runoff_runtime::failure::ModuleError", "sp_runtime::ModuleError"),
    ("runoff_runtime::events::EventRecord", "frame_system::EventRecord"),
    ("runoff_runtime::events::Phase", "frame_system::Phase"),
    ("runoff_runtime::interface::version::Version", "sp_version::RuntimeVersion"),
    ("runoff_runtime::metadata::Runtime", "runoff_runtime::Runtime"),
    ("runoff_primitives::header::Digest", "sp_runtime::generic::digest::Digest"),
    ("runoff_primitives::header::DigestItem", "sp_runtime::generic::digest::DigestItem"),
];

/// The metadata of `table`, which must be the running runtime.
pub(crate) fn encode(table: &Table) -> Vec<u8> {
    let pallets = table.pallets.iter().map(|pallet| describe(table, pallet)).collect();
    let extrinsic =
        ExtrinsicMetadata { ty: meta_type::<Envelope>(), version: EXTRINSIC_VERSION, signed_extensions: extensions() };
    let mut metadata = RuntimeMetadataV14::new(pallets, extrinsic, meta_type::<Runtime>());
    for registered in &mut metadata.types.types {
        let path = &mut registered.ty.path.segments;
        if let Some((_, known)) = SUBSTRATE_PATHS.iter().find(|(ours, _)| *ours == path.join("::")) {
            *path = known.split("::").map(Into::into).collect();
        }
        // The Python client takes `x::Call` and `x::runtime::Event` for the enums of the whole runtime.
        if path.last().is_some_and(|name| name == "Call" || name == "Event") {
            path.insert(path.len() - 1, "pallet".into());
        }
        box_inner_calls(&mut registered.ty.type_def);
    }
    for pallet in &mut metadata.pallets {
        let storage = pallet.storage.iter_mut().flat_map(|storage| &mut storage.entries).map(|item| &mut item.name);
        for name in storage.chain(pallet.constants.iter_mut().map(|item| &mut item.name)) {
            *name = names::item(name);
        }
        if let Some(calls) = &pallet.calls
            && let TypeDef::Variant(calls) = &mut metadata.types.types[calls.ty.id as usize].ty.type_def
        {
            calls.variants.iter_mut().for_each(|call| call.name = names::call(&call.name));
        }
    }
    RuntimeMetadataPrefixed::from(metadata).encode()
}

/// A call may hold a call, and subxt's generated types compile only if that field's type is named as a `Box`.
fn box_inner_calls(definition: &mut TypeDef<scale_info::form::PortableForm>) {
    let fields = match definition {
        TypeDef::Composite(composite) => Vec::from_iter(&mut composite.fields),
        TypeDef::Variant(enumeration) => {
            enumeration.variants.iter_mut().flat_map(|variant| &mut variant.fields).collect()
        }
        _ => return,
    };
    for name in fields.into_iter().filter_map(|field| field.type_name.as_mut()) {
        if name.contains("RuntimeCall") && !name.contains("Box<") && !name.contains("Vec<") {
            *name = format!("Box<{name}>");
        }
    }
}

fn inhabited(enumeration: MetaType) -> Option<MetaType> {
    variants(enumeration).filter(|variants| !variants.is_empty()).map(|_| enumeration)
}

fn describe(table: &Table, pallet: &Entry) -> PalletMetadata {
    let (entries, mut constants) = (pallet.declared.storage.clone(), pallet.declared.constants.clone());
    for constant in &mut constants {
        if let Some(setting) = table.settings.iter().find(|set| (set.pallet, set.name) == (pallet.name, constant.name))
        {
            constant.value.clone_from(&setting.encoded);
        }
    }
    PalletMetadata {
        name: pallet.name,
        storage: (!entries.is_empty()).then_some(PalletStorageMetadata { prefix: pallet.name, entries }),
        calls: inhabited(pallet.calls).map(Into::into),
        event: inhabited(pallet.events).map(Into::into),
        constants,
        error: inhabited(pallet.errors).map(Into::into),
        index: pallet.index,
    }
}

/// An enum with a variant for each pallet of the running runtime.
fn of_every_pallet(name: &'static str, part: fn(&Entry) -> MetaType) -> Type {
    let table = guard::running().expect("only a runtime can describe its calls and events");
    let variants = table.pallets.iter().filter_map(|pallet| {
        let field = Field::new(None, inhabited(part(pallet))?, None, Vec::new());
        Some(Variant::new(pallet.name, vec![field], pallet.index, Vec::new()))
    });
    Type::new(Path::new(name, "runoff_runtime"), [], TypeDefVariant::new(variants), Vec::new())
}

impl TypeInfo for RuntimeCall {
    type Identity = Self;

    fn type_info() -> Type {
        of_every_pallet("RuntimeCall", |pallet| pallet.calls)
    }
}

pub(crate) struct RuntimeEvent;

impl TypeInfo for RuntimeEvent {
    type Identity = Self;

    fn type_info() -> Type {
        of_every_pallet("RuntimeEvent", |pallet| pallet.events)
    }
}

#[derive(TypeInfo)]
struct Runtime;

/// Names each signed extension, with what it adds to a transaction and what it adds to the signed payload only.
macro_rules! signed_extensions {
    ($($name:ident($($carried:ty)?) signs $implied:ty;)*) => {
        $(
            #[derive(TypeInfo)]
            #[allow(dead_code, reason = "only its shape is used")]
            struct $name($($carried)?);
        )*

        type Extra = ($($name),*);

        fn extensions() -> Vec<SignedExtensionMetadata> {
            vec![$(SignedExtensionMetadata {
                identifier: stringify!($name),
                ty: meta_type::<$name>(),
                additional_signed: meta_type::<$implied>(),
            }),*]
        }
    };
}

signed_extensions! {
    CheckSpecVersion() signs u32;
    CheckTxVersion() signs u32;
    CheckGenesis() signs Hash;
    CheckMortality(Era) signs Hash;
    CheckNonce(Compact<u32>) signs ();
    ChargeTransactionPayment(Compact<u128>) signs ();
}

struct Envelope;

impl TypeInfo for Envelope {
    type Identity = Self;

    fn type_info() -> Type {
        let parameters = [
            ("Address", meta_type::<MultiAddress>()),
            ("Call", meta_type::<RuntimeCall>()),
            ("Signature", meta_type::<MultiSignature>()),
            ("Extra", meta_type::<Extra>()),
        ];
        Type::builder()
            .path(Path::new("UncheckedExtrinsic", "sp_runtime::generic::unchecked_extrinsic"))
            .type_params(parameters.map(|(name, ty)| TypeParameter::new(name, Some(ty))))
            .composite(Fields::unnamed().field(|field| field.ty::<Vec<u8>>()))
    }
}
