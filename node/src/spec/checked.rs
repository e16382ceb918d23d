//! Loading a chain spec or a draft with every check.

use std::path::Path;

use anyhow::{Context, Result};
use runoff_ceremony::{Ceremony, Draft, PublicFile};
use runoff_chain_spec::{CEREMONY_KEY, ChainSpec, Consensus, Genesis, MAX_SPEC_MIB, SpecError, document};
use runoff_network::BootNode;
use runoff_primitives::Header;
use runoff_runtime::Runtimes;
use runoff_state::State;
use serde_json::Value;

use super::note::{GenesisNote, without_genesis};
use super::review::{Review, refuse_weak_coin};

/// Whether `path` stands for the built-in development chain. A file of that name is `./dev`.
pub(crate) fn is_dev(path: &Path) -> bool {
    path.as_os_str() == "dev"
}

/// A spec that the runtime and the network have checked too.
pub(crate) struct CheckedSpec {
    pub(crate) spec: ChainSpec,
    pub(crate) genesis: Genesis,
    pub(crate) boot_nodes: Vec<BootNode>,
}

/// A draft that will give a valid spec.
pub(crate) struct CheckedDraft {
    pub(crate) draft: Draft,
    pub(crate) ceremony: Ceremony,
    pub(super) state: State,
}

/// Whichever a file holds.
#[expect(clippy::large_enum_variant, reason = "a command has one")]
pub(super) enum Checked {
    Spec(CheckedSpec),
    Draft(CheckedDraft),
}

impl CheckedSpec {
    pub(crate) fn load(path: &Path, runtimes: &Runtimes) -> Result<Self> {
        load(path, "chain spec", runtimes, |file| Ok(Self::new(ChainSpec::from_document(file)?, runtimes)?))
    }

    /// As [`Self::load`], but with no `genesis` section, and with no genesis state if `database` has no need of it.
    /// Otherwise a large spec comes with the note that will say so.
    pub(crate) fn load_to_run(
        path: &Path,
        runtimes: &Runtimes,
        database: &Path,
    ) -> Result<(Self, Option<GenesisNote>)> {
        let load = || {
            let bytes = read(path, runtimes)?;
            let note = GenesisNote::for_spec(&bytes);
            if let Some(state_root) = note.as_ref().and_then(|note| note.state_root(database))
                && let Some(file) = without_genesis(&bytes)
            {
                let spec = ChainSpec::from_document(file)?;
                refuse_weak_coin(&spec)?;
                let genesis =
                    Genesis { header: Header::genesis(state_root, spec.consensus.hash()), state: State::empty() };
                return Ok((Self { boot_nodes: parse_boot_nodes(&spec.boot_nodes)?, spec, genesis }, None));
            }
            let file = document::parse(&bytes)?;
            drop(bytes);
            let mut checked = Self::new(ChainSpec::from_document(file)?, runtimes)?;
            checked.spec.genesis = Value::Null;
            Ok::<_, SpecError>((checked, note))
        };
        load().with_context(|| format!("cannot use the chain spec {}", path.display()))
    }

    pub(crate) fn new(spec: ChainSpec, runtimes: &Runtimes) -> Result<Self, SpecError> {
        let boot_nodes = parse_boot_nodes(&spec.boot_nodes)?;
        let checked = Self { genesis: spec.build_genesis(runtimes)?, spec, boot_nodes };
        checked.review().refuse_dangers(runtimes)?;
        refuse_weak_coin(&checked.spec)?;
        Ok(checked)
    }

    pub(super) fn review(&self) -> Review<'_> {
        let Self { spec, genesis, .. } = self;
        Review::new(spec, &spec.consensus.params, spec.consensus.signing_keys(), &genesis.state)
    }
}

impl CheckedDraft {
    pub(crate) fn load(path: &Path, runtimes: &Runtimes) -> Result<Self> {
        load(path, "draft", runtimes, |file| Self::from_document(file, runtimes))
    }

    pub(super) fn from_document(file: Value, runtimes: &Runtimes) -> Result<Self> {
        let draft = Draft::from_document(file)?;
        parse_boot_nodes(&draft.spec.boot_nodes)?;
        for (card, address) in draft.cards.iter().filter_map(|card| Some((card, card.address()?))) {
            address.parse::<BootNode>().with_context(|| format!("the card of {}", card.name()))?;
        }
        let state = draft.spec.genesis_state(runtimes, &draft.signing_keys())?;
        let checked = Self { ceremony: draft.ceremony(state.root())?, draft, state };
        checked.review().refuse_dangers(runtimes)?;
        Ok(checked)
    }

    pub(super) fn review(&self) -> Review<'_> {
        let Self { draft, state, .. } = self;
        let review = Review::new(&draft.spec, &draft.spec.consensus.0, draft.signing_keys(), state);
        Review { boot_nodes: draft.boot_nodes(), validators_field: "ceremony.cards", ..review }
    }
}

impl Checked {
    pub(super) fn load(path: &Path, runtimes: &Runtimes) -> Result<Self> {
        load(path, "chain spec", runtimes, |file| {
            Ok(match file.get(CEREMONY_KEY) {
                Some(_) => Self::Draft(CheckedDraft::from_document(file, runtimes)?),
                None => Self::Spec(CheckedSpec::new(ChainSpec::from_document(file)?, runtimes)?),
            })
        })
    }

    pub(super) fn review(&self) -> Review<'_> {
        match self {
            Self::Spec(spec) => spec.review(),
            Self::Draft(draft) => draft.review(),
        }
    }
}

fn read(path: &Path, runtimes: &Runtimes) -> Result<Vec<u8>, SpecError> {
    let dev = || ChainSpec::development(Consensus::development().0, runtimes, Vec::new()).to_json().into_bytes();
    if is_dev(path) { Ok(dev()) } else { document::read(path, MAX_SPEC_MIB) }
}

fn load<T>(path: &Path, what: &str, runtimes: &Runtimes, check: impl FnOnce(Value) -> Result<T>) -> Result<T> {
    let checked = read(path, runtimes).and_then(|bytes| document::parse(&bytes)).map_err(Into::into).and_then(check);
    checked.with_context(|| format!("cannot use the {what} {}", path.display()))
}

pub(crate) fn load_public<F: PublicFile>(path: &Path) -> Result<F> {
    F::load(path).with_context(|| format!("cannot use the {} {}", F::KIND, path.display()))
}

fn parse_boot_nodes(addresses: &[String]) -> Result<Vec<BootNode>, SpecError> {
    let parse = |(index, address): (usize, &String)| {
        address.parse().map_err(|error| SpecError::field(format_args!("bootNodes[{index}]"), error))
    };
    addresses.iter().enumerate().map(parse).collect()
}
