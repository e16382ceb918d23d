//! Peers that break the rules of the link itself.

use futures::{AsyncWriteExt, StreamExt};
use libp2p::swarm::SwarmEvent;
use libp2p::{Stream, Swarm, Transport};
use tokio::task::JoinSet;

use super::joining::until;
use super::*;
use crate::behaviour::{Channels, Negotiated, STREAMS};
use crate::dialling::{Reach, Routes};
use crate::doorway::MAX_HANDSHAKES;
use crate::link::HANDSHAKE_TIMEOUT;
use crate::seat::{MAX_UNHANDLED_MESSAGES, MAX_VISITORS, Seats};

fn transport(seed: u8) -> libp2p::core::transport::Boxed<(libp2p::PeerId, libp2p::core::muxing::StreamMuxerBox)> {
    let routes = Routes::new(Default::default(), Reach::Loopback, Joining::default().resolver);
    transport::build(&NodeKey::from_seed([seed; 32]), routes)
}

/// A link whose streams a test writes to by hand. It reads nothing.
struct RawLink {
    writing: Vec<Stream>,
    _reading: Vec<Stream>,
    _tasks: JoinSet<()>,
}

impl RawLink {
    async fn to(host: &mut Peer, seed: u8) -> Self {
        let channels = Channels::new(Hash::default(), Seats::new(Limits::default(), false));
        let own = identity::public_key(id(seed)).unwrap().to_peer_id();
        let mut swarm = Swarm::new(transport(seed), channels, own, libp2p::swarm::Config::with_tokio_executor());
        swarm.dial(host.network.address().endpoint.multiaddr()).unwrap();
        let mut admitted = loop {
            if let SwarmEvent::Behaviour(admitted) = timeout(PATIENCE, swarm.select_next_some()).await.unwrap() {
                break admitted;
            }
        };
        let mut tasks = JoinSet::new();
        tasks.spawn(swarm.for_each(|_| async {}));
        let (mut reading, mut writing) = (Vec::new(), Vec::new());
        for _ in 0..2 * STREAMS {
            match admitted.streams.recv().await.unwrap() {
                Negotiated::Reading(_, stream) => reading.push(stream),
                Negotiated::Writing(index, stream) => writing.push((index, stream)),
                Negotiated::Unsupported => panic!("the host is of another chain"),
            }
        }
        writing.sort_by_key(|(index, _)| *index);
        let writing = writing.into_iter().map(|(_, stream)| stream).collect();
        let mut link = Self { writing, _reading: reading, _tasks: tasks };
        link.write(Channel::Votes, &[0; 8]).await;
        assert_eq!(host.connected().await, id(seed));
        link
    }

    async fn write(&mut self, channel: Channel, bytes: &[u8]) {
        let stream = &mut self.writing[channel as usize];
        let _ = stream.write_all(bytes).await;
        let _ = stream.flush().await;
    }

    /// Keeps up the heartbeat, and adds `drip` to the blocks channel with each.
    async fn linger(&mut self, drip: &[u8]) {
        loop {
            self.write(Channel::Votes, &[0; 4]).await;
            self.write(Channel::Blocks, drip).await;
            sleep(Duration::from_millis(700)).await;
        }
    }
}

#[tokio::test]
async fn a_peer_that_trickles_a_message_or_reads_nothing_loses_its_link() {
    let mut host = Peer::start(config(1, &[]));
    let (mut trickler, mut deaf) = (RawLink::to(&mut host, 2).await, RawLink::to(&mut host, 3).await);
    trickler.write(Channel::Blocks, &1_000_000u32.to_le_bytes()).await;
    assert!(host.network.send(id(3), Channel::Blocks, vec![0; 1 << 20].into()));
    tokio::select! {
        () = trickler.linger(&[7]) => {}
        () = deaf.linger(&[]) => {}
        () = until("both links to end", || host.network.peers().is_empty()) => {}
    }
    assert!(!host.network.is_banned(id(2)) && !host.network.is_banned(id(3)), "a bad line is no offence");
}

#[tokio::test]
async fn an_oversized_message_or_a_flood_of_heartbeats_earns_a_ban() {
    let mut host = Peer::start(config(1, &[]));
    for (seed, bytes) in [(2, &[0xff; 4][..]), (3, &[0; 4000])] {
        let mut link = RawLink::to(&mut host, seed).await;
        link.write(Channel::Transactions, bytes).await;
        host.disconnected().await;
        until("the ban", || host.network.is_banned(id(seed))).await;
    }
}

#[tokio::test]
async fn a_banned_guest_stays_out_and_a_banned_boot_node_comes_back() {
    let (mut guest, mut host) = linked(config(1, &[]), config(2, &[])).await;
    // Each end has its own view: `host` named `guest` as its boot node, and not the other way round.
    host.network.ban(guest.id());
    tokio::join!(host.disconnected(), guest.disconnected());
    until("the link to come back", || host.network.peers() == [id(1)] && guest.network.peers() == [id(2)]).await;

    let (mut strict, caller) = linked(config(3, &[]), config(4, &[])).await;
    strict.network.ban(caller.id());
    strict.disconnected().await;
    strict.stays_quiet(5 * QUIET).await;
}

#[tokio::test]
async fn tiny_messages_are_read_only_as_fast_as_they_are_handled() {
    let (sender, mut receiver) = linked(config(1, &[]), config(2, &[])).await;
    (0..1000).for_each(|_| assert!(sender.network.send(receiver.id(), Channel::Votes, "x".into())));
    let mut held = Vec::new();
    for _ in 0..MAX_UNHANDLED_MESSAGES {
        held.push(receiver.message().await);
    }
    receiver.stays_quiet(QUIET).await;
    held.pop();
    receiver.message().await;
}

#[tokio::test]
async fn guests_that_read_nothing_share_one_limit() {
    let (mut host, block, mut links) = (Peer::start(config(1, &[])), Bytes::from(vec![0; 4 << 20]), Vec::new());
    for seed in 2..10 {
        links.push(RawLink::to(&mut host, seed).await);
    }
    for seed in 2..10 {
        assert!(host.network.send(id(seed), Channel::Blocks, block.clone()));
        (0..8).for_each(|_| _ = host.network.send(id(seed), Channel::Blocks, block.clone()));
    }
    let queued = host.network.stats(Channel::Blocks).outgoing_bytes;
    assert!(queued <= links::GUESTS_SHARED_BYTES as usize + 8 * block.len(), "{queued}");
}

#[tokio::test]
async fn idle_sockets_do_not_keep_a_caller_out() {
    let (mut host, mut idle) = (Peer::start(config(1, &[])), Vec::new());
    for _ in 0..MAX_HANDSHAKES + 10 {
        idle.push(TcpStream::connect(host.socket()).await.unwrap());
    }
    let _caller = RawLink::to(&mut host, 2).await;
    let is_open = |socket: &TcpStream| socket.try_read(&mut [0]).is_err_and(|e| e.kind() == io::ErrorKind::WouldBlock);
    until("the oldest socket to close", || !is_open(&idle[0])).await;
    assert!(is_open(&idle[MAX_HANDSHAKES]), "the oldest gave way before any timed out");
}

#[tokio::test]
async fn callers_that_open_no_streams_count_as_visitors() {
    let host = Peer::start(Config { limits: Limits { in_peers: 0, ..Limits::default() }, ..config(1, &[]) });
    let (relay, mut callers) = (TcpListener::bind("127.0.0.1:0").await.unwrap(), Vec::new());
    let options = libp2p::core::transport::DialOpts {
        role: libp2p::core::Endpoint::Dialer,
        port_use: libp2p::core::transport::PortUse::New,
    };
    // The first goes through a relay, which sees when the host hangs up.
    let (target, through) = (host.socket(), relay.local_addr().unwrap());
    let first = tokio::spawn(async move {
        let (near, far) = (relay.accept().await.unwrap().0, TcpStream::connect(target).await.unwrap());
        let ((mut near_in, mut near_out), (mut far_in, mut far_out)) = (near.into_split(), far.into_split());
        tokio::spawn(async move { tokio::io::copy(&mut near_in, &mut far_out).await });
        let _ = tokio::io::copy(&mut far_in, &mut near_out).await;
        tokio::time::Instant::now()
    });
    let start = tokio::time::Instant::now();
    for (seed, socket) in (2..).zip([through].into_iter().chain([target; MAX_VISITORS])) {
        callers.push(transport(seed).dial(Endpoint::from(socket).multiaddr(), options).unwrap().await.unwrap());
    }
    let crowded = start.elapsed();
    assert!(first.await.unwrap() - start < crowded.max(HANDSHAKE_TIMEOUT / 2) * 2);
}
