//! The two ports of a node.

use std::io::ErrorKind;
use std::net::{Ipv4Addr, SocketAddr, TcpListener};

use anyhow::{Result, anyhow, ensure};

pub(crate) const DEFAULT_RPC_PORT: u16 = 9944;
pub(crate) const DEFAULT_PEER_PORT: u16 = 30333;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct Ports {
    pub(crate) rpc: u16,
    pub(crate) peer: u16,
}

impl Ports {
    /// The ports of `count` nodes, counting up from these.
    pub(crate) fn series(self, count: usize) -> Result<Vec<Self>> {
        let Self { rpc, peer } = self;
        for (flag, first) in [("--rpc-port", rpc), ("--port", peer)] {
            let fits = first > 0 && usize::from(first) + count - 1 <= usize::from(u16::MAX);
            ensure!(fits, "{flag} {first} leaves no room for {count} ports between 1 and 65535");
        }
        ensure!(
            usize::from(rpc.abs_diff(peer)) >= count,
            "--rpc-port {rpc} and --port {peer} must be at least {count} apart, as each validator takes one of each"
        );
        Ok((0..count as u16).map(|index| Self { rpc: rpc + index, peer: peer + index }).collect())
    }

    /// Ports for `count` nodes that are free at this moment.
    pub(crate) fn any_free(count: usize) -> Result<Vec<Self>> {
        Ok(Self::hold_free(count)?.0)
    }

    /// Ports for `count` nodes, and the listeners that keep them from others until they are dropped.
    pub(crate) fn hold_free(count: usize) -> Result<(Vec<Self>, Vec<TcpListener>)> {
        let mut held = Vec::new();
        let mut take = || {
            let listener = TcpListener::bind(loopback(0))?;
            let port = listener.local_addr()?.port();
            held.push(listener);
            anyhow::Ok(port)
        };
        let ports = (0..count).map(|_| Ok(Self { rpc: take()?, peer: take()? })).collect::<Result<_>>()?;
        Ok((ports, held))
    }

    /// Takes the RPC port, and checks that the peer port is free for the network to take.
    pub(crate) fn claim(self) -> Result<TcpListener> {
        claim(loopback(self.rpc), &[loopback(self.peer)], "--port")
    }

    pub(crate) fn url(self) -> String {
        format!("ws://{}", loopback(self.rpc))
    }
}

pub(crate) fn loopback(port: u16) -> SocketAddr {
    (Ipv4Addr::LOCALHOST, port).into()
}

/// Takes the `rpc` socket, and checks that the network can take those that `peer_flag` gave.
pub(crate) fn claim(rpc: SocketAddr, peers: &[SocketAddr], peer_flag: &str) -> Result<TcpListener> {
    for (place, peer) in peers.iter().enumerate().filter(|(_, peer)| peer.port() != 0) {
        ensure!(peer.port() != rpc.port(), "--rpc-port and {peer_flag} are both {}", rpc.port());
        let overlaps = |other: &SocketAddr| {
            let is_wildcard = other.ip().is_unspecified() || peer.ip().is_unspecified();
            other == peer || (is_wildcard && other.port() == peer.port() && other.is_ipv4() == peer.is_ipv4())
        };
        ensure!(!peers[..place].iter().any(overlaps), "{peer_flag} covers {peer} twice");
    }
    let rpc = listen(rpc, "RPC", "--rpc-port")?;
    peers.iter().try_for_each(|peer| listen(*peer, "peer", peer_flag).map(drop))?;
    Ok(rpc)
}

fn listen(socket: SocketAddr, purpose: &str, flag: &str) -> Result<TcpListener> {
    let (host, port) = (socket.ip(), socket.port());
    TcpListener::bind(socket).map_err(|error| match error.kind() {
        ErrorKind::AddrInUse => {
            anyhow!(
                "the {purpose} port {port} is already in use: stop what listens there, or choose another with {flag}"
            )
        }
        ErrorKind::AddrNotAvailable => anyhow!(
            "{host} is not an address of this machine: give {flag} one that is, or 0.0.0.0. An address that only \
             forwards to this machine belongs in --public-addr"
        ),
        _ => anyhow!("cannot listen on the {purpose} port {port}: {error}"),
    })
}
