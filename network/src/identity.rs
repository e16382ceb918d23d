//! Node keys and the addresses that name a node.

use std::fmt;
use std::net::{IpAddr, SocketAddr};
use std::str::FromStr;

use libp2p::Multiaddr;
use libp2p::identity::{self, ed25519};
use libp2p::multiaddr::Protocol;
use runoff_primitives::PeerId;

/// The ed25519 secret that a node authenticates its links with.
#[derive(Clone)]
pub struct NodeKey(ed25519::Keypair);

impl NodeKey {
    /// The key with this secret `seed`.
    pub fn from_seed(seed: [u8; 32]) -> Self {
        Self(ed25519::SecretKey::try_from_bytes(seed).expect("any 32 bytes are a seed").into())
    }

    /// The name that peers know this node by.
    pub fn peer_id(&self) -> PeerId {
        PeerId(self.0.public().to_bytes())
    }

    pub(crate) fn keypair(&self) -> identity::Keypair {
        self.0.clone().into()
    }
}

impl fmt::Debug for NodeKey {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "NodeKey({})", self.peer_id())
    }
}

/// The ed25519 key inside a libp2p peer id, if it holds one.
pub(crate) fn from_libp2p(peer: &libp2p::PeerId) -> Option<PeerId> {
    let key = identity::PublicKey::try_decode_protobuf(peer.as_ref().digest()).ok()?;
    (key.to_peer_id() == *peer).then_some(PeerId(key.try_into_ed25519().ok()?.to_bytes()))
}

pub(crate) fn multiaddr(socket: SocketAddr) -> Multiaddr {
    Multiaddr::from(socket.ip()).with(Protocol::Tcp(socket.port()))
}

/// A node and where to dial it, written `/ip4/127.0.0.1/tcp/30333/p2p/12D3KooW…`.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct BootNode {
    /// Where it listens.
    pub socket: SocketAddr,
    /// The key that it must prove.
    pub peer: PeerId,
}

impl fmt::Display for BootNode {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{}/p2p/{}", multiaddr(self.socket), self.peer)
    }
}

/// Why some text is not a [`BootNode`].
#[derive(Debug, Clone, PartialEq, Eq, thiserror::Error)]
#[error("{text:?} is not a node address like /ip4/127.0.0.1/tcp/30333/p2p/12D3KooW…: {cause}")]
pub struct AddressError {
    text: String,
    cause: String,
}

impl FromStr for BootNode {
    type Err = AddressError;

    fn from_str(text: &str) -> Result<Self, AddressError> {
        let error = |cause: &str| AddressError { text: text.to_owned(), cause: cause.to_owned() };
        let address = text.trim().parse::<Multiaddr>().map_err(|cause| error(&cause.to_string()))?;
        let mut parts = address.iter();
        let ip: IpAddr = match parts.next() {
            Some(Protocol::Ip4(ip)) => ip.into(),
            Some(Protocol::Ip6(ip)) => ip.into(),
            _ => return Err(error("it must start with /ip4/ or /ip6/")),
        };
        let Some(Protocol::Tcp(port)) = parts.next() else { return Err(error("/tcp/PORT must follow the host")) };
        let (Some(Protocol::P2p(peer)), None) = (parts.next(), parts.next()) else {
            return Err(error("/p2p/PEER_ID must follow the port, and end the address"));
        };
        if ip.is_unspecified() || port == 0 {
            return Err(error("nobody can dial that host and port"));
        }
        let peer = from_libp2p(&peer).ok_or_else(|| error("the peer id is not an ed25519 key"))?;
        Ok(Self { socket: SocketAddr::new(ip, port), peer })
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn an_address_reads_back_and_each_fault_is_named() {
        let peer = NodeKey::from_seed([1; 32]).peer_id();
        for socket in ["127.0.0.1:30333", "[::1]:1"] {
            let node = BootNode { socket: socket.parse().unwrap(), peer };
            assert_eq!(node.to_string().parse(), Ok(node));
        }
        for (text, cause) in [
            ("/ip4/127.0.0.1/tcp/1".to_owned(), "/p2p/PEER_ID must follow"),
            (format!("/ip4/127.0.0.1/udp/1/p2p/{peer}"), "/tcp/PORT must follow"),
            (format!("/dns/localhost/tcp/1/p2p/{peer}"), "must start with"),
            (format!("/ip4/0.0.0.0/tcp/1/p2p/{peer}"), "nobody can dial"),
            (format!("/ip4/127.0.0.1/tcp/1/p2p/{}", libp2p::PeerId::random()), "not an ed25519 key"),
        ] {
            assert!(text.parse::<BootNode>().unwrap_err().to_string().contains(cause), "{text}");
        }
    }
}
