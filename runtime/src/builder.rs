//! A runtime as a list of pallets, and the checks that they fit together.

use std::collections::BTreeMap;

use parity_scale_codec::Encode;
use scale_info::TypeInfo;

use crate::built_in::BUILT_IN_APIS;
use crate::table::{Entry, SystemEntry, Table, variants};
use crate::{Constant, Pallet, PalletRuntime, SystemPallet, Version, names};

/// A list of pallets, on its way to being a runtime.
#[must_use = "finish the list with `build`"]
pub struct RuntimeBuilder(Table);

impl RuntimeBuilder {
    /// Starts the list with the system pallet `S`, at index 0.
    pub fn new<S: SystemPallet>(spec_name: &str, spec_version: u32) -> Self {
        let version = Version {
            spec_name: spec_name.into(),
            impl_name: "runoff".into(),
            authoring_version: 1,
            spec_version,
            impl_version: 1,
            apis: Vec::new(),
            transaction_version: 1,
            state_version: 1,
        };
        let (system, pallets) = (SystemEntry::of::<S>(), vec![Entry::of::<S>(0)]);
        Self(Table { version, system, pallets, settings: Vec::new(), migration: |_, _| Ok(()) })
    }

    /// Adds the pallet `P`. Its index is the first byte of its calls and events, and must stay once a chain is live.
    pub fn with<P: Pallet>(mut self, index: u8) -> Self {
        self.0.pallets.push(Entry::of::<P>(index));
        self
    }

    /// Gives one of a listed pallet's constants another value.
    pub fn set<T: Clone + Encode + TypeInfo + Send + Sync + 'static>(
        mut self,
        constant: &Constant<T>,
        value: T,
    ) -> Self {
        self.0.settings.push(constant.setting(value));
        self
    }

    /// Raises the transaction version from 1, to say that some encoded call has changed its meaning.
    pub fn transaction_version(mut self, version: u32) -> Self {
        self.0.version.transaction_version = version;
        self
    }

    /// Has `migration` run once when a chain is upgraded to this version, before anything else in its first block.
    pub fn migration(mut self, migration: crate::Migration) -> Self {
        self.0.migration = migration;
        self
    }

    /// The finished runtime.
    ///
    /// # Panics
    /// If two pallets or items clash, naming both, or if a pallet's types are not as [`Pallet`] asks.
    #[track_caller]
    pub fn build(self) -> PalletRuntime {
        let Self(mut table) = self;
        let offered = table.pallets.iter().flat_map(|pallet| pallet.functions.apis());
        let apis = BTreeMap::from_iter(offered.chain(BUILT_IN_APIS));
        table.version.apis = apis.into_iter().map(|(api, version)| (api_id(api), version)).collect();
        table.settings.push((table.system.show_version)(table.version.clone()));
        if let Err(problem) = check(&table) {
            panic!("the runtime {} cannot start: {problem}", table.version.spec_name);
        }
        PalletRuntime::new(table)
    }
}

fn api_id(name: &str) -> [u8; 8] {
    let hash = blake2b_simd::Params::new().hash_length(8).hash(name.as_bytes());
    hash.as_bytes().try_into().expect("the length was just set")
}

/// Things that only one owner may have, with their owners.
#[derive(Default)]
struct Claims(BTreeMap<String, String>);

impl Claims {
    fn claim(&mut self, thing: String, owner: &str) -> Result<(), String> {
        match self.0.insert(thing.clone(), owner.into()) {
            Some(first) => Err(format!("{first} and {owner} both have {thing}")),
            None => Ok(()),
        }
    }
}

fn check(table: &Table) -> Result<(), String> {
    let mut claims = Claims::default();
    for (api, _) in BUILT_IN_APIS {
        claims.claim(format!("the API {api}"), "the framework")?;
    }
    for (place, pallet) in table.pallets.iter().enumerate() {
        let (name, path, earlier) = (pallet.name, pallet.rust_path, &table.pallets[..place]);
        claims.claim(format!("the name {name}"), path)?;
        claims.claim(format!("the genesis section {}", names::section(name)), path)?;
        claims.claim(format!("the index {}", pallet.index), name)?;
        let storage = pallet.declared.storage.iter().map(|item| ("storage key", item.name));
        for (kind, item) in storage.chain(pallet.declared.constants.iter().map(|item| ("constant", item.name))) {
            claims.claim(format!("the {kind} {name}.{}", names::item(item)), item)?;
        }
        for (api, _) in BTreeMap::from_iter(pallet.functions.apis()) {
            claims.claim(format!("the API {api}"), name)?;
        }
        for function in pallet.functions.names() {
            claims.claim(format!("the function {function}"), name)?;
        }
        if let Some(missing) = pallet.uses.iter().find(|used| earlier.iter().all(|other| other.name != **used)) {
            return Err(format!("{name} uses {missing}, which must be listed before it"));
        }
        check_enums(pallet, earlier, &mut claims)?;
    }
    for setting in &table.settings {
        if table.pallets.iter().all(|pallet| pallet.name != setting.pallet) {
            return Err(format!("{} is set, but its pallet {} is not listed", setting.name, setting.pallet));
        }
        claims.claim(format!("{}'s {}", setting.pallet, setting.name), "one `set`")?;
    }
    Ok(())
}

fn check_enums(pallet: &Entry, earlier: &[Entry], claims: &mut Claims) -> Result<(), String> {
    let name = pallet.name;
    let enumeration = |kind, ty| variants(ty).ok_or_else(|| format!("{name}'s {kind} must be an enum"));
    enumeration("Event", pallet.events)?;
    for call in enumeration("Call", pallet.calls)? {
        claims.claim(format!("the call {name}.{}", names::call(call.name)), call.name)?;
    }
    let errors = enumeration("Error", pallet.errors)?;
    for (place, error) in errors.iter().enumerate() {
        if usize::from(error.index) != place || !error.fields.is_empty() {
            return Err(format!("{name}'s error {} must have the index {place} and no fields", error.name));
        }
    }
    // An error is traced to its pallet by its type.
    match earlier.iter().find(|other| other.errors == pallet.errors && !errors.is_empty()) {
        Some(other) => Err(format!("{} and {name} both have the same Error type", other.name)),
        None => Ok(()),
    }
}
