//! The flags that say where a node listens, and whom it links to.

use std::net::SocketAddr;

use anyhow::{Result, ensure};
use runoff_chain_spec::ChainType;
use runoff_network::{
    BootNode, Config, Endpoint, Joining, Limits, MAX_PUBLIC_ADDRESSES, MAX_SENTRIES, NodeKey, listen_address,
};
use runoff_primitives::Hash;
use tracing::{info, warn};

use crate::ports::{DEFAULT_PEER_PORT, loopback};

const MAX_NAME_CHARACTERS: usize = 64;

#[derive(clap::Args)]
#[command(next_help_heading = "Peers")]
pub(super) struct PeerFlags {
    /// The port for other nodes, on loopback
    #[arg(long, value_name = "PORT", default_value_t = DEFAULT_PEER_PORT, conflicts_with = "listen_addr")]
    port: u16,
    /// Where to listen for other nodes in place of loopback, as in /ip4/0.0.0.0/tcp/30333
    #[arg(long, value_name = "ADDR", num_args = 1.., value_parser = listen_address)]
    listen_addr: Vec<SocketAddr>,
    /// Where other nodes can reach this one, if not where it listens, as in /dns/node.example/tcp/30333
    #[arg(long, value_name = "ADDR", num_args = 1..)]
    public_addr: Vec<Endpoint>,
    /// Nodes to dial as well as the spec's, each like /ip4/127.0.0.1/tcp/30333/p2p/12D3KooW…
    #[arg(long, value_name = "ADDR", num_args = 1..)]
    bootnodes: Vec<BootNode>,
    /// Nodes to stay linked to. A follower is the sentry of any validator among them
    #[arg(long, value_name = "ADDR", num_args = 1..)]
    reserved_nodes: Vec<BootNode>,
    /// Link to the reserved nodes and to nobody else, and advertise no address
    #[arg(long)]
    reserved_only: bool,
    /// How many strangers that dial this node it links to
    #[arg(long, value_name = "COUNT", default_value_t = Limits::default().in_peers)]
    in_peers: usize,
    /// How many strangers this node dials and links to
    #[arg(long, value_name = "COUNT", default_value_t = Limits::default().out_peers)]
    out_peers: usize,
    /// Advertise and dial discovered addresses such as 10.0.0.1. The default unless the chain is live
    #[arg(long, alias = "allow-private-ipv4", conflicts_with = "no_private_ip")]
    allow_private_ip: bool,
    /// Do not. The default on a live chain
    #[arg(long, alias = "no-private-ipv4")]
    no_private_ip: bool,
    /// What metrics and peers' logs call this node
    #[arg(long, value_name = "NAME")]
    pub(super) name: Option<String>,
}

impl PeerFlags {
    pub(super) fn check(&self) -> Result<()> {
        ensure!(
            !self.reserved_only || !self.reserved_nodes.is_empty(),
            "--reserved-only would leave this node without peers: name them with --reserved-nodes"
        );
        for (flag, is_given) in [("--bootnodes", self.bootnodes.len()), ("--public-addr", self.public_addr.len())] {
            ensure!(
                !self.reserved_only || is_given == 0,
                "{flag} has no effect with --reserved-only, which keeps this node private: leave one of them out"
            );
        }
        ensure!(
            self.public_addr.len() <= MAX_PUBLIC_ADDRESSES,
            "--public-addr takes at most {MAX_PUBLIC_ADDRESSES} addresses"
        );
        let is_fit = |name: &String| {
            (1..=MAX_NAME_CHARACTERS).contains(&name.chars().count()) && !name.contains(char::is_control)
        };
        ensure!(self.name.iter().all(is_fit), "--name must be one line of 1 to {MAX_NAME_CHARACTERS} characters");
        Ok(())
    }

    /// Whether any node to dial is given.
    pub(super) fn names_others(&self) -> bool {
        !self.bootnodes.is_empty() || !self.reserved_nodes.is_empty()
    }

    /// Where to listen, and the flag that says so.
    pub(super) fn sockets(&self) -> (Vec<SocketAddr>, &'static str) {
        match self.listen_addr.is_empty() {
            true => (vec![loopback(self.port)], "--port"),
            false => (self.listen_addr.clone(), "--listen-addr"),
        }
    }

    pub(super) fn config(&self, key: NodeKey, genesis_hash: Hash, kind: ChainType, listed: Vec<BootNode>) -> Config {
        let (mut sockets, _) = self.sockets();
        Config {
            key,
            genesis_hash,
            listen: sockets.remove(0),
            boot_nodes: [listed, self.bootnodes.clone()].concat(),
            joining: Joining {
                name: self.name.clone(),
                also_listen: sockets,
                public_addresses: self.public_addr.clone(),
                reserved_nodes: self.reserved_nodes.clone(),
                reserved_only: self.reserved_only,
                allow_private_ip: self.allow_private_ip || (kind != ChainType::Live && !self.no_private_ip),
                ..Joining::default()
            },
            limits: Limits { in_peers: self.in_peers, out_peers: self.out_peers, ..Limits::default() },
        }
    }

    /// Logs where the node is, given the first socket that it bound.
    pub(super) fn log(&self, BootNode { endpoint, peer }: BootNode, is_validator: bool) {
        for endpoint in [endpoint].into_iter().chain(self.listen_addr.iter().skip(1).map(|socket| (*socket).into())) {
            info!("Listening for peers at {endpoint}/p2p/{peer}");
        }
        self.public_addr.iter().for_each(|endpoint| info!("Advertising {endpoint}/p2p/{peer}"));
        if self.reserved_only && is_validator && self.reserved_nodes.len() > MAX_SENTRIES {
            warn!("Other validators keep a place for only the first {MAX_SENTRIES} of --reserved-nodes");
        }
    }
}
