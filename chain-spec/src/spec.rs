//! The spec as a whole.

use std::fs::File;
use std::io::Read;
use std::path::Path;

use runoff_primitives::{Header, MAX_SS58_PREFIX};
use runoff_runtime::Runtimes;
use runoff_state::State;
use serde::Serialize;
use serde_json::{Map, Value};

use crate::field::Field;
use crate::{Consensus, FORMAT_VERSION, MAX_SPEC_BYTES, SpecError, json, text};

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
pub struct ChainSpec {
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
    pub consensus: Consensus,
    /// A section for each pallet. [`Self::build_genesis`] checks it.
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
        let mut bytes = Vec::new();
        File::open(path)?.take(MAX_SPEC_BYTES as u64 + 1).read_to_end(&mut bytes)?;
        Self::from_bytes(&bytes)
    }

    /// Reads and checks the contents of a file.
    pub fn from_bytes(bytes: &[u8]) -> Result<Self, SpecError> {
        if bytes.len() > MAX_SPEC_BYTES {
            return Err(SpecError::TooLarge);
        }
        let mut document = json::parse(&text::decode(bytes)?)?;
        let mut spec = Self::read(Field::root(&document))?;
        // Moved, as it may hold a million accounts.
        spec.genesis = document["genesis"].take();
        Ok(spec)
    }

    fn read(root: Field<'_>) -> Result<Self, SpecError> {
        // First, as a later format may have keys that this one lacks.
        let version = root.get("formatVersion");
        if let Ok(newer) = version.number(FORMAT_VERSION + 1..=u32::MAX) {
            return Err(
                version.error(format_args!("it is {newer}, and this binary reads only {FORMAT_VERSION}: upgrade it"))
            );
        }
        root.only_keys(&[
            "formatVersion",
            "name",
            "id",
            "chainType",
            "bootNodes",
            "properties",
            "consensus",
            "genesis",
        ])?;
        version.number(1..=FORMAT_VERSION)?;
        root.get("genesis").object()?;

        let chain_types = [ChainType::Development, ChainType::Local, ChainType::Live];
        let boot_nodes = |list: Field<'_>| list.list(|address| address.text().map(str::to_owned));
        Ok(Self {
            name: root.get("name").label()?.to_owned(),
            id: read_id(root.get("id"))?,
            chain_type: root.get("chainType").one_of(&chain_types, ChainType::name)?,
            boot_nodes: root.get("bootNodes").optional().map(boot_nodes).transpose()?.unwrap_or_default(),
            properties: root.get("properties").optional().map(read_properties).transpose()?.unwrap_or_default(),
            consensus: Consensus::read(root.get("consensus"))?,
            genesis: Value::Null,
        })
    }

    /// The spec as a file holds it.
    pub fn to_json(&self) -> String {
        #[derive(Serialize)]
        #[serde(rename_all = "camelCase")]
        struct Versioned<'a> {
            format_version: u32,
            #[serde(flatten)]
            spec: &'a ChainSpec,
        }
        let file = Versioned { format_version: FORMAT_VERSION, spec: self };
        serde_json::to_string_pretty(&file).expect("every key is a string") + "\n"
    }

    /// Has the runtime check the `genesis` section and turn it into block 0.
    pub fn build_genesis(&self, runtimes: &Runtimes) -> Result<Genesis, SpecError> {
        let changes = runtimes.genesis(&self.genesis, &self.consensus.signing_keys());
        let changes = changes.map_err(|error| SpecError::field(error.path, error.problem))?;
        let state = State::empty().apply(&changes).map_err(|error| SpecError::field("genesis", error))?;
        Ok(Genesis { header: Header::genesis(state.root(), self.consensus.hash()), state })
    }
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
