//! The network thread's loop: listens, dials, and gives each connection a task.

use std::collections::{BTreeMap, BTreeSet};
use std::hash::{BuildHasher, RandomState};
use std::net::SocketAddr;
use std::sync::Arc;
use std::time::Duration;
use std::{fmt, io};

use futures::StreamExt;
use libp2p::swarm::behaviour::toggle::Toggle;
use libp2p::swarm::{ConnectionId, DialError, NetworkBehaviour, SwarmEvent};
use libp2p::{Swarm, identify};
use runoff_primitives::PeerId;
use tokio::net::TcpSocket;
use tokio::sync::mpsc;
use tokio::task::JoinSet;
use tokio::time::{Instant, sleep_until};
use tracing::{debug, error, warn};

use crate::behaviour::{Admitted, Channels, protocol_prefix};
use crate::dialling::{Reach, Routes};
use crate::discovery::{self, Kademlia, Walks};
use crate::link::{Ended, Local};
use crate::links::Links;
use crate::redial::Redial;
use crate::seat::Seats;
use crate::{BootNode, Config, Endpoint, Event, MAX_PUBLIC_ADDRESSES, NetworkError, identity, transport};

/// Strangers can cause warnings, so the log takes only one this often.
const WARNING_INTERVAL: Duration = Duration::from_secs(5);
/// Changes to the directory are acted on together, at most this often.
const DIRECTORY_INTERVAL: Duration = Duration::from_millis(50);

#[derive(NetworkBehaviour)]
struct Behaviour {
    // First, so that the others never hear of a connection that it refuses.
    channels: Channels,
    identify: identify::Behaviour,
    kademlia: Toggle<Kademlia>,
}

impl Behaviour {
    fn new(config: &Config) -> Self {
        let (key, private) = (config.key.keypair().public(), config.joining.reserved_only);
        let name = config.joining.name.as_ref().map_or_else(String::new, |name| format!(" ({name})"));
        let identify = identify::Config::new(protocol_prefix(config.genesis_hash), key.clone())
            .with_agent_version(format!("runoff/{}{name}", env!("CARGO_PKG_VERSION")))
            .with_hide_listen_addrs(true)
            .with_cache_size(0);
        Self {
            channels: Channels::new(config.genesis_hash, Seats::new(config.limits, private)),
            identify: identify::Behaviour::new(identify),
            kademlia: (!private).then(|| discovery::kademlia(config.genesis_hash, key.to_peer_id())).into(),
        }
    }
}

pub(crate) struct Driver {
    swarm: Swarm<Behaviour>,
    local: Arc<Local>,
    config: Config,
    reach: Reach,
    /// The sockets listened on that others could dial. A wildcard gives one for each network interface.
    listening: BTreeSet<Endpoint>,
    redial: Redial,
    walks: Walks,
    connections: JoinSet<(ConnectionId, PeerId, Ended)>,
    next_warning: Instant,
}

/// The peers that the operator named.
fn configured(config: &Config) -> impl Iterator<Item = &BootNode> {
    config.boot_nodes.iter().chain(&config.joining.reserved_nodes)
}

impl Driver {
    /// Binds the ports. Needs a Tokio runtime.
    pub(crate) fn listen(mut config: Config, events: mpsc::Sender<Event>) -> Result<Self, NetworkError> {
        let (key, own) = (config.key.keypair().public(), config.key.peer_id());
        config.boot_nodes.retain(|node| node.peer != own && !config.joining.reserved_only);
        config.joining.reserved_nodes.retain(|node| node.peer != own);

        let wanted = [config.listen].into_iter().chain(config.joining.also_listen.iter().copied());
        let sockets = wanted.map(|socket| probe(socket).map_err(|cause| cannot_listen(socket, cause)));
        let sockets = sockets.collect::<Result<Vec<_>, _>>()?;
        let reach = Reach::of(&sockets, config.joining.allow_private_ip);
        let endpoints = configured(&config).map(|node| node.endpoint.clone()).collect();
        let transport = transport::build(&config.key, Routes::new(endpoints, reach, config.joining.resolver));
        let settings =
            libp2p::swarm::Config::with_tokio_executor().with_max_negotiating_inbound_streams(transport::MAX_STREAMS);
        let mut swarm = Swarm::new(transport, Behaviour::new(&config), key.to_peer_id(), settings);
        for &socket in &sockets {
            let listener = swarm.listen_on(Endpoint::from(socket).multiaddr());
            listener.map_err(|cause| cannot_listen(socket, io::Error::other(cause)))?;
        }

        let address = BootNode { endpoint: sockets[0].into(), peer: own };
        let links = Arc::new(Links::new(address, &config, configured(&config).map(|node| node.peer).collect()));
        let now = Instant::now();
        let mut driver = Self {
            swarm,
            local: Arc::new(Local {
                links,
                events,
                run: RandomState::new().hash_one(now),
                clock: config.joining.clock,
            }),
            config,
            reach,
            listening: BTreeSet::new(),
            redial: Redial::default(),
            walks: Walks::new(now),
            connections: JoinSet::new(),
            next_warning: now,
        };
        driver.advertise();
        driver.follow_directory();
        Ok(driver)
    }

    pub(crate) fn links(&self) -> Arc<Links> {
        self.local.links.clone()
    }

    /// Returns only if the network cannot go on.
    pub(crate) async fn run(mut self) {
        let (mut directory, mut next_reading) = (self.local.links.directory.subscribe(), Instant::now());
        loop {
            let due = self.redial.next_due();
            let directory_changed = async {
                sleep_until(next_reading).await;
                directory.changed().await
            };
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
                () = sleep_until(self.walks.due) => {
                    let Behaviour { channels, kademlia, .. } = self.swarm.behaviour_mut();
                    self.walks.walk(kademlia.as_mut(), channels.seats.review() > 0, Instant::now());
                }
                Ok(()) = directory_changed => {
                    next_reading = Instant::now() + DIRECTORY_INTERVAL;
                    self.follow_directory();
                }
            }
        }
    }

    /// Tells peers where this node is. Nothing else does, so a private node's address never leaves it.
    fn advertise(&mut self) {
        let endpoints = match &self.config.joining.public_addresses {
            _ if self.config.joining.reserved_only => return,
            public if public.is_empty() => Vec::from_iter(&self.listening),
            public => Vec::from_iter(public),
        };
        let endpoints = endpoints.into_iter().take(MAX_PUBLIC_ADDRESSES);
        for address in Vec::from_iter(self.swarm.external_addresses().cloned()) {
            self.swarm.remove_external_address(&address);
        }
        endpoints.clone().for_each(|endpoint| self.swarm.add_external_address(endpoint.multiaddr()));
        self.local.links.directory.send_modify(|directory| directory.advertise(endpoints));
        let peers = Vec::from_iter(self.swarm.connected_peers().copied());
        self.swarm.behaviour_mut().identify.push(peers);
    }

    /// Settles which peers always have a place, and are dialled for ever.
    fn follow_directory(&mut self) {
        let mut kept = match self.config.joining.reserved_only {
            true => BTreeMap::new(),
            false => self.local.links.directory.borrow().colleagues(),
        };
        for BootNode { endpoint, peer } in configured(&self.config) {
            let endpoints = kept.entry(*peer).or_default();
            endpoints.retain(|other| other != endpoint);
            endpoints.insert(0, endpoint.clone());
        }
        self.swarm.behaviour_mut().channels.seats.favour(kept.keys().copied().collect());
        self.redial.keep(kept, Instant::now());
    }

    fn on_identified(&mut self, peer: libp2p::PeerId, info: &identify::Info) {
        debug!("Peer {peer} runs {:?} on {:?}", info.agent_version, info.protocol_version);
        let Some(kademlia) = self.swarm.behaviour_mut().kademlia.as_mut() else { return };
        let (id, advertised) = (identity::from_libp2p(&peer), info.listen_addrs.iter().filter_map(Endpoint::of));
        // A boot node has to be in the table to be asked, even if it does not know its own address.
        let known =
            self.config.boot_nodes.iter().filter(|node| Some(node.peer) == id).map(|node| node.endpoint.clone());
        let endpoints = advertised.filter(|endpoint| self.reach.allows(endpoint)).chain(known);
        discovery::note(kademlia, peer, &info.protocols, endpoints);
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
                self.on_identified(peer_id, &info);
            }
            SwarmEvent::NewListenAddr { address, .. } => {
                self.listening.extend(Endpoint::of(&address).filter(|endpoint| self.reach.allows(endpoint)));
                self.advertise();
            }
            SwarmEvent::ExpiredListenAddr { address, .. } => {
                self.listening.retain(|endpoint| endpoint.multiaddr() != address);
                self.advertise();
            }
            // libp2p pauses for a moment and tries again, so nothing else would show that descriptors have run out.
            SwarmEvent::ListenerError { error, .. } => self.warn(format_args!("Cannot accept a peer: {error}")),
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
        let is_configured = |address| {
            let (id, endpoint) = (identity::from_libp2p(&peer), Endpoint::of(address));
            configured(&self.config).any(|node| Some(node.peer) == id && Some(&node.endpoint) == endpoint.as_ref())
        };
        match error {
            DialError::WrongPeerId { obtained, address } if is_configured(address) => {
                self.warn(format_args!("The node at {address} answered with another key, {obtained}"));
            }
            _ => debug!("Cannot reach {peer}: {error}"),
        }
        if !self.swarm.is_connected(&peer) {
            self.redial.lost(peer, Instant::now());
            if let Some(kademlia) = self.swarm.behaviour_mut().kademlia.as_mut() {
                kademlia.remove_peer(&peer);
            }
        }
    }

    fn on_ended(&mut self, id: ConnectionId, peer: PeerId, ended: &Ended) {
        self.swarm.close_connection(id);
        self.swarm.behaviour_mut().channels.seats.review();
        match ended {
            Ended::OtherChain => self.warn(format_args!("Dropped peer {peer}: {ended}")),
            _ if ended.is_offence() => self.warn(format_args!("Banned peer {peer}: {ended}")),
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

fn cannot_listen(socket: SocketAddr, cause: io::Error) -> NetworkError {
    match cause.kind() {
        io::ErrorKind::AddrInUse => NetworkError::PortInUse(socket),
        _ => NetworkError::Listen { socket, cause },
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
