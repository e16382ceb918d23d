//! The network thread's loop: listens, dials, and gives each connection a task.

use std::fmt;
use std::hash::{BuildHasher, RandomState};
use std::io;
use std::net::SocketAddr;
use std::sync::Arc;
use std::time::Duration;

use futures::StreamExt;
use libp2p::swarm::{ConnectionId, DialError, NetworkBehaviour, SwarmEvent};
use libp2p::{Swarm, identify};
use runoff_primitives::PeerId;
use tokio::net::TcpSocket;
use tokio::sync::mpsc;
use tokio::task::JoinSet;
use tokio::time::{Instant, sleep_until};
use tracing::{debug, error, warn};

use crate::behaviour::{Admitted, Channels, protocol_prefix};
use crate::link::{Ended, Local};
use crate::links::Links;
use crate::redial::Redial;
use crate::seat::Seats;
use crate::{BootNode, Config, Event, NetworkError, identity, transport};

/// Strangers can cause warnings, so the log takes only one this often.
const WARNING_INTERVAL: Duration = Duration::from_secs(5);

#[derive(NetworkBehaviour)]
struct Behaviour {
    identify: identify::Behaviour,
    channels: Channels,
}

pub(crate) struct Driver {
    swarm: Swarm<Behaviour>,
    local: Arc<Local>,
    redial: Redial,
    connections: JoinSet<(ConnectionId, PeerId, Ended)>,
    next_warning: Instant,
}

impl Driver {
    /// Binds the port. Needs a Tokio runtime.
    pub(crate) fn listen(mut config: Config, events: mpsc::Sender<Event>) -> Result<Self, NetworkError> {
        let cannot_listen = |cause: io::Error| match cause.kind() {
            io::ErrorKind::AddrInUse => NetworkError::PortInUse(config.listen),
            _ => NetworkError::Listen { socket: config.listen, cause },
        };
        let address = BootNode { socket: probe(config.listen).map_err(cannot_listen)?, peer: config.key.peer_id() };
        config.boot_nodes.retain(|node| node.peer != address.peer);

        let key = config.key.keypair().public();
        let identify = identify::Config::new(protocol_prefix(config.genesis_hash), key.clone())
            .with_agent_version(concat!("runoff/", env!("CARGO_PKG_VERSION")).to_owned())
            .with_cache_size(0);
        let seats = Seats::new(config.limits, config.boot_nodes.iter().map(|node| node.peer).collect());
        let behaviour = Behaviour {
            identify: identify::Behaviour::new(identify),
            channels: Channels::new(config.genesis_hash, seats),
        };
        let settings =
            libp2p::swarm::Config::with_tokio_executor().with_max_negotiating_inbound_streams(transport::MAX_STREAMS);
        let mut swarm = Swarm::new(transport::build(&config.key), behaviour, key.to_peer_id(), settings);
        swarm.listen_on(identity::multiaddr(address.socket)).map_err(|cause| cannot_listen(io::Error::other(cause)))?;

        let links = Arc::new(Links::new(address, config.limits));
        let now = Instant::now();
        Ok(Self {
            swarm,
            local: Arc::new(Local { links, events, run: RandomState::new().hash_one(now) }),
            redial: Redial::new(&config.boot_nodes, now),
            connections: JoinSet::new(),
            next_warning: now,
        })
    }

    pub(crate) fn links(&self) -> Arc<Links> {
        self.local.links.clone()
    }

    /// Returns only if the network cannot go on.
    pub(crate) async fn run(mut self) {
        loop {
            let due = self.redial.next_due();
            tokio::select! {
                event = self.swarm.select_next_some() => match event {
                    SwarmEvent::ListenerClosed { reason, .. } => return error!("The peer port closed: {reason:?}"),
                    event => self.on_swarm_event(event),
                },
                Some(joined) = self.connections.join_next() => match joined {
                    Ok((id, peer, ended)) => self.on_ended(id, peer, &ended),
                    Err(cause) => return error!("A connection's task failed: {cause}"),
                },
                () = sleep_until(due.unwrap_or_else(Instant::now)), if due.is_some() => self.dial(),
            }
        }
    }

    fn dial(&mut self) {
        for (peer, dial) in self.redial.take_due(Instant::now()) {
            if let Err(cause) = self.swarm.dial(dial) {
                self.on_dial_error(peer, &cause);
            }
        }
    }

    fn on_swarm_event(&mut self, event: SwarmEvent<BehaviourEvent>) {
        match event {
            SwarmEvent::Behaviour(BehaviourEvent::Channels(Admitted { id, seat, streams })) => {
                let local = self.local.clone();
                self.connections.spawn(async move { (id, seat.peer, local.serve(seat, streams).await) });
            }
            SwarmEvent::Behaviour(BehaviourEvent::Identify(identify::Event::Received { peer_id, info, .. })) => {
                debug!("Peer {peer_id} runs {:?} on {:?}", info.agent_version, info.protocol_version);
            }
            SwarmEvent::ConnectionEstablished { peer_id, .. } => self.redial.connected(peer_id, Instant::now()),
            SwarmEvent::ConnectionClosed { peer_id, num_established: 0, .. } => {
                self.redial.lost(peer_id, Instant::now())
            }
            SwarmEvent::OutgoingConnectionError { peer_id: Some(peer), error, .. } => self.on_dial_error(peer, &error),
            SwarmEvent::IncomingConnectionError { send_back_addr, error, .. } => {
                debug!("No connection from {send_back_addr}: {error:?}");
            }
            _ => {}
        }
    }

    fn on_dial_error(&mut self, peer: libp2p::PeerId, error: &DialError) {
        match error {
            DialError::WrongPeerId { obtained, address } => {
                self.warn(format_args!("The boot node {address} answered with another key, {obtained}"));
            }
            _ => debug!("Cannot reach {peer}: {error}"),
        }
        if !self.swarm.is_connected(&peer) {
            self.redial.lost(peer, Instant::now());
        }
    }

    fn on_ended(&mut self, id: ConnectionId, peer: PeerId, ended: &Ended) {
        self.swarm.close_connection(id);
        match ended {
            Ended::OtherChain | Ended::Oversized { .. } => self.warn(format_args!("Dropped peer {peer}: {ended}")),
            _ => debug!("A connection to {peer} ended: {ended}"),
        }
    }

    fn warn(&mut self, message: fmt::Arguments<'_>) {
        let now = Instant::now();
        if now < self.next_warning {
            return debug!("{message}");
        }
        self.next_warning = now + WARNING_INTERVAL;
        warn!("{message}");
    }
}

/// Checks that nobody listens on `socket`, and turns port 0 into a free one. libp2p binds with `SO_REUSEPORT`, so
/// by itself it would silently share a port with another node.
fn probe(socket: SocketAddr) -> io::Result<SocketAddr> {
    let probe = if socket.is_ipv4() { TcpSocket::new_v4()? } else { TcpSocket::new_v6()? };
    // The connections of an earlier run may linger on the port.
    probe.set_reuseaddr(socket.port() != 0)?;
    probe.bind(socket)?;
    probe.local_addr()
}
