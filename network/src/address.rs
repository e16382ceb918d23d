//! Where nodes are, written as multiaddresses.

use std::fmt;
use std::net::{IpAddr, SocketAddr};
use std::str::FromStr;

use libp2p::Multiaddr;
use libp2p::multiaddr::Protocol;
use runoff_primitives::PeerId;

use crate::identity::from_libp2p;

const MAX_NAME_BYTES: usize = 253;

/// Which of a DNS name's addresses to use.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub enum Family {
    /// `/dns/`.
    Any,
    /// `/dns4/`.
    V4,
    /// `/dns6/`.
    V6,
}

impl Family {
    pub(crate) fn holds(self, ip: IpAddr) -> bool {
        self == Self::Any || (self == Self::V4) == ip.is_ipv4()
    }
}

/// A host and port to dial, written `/ip4/192.0.2.1/tcp/30333` or `/dns/node.example/tcp/30333`.
#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub enum Endpoint {
    /// An IP address and port.
    Socket(SocketAddr),
    /// A DNS name, which is looked up at every dial, and a port.
    Name(Family, String, u16),
}

impl Endpoint {
    /// The TCP port.
    pub fn port(&self) -> u16 {
        match self {
            Self::Socket(socket) => socket.port(),
            Self::Name(.., port) => *port,
        }
    }

    pub(crate) fn multiaddr(&self) -> Multiaddr {
        let host = match self {
            Self::Socket(socket) => socket.ip().into(),
            Self::Name(Family::Any, name, _) => Protocol::Dns(name.into()),
            Self::Name(Family::V4, name, _) => Protocol::Dns4(name.into()),
            Self::Name(Family::V6, name, _) => Protocol::Dns6(name.into()),
        };
        Multiaddr::from(host).with(Protocol::Tcp(self.port()))
    }

    /// The host and port of `address`, whether or not a peer id follows them.
    pub(crate) fn of(address: &Multiaddr) -> Option<Self> {
        split(address).and_then(|(endpoint, _)| endpoint.dialable()).ok()
    }

    fn dialable(self) -> Result<Self, &'static str> {
        let is_wildcard = matches!(self, Self::Socket(socket) if socket.ip().is_unspecified());
        if is_wildcard || self.port() == 0 { Err("nobody can dial that host and port") } else { Ok(self) }
    }
}

impl From<SocketAddr> for Endpoint {
    fn from(socket: SocketAddr) -> Self {
        Self::Socket(socket)
    }
}

impl fmt::Display for Endpoint {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.multiaddr().fmt(f)
    }
}

impl FromStr for Endpoint {
    type Err = AddressError;

    fn from_str(text: &str) -> Result<Self, AddressError> {
        parse(text, "an address like /dns/node.example/tcp/30333", |endpoint, peer| match peer {
            None => endpoint.dialable(),
            Some(_) => Err("leave out /p2p/PEER_ID"),
        })
    }
}

/// Reads an address to listen on, such as `/ip4/0.0.0.0/tcp/30333`.
pub fn listen_address(text: &str) -> Result<SocketAddr, AddressError> {
    parse(text, "an address to listen on like /ip4/0.0.0.0/tcp/30333", |endpoint, peer| match (endpoint, peer) {
        (Endpoint::Socket(socket), None) => Ok(socket),
        (Endpoint::Name(..), _) => Err("it needs an IP address of this machine, not a name"),
        (_, Some(_)) => Err("leave out /p2p/PEER_ID"),
    })
}

/// A node and where to dial it, written `/ip4/127.0.0.1/tcp/30333/p2p/12D3KooW…`.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct BootNode {
    /// Where it listens.
    pub endpoint: Endpoint,
    /// The key that it must prove.
    pub peer: PeerId,
}

impl fmt::Display for BootNode {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{}/p2p/{}", self.endpoint, self.peer)
    }
}

impl FromStr for BootNode {
    type Err = AddressError;

    fn from_str(text: &str) -> Result<Self, AddressError> {
        parse(text, "a node address like /ip4/127.0.0.1/tcp/30333/p2p/12D3KooW…", |endpoint, peer| {
            let peer = peer.ok_or("/p2p/PEER_ID must follow the port, and end the address")?;
            let peer = from_libp2p(&peer).ok_or("the peer id is not an ed25519 key")?;
            Ok(Self { endpoint: endpoint.dialable()?, peer })
        })
    }
}

/// Why some text is not the address that it should be.
#[derive(Debug, Clone, PartialEq, Eq, thiserror::Error)]
#[error("{text:?} is not {expected}: {cause}")]
pub struct AddressError {
    text: String,
    expected: &'static str,
    cause: String,
}

fn parse<T>(
    text: &str,
    expected: &'static str,
    finish: impl FnOnce(Endpoint, Option<libp2p::PeerId>) -> Result<T, &'static str>,
) -> Result<T, AddressError> {
    let error = |cause: &str| AddressError { text: text.to_owned(), expected, cause: cause.to_owned() };
    let address = text.trim().parse::<Multiaddr>().map_err(|cause| error(&cause.to_string()))?;
    split(&address).and_then(|(endpoint, peer)| finish(endpoint, peer)).map_err(error)
}

fn split(address: &Multiaddr) -> Result<(Endpoint, Option<libp2p::PeerId>), &'static str> {
    let mut parts = address.iter();
    let (host, transport) = (parts.next(), parts.next());
    let port = match transport {
        Some(Protocol::Tcp(port)) => Ok(port),
        _ => Err("/tcp/PORT must follow the host"),
    };
    let named = |family, name: &str| {
        let is_plain = name.bytes().all(|byte| byte.is_ascii_alphanumeric() || b".-_".contains(&byte));
        match is_plain && (1..=MAX_NAME_BYTES).contains(&name.len()) {
            true => Ok(Endpoint::Name(family, name.to_owned(), port?)),
            false => Err("a DNS name is 1 to 253 letters, digits, dots and hyphens"),
        }
    };
    let endpoint = match host {
        Some(Protocol::Ip4(ip)) => Endpoint::Socket((ip, port?).into()),
        Some(Protocol::Ip6(ip)) => Endpoint::Socket((ip, port?).into()),
        Some(Protocol::Dns(name)) => named(Family::Any, &name)?,
        Some(Protocol::Dns4(name)) => named(Family::V4, &name)?,
        Some(Protocol::Dns6(name)) => named(Family::V6, &name)?,
        _ => return Err("it must start with /ip4/, /ip6/, /dns/, /dns4/ or /dns6/"),
    };
    match (parts.next(), parts.next()) {
        (None, _) => Ok((endpoint, None)),
        (Some(Protocol::P2p(peer)), None) => Ok((endpoint, Some(peer))),
        (Some(Protocol::Ws(_) | Protocol::Wss(_)), _) => Err("links are plain TCP, so leave out /ws or /wss"),
        _ => Err("only /p2p/PEER_ID may follow the port"),
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::NodeKey;

    #[test]
    fn an_address_reads_back_and_each_fault_is_named() {
        let peer = NodeKey::from_seed([1; 32]).peer_id();
        for host in ["ip4/127.0.0.1", "ip6/::1", "dns/a.example", "dns4/a.example", "dns6/localhost"] {
            let text = format!("/{host}/tcp/30333/p2p/{peer}");
            assert_eq!(text.parse::<BootNode>().unwrap().to_string(), text);
        }
        for (text, cause) in [
            ("/ip4/127.0.0.1/tcp/1".to_owned(), "/p2p/PEER_ID must follow"),
            (format!("/ip4/127.0.0.1/udp/1/p2p/{peer}"), "/tcp/PORT must follow"),
            (format!("/ip4/127.0.0.1/tcp/1/ws/p2p/{peer}"), "leave out /ws"),
            (format!("/dnsaddr/a.example/p2p/{peer}"), "must start with"),
            (format!("/dns/two\nlines/tcp/1/p2p/{peer}"), "a DNS name is"),
            (format!("/ip4/0.0.0.0/tcp/1/p2p/{peer}"), "nobody can dial"),
            (format!("/ip4/127.0.0.1/tcp/1/p2p/{}", libp2p::PeerId::random()), "not an ed25519 key"),
        ] {
            assert!(text.parse::<BootNode>().unwrap_err().to_string().contains(cause), "{text}");
        }
    }

    #[test]
    fn a_wildcard_is_only_for_listening_and_a_name_only_for_dialling() {
        assert_eq!(listen_address("/ip4/0.0.0.0/tcp/0"), Ok(([0, 0, 0, 0], 0).into()));
        assert!("/ip4/0.0.0.0/tcp/1".parse::<Endpoint>().is_err());
        assert_eq!("/dns4/localhost/tcp/1".parse(), Ok(Endpoint::Name(Family::V4, "localhost".into(), 1)));
        assert!(listen_address("/dns4/localhost/tcp/1").is_err());
    }
}
