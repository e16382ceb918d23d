//! Authenticated, encrypted links between Runoff nodes, on libp2p: TCP, Noise, Yamux, identify and Kademlia.
//!
//! This is an internal part of the node. Chain builders should not depend on it: any release may change its API.
//!
//! The network moves bytes and decides nothing about the protocol. It runs on a thread of its own.
//!
//! # Guarantees
//!
//! - A peer's events come in the order `Connected`, its messages, `Disconnected`, and then perhaps again.
//! - While a link lasts, each channel delivers what [`Network::send`] took, in order and once.
//! - Messages in flight are lost when a link ends. Both sides then see a new `Connected` before any more messages,
//!   even if one of them was killed and the other had not noticed.
//! - Boot nodes and reserved nodes are dialled for ever, and always have a place. So have validators' nodes with each
//!   other, however many strangers connect.
//! - A node that listens only on loopback dials nothing else on a peer's word.
//! - No address of a [private](Joining::reserved_only) node is advertised, by it or by its peers.
//! - Memory is bounded by [`Limits`].
//!
//! It assumes that its user keeps reading [`Events`], and drops each [`Permit`] in time.
//!
//! ```
//! use runoff_network::{Channel, Config, Event, Limits, Network, NodeKey};
//!
//! # #[tokio::main(flavor = "current_thread")]
//! # async fn main() -> Result<(), runoff_network::NetworkError> {
//! let config = |seed, boot_nodes| Config {
//!     key: NodeKey::from_seed([seed; 32]),
//!     genesis_hash: Default::default(),
//!     listen: ([127, 0, 0, 1], 0).into(),
//!     boot_nodes,
//!     joining: Default::default(),
//!     limits: Limits::default(),
//! };
//! let (first, mut first_events) = Network::start(config(1, vec![]))?;
//! let (second, mut second_events) = Network::start(config(2, vec![first.address()]))?;
//!
//! let Some(Event::Connected(peer)) = second_events.recv().await else { panic!() };
//! second.send(peer, Channel::Votes, "hello".into());
//! assert!(matches!(first_events.recv().await, Some(Event::Connected(_))));
//! assert!(matches!(first_events.recv().await, Some(Event::Message { bytes, .. }) if bytes == "hello"));
//! # Ok(())
//! # }
//! ```
#![allow(unexpected_cfgs, reason = "cargo-fuzz sets `fuzzing`")]

mod address;
mod bans;
mod behaviour;
mod budget;
mod config;
mod dialling;
mod directory;
mod discovery;
mod doorway;
mod driver;
mod exchange;
#[cfg(any(test, fuzzing))]
pub mod fuzzing;
mod identity;
mod joining;
mod link;
mod links;
mod metering;
mod redial;
mod seat;
#[cfg(test)]
mod tests;
mod transport;

use std::net::SocketAddr;
use std::sync::Arc;
use std::{io, thread};

use bytes::Bytes;
use runoff_primitives::PeerId;
use tokio::sync::{mpsc, oneshot};

pub use address::{AddressError, BootNode, Endpoint, Family, listen_address};
pub use config::{Channel, ChannelLimits, Config, Limits};
pub use identity::NodeKey;
pub use joining::{Joining, MAX_PUBLIC_ADDRESSES, MAX_SENTRIES, Resolver, Validators};
pub use links::Stats;
pub use seat::Permit;

/// The version of the handshake, the framing and the messages. It is part of every protocol name.
pub(crate) const WIRE_VERSION: u32 = 1;

/// Events that may wait to be read. Beyond that, links pause.
const MAX_WAITING_EVENTS: usize = 1024;

/// Something that happened on a link.
#[derive(Debug)]
pub enum Event {
    /// There is a new link to this peer, which may have restarted and forgotten everything.
    Connected(PeerId),
    /// The link has ended.
    Disconnected(PeerId),
    /// A peer sent a message.
    Message {
        /// The sender, as its link authenticated it.
        peer: PeerId,
        /// The channel that it came on.
        channel: Channel,
        /// The message, which is not empty.
        bytes: Bytes,
        /// Counts the message against its sender until dropped.
        permit: Permit,
    },
}

/// The network's events. They end when the network has stopped.
pub type Events = mpsc::Receiver<Event>;

/// Why the network cannot start.
#[derive(Debug, thiserror::Error)]
#[allow(missing_docs, reason = "each message says it")]
pub enum NetworkError {
    #[error("the peer port {0} is already in use")]
    PortInUse(SocketAddr),
    #[error("cannot listen for peers on {socket}: {cause}")]
    Listen { socket: SocketAddr, cause: io::Error },
    #[error("cannot start the network's thread: {0}")]
    Thread(io::Error),
}

/// A handle on the running network, cheap to clone. Dropping the last one stops the network.
#[derive(Clone)]
pub struct Network {
    links: Arc<links::Links>,
    _stop_on_drop: Arc<oneshot::Sender<()>>,
}

impl Network {
    /// Listens, and starts dialling the boot nodes. It needs no async runtime, and may be called inside one.
    pub fn start(config: Config) -> Result<(Self, Events), NetworkError> {
        let (event_sender, events) = mpsc::channel(MAX_WAITING_EVENTS);
        let (stop, stopped) = oneshot::channel();
        let (report, started) = std::sync::mpsc::channel();
        let work = move || {
            let runtime = tokio::runtime::Builder::new_current_thread().enable_all().build();
            runtime.map_err(NetworkError::Thread)?.block_on(async {
                let driver = driver::Driver::listen(config, event_sender)?;
                let _ = report.send(driver.links());
                tokio::select! {
                    () = driver.run() => Ok(()),
                    _ = stopped => Ok(()),
                }
            })
        };
        let thread = thread::Builder::new().name("network".into()).spawn(work).map_err(NetworkError::Thread)?;
        match started.recv() {
            Ok(links) => Ok((Self { links, _stop_on_drop: Arc::new(stop) }, events)),
            Err(_) => match thread.join() {
                Ok(outcome) => Err(outcome.expect_err("a thread that did not report failed to start")),
                Err(panic) => std::panic::resume_unwind(panic),
            },
        }
    }

    /// Queues a message without waiting. False if it was dropped instead: there is no link, the link's queue is
    /// full, or the message is empty or over the channel's limit.
    pub fn send(&self, peer: PeerId, channel: Channel, bytes: Bytes) -> bool {
        self.links.send(peer, channel, bytes)
    }

    /// Ends the link to `peer`, if there is one. Either side may dial again.
    pub fn disconnect(&self, peer: PeerId) {
        self.links.disconnect(peer);
    }

    /// Ends the link to `peer` and keeps it out: a guest for five minutes, a [known](Self::is_known) peer for two
    /// seconds. Only for what no honest node sends, whatever its clock or its link.
    pub fn ban(&self, peer: PeerId) {
        self.links.ban(peer);
    }

    /// Whether `peer` is kept out now. What it sent before need not be handled.
    pub fn is_banned(&self, peer: PeerId) -> bool {
        self.links.is_banned(peer)
    }

    /// Whether `peer` is a boot node, a reserved node or a validator's node. Anyone can make any number of others.
    pub fn is_known(&self, peer: PeerId) -> bool {
        self.links.is_known(peer)
    }

    /// The peers linked now, in no particular order.
    pub fn peers(&self) -> Vec<PeerId> {
        self.links.peers()
    }

    /// This node's name, and the first socket that it listens on.
    pub fn address(&self) -> BootNode {
        self.links.local.clone()
    }

    /// The limits in force.
    pub fn limits(&self) -> Limits {
        self.links.limits
    }

    /// The counters and queues of `channel`.
    pub fn stats(&self, channel: Channel) -> Stats {
        self.links.stats(channel)
    }

    /// How many milliseconds this node's clock is ahead of most of its boot nodes', reserved nodes' and validators';
    /// negative if behind. `None` while none of them is linked. It decides nothing.
    pub fn clock_lead_ms(&self) -> Option<i64> {
        self.links.clock_lead_ms()
    }
}
