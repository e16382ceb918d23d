//! How a command is told of its keys.

use std::path::{Path, PathBuf};

use anyhow::{Context, Result};
use runoff_network::NodeKey;
use runoff_primitives::hex;

use super::Keystore;
use super::file::KeyFile;
use crate::secrets::{PasswordFlags, read_line};

#[derive(clap::Args)]
pub(crate) struct KeystoreFlags {
    /// The keystore's folder [default: keystore/ in the base path]
    #[arg(long, value_name = "DIR")]
    keystore_path: Option<PathBuf>,
    #[command(flatten)]
    password: PasswordFlags,
}

impl KeystoreFlags {
    pub(crate) fn is_unused(&self) -> bool {
        self.keystore_path.is_none() && self.password == PasswordFlags::default()
    }

    pub(crate) fn open(&self, base_path: Option<&Path>) -> Result<Keystore> {
        let folder = self.keystore_path.clone().or(base_path.map(|base_path| Keystore::in_base_path(base_path).folder));
        let folder = folder.context("name the keystore with --base-path or --keystore-path")?;
        let password = self.password.read(KeyFile::all(&folder)?.is_empty())?;
        Ok(Keystore::new(folder, password.as_ref().map(|password| password.as_str())))
    }
}

/// The flags of `run`.
#[derive(clap::Args)]
#[command(next_help_heading = "Keys")]
pub(crate) struct KeyFlags {
    #[command(flatten)]
    pub(crate) keystore: KeystoreFlags,
    /// The node key in hex, in place of the keystore's. Others on this machine can see a command line
    #[arg(long, value_name = "KEY", conflicts_with = "node_key_file")]
    node_key: Option<String>,
    /// A file from `key generate-node-key --file`, in place of the keystore's node key
    #[arg(long, value_name = "FILE")]
    node_key_file: Option<PathBuf>,
}

impl KeyFlags {
    pub(crate) fn node_key(&self, keystore: &Keystore) -> Result<NodeKey> {
        match (&self.node_key, &self.node_key_file) {
            (Some(digits), _) => parse_node_key(digits).context("--node-key must be 64 hex digits"),
            (_, Some(path)) => read_node_key(path),
            _ => keystore.node_key(),
        }
    }
}

pub(crate) fn read_node_key(path: &Path) -> Result<NodeKey> {
    parse_node_key(&read_line(path)?)
        .with_context(|| format!("the node key in {} must be 64 hex digits", path.display()))
}

fn parse_node_key(digits: &str) -> Option<NodeKey> {
    hex::decode_array(digits).ok().map(NodeKey::from_seed)
}
