//! A chain whose nodes a test starts and kills one by one.

use std::collections::BTreeMap;
use std::fs;
use std::path::{Path, PathBuf};

use runoff_consensus::crypto::SecretKeys;
use runoff_primitives::hex;
use rustix::process::Signal;
use serde_json::Value;
use tempfile::TempDir;

use super::ports::Turn;
use super::process::Invocation;
use super::{Ports, Process, Rpc, runoff, wait_until};

/// A running node.
pub(crate) struct Node {
    pub(crate) process: Process,
    pub(crate) rpc: Rpc,
}

/// Nodes below the number of validators validate, and any others follow.
pub(crate) struct Chain {
    nodes: BTreeMap<usize, Node>,
    validators: usize,
    /// The nodes that start with the binary that also holds runtime version 2.
    pub(crate) upgraded: Vec<usize>,
    pub(crate) ports: Ports,
    pub(crate) folder: TempDir,
    _turn: Turn,
}

impl Chain {
    /// Writes the files of a devnet with these extra `flags`, and starts nothing.
    pub(crate) fn create(validators: usize, flags: &[&str]) -> Self {
        let _turn = Turn::wait();
        let (ports, folder) = (Ports::reserve(), TempDir::new().unwrap());
        let chain = Self { nodes: BTreeMap::new(), validators, upgraded: Vec::new(), ports, folder, _turn };
        chain.devnet().flag("--validators", validators.to_string()).args(["--init-only"]).args(flags).succeeds();
        chain
    }

    /// As [`Self::create`], for a chain that makes a block in every slot.
    pub(crate) fn never_idle(validators: usize, slot_ms: u64) -> Self {
        let chain = Self::create(validators, &["--slot-ms", &slot_ms.to_string()]);
        let mut spec = read_json(&chain.spec());
        spec["consensus"]["maxIdleMs"] = slot_ms.into();
        fs::write(chain.spec(), spec.to_string()).unwrap();
        chain
    }

    /// A `db` command on the folder of node `index`.
    pub(crate) fn db(&self, command: &str, index: usize) -> Invocation {
        runoff(["db", command]).flag("--chain", self.spec()).flag("--base-path", self.base_path(index))
    }

    /// Hands over a node that is expected to end by itself.
    pub(crate) fn take(&mut self, index: usize) -> Process {
        self.nodes.remove(&index).expect("a node that was started").process
    }

    /// A new chain with all of its validators running.
    pub(crate) fn start(validators: usize, flags: &[&str]) -> Self {
        let mut chain = Self::create(validators, flags);
        chain.start_nodes(0..validators);
        chain
    }

    pub(crate) fn spec(&self) -> PathBuf {
        self.folder.path().join("chain-spec.json")
    }

    pub(crate) fn base_path(&self, index: usize) -> PathBuf {
        self.folder.path().join(format!("node{index}"))
    }

    /// The file of validator `index` that holds its coin share.
    pub(crate) fn coin_file(&self, index: usize) -> PathBuf {
        let group_key = read_json(&self.spec())["consensus"]["coinGroupKey"].take();
        self.base_path(index).join(format!("keystore/coin-{}.json", &group_key.as_str().unwrap()[2..18]))
    }

    /// The secrets in the keystore of validator `index`.
    pub(crate) fn secrets(&self, index: usize) -> SecretKeys {
        let read = |file: &Path, name: &str| hex::decode_array(read_json(file)[name].as_str().unwrap()).unwrap();
        let signing_seed = read(&self.base_path(index).join("keystore/validator.json"), "signingKey");
        SecretKeys { signing_seed, coin_share: read(&self.coin_file(index), "coinShare") }
    }

    /// `devnet` on this chain's folder and ports.
    pub(crate) fn devnet(&self) -> Invocation {
        runoff(["devnet"]).flag("--base-path", self.folder.path()).args(self.ports.flags(0))
    }

    /// `run` for node `index`, without its ports.
    pub(crate) fn run(&self, index: usize) -> Invocation {
        // The flag ends the node even if the tests themselves are killed.
        let binary = if self.upgraded.contains(&index) { super::runoff_upgraded } else { runoff };
        let run = binary(["run", "--exit-with-stdin"]).args((index < self.validators).then_some("--validator"));
        run.flag("--chain", self.spec()).flag("--base-path", self.base_path(index))
    }

    /// Starts these nodes, and waits until they serve RPC.
    pub(crate) fn start_nodes(&mut self, indices: impl IntoIterator<Item = usize>) {
        for index in indices {
            let process = self.run(index).args(self.ports.flags(index)).spawn();
            assert!(self.nodes.insert(index, Node { process, rpc: Rpc(self.ports.rpc(index)) }).is_none());
        }
        self.nodes.values_mut().for_each(|node| node.process.wait_for_output("Serving JSON-RPC"));
    }

    /// Starts one node with extra `flags`, and waits until it serves RPC.
    pub(crate) fn start_with(&mut self, index: usize, flags: &[&str]) {
        let mut process = self.run(index).args(self.ports.flags(index)).args(flags).spawn();
        process.wait_for_output("Serving JSON-RPC");
        assert!(self.nodes.insert(index, Node { process, rpc: self.rpc(index) }).is_none());
    }

    /// `kill -9` of these nodes at once. Each must have been running.
    pub(crate) fn kill(&mut self, indices: impl IntoIterator<Item = usize>) {
        let mut doomed = Vec::from_iter(indices.into_iter().map(|index| self.nodes.remove(&index).unwrap()));
        let all_were_running = doomed.iter_mut().all(|node| node.process.is_running());
        assert!(all_were_running || std::thread::panicking(), "a node had already ended");
        doomed.iter().for_each(|node| node.process.signal(Signal::KILL));
    }

    pub(crate) fn node(&mut self, index: usize) -> &mut Node {
        self.nodes.get_mut(&index).expect("a running node")
    }

    pub(crate) fn rpc(&self, index: usize) -> Rpc {
        Rpc(self.ports.rpc(index))
    }

    /// Waits until every running node has what any has now, and checks that they agree on every block's hash and on
    /// the development accounts' balances. No transfer may be under way.
    #[track_caller]
    pub(crate) fn assert_agreement(&self) {
        let nodes = Vec::from_iter(self.nodes.values().map(|node| node.rpc));
        let height = nodes.iter().map(Rpc::height).max().unwrap();
        wait_until("every node to catch up", || nodes.iter().all(|node| node.height() >= height));
        let view = |node: &Rpc| {
            let hashes = Vec::from_iter((0..=height).map(|height| node.block_hash(height)));
            (hashes, ["//Alice", "//Bob", "//Charlie", "//Dave"].map(|name| node.stored_balance(name)))
        };
        let first = view(&nodes[0]);
        for node in &nodes[1..] {
            assert_eq!(view(node), first, "{node:?} differs from {:?}", nodes[0]);
        }
    }

    #[track_caller]
    pub(crate) fn assert_no_warnings(&self) {
        for log in self.nodes.values().map(|node| node.process.stderr()) {
            assert_eq!(log.lines().find(|line| !line.contains(" INFO ")), None);
        }
    }
}

pub(crate) fn read_json(path: &Path) -> Value {
    serde_json::from_slice(&fs::read(path).unwrap()).unwrap()
}

/// Everything under `folder`, to show that a command changed nothing.
pub(crate) fn files_in(folder: &Path) -> BTreeMap<PathBuf, runoff_primitives::Hash> {
    let mut files = BTreeMap::new();
    for path in fs::read_dir(folder).unwrap().map(|entry| entry.unwrap().path()) {
        if path.is_dir() {
            files.extend(files_in(&path));
        }
        files.insert(path.clone(), runoff_primitives::sha256(&[&fs::read(path).unwrap_or_default()]));
    }
    files
}
