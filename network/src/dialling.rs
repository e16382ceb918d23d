//! The one way out: every dial is resolved here, and an address that came from a peer is checked here.

use std::collections::HashSet;
use std::io;
use std::net::{IpAddr, SocketAddr};
use std::pin::Pin;
use std::sync::{Arc, Mutex};
use std::task::{Context, Poll};
use std::time::Duration;

use futures::FutureExt;
use futures::future::{BoxFuture, select_ok};
use libp2p::core::transport::{DialOpts, ListenerId, TransportError, TransportEvent};
use libp2p::{Multiaddr, Transport, tcp};
use tokio::net::TcpStream;
use tokio::sync::Semaphore;

use crate::{Endpoint, Resolver};

/// How many of a name's addresses are tried, and how long each waits for the one before.
const MAX_ADDRESSES_PER_NAME: usize = 8;
const STAGGER: Duration = Duration::from_millis(250);
/// The system's resolver holds a thread for each lookup, however long a stranger's name server takes.
const MAX_DISCOVERED_LOOKUPS: usize = 16;

/// Where a node goes on a peer's word. Strangers could otherwise aim it at the services around it.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Reach {
    Loopback,
    Public,
    PublicAndPrivate,
}

impl Reach {
    pub(crate) fn of(listening: &[SocketAddr], allow_private_ip: bool) -> Self {
        match (listening.iter().all(|socket| socket.ip().is_loopback()), allow_private_ip) {
            (true, _) => Self::Loopback,
            (false, false) => Self::Public,
            (false, true) => Self::PublicAndPrivate,
        }
    }

    /// Whether `endpoint` is worth trying. What a name resolves to is checked again.
    pub(crate) fn allows(self, endpoint: &Endpoint) -> bool {
        match endpoint {
            Endpoint::Socket(socket) => self.allows_ip(socket.ip()),
            Endpoint::Name(_, name, _) => (self == Self::Loopback) == name.eq_ignore_ascii_case("localhost"),
        }
    }

    fn allows_ip(self, ip: IpAddr) -> bool {
        let ip = ip.to_canonical();
        let (is_local, is_private) = match ip {
            IpAddr::V4(ip) => {
                let [first, second, ..] = ip.octets();
                let is_shared = first == 100 && (64..128).contains(&second);
                (first == 0 || ip.is_link_local() || ip.is_broadcast(), ip.is_private() || is_shared)
            }
            IpAddr::V6(ip) => (ip.is_unspecified() || ip.is_unicast_link_local(), ip.is_unique_local()),
        };
        match self {
            Self::Loopback => ip.is_loopback(),
            _ if is_local || ip.is_loopback() || ip.is_multicast() => false,
            _ => !is_private || self == Self::PublicAndPrivate,
        }
    }
}

/// Turns endpoints into the sockets that may be dialled.
pub(crate) struct Routes {
    /// What the operator gave, which is dialled wherever it is.
    configured: HashSet<Endpoint>,
    reach: Reach,
    resolver: Resolver,
    lookups: Arc<Semaphore>,
    /// The configured names whose last lookup failed, and so have had their warning.
    unresolved: Mutex<HashSet<String>>,
}

impl Routes {
    pub(crate) fn new(configured: HashSet<Endpoint>, reach: Reach, resolver: Resolver) -> Self {
        let lookups = Arc::new(Semaphore::new(MAX_DISCOVERED_LOOKUPS));
        Self { configured, reach, resolver, lookups, unresolved: Mutex::default() }
    }

    async fn sockets(&self, endpoint: &Endpoint) -> io::Result<Vec<SocketAddr>> {
        let is_configured = self.configured.contains(endpoint);
        let out_of_reach = || io::Error::other("this node does not dial such an address on a peer's word");
        let (family, name, port) = match endpoint {
            _ if !is_configured && !self.reach.allows(endpoint) => return Err(out_of_reach()),
            Endpoint::Socket(socket) => return Ok(vec![*socket]),
            Endpoint::Name(family, name, port) => (*family, name, *port),
        };
        let place = (!is_configured).then(|| self.lookups.clone().try_acquire_owned()).transpose();
        let (place, lookup) = (place.map_err(io::Error::other)?, (self.resolver)(name.clone()));
        // A task of its own keeps the place until the lookup ends, even if the dial is given up.
        let found = tokio::spawn(async move { (lookup.await, place).0 }).await?.and_then(|mut ips| {
            ips.retain(|ip| family.holds(*ip));
            if ips.is_empty() { Err(io::Error::other("it has no address of that kind")) } else { Ok(ips) }
        });
        if is_configured {
            self.warn_once(name, found.as_ref().err());
        }
        let allowed = found?.into_iter().filter(|ip| is_configured || self.reach.allows_ip(*ip));
        let sockets = Vec::from_iter(allowed.take(MAX_ADDRESSES_PER_NAME).map(|ip| SocketAddr::new(ip, port)));
        if sockets.is_empty() { Err(out_of_reach()) } else { Ok(sockets) }
    }

    fn warn_once(&self, name: &str, error: Option<&io::Error>) {
        let mut unresolved = self.unresolved.lock().expect("no holder panics");
        match error {
            None => _ = unresolved.remove(name),
            Some(error) if unresolved.insert(name.to_owned()) => {
                tracing::warn!("Cannot look up {name}: {error}. Check its spelling; the node keeps trying");
            }
            Some(_) => {}
        }
    }

    /// Always from a new port. From the listening one, two nodes that dial each other at once would both take
    /// themselves for the caller.
    async fn connect(self: Arc<Self>, endpoint: Endpoint) -> io::Result<tcp::tokio::TcpStream> {
        let attempt = |(turn, socket)| async move {
            tokio::time::sleep(STAGGER * turn).await;
            TcpStream::connect(socket).await
        };
        let (stream, _) = select_ok((0u32..).zip(self.sockets(&endpoint).await?).map(attempt).map(Box::pin)).await?;
        stream.set_nodelay(true)?;
        Ok(tcp::tokio::TcpStream(stream))
    }
}

/// libp2p's TCP for listening, and [`Routes`] for dialling.
pub(crate) struct Tcp {
    listeners: tcp::tokio::Transport,
    routes: Arc<Routes>,
}

impl Tcp {
    pub(crate) fn new(routes: Routes) -> Self {
        Self { listeners: tcp::tokio::Transport::new(tcp::Config::new().nodelay(true)), routes: Arc::new(routes) }
    }
}

impl Transport for Tcp {
    type Output = tcp::tokio::TcpStream;
    type Error = io::Error;
    type ListenerUpgrade = <tcp::tokio::Transport as Transport>::ListenerUpgrade;
    type Dial = BoxFuture<'static, io::Result<Self::Output>>;

    fn listen_on(&mut self, id: ListenerId, address: Multiaddr) -> Result<(), TransportError<io::Error>> {
        self.listeners.listen_on(id, address)
    }

    fn remove_listener(&mut self, id: ListenerId) -> bool {
        self.listeners.remove_listener(id)
    }

    fn dial(&mut self, address: Multiaddr, _: DialOpts) -> Result<Self::Dial, TransportError<io::Error>> {
        let endpoint = Endpoint::of(&address).ok_or(TransportError::MultiaddrNotSupported(address))?;
        Ok(self.routes.clone().connect(endpoint).boxed())
    }

    fn poll(mut self: Pin<&mut Self>, cx: &mut Context<'_>) -> Poll<TransportEvent<Self::ListenerUpgrade, io::Error>> {
        Pin::new(&mut self.listeners).poll(cx)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// The hosts that a node would connect to. Nothing is dialled, and every name has the same made-up addresses.
    async fn hosts(reach: Reach, configured: bool, host: &str) -> Vec<String> {
        let endpoint: Endpoint = format!("/{host}/tcp/1").parse().unwrap();
        let resolver: Resolver = |_| {
            Box::pin(async { Ok(["127.0.0.1", "10.0.0.1", "192.0.2.1", "::1"].map(|ip| ip.parse().unwrap()).into()) })
        };
        let routes = Routes::new(HashSet::from_iter(configured.then(|| endpoint.clone())), reach, resolver);
        routes.sockets(&endpoint).await.unwrap_or_default().iter().map(|socket| socket.ip().to_string()).collect()
    }

    #[tokio::test]
    async fn a_discovered_address_is_dialled_only_within_reach() {
        for (host, allowed) in [
            ("ip4/127.0.0.1", [true, false, false]),
            ("ip6/::ffff:127.0.0.1", [true, false, false]),
            ("ip4/192.0.2.1", [false, true, true]),
            ("ip6/2001:db8::1", [false, true, true]),
            ("ip4/10.0.0.1", [false, false, true]),
            ("ip4/100.64.0.1", [false, false, true]),
            ("ip6/fd00::1", [false, false, true]),
            ("ip4/169.254.1.1", [false; 3]),
            ("ip4/0.0.0.1", [false; 3]),
            ("ip4/224.0.0.1", [false; 3]),
            ("ip6/fe80::1", [false; 3]),
        ] {
            for (reach, allowed) in [Reach::Loopback, Reach::Public, Reach::PublicAndPrivate].into_iter().zip(allowed) {
                assert_eq!(hosts(reach, false, host).await.len(), usize::from(allowed), "{host} from {reach:?}");
                assert_eq!(hosts(reach, true, host).await.len(), 1);
            }
        }
    }

    #[tokio::test]
    async fn a_discovered_name_is_no_way_round_that() {
        assert!(hosts(Reach::Loopback, false, "dns/a.example").await.is_empty());
        assert_eq!(hosts(Reach::Loopback, false, "dns/localhost").await, ["127.0.0.1", "::1"]);
        assert_eq!(hosts(Reach::Public, false, "dns/a.example").await, ["192.0.2.1"]);
        assert_eq!(hosts(Reach::Loopback, true, "dns4/a.example").await, ["127.0.0.1", "10.0.0.1", "192.0.2.1"]);
        assert_eq!(hosts(Reach::Loopback, true, "dns6/a.example").await, ["::1"]);
    }
}
