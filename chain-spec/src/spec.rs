//! The spec as a whole.

use std::path::Path;

use runoff_primitives::{Header, MAX_SS58_PREFIX};
use runoff_runtime::{Runtimes, ValidatorKey};
use runoff_state::State;
use serde::Serialize;
use serde_json::{Map, Value};

use crate::field::Field;
use crate::{CEREMONY_KEY, Consensus, FORMAT_VERSION, MAX_SPEC_MIB, SpecError, Unkeyed, document};

/// What a chain is for.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize)]
pub enum ChainType {
    /// One developer's machine.
    Development,
    /// A test network.
    Local,
    /// A chain that people rely on.
    Live,
}

impl ChainType {
    /// Every type.
    pub const ALL: [Self; 3] = [Self::Development, Self::Local, Self::Live];

    /// The name in a spec, and in `system_chainType`.
    pub const fn name(self) -> &'static str {
        match self {
            Self::Development => "Development",
            Self::Local => "Local",
            Self::Live => "Live",
        }
    }
}

/// A chain spec. Only `consensus` and `genesis` affect the genesis hash.
#[derive(Clone, Debug, Serialize)]
#[serde(rename_all = "camelCase")]
pub struct ChainSpec<C = Consensus> {
    /// The name that wallets show.
    pub name: String,
    /// A short name, fit for a folder.
    pub id: String,
    /// What the chain is for.
    pub chain_type: ChainType,
    /// The addresses of nodes to dial, as the network writes them.
    pub boot_nodes: Vec<String>,
    /// Hints for wallets: the answer to `system_properties`.
    pub properties: Map<String, Value>,
    /// The validators and their parameters.
    pub consensus: C,
    /// A section for each pallet. [`Self::genesis_state`] checks it.
    pub genesis: Value,
}

/// Block 0.
#[derive(Clone, Debug)]
pub struct Genesis {
    /// Its header, whose hash names the chain.
    pub header: Header,
    /// Its state.
    pub state: State,
}

impl ChainSpec {
    /// Reads and checks the file at `path`.
    pub fn load(path: &Path) -> Result<Self, SpecError> {
        Self::from_bytes(&document::read(path, MAX_SPEC_MIB)?)
    }

    /// Reads and checks the contents of a file.
    pub fn from_bytes(bytes: &[u8]) -> Result<Self, SpecError> {
        Self::from_document(document::parse(bytes)?)
    }

    /// Reads and checks a parsed file.
    pub fn from_document(document: Value) -> Result<Self, SpecError> {
        if let Some(mark) = Field::root(&document).get(CEREMONY_KEY).optional() {
            return Err(
                mark.error("this file is part of a ceremony: the chain spec is what `key ceremony finish` writes")
            );
        }
        Self::read(document, Consensus::read)
    }

    /// The spec as a file holds it.
    pub fn to_json(&self) -> String {
        document::write(self)
    }

    /// Has the runtime check the `genesis` section and turn it into block 0.
    pub fn build_genesis(&self, runtimes: &Runtimes) -> Result<Genesis, SpecError> {
        let state = self.genesis_state(runtimes, &self.consensus.signing_keys())?;
        Ok(Genesis { header: Header::genesis(state.root(), self.consensus.hash()), state })
    }
}

impl ChainSpec<Unkeyed> {
    /// Reads and checks a parsed file that is a spec but for the keys of its `validators`.
    pub fn without_keys(document: Value, validators: usize) -> Result<Self, SpecError> {
        Self::read(document, |section| Unkeyed::read(section, validators))
    }
}

impl<C> ChainSpec<C> {
    fn read(mut document: Value, consensus: impl Fn(Field<'_>) -> Result<C, SpecError>) -> Result<Self, SpecError> {
        let root = Field::root(&document);
        // First, as a later format may have keys that this one lacks.
        root.get("formatVersion").optional().map(|version| version.version(FORMAT_VERSION)).transpose()?;
        root.only_keys(&[
            "$schema",
            "formatVersion",
            "name",
            "id",
            "chainType",
            "bootNodes",
            "properties",
            "consensus",
            "genesis",
        ])?;
        root.get("formatVersion").version(FORMAT_VERSION)?;
        root.get("$schema").optional().map(|field| field.text()).transpose()?;
        root.get("genesis").object()?;

        let boot_nodes = |list: Field<'_>| list.list(|address| address.text().map(str::to_owned));
        Ok(Self {
            name: root.get("name").label()?.to_owned(),
            id: read_id(root.get("id"))?,
            chain_type: root.get("chainType").one_of(&ChainType::ALL, ChainType::name)?,
            boot_nodes: root.get("bootNodes").optional().map(boot_nodes).transpose()?.unwrap_or_default(),
            properties: root.get("properties").optional().map(read_properties).transpose()?.unwrap_or_default(),
            consensus: consensus(root.get("consensus"))?,
            // Moved, as it may hold a million accounts.
            genesis: document["genesis"].take(),
        })
    }

    /// The same spec with another `consensus` section.
    pub fn map_consensus<D>(self, change: impl FnOnce(C) -> D) -> ChainSpec<D> {
        let Self { name, id, chain_type, boot_nodes, properties, consensus, genesis } = self;
        ChainSpec { name, id, chain_type, boot_nodes, properties, consensus: change(consensus), genesis }
    }

    /// The state that the `genesis` section gives a chain with these `validators`.
    pub fn genesis_state(&self, runtimes: &Runtimes, validators: &[ValidatorKey]) -> Result<State, SpecError> {
        if let Some(header) = self.relaunched_from()? {
            return self.relaunched_state(&header, runtimes, validators);
        }
        let changes = runtimes.genesis(&self.genesis, validators)?;
        State::from_changes(changes).map_err(|error| SpecError::field("genesis", error))
    }
}

/// Whether `id` may be a spec's `id`.
pub fn check_id(id: &str) -> Result<(), SpecError> {
    read_id(Field::at(crate::field::Path::Key(&crate::field::Path::Root, "id"), &id.into())).map(drop)
}

fn read_id(field: Field<'_>) -> Result<String, SpecError> {
    let id = field.label()?;
    match id.chars().find(|c| !c.is_ascii_alphanumeric() && !matches!(c, '-' | '_')) {
        Some(c) => Err(field.error(format_args!("it may hold only a-z, A-Z, 0-9, - and _, not {c:?}"))),
        None => Ok(id.to_owned()),
    }
}

/// Wallets may define more properties, so only the well-known ones are checked.
fn read_properties(properties: Field<'_>) -> Result<Map<String, Value>, SpecError> {
    properties.no_misspelt_keys(&["ss58Format", "tokenDecimals", "tokenSymbol"])?;
    properties.get("ss58Format").optional().map(|field| field.number(0..=MAX_SS58_PREFIX)).transpose()?;
    properties.get("tokenDecimals").optional().map(|field| field.number(0..=u128::MAX.ilog10())).transpose()?;
    properties.get("tokenSymbol").optional().map(|field| field.label()).transpose()?;
    properties.object().cloned()
}
