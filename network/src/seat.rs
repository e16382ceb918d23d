//! Who may connect, and what each peer is allowed across all of its connections.

use std::collections::{HashMap, HashSet};
use std::sync::{Arc, Mutex, Weak};
use std::time::Instant;

use runoff_primitives::PeerId;
use tokio::sync::{Notify, OwnedSemaphorePermit, Semaphore};

use crate::budget::Budget;
use crate::{Channel, Limits};

/// One link, a simultaneous dial, and the remains of both from before a restart.
const MAX_CONNECTIONS_PER_PEER: usize = 4;

/// A peer's place at this node. It lasts while the peer has a connection or an unhandled message, so
/// reconnecting gains it no new room.
#[derive(Debug)]
pub(crate) struct Seat {
    pub(crate) peer: PeerId,
    pub(crate) incoming: [Budget; 3],
    /// The connection most recently chosen as the link.
    pub(crate) chosen: Mutex<Weak<Chosen>>,
    /// Held from `Connected` to `Disconnected`, so that the events of two links never mix.
    pub(crate) turn: tokio::sync::Mutex<()>,
    connections: Arc<Semaphore>,
}

/// A connection that was chosen to carry a peer's messages.
#[derive(Debug)]
pub(crate) struct Chosen {
    pub(crate) peer_run: u64,
    pub(crate) since: Instant,
    pub(crate) close: Notify,
}

/// A received message's share of its peer's incoming limit. Keep it until the message has been handled.
#[derive(Debug)]
pub struct Permit {
    _bytes: OwnedSemaphorePermit,
    _seat: Arc<Seat>,
}

impl Seat {
    /// Waits until this peer has room for `length` more bytes on `channel`.
    pub(crate) async fn permit(self: &Arc<Self>, channel: Channel, length: u32) -> Permit {
        Permit { _bytes: self.incoming[channel as usize].take(length).await, _seat: self.clone() }
    }
}

/// Why a connection is turned away.
#[derive(Debug, thiserror::Error)]
pub(crate) enum Refusal {
    #[error("its node key is not ed25519")]
    KeyType,
    #[error("all {0} places for peers other than boot nodes are taken")]
    Full(usize),
    #[error("it already has {MAX_CONNECTIONS_PER_PEER} connections")]
    TooManyConnections,
    #[error("too many connections are still in their handshake")]
    TooManyHandshakes,
}

pub(crate) struct Seats {
    limits: Limits,
    boot_nodes: HashSet<PeerId>,
    taken: HashMap<PeerId, Weak<Seat>>,
}

impl Seats {
    pub(crate) fn new(limits: Limits, boot_nodes: HashSet<PeerId>) -> Self {
        Self { limits, boot_nodes, taken: HashMap::new() }
    }

    /// The peer's seat, and its leave to hold one more connection.
    pub(crate) fn admit(&mut self, peer: PeerId) -> Result<(Arc<Seat>, OwnedSemaphorePermit), Refusal> {
        let seat = match self.taken.get(&peer).and_then(Weak::upgrade) {
            Some(seat) => seat,
            None => self.add(peer)?,
        };
        let connection = seat.connections.clone().try_acquire_owned().map_err(|_| Refusal::TooManyConnections)?;
        Ok((seat, connection))
    }

    fn add(&mut self, peer: PeerId) -> Result<Arc<Seat>, Refusal> {
        self.taken.retain(|_, seat| seat.strong_count() > 0);
        let is_guest = |peer: &PeerId| !self.boot_nodes.contains(peer);
        if is_guest(&peer) && self.taken.keys().filter(|peer| is_guest(peer)).count() >= self.limits.max_guests {
            return Err(Refusal::Full(self.limits.max_guests));
        }
        let limits = Channel::ALL.map(|channel| self.limits.of(channel));
        let seat = Arc::new(Seat {
            peer,
            incoming: limits.map(|limits| Budget::new(limits.incoming_bytes, limits.max_message_bytes)),
            chosen: Mutex::default(),
            turn: tokio::sync::Mutex::default(),
            connections: Arc::new(Semaphore::new(MAX_CONNECTIONS_PER_PEER)),
        });
        self.taken.insert(peer, Arc::downgrade(&seat));
        Ok(seat)
    }
}
