//! A devnet's folder: one spec, and a base path and a log for each validator.

use std::ffi::OsString;
use std::path::{Path, PathBuf};

use anyhow::{Context, Result, ensure};
use runoff_chain_spec::ChainSpec;
use runoff_consensus::crypto::SecretKeys;
use runoff_network::BootNode;
use tempfile::TempDir;

use crate::files;
use crate::keystore::Keystore;
use crate::ports::{Ports, loopback};

pub(crate) struct Layout(pub(crate) PathBuf);

impl Layout {
    /// `base_path`, or else a new folder that lasts as long as the [`TempDir`].
    pub(crate) fn at(base_path: Option<&Path>) -> Result<(Self, Option<TempDir>)> {
        if let Some(base_path) = base_path {
            return Ok((Self(base_path.to_owned()), None));
        }
        let temporary = TempDir::with_prefix("runoff-").context("cannot make a temporary folder")?;
        Ok((Self(temporary.path().to_owned()), Some(temporary)))
    }

    pub(crate) fn spec(&self) -> PathBuf {
        self.0.join("chain-spec.json")
    }

    pub(crate) fn node(&self, index: usize) -> PathBuf {
        self.0.join(format!("node{index}"))
    }

    pub(crate) fn log(&self, index: usize) -> PathBuf {
        self.0.join(format!("node{index}.log"))
    }

    /// The arguments that run validator `index`.
    pub(crate) fn run_args(&self, index: usize, ports: Ports) -> Vec<OsString> {
        let flags = [
            ("--chain", self.spec().into()),
            ("--base-path", self.node(index).into()),
            ("--rpc-port", ports.rpc.to_string().into()),
            ("--port", ports.peer.to_string().into()),
        ];
        let flags = flags.into_iter().flat_map(|(flag, value)| [flag.into(), value]);
        ["run".into(), "--validator".into()].into_iter().chain(flags).collect()
    }

    /// Writes the keystores and then the spec, whose presence marks a folder as complete.
    pub(crate) fn create(&self, mut spec: ChainSpec, secrets: &[SecretKeys], ports: &[Ports]) -> Result<()> {
        for node in (0..secrets.len()).map(|index| self.node(index)) {
            let (folder, spec) = (node.display(), self.spec());
            ensure!(
                !node.exists(),
                "{folder} exists but {} does not: restore it, or use a new --base-path",
                spec.display()
            );
        }
        for (index, secrets) in secrets.iter().enumerate() {
            Keystore::in_base_path(&self.node(index)).insert_validator(&spec.consensus.keys, secrets)?;
        }
        spec.boot_nodes = self.addresses(ports)?.iter().map(BootNode::to_string).collect();
        files::replace_public(&self.spec(), &spec.to_json())
    }

    /// Where each validator listens, if given `ports`.
    pub(crate) fn addresses(&self, ports: &[Ports]) -> Result<Vec<BootNode>> {
        let address = |(index, ports): (usize, &Ports)| {
            let peer = Keystore::in_base_path(&self.node(index)).node_key()?.peer_id();
            Ok(BootNode { endpoint: loopback(ports.peer).into(), peer })
        };
        ports.iter().enumerate().map(address).collect()
    }
}
