//! `run`: one node.

mod clients;
mod logging;
mod peers;
mod status;
mod warnings;

use std::io;
use std::net::Ipv4Addr;
use std::path::{Path, PathBuf};

use anyhow::{Result, ensure};
use runoff_actors::{Node, NodeConfig, NodeError};
use runoff_chain_spec::Consensus;
use runoff_rpc::{Origins, RpcConfig, RpcServer};
use runoff_runtime::Runtimes;
use tokio::sync::oneshot;
use tracing::info;

use crate::devnet::Layout;
use crate::keystore::KeyFlags;
use crate::ports::{self, DEFAULT_RPC_PORT};
use crate::spec::{CheckedSpec, is_dev};
use crate::terminal::{block_on, stop_signal};

/// Logged once a node serves clients.
pub(crate) const READY_MESSAGE: &str = "Serving JSON-RPC";

#[derive(clap::Args)]
pub(crate) struct Run {
    /// The chain-spec file, or `dev` for what --dev runs
    #[arg(long, value_name = "SPEC", required_unless_present = "dev")]
    chain: Option<PathBuf>,
    /// The folder for this node's keystore and database
    #[arg(long, short = 'd', value_name = "DIR")]
    base_path: Option<PathBuf>,
    /// Run a development chain of one validator, which is thrown away unless --base-path is given
    #[arg(long, conflicts_with = "chain")]
    dev: bool,
    /// Vote and propose, with the keys in DIR/keystore. Without this, the node only follows the chain
    #[arg(long)]
    validator: bool,
    /// The port for JSON-RPC, over both HTTP and WebSocket
    #[arg(long, value_name = "PORT", default_value_t = DEFAULT_RPC_PORT)]
    rpc_port: u16,
    /// Serve JSON-RPC, metrics and health on every IPv4 interface, not only on loopback
    #[arg(long)]
    rpc_external: bool,
    /// The web pages that may call this node besides this machine's: `all`, or origins with commas between them
    #[arg(long, value_name = "ORIGINS")]
    rpc_cors: Option<Origins>,
    /// Stop when stdin closes: how `devnet` ties its validators to its own life
    #[arg(long, hide = true)]
    exit_with_stdin: bool,
    #[command(flatten)]
    history: crate::db::HistoryFlags,
    #[command(flatten)]
    keys: KeyFlags,
    #[command(flatten)]
    peers: peers::PeerFlags,
    #[command(flatten)]
    logs: logging::LogFlags,
    #[command(flatten)]
    clients: clients::ClientLimits,
}

impl Run {
    pub(crate) fn run(self, runtimes: Runtimes) -> Result<()> {
        self.peers.check()?;
        self.history.get().check(false)?;
        self.logs.start();
        block_on(self.serve(runtimes)).or_else(|error| match error.downcast_ref() {
            Some(NodeError::Halted { height }) => {
                info!("Halted at block {height}, because of --halt-at");
                Ok(())
            }
            _ => Err(error),
        })
    }

    async fn serve(self, runtimes: Runtimes) -> Result<()> {
        let stop = stop_signal()?;
        let chain = self.chain.as_deref().unwrap_or(Path::new("dev"));
        ensure!(
            self.base_path.is_some() || is_dev(chain),
            "name a folder for the keys and the database with --base-path"
        );
        let (folder, _temporary) = Layout::at(self.base_path.as_deref())?;
        let base_path = &folder.0;

        // Whatever can be refused comes before the first write.
        ensure_unused(base_path)?;
        let (CheckedSpec { spec, genesis, boot_nodes }, note) =
            CheckedSpec::load_to_run(chain, &runtimes, &database(base_path))?;
        let rpc_host = if self.rpc_external { Ipv4Addr::UNSPECIFIED } else { Ipv4Addr::LOCALHOST };
        let (peer_sockets, peer_flag) = self.peers.sockets();
        let rpc_listener = ports::claim((rpc_host, self.rpc_port).into(), &peer_sockets, peer_flag)?;
        let keystore = self.keys.keystore.open(Some(base_path))?;
        // A second node on the development chain must not sign with its one key.
        let signer = if is_dev(chain) && (self.validator || !self.peers.names_others()) {
            Some(spec.consensus.keys.signer(&Consensus::development().1)?)
        } else {
            self.validator.then(|| keystore.signer(&spec.consensus.keys)).transpose()?
        };

        let (key, genesis_hash) = (self.keys.node_key(&keystore)?, genesis.header.hash());
        let role = match &signer {
            Some(signer) => format!("validator {} of {}", signer.index(), spec.consensus.keys.committee().size()),
            None => "a follower".to_owned(),
        };
        let state_root = genesis.header.state_root;
        note.iter().for_each(|note| note.withdraw(&database(base_path)));
        let node = Node::start(NodeConfig {
            data_dir: database(base_path),
            genesis: genesis.header,
            genesis_state: genesis.state,
            params: spec.consensus.params,
            validators: spec.consensus.keys,
            signer,
            runtimes,
            network: self.peers.config(key, genesis_hash, spec.chain_type, boot_nodes),
            history: self.history.get(),
            limits: runoff_actors::Limits { pool: self.clients.pool(), ..Default::default() },
        })?;
        note.iter().for_each(|note| note.write(&database(base_path), state_root));

        let rpc_socket = rpc_listener.local_addr()?;
        let rpc = RpcServer::start(
            rpc_listener,
            node.client(),
            RpcConfig {
                chain_name: spec.name.clone(),
                chain_type: spec.chain_type.name().to_owned(),
                properties: spec.properties,
                node_name: self.peers.name.clone().unwrap_or_default(),
                data_dir: Some(database(base_path)),
                origins: self.rpc_cors.unwrap_or_default(),
                limits: self.clients.rpc(),
            },
        )?;
        info!("Running {} as {role}, in {}", spec.name, base_path.display());
        info!("Genesis hash {genesis_hash}");
        self.peers.log(node.client().network().address(), self.validator);
        info!("{READY_MESSAGE} at ws://{rpc_socket} and http://{rpc_socket}");

        let outcome = tokio::select! {
            () = stop => Ok(()),
            () = stdin_closed(), if self.exit_with_stdin => Ok(()),
            error = node.failed() => Err(error.into()),
            error = rpc.failed() => Err(error.into()),
            never = status::log_for_ever(node.client()) => match never {},
            never = warnings::log_for_ever(node.client()) => match never {},
        };
        let height = node.client().status().height;
        rpc.stop();
        outcome.and(node.stop().map_err(Into::into)).inspect(|()| info!("Stopped at block {height}"))
    }
}

pub(crate) fn database(base_path: &Path) -> PathBuf {
    base_path.join("db")
}

/// Fails if a node is running in `base_path`. The lock that keeps a second one out is taken when storage opens.
pub(crate) fn ensure_unused(base_path: &Path) -> Result<()> {
    if database(base_path).exists() {
        runoff_storage::Disk::directory(&database(base_path))?;
    }
    Ok(())
}

async fn stdin_closed() {
    let (close, closed) = oneshot::channel::<()>();
    // A thread of its own, as the runtime would wait at exit for a blocking task.
    std::thread::spawn(move || {
        let _ = io::copy(&mut io::stdin(), &mut io::sink());
        drop(close);
    });
    let _ = closed.await;
}
