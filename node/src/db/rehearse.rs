//! `rehearse-upgrade`: the hand-over and the migration, in memory, on a chain's real state.

use std::path::{Path, PathBuf};
use std::time::{Duration, Instant};

use anyhow::{Context, Result, bail, ensure};
use runoff_actors::{Head, History, Node, NodeConfig, SyncMode};
use runoff_consensus::Params;
use runoff_network::{BootNode, NodeKey};
use runoff_primitives::{Height, ValidatorIndex};
use runoff_runtime::{At, Built, Chain, Runtimes};
use serde_json::json;

use super::Location;
use crate::spec::CheckedSpec;
use crate::terminal::{block_on, print, stop_signal};

const PEER_TIMEOUT: Duration = Duration::from_secs(20);

#[derive(clap::Args)]
pub(crate) struct Rehearse {
    /// The chain-spec file
    #[arg(long, value_name = "SPEC")]
    chain: PathBuf,
    /// Take the state of the stopped node in this folder. Without this, it is fetched from the running chain
    #[arg(long, short = 'd', value_name = "DIR")]
    base_path: Option<PathBuf>,
    /// Nodes to fetch the state from, as well as the spec's
    #[arg(long, value_name = "ADDR", num_args = 1.., conflicts_with = "base_path")]
    bootnodes: Vec<BootNode>,
    /// The runtime version to upgrade to [default: the newest in this binary]
    #[arg(long, value_name = "VERSION")]
    spec_version: Option<u32>,
    /// Print one JSON value
    #[arg(long)]
    json: bool,
}

impl Rehearse {
    pub(crate) fn run(self, runtimes: &Runtimes) -> Result<()> {
        let version = self.spec_version.unwrap_or(runtimes.latest().version().spec_version);
        ensure!(runtimes.holds(version), "this binary does not hold runtime version {version}");
        if let Some(base_path) = self.base_path.clone() {
            let (spec, database) = Location { chain: self.chain.clone(), base_path }.open(runtimes)?;
            return self.rehearse(
                runtimes,
                version,
                (database.chain(), &spec.consensus.params),
                &database.state_at(None)?,
            );
        }
        let folder = tempfile::TempDir::with_prefix("runoff-").context("cannot make a temporary folder")?;
        let (node, params) = self.start_follower(runtimes, folder.path())?;
        block_on(synced(&node))?;
        let client = node.client();
        self.rehearse(runtimes, version, (client.chain(), &params), &client.head())
    }

    fn start_follower(&self, runtimes: &Runtimes, folder: &Path) -> Result<(Node, Params)> {
        let CheckedSpec { spec, genesis, mut boot_nodes } = CheckedSpec::load(&self.chain, runtimes)?;
        boot_nodes.extend_from_slice(&self.bootnodes);
        ensure!(!boot_nodes.is_empty(), "the spec lists no boot nodes: give --bootnodes, or --base-path");
        let network = runoff_network::Config {
            key: NodeKey::from_seed(rand::random()),
            genesis_hash: genesis.header.hash(),
            listen: ([127, 0, 0, 1], 0).into(),
            boot_nodes,
            joining: Default::default(),
            limits: Default::default(),
        };
        let node = Node::start(NodeConfig {
            data_dir: folder.into(),
            genesis: genesis.header,
            genesis_state: genesis.state,
            params: spec.consensus.params.clone(),
            validators: spec.consensus.keys,
            signer: None,
            runtimes: runtimes.clone(),
            network,
            limits: Default::default(),
            history: History { sync: SyncMode::Fast, ..History::default() },
        })?;
        Ok((node, spec.consensus.params))
    }

    fn rehearse(&self, runtimes: &Runtimes, to: u32, (chain, params): (&Chain, &Params), head: &Head) -> Result<()> {
        let (old, height) = (runtimes.at(&head.state)?, head.header.number);
        let from = old.version().spec_version;
        ensure!(to > from, "the chain runs version {from} already, so version {to} is no upgrade: use the new binary");
        let claim = |parent: At<'_>| params.claim(parent.header.slot().next(), ValidatorIndex(0));
        // Each block is made and then checked, as a leader and the other validators would.
        let child_of = |Built { block, executed, .. }: &Built| {
            let (parent, started) = (At { chain, header: &block.header, state: &executed.state }, Instant::now());
            let runtime = runtimes.at(parent.state)?;
            let built = runtime.build_block(parent, claim(parent))?.finish()?;
            let elapsed = started.elapsed();
            let checked = runtime.check_block(parent, &built.block.header, &built.block.body);
            checked.context("it gives another result when it runs again, so validators would disagree")?;
            anyhow::Ok((built, elapsed))
        };
        let failed = || format!("the upgrade from version {from} to {to} would stop the chain");
        let last_old = old.rehearse_hand_over(head.at(chain), claim(head.at(chain)), to).with_context(failed)?;
        let (migrated, elapsed) = child_of(&last_old).with_context(failed)?;
        child_of(&migrated).with_context(failed)?;

        let (keys, milliseconds) = (migrated.executed.changes.len(), elapsed.as_millis());
        if self.json {
            return print(
                json!({ "from": from, "to": to, "height": height, "changed_keys": keys, "migration_ms": milliseconds }),
            );
        }
        print(format_args!(
            "The upgrade from version {from} to {to} works on the state at block {height}.\n\
             The block that migrates takes {milliseconds} ms and changes {keys} keys. The chain itself is unchanged."
        ))
    }
}

async fn synced(node: &Node) -> Result<()> {
    let (client, mut last_peer) = (node.client(), Instant::now());
    let wait = async {
        while client.status().height == Height(0) {
            if !client.network().peers().is_empty() {
                last_peer = Instant::now();
            }
            ensure!(
                last_peer.elapsed() < PEER_TIMEOUT,
                "no node of the chain answers: check --bootnodes, or give --base-path"
            );
            tokio::time::sleep(Duration::from_millis(50)).await;
        }
        Ok(())
    };
    tokio::select! {
        outcome = wait => outcome,
        error = node.failed() => Err(error.into()),
        () = stop_signal()? => bail!("interrupted"),
    }
}
