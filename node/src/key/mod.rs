//! `key`: making, showing and storing keys.

mod account;
mod ceremony;

use std::io::{self, Write};
use std::path::PathBuf;

use anyhow::{Context, Result, ensure};
use runoff_ceremony::Identity;
use runoff_network::NodeKey;
use runoff_primitives::{AccountId, DEV_PHRASE, Pair, Scheme, hex};
use runoff_runtime::Runtimes;
use serde_json::json;
use zeroize::Zeroizing;

use crate::files;
use crate::keystore::{Keystore, KeystoreFlags, read_node_key};
use crate::secrets::{PasswordFlags, random, secret_uri};
use crate::spec::CheckedSpec;
use crate::terminal::{counted, print};

#[derive(clap::Subcommand)]
pub(crate) enum KeyCommand {
    Generate(account::Generate),
    Inspect(account::Inspect),
    Insert(Insert),
    /// Make the key that names a node to its peers. The key goes to a file, a keystore or stdout, and its peer id to stderr
    GenerateNodeKey(NodeKeyPlace),
    /// Show the peer id of a node key
    InspectNodeKey(NodeKeyPlace),
    ChangePassword(ChangePassword),
    /// Make a new chain's coin together with the other validators, trusting none of them
    #[command(subcommand)]
    Ceremony(ceremony::CeremonyCommand),
}

#[derive(clap::Args)]
struct Place {
    /// The node's folder
    #[arg(long, short = 'd', value_name = "DIR")]
    base_path: Option<PathBuf>,
    #[command(flatten)]
    keystore: KeystoreFlags,
}

/// Put a validator's signing key in its keystore. A password encrypts the keystore, and does not change the key
#[derive(clap::Args)]
pub(crate) struct Insert {
    /// A secret phrase or URI, or a file that holds one [default: ask, or read stdin]
    #[arg(long)]
    suri: Option<String>,
    /// Which key it is
    #[arg(long, value_name = "TYPE", default_value = "signing", value_parser = ["signing", "node"])]
    key_type: String,
    /// Both keys are ed25519
    #[arg(long, default_value = "ed25519", value_parser = ["ed25519"], ignore_case = true)]
    scheme: String,
    /// Refuse a signing key that this chain spec does not list
    #[arg(long, value_name = "SPEC")]
    chain: Option<PathBuf>,
    #[command(flatten)]
    place: Place,
    /// Print one JSON value
    #[arg(long)]
    json: bool,
}

#[derive(clap::Args)]
pub(crate) struct NodeKeyPlace {
    /// A file of its own, for `run --node-key-file`
    #[arg(long, conflicts_with_all = ["base_path", "keystore_path", "PasswordFlags"])]
    file: Option<PathBuf>,
    #[command(flatten)]
    place: Place,
}

/// Encrypt a keystore, change its password, or remove it
#[derive(clap::Args)]
#[command(group = clap::ArgGroup::new("new").required(true))]
pub(crate) struct ChangePassword {
    #[command(flatten)]
    place: Place,
    /// A file whose one line is the new password
    #[arg(long, value_name = "FILE", group = "new")]
    new_password_filename: Option<PathBuf>,
    /// Ask for the new password
    #[arg(long, group = "new")]
    new_password_interactive: bool,
    /// Leave the keys unencrypted
    #[arg(long, group = "new")]
    remove_password: bool,
}

impl KeyCommand {
    pub(crate) fn run(self, runtimes: &Runtimes) -> Result<()> {
        match self {
            Self::Generate(command) => command.run(),
            Self::Inspect(command) => command.run(),
            Self::Insert(command) => command.run(runtimes),
            Self::GenerateNodeKey(place) => place.generate(),
            Self::InspectNodeKey(NodeKeyPlace { file: Some(path), .. }) => print(read_node_key(&path)?.peer_id()),
            Self::InspectNodeKey(NodeKeyPlace { place, .. }) => print(place.open()?.stored_node_key()?.peer_id()),
            Self::ChangePassword(command) => command.run(),
            Self::Ceremony(command) => command.run(runtimes),
        }
    }
}

impl Place {
    fn open(&self) -> Result<Keystore> {
        self.keystore.open(self.base_path.as_deref())
    }
}

impl Insert {
    fn run(self, runtimes: &Runtimes) -> Result<()> {
        let uri = secret_uri(self.suri.as_deref())?;
        let seed = Pair::seed_of_uri(Scheme::Ed25519, &uri)?.context("the secret has no seed")?;
        let (public, is_signing) = (Identity::new(&seed).signing_key(), self.key_type == "signing");
        if let Some(path) = self.chain.as_deref().filter(|_| is_signing) {
            let is_listed = CheckedSpec::load(path, runtimes)?.spec.consensus.signing_keys().contains(&public);
            ensure!(is_listed, "no validator in {} has this secret's key, {}", path.display(), hex::encode(public));
        }
        let keystore = self.place.open()?;
        if is_signing { keystore.insert_signing_key(&seed) } else { keystore.insert_node_key(&seed) }?;
        if uri.starts_with('/') || uri.starts_with(DEV_PHRASE) {
            let _ = writeln!(
                io::stderr(),
                "warning: this key comes from the public development phrase, so it is no secret"
            );
        }
        let (key, account) = (hex::encode(public), AccountId(public));
        if self.json {
            return print(json!({ "publicKey": key, "ss58Address": account }));
        }
        print(format_args!("{} holds the {} key {key} ({account})", keystore.folder().display(), self.key_type))
    }
}

impl NodeKeyPlace {
    fn generate(self) -> Result<()> {
        let seed = Zeroizing::new(random()?);
        let digits = Zeroizing::new(hex::encode(*seed));
        match &self.file {
            Some(path) => files::create_secret(path, &format!("{}\n", &digits[2..]))?,
            None if self.place.base_path.is_none() && self.place.keystore.is_unused() => print(&digits[2..])?,
            None => self.place.open()?.insert_node_key(&seed)?,
        }
        Ok(writeln!(io::stderr(), "{}", NodeKey::from_seed(*seed).peer_id())?)
    }
}

impl ChangePassword {
    fn run(self) -> Result<()> {
        let keystore = self.place.open()?;
        let password = PasswordFlags::new(self.new_password_filename, self.new_password_interactive).read(true)?;
        let keys = counted(keystore.change_password(password.as_ref().map(|password| password.as_str()))?, "key");
        let outcome = if self.remove_password { "Decrypted" } else { "Encrypted" };
        print(format_args!("{outcome} {keys} in {}", keystore.folder().display()))
    }
}
