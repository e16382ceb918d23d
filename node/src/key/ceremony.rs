//! `key ceremony`: a validator's steps in making a chain's coin.

use std::path::{Path, PathBuf};

use anyhow::{Context, Result, bail, ensure};
use runoff_ceremony::{CeremonyError, Complaint, Dealing, Identity, PublicFile, Tally};
use runoff_consensus::crypto::SecretKeys;
use runoff_network::BootNode;
use runoff_primitives::hex;
use runoff_runtime::Runtimes;
use serde_json::json;

use super::Place;
use crate::files;
use crate::spec::{CheckedDraft, CheckedSpec, load_public};
use crate::terminal::print;

#[derive(clap::Subcommand)]
pub(crate) enum CeremonyCommand {
    Card(MakeCard),
    Deal(Deal),
    Finish(Finish),
    Judge(Judge),
}

/// Step 1: write this validator's card, for whoever runs `spec create`
#[derive(clap::Args)]
pub(crate) struct MakeCard {
    /// The id that the chain's spec will have
    #[arg(long, value_name = "ID")]
    chain_id: String,
    /// What the others know this validator as
    #[arg(long)]
    name: String,
    /// Where others can dial it, like /dns/example.org/tcp/30333. Add /p2p/PEER_ID to name a sentry
    #[arg(long, value_name = "ADDR")]
    public_addr: Option<String>,
    #[command(flatten)]
    place: Place,
    #[command(flatten)]
    output: Output,
}

/// Step 2: agree to a draft, and write this validator's dealing, for all the others
#[derive(clap::Args)]
pub(crate) struct Deal {
    /// The file from `spec create`
    #[arg(long, value_name = "FILE")]
    draft: PathBuf,
    #[command(flatten)]
    place: Place,
    #[command(flatten)]
    output: Output,
}

/// Step 3: check every dealing, keep this validator's coin share, and write the chain spec
#[derive(clap::Args)]
pub(crate) struct Finish {
    /// The file from `spec create`
    #[arg(long, value_name = "FILE")]
    draft: PathBuf,
    /// Every validator's dealing, in any order
    #[arg(required = true)]
    dealings: Vec<PathBuf>,
    /// Take no part, and so need no keys
    #[arg(long, conflicts_with_all = ["base_path", "keystore_path"])]
    observer: bool,
    #[command(flatten)]
    place: Place,
    #[command(flatten)]
    output: Output,
}

/// Say whom a complaint shows to be at fault. It needs no keys
#[derive(clap::Args)]
pub(crate) struct Judge {
    /// The file from `spec create`
    #[arg(long, value_name = "FILE")]
    draft: PathBuf,
    /// The file that `finish` wrote when it met a bad share
    complaint: PathBuf,
    /// Print one JSON value
    #[arg(long)]
    json: bool,
}

#[derive(clap::Args)]
struct Output {
    /// The file to write. It holds no secret
    #[arg(long = "output", short = 'o', value_name = "FILE")]
    path: PathBuf,
    /// Print one JSON value
    #[arg(long)]
    json: bool,
}

impl CeremonyCommand {
    pub(super) fn run(self, runtimes: &Runtimes) -> Result<()> {
        match self {
            Self::Card(command) => command.run(),
            Self::Deal(command) => command.run(runtimes),
            Self::Finish(command) => command.run(runtimes),
            Self::Judge(command) => command.run(runtimes),
        }
    }
}

impl MakeCard {
    fn run(self) -> Result<()> {
        runoff_chain_spec::check_id(&self.chain_id).context("bad --chain-id")?;
        let keystore = self.place.open()?;
        let identity = Identity::new(&*keystore.signing_seed()?);
        // Whatever can be refused comes before the node key is made.
        identity.card(&self.chain_id, &self.name, None)?;
        let complete = |address: &str| {
            let node = if address.contains("/p2p/") {
                address.parse().context("bad --public-addr")?
            } else {
                let endpoint = address.parse().context("bad --public-addr")?;
                BootNode { endpoint, peer: keystore.node_key()?.peer_id() }
            };
            anyhow::Ok(node.to_string())
        };
        let address = self.public_addr.as_deref().map(complete).transpose()?;
        let card = identity.card(&self.chain_id, &self.name, address)?;
        files::create_public(&self.output.path, &card.to_json())?;
        let key = hex::encode(card.signing_key());
        if self.output.json {
            return print(json!({ "signing_key": key, "address": card.address() }));
        }
        print(format_args!("Wrote the card of {} to {}\nSigning key: {key}", self.name, self.output.path.display()))
    }
}

impl Deal {
    fn run(self, runtimes: &Runtimes) -> Result<()> {
        let CheckedDraft { ceremony, .. } = CheckedDraft::load(&self.draft, runtimes)?;
        let dealing = ceremony.deal(&Identity::new(&*self.place.open()?.signing_seed()?))?;
        files::create_public(&self.output.path, &dealing.to_json())?;
        let (id, path) = (ceremony.id(), self.output.path.display());
        if self.output.json {
            return print(json!({ "ceremony_id": id }));
        }
        print(format_args!("Wrote the dealing of {} to {path}\nCeremony id: {id}", dealing.dealer()))
    }
}

impl Finish {
    fn run(self, runtimes: &Runtimes) -> Result<()> {
        let CheckedDraft { draft, ceremony, .. } = CheckedDraft::load(&self.draft, runtimes)?;
        let mut tally = ceremony.tally();
        let mut add = |path: &Path| {
            let added = tally.add(load_public::<Dealing>(path)?);
            added.with_context(|| format!("{} is refused", path.display()))
        };
        let refusals = Vec::from_iter(self.dealings.iter().filter_map(|path| Some(format!("{:#}", add(path).err()?))));
        ensure!(refusals.is_empty(), "{}", refusals.join("; "));

        let keys = tally.public_keys()?;
        let keystore = (!self.observer).then(|| self.place.open()).transpose()?;
        let secrets = keystore.as_ref().map(|keystore| self.secrets(&tally, *keystore.signing_seed()?)).transpose()?;
        let role = match &secrets {
            Some(secrets) => Some(keys.signer(secrets)?.index()),
            None => None,
        };
        let CheckedSpec { spec, genesis, .. } = CheckedSpec::new(draft.complete(keys), runtimes)?;
        files::create_public(&self.output.path, &spec.to_json())?;
        if let Some((keystore, secrets)) = keystore.zip(secrets) {
            keystore.insert_validator(&spec.consensus.keys, &secrets)?;
        }

        let hash = genesis.header.hash();
        if self.output.json {
            return print(json!({ "genesis_hash": hash, "validator": role.map(|index| index.0) }));
        }
        let kept = role.map_or(String::new(), |index| format!(", and kept the coin share of validator {index}"));
        print(format_args!(
            "Wrote {}{kept}\nGenesis hash: {hash}\nLaunch only once every validator has told you this same hash.",
            self.output.path.display()
        ))
    }

    fn secrets(&self, tally: &Tally<'_>, signing_seed: [u8; 32]) -> Result<SecretKeys> {
        let error = match tally.coin_share(&Identity::new(&signing_seed)) {
            Ok(share) => return Ok(SecretKeys { signing_seed, coin_share: *share }),
            Err(error) => error,
        };
        let CeremonyError::BadShare { author, complaint } = &error else { bail!(error) };
        let path = self.output.path.with_file_name(format!("complaint-against-{author}.json"));
        files::create_public(&path, &complaint.to_json()).with_context(|| error.to_string())?;
        bail!("{error}. Send {} to the others, who can check it with `key ceremony judge`", path.display())
    }
}

impl Judge {
    fn run(self, runtimes: &Runtimes) -> Result<()> {
        let CheckedDraft { ceremony, .. } = CheckedDraft::load(&self.draft, runtimes)?;
        let verdict = ceremony.judge(&load_public::<Complaint>(&self.complaint)?)?;
        if self.json {
            return print(json!({ "at_fault": verdict.culprit, "upheld": verdict.fault.is_some() }));
        }
        print(verdict)
    }
}
