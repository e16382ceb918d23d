//! Real networks on loopback.

mod hostile;
mod joining;

use std::net::SocketAddr;
use std::sync::Arc;
use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};
use std::time::Duration;

use bytes::Bytes;
use runoff_primitives::{Hash, PeerId, ValidatorIndex};
use tokio::net::{TcpListener, TcpStream};
use tokio::sync::watch;
use tokio::time::{sleep, timeout};

use crate::link::SILENCE_TIMEOUT;
use crate::*;

const PATIENCE: Duration = Duration::from_secs(60);
/// How long to watch for something that must not happen.
const QUIET: Duration = Duration::from_millis(700);

fn config(seed: u8, boot_nodes: &[BootNode]) -> Config {
    Config {
        key: NodeKey::from_seed([seed; 32]),
        genesis_hash: Hash::default(),
        listen: ([127, 0, 0, 1], 0).into(),
        boot_nodes: boot_nodes.to_vec(),
        joining: Joining::default(),
        limits: Limits::default(),
    }
}

pub(crate) fn id(seed: u8) -> PeerId {
    NodeKey::from_seed([seed; 32]).peer_id()
}

/// Validators whose keys have the seeds 200, 201 and so on.
struct Keys(Option<ValidatorIndex>);

impl Validators for Keys {
    fn verify(&self, validator: ValidatorIndex, message: &[u8], signature: &[u8; 64]) -> bool {
        identity::public_key(id(200 + validator.0 as u8)).unwrap().verify(message, signature)
    }

    fn own_index(&self) -> Option<ValidatorIndex> {
        self.0
    }

    fn sign(&self, message: &[u8]) -> Option<[u8; 64]> {
        NodeKey::from_seed([200 + self.0?.0 as u8; 32]).sign(message)
    }
}

/// A node that knows the validators' keys, and may hold one.
pub(crate) fn member(seed: u8, validator: Option<u16>, boot_nodes: &[BootNode]) -> Config {
    let joining = Joining { validators: Some(Arc::new(Keys(validator.map(ValidatorIndex)))), ..Joining::default() };
    Config { joining, ..config(seed, boot_nodes) }
}

struct Peer {
    network: Network,
    events: Events,
}

impl Peer {
    fn start(config: Config) -> Self {
        let (network, events) = Network::start(config).unwrap();
        Self { network, events }
    }

    fn id(&self) -> PeerId {
        self.network.address().peer
    }

    fn socket(&self) -> SocketAddr {
        ([127, 0, 0, 1], self.network.address().endpoint.port()).into()
    }

    async fn next(&mut self) -> Event {
        timeout(PATIENCE, self.events.recv()).await.expect("an event in time").expect("a running network")
    }

    async fn connected(&mut self) -> PeerId {
        match self.next().await {
            Event::Connected(peer) => peer,
            other => panic!("expected Connected, not {other:?}"),
        }
    }

    async fn disconnected(&mut self) {
        let event = self.next().await;
        assert!(matches!(event, Event::Disconnected(_)), "expected Disconnected, not {event:?}");
    }

    async fn message(&mut self) -> (Channel, Bytes, Permit) {
        match self.next().await {
            Event::Message { channel, bytes, permit, .. } => (channel, bytes, permit),
            other => panic!("expected a message, not {other:?}"),
        }
    }

    /// Sends a greeting the moment that a link comes up, and expects the other side's.
    async fn greet(&mut self) {
        let peer = self.connected().await;
        assert!(self.network.send(peer, Channel::Votes, "hello".into()));
        assert_eq!(self.message().await.1, "hello");
    }

    async fn stays_quiet(&mut self, time: Duration) {
        let event = timeout(time, self.events.recv()).await;
        assert!(event.is_err(), "expected nothing, not {event:?}");
    }
}

async fn linked(first: Config, mut second: Config) -> (Peer, Peer) {
    let mut first = Peer::start(first);
    second.boot_nodes.push(first.network.address());
    let mut second = Peer::start(second);
    tokio::join!(first.greet(), second.greet());
    (first, second)
}

/// Stands between two nodes. Connections wait until it has a target, and go dead without closing when that changes.
struct Relay {
    socket: SocketAddr,
    target: watch::Sender<Option<SocketAddr>>,
    connections: Arc<AtomicUsize>,
}

impl Relay {
    async fn start() -> Self {
        let listener = TcpListener::bind("127.0.0.1:0").await.unwrap();
        let (socket, (target, targets)) = (listener.local_addr().unwrap(), watch::channel(None));
        let connections = Arc::<AtomicUsize>::default();
        let count = connections.clone();
        tokio::spawn(async move {
            while let Ok((mut near, _)) = listener.accept().await {
                count.fetch_add(1, Relaxed);
                let mut targets = targets.clone();
                tokio::spawn(async move {
                    let target: SocketAddr = (*targets.wait_for(Option::is_some).await.ok()?)?;
                    let mut far = TcpStream::connect(target).await.ok()?;
                    tokio::select! {
                        _ = tokio::io::copy_bidirectional(&mut near, &mut far) => Some(()),
                        _ = targets.changed() => std::future::pending().await,
                    }
                });
            }
        });
        Self { socket, target, connections }
    }

    fn address_of(&self, seed: u8) -> BootNode {
        BootNode { endpoint: self.socket.into(), peer: id(seed) }
    }

    fn point_at(&self, peer: Option<&Peer>) {
        self.target.send_replace(peer.map(Peer::socket));
    }
}

#[tokio::test]
async fn each_channel_delivers_in_order_up_to_its_largest_message() {
    let limits = Limits { sync: ChannelLimits::for_messages_of(1 << 20), ..Limits::default() };
    let (sender, mut receiver) = linked(Config { limits, ..config(1, &[]) }, Config { limits, ..config(2, &[]) }).await;
    for channel in Channel::ALL {
        let largest = limits.of(channel).max_message_bytes as usize;
        let messages = [1, largest, 2, 70_000].map(|length| Bytes::from_iter((0..length).map(|i| (i % 251) as u8)));
        for message in &messages {
            assert!(sender.network.send(receiver.id(), channel, message.clone()));
        }
        assert!(!sender.network.send(receiver.id(), channel, vec![0; largest + 1].into()));
        for message in messages {
            let (found_on, found, _) = receiver.message().await;
            assert!(found_on == channel && found == message);
        }
    }
    assert!(Channel::ALL.iter().all(|channel| sender.network.stats(*channel).dropped_messages == 1));
}

#[tokio::test]
async fn nodes_that_dial_each_other_at_once_get_one_link_and_lose_nothing() {
    let crossed = |seed| async move {
        let (to_a, to_b) = (Relay::start().await, Relay::start().await);
        let mut a = Peer::start(config(seed, &[to_b.address_of(seed + 1)]));
        let mut b = Peer::start(config(seed + 1, &[to_a.address_of(seed)]));
        to_a.point_at(Some(&a));
        to_b.point_at(Some(&b));
        tokio::join!(a.greet(), b.greet());
        tokio::join!(a.stays_quiet(QUIET), b.stays_quiet(QUIET));
    };
    futures::future::join_all((0..6).map(|pair| crossed(2 * pair))).await;
}

#[tokio::test]
async fn a_peer_that_restarts_unnoticed_is_connected_afresh() {
    // Both ways round, as the lower key chooses the link.
    for (stayer, restarter) in [(1, 2), (2, 1)] {
        let (relay, mut stayer) = (Relay::start().await, Peer::start(config(stayer, &[])));
        relay.point_at(Some(&stayer));
        let mut old = Peer::start(config(restarter, &[BootNode { endpoint: relay.socket.into(), peer: stayer.id() }]));
        tokio::join!(stayer.greet(), old.greet());
        relay.point_at(None);

        let mut new = Peer::start(config(restarter, &[stayer.network.address()]));
        stayer.disconnected().await;
        tokio::join!(stayer.greet(), new.greet());
    }
}

#[tokio::test]
async fn an_idle_link_lasts_and_a_dead_one_is_replaced() {
    let (relay, mut a) = (Relay::start().await, Peer::start(config(1, &[])));
    relay.point_at(Some(&a));
    // Neither may learn of a way round the relay.
    let joining = Joining { reserved_nodes: vec![relay.address_of(1)], reserved_only: true, ..Joining::default() };
    let mut b = Peer::start(Config { joining, ..config(2, &[]) });
    tokio::join!(a.greet(), b.greet());
    tokio::join!(a.stays_quiet(SILENCE_TIMEOUT + QUIET), b.stays_quiet(SILENCE_TIMEOUT + QUIET));

    relay.point_at(Some(&a));
    tokio::join!(a.disconnected(), b.disconnected());
    tokio::join!(a.greet(), b.greet());
}

#[tokio::test]
async fn a_dropped_boot_node_is_dialled_again() {
    let (mut a, mut b) = linked(config(1, &[]), config(2, &[])).await;
    a.network.disconnect(b.id());
    tokio::join!(a.disconnected(), b.disconnected());
    tokio::join!(a.greet(), b.greet());
}

#[tokio::test]
async fn unhandled_blocks_fill_the_queues_and_votes_still_pass() {
    let limits = Limits { blocks: ChannelLimits::for_messages_of(100_000), ..Limits::default() };
    let (sender, mut receiver) = linked(Config { limits, ..config(1, &[]) }, Config { limits, ..config(2, &[]) }).await;
    let send_block = |to| sender.network.send(to, Channel::Blocks, vec![7; 90_000].into());
    let mut queued = 0;
    for _ in 0..300 {
        queued += u64::from(send_block(receiver.id()));
        sleep(Duration::from_millis(1)).await;
    }
    assert!(queued < 300);
    assert_eq!(sender.network.stats(Channel::Blocks).dropped_messages, 300 - queued);

    let held = [receiver.message().await, receiver.message().await];
    receiver.stays_quiet(QUIET).await;
    assert!(receiver.network.stats(Channel::Blocks).incoming_bytes >= 180_000);
    assert!(sender.network.send(receiver.id(), Channel::Votes, "vote".into()));
    assert_eq!(receiver.message().await.1, "vote");

    drop(held);
    for _ in 2..queued {
        assert_eq!(receiver.message().await.0, Channel::Blocks);
    }
}

#[tokio::test]
async fn an_oversized_message_ends_the_link_unread() {
    let limits = Limits { votes: ChannelLimits::for_messages_of(100), ..Limits::default() };
    let (mut strict, lax) = linked(Config { limits, ..config(1, &[]) }, config(2, &[])).await;
    assert!(lax.network.send(strict.id(), Channel::Votes, vec![0; 101].into()));
    strict.disconnected().await;
}

#[tokio::test]
async fn a_full_node_turns_guests_away_but_not_its_boot_nodes() {
    let nowhere = Relay::start().await;
    let limits = Limits { in_peers: 1, out_peers: 0, ..Limits::default() };
    let (mut host, guest) = linked(Config { limits, ..config(1, &[nowhere.address_of(4)]) }, config(2, &[])).await;
    let late = Peer::start(config(3, &[host.network.address()]));
    host.stays_quiet(QUIET).await;

    let boot_node = Peer::start(config(4, &[host.network.address()]));
    assert_eq!(host.connected().await, boot_node.id());
    drop(guest);
    host.disconnected().await;
    assert_eq!(host.connected().await, late.id());
}

#[tokio::test]
async fn a_node_of_another_chain_or_with_another_key_gets_no_link() {
    let mut ours = Peer::start(config(1, &[]));
    let mut foreign = Peer::start(Config { genesis_hash: Hash([1; 32]), ..config(2, &[ours.network.address()]) });
    let mut misled = Peer::start(config(3, &[BootNode { peer: foreign.id(), ..ours.network.address() }]));
    tokio::join!(ours.stays_quiet(2 * QUIET), foreign.stays_quiet(2 * QUIET), misled.stays_quiet(2 * QUIET));
}

#[test]
fn a_port_that_another_node_listens_on_is_refused() {
    let first = Peer::start(config(1, &[]));
    let taken = first.socket();
    let second = Network::start(Config { listen: taken, ..config(2, &[]) });
    assert!(matches!(second, Err(NetworkError::PortInUse(socket)) if socket == taken));
}
