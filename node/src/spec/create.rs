//! `spec create`: the draft of a chain spec.

use std::path::{Path, PathBuf};

use anyhow::{Context, Result, bail};
use runoff_ceremony::{Card, Draft};
use runoff_chain_spec::{ChainSpec, ChainType, Consensus, MAX_SPEC_MIB, RELAUNCH_KEY, Unkeyed, document};
use runoff_consensus::Params;
use runoff_runtime::Runtimes;
use serde_json::{Map, Value, json};

use super::checked::Checked;
use super::{CheckedDraft, load_public};
use crate::files;
use crate::secrets::random;

/// Write the draft of a new chain's spec, which its validators complete with `key ceremony`
#[derive(clap::Args)]
pub(crate) struct Create {
    /// Each validator's card, from `key ceremony card`, in the order that they are to have
    #[arg(required = true)]
    cards: Vec<PathBuf>,
    /// A spec to take all but the validators and boot nodes from, such as one from `spec export`
    #[arg(long, value_name = "SPEC")]
    from: Option<PathBuf>,
    /// A JSON file with a section for each pallet: the first balances, the sudo key, the bonds
    #[arg(long, value_name = "FILE", required_unless_present = "from")]
    genesis: Option<PathBuf>,
    /// What wallets show [default: the chain's id]
    #[arg(long)]
    name: Option<String>,
    /// Live, Local or Development [default: Live]
    #[arg(long, value_name = "TYPE", value_parser = parse_chain_type)]
    chain_type: Option<ChainType>,
    /// The token's short name [default: UNIT]
    #[arg(long, value_name = "SYMBOL")]
    token_symbol: Option<String>,
    /// The length of a slot: at least twice the delay between validators [default: 100]
    #[arg(long, value_name = "MS", value_parser = clap::value_parser!(u64).range(Consensus::SLOT_MS))]
    slot_ms: Option<u64>,
    /// The file to write. Anything else in it can be edited until the first validator deals
    #[arg(long, short = 'o', value_name = "FILE")]
    output: PathBuf,
    /// Print one JSON value
    #[arg(long)]
    json: bool,
}

impl Create {
    pub(super) fn run(self, runtimes: &Runtimes) -> Result<()> {
        let cards = self.cards.iter().map(|path| load_public(path)).collect::<Result<Vec<Card>>>()?;
        let mut spec = self.template(cards[0].chain_id())?;
        spec.name = self.name.unwrap_or(spec.name);
        spec.chain_type = self.chain_type.unwrap_or(spec.chain_type);
        spec.properties.extend(self.token_symbol.map(|symbol| ("tokenSymbol".into(), symbol.into())));
        let params = &mut spec.consensus.0;
        params.slot_ms = self.slot_ms.unwrap_or(params.slot_ms);
        params.max_idle_ms = params.max_idle_ms.max(params.slot_ms);
        params.leaders_per_slot = params.leaders_per_slot.min(cards.len().try_into().unwrap_or(u16::MAX));

        let sections = spec.genesis.as_object_mut().expect("it has been read as an object");
        if self.from.is_none() {
            sections.insert("specVersion".into(), runtimes.latest().version().spec_version.into());
        }
        if let Some(path) = &self.genesis {
            sections.extend(read_sections(path).with_context(|| format!("cannot use {}", path.display()))?);
        }

        // Checked as the others will read it.
        let file = Draft { spec, nonce: random()?, cards }.to_json();
        let checked = CheckedDraft::from_document(document::parse(file.as_bytes())?, runtimes);
        let checked = Checked::Draft(checked.context("the draft would not be valid")?);
        files::create_public(&self.output, &file)?;
        checked.report(runtimes, self.json).map(drop)
    }

    fn template(&self, id: &str) -> Result<ChainSpec<Unkeyed>> {
        let Some(path) = &self.from else {
            return Ok(ChainSpec {
                name: id.into(),
                id: id.into(),
                chain_type: ChainType::Live,
                boot_nodes: Vec::new(),
                properties: Map::from_iter([
                    ("tokenDecimals".into(), json!(12)),
                    ("tokenSymbol".into(), json!("UNIT")),
                ]),
                consensus: Unkeyed(Params::default()),
                genesis: json!({}),
            });
        };
        let spec = ChainSpec::load(path).with_context(|| format!("cannot use the chain spec {}", path.display()))?;
        Ok(ChainSpec {
            id: id.into(),
            boot_nodes: Vec::new(),
            ..spec.map_consensus(|consensus| Unkeyed(consensus.params))
        })
    }
}

fn read_sections(path: &Path) -> Result<Map<String, Value>> {
    match document::parse(&document::read(path, MAX_SPEC_MIB)?)? {
        Value::Object(sections) if sections.contains_key("formatVersion") || sections.contains_key(RELAUNCH_KEY) => {
            bail!("--genesis takes only the pallets' sections: give a whole spec with --from")
        }
        Value::Object(sections) => Ok(sections),
        _ => bail!("it must be an object with a key for each pallet"),
    }
}

fn parse_chain_type(text: &str) -> Result<ChainType, &'static str> {
    let found = ChainType::ALL.into_iter().find(|chain_type| chain_type.name().eq_ignore_ascii_case(text));
    found.ok_or("give Live, Local or Development")
}
