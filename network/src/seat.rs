//! Who may connect, and what each peer is allowed across all of its connections.

use std::collections::{HashMap, HashSet};
use std::sync::{Arc, Mutex, Weak};
use std::time::Instant;

use runoff_primitives::PeerId;
use tokio::sync::{Notify, OwnedSemaphorePermit, Semaphore, watch};

use crate::budget::Budget;
use crate::{Channel, Limits};

/// One link, a simultaneous dial, and the remains of both from before a restart.
const MAX_CONNECTIONS_PER_PEER: usize = 4;
/// Peers that are connected without a place. Beyond this, the one that has had longest to earn one must go.
pub(crate) const MAX_VISITORS: usize = 32;
/// On each channel, as others' messages wait behind these in every mailbox, however small they are. Transactions are
/// exempt: a busy pool puts them off on purpose, and nothing waits behind them.
pub(crate) const MAX_UNHANDLED_MESSAGES: usize = 256;

/// Whether a connected peer may have a link.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Standing {
    /// Not yet. It can still learn of other nodes, and show that it is a validator's.
    Visitor,
    Placed,
    Dismissed,
}

/// A peer's place at this node. It lasts while the peer has a connection or an unhandled message, so
/// reconnecting gains it no new room.
#[derive(Debug)]
pub(crate) struct Seat {
    pub(crate) peer: PeerId,
    pub(crate) incoming: [Budget; Channel::ALL.len()],
    pub(crate) standing: watch::Sender<Standing>,
    /// How far this node's clock is ahead of the peer's, once that is measured.
    pub(crate) clock_lead_ms: Mutex<Option<i64>>,
    /// The connection most recently chosen as the link.
    pub(crate) chosen: Mutex<Weak<Chosen>>,
    /// Held from `Connected` to `Disconnected`, so that the events of two links never mix.
    pub(crate) turn: tokio::sync::Mutex<()>,
    unhandled: [Arc<Semaphore>; Channel::ALL.len()],
    connections: Arc<Semaphore>,
    dialled_us: bool,
    arrival: Instant,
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
    _place: OwnedSemaphorePermit,
    _bytes: OwnedSemaphorePermit,
    _seat: Arc<Seat>,
}

impl Seat {
    fn stand(&self, standing: Standing) {
        self.standing.send_if_modified(|old| std::mem::replace(old, standing) != standing);
    }

    /// Waits until the peer has `standing`.
    pub(crate) async fn reaches(&self, standing: Standing) {
        let _ = self.standing.subscribe().wait_for(|now| *now == standing).await;
    }

    /// Waits until this peer has room for `length` more bytes on `channel`.
    pub(crate) async fn permit(self: &Arc<Self>, channel: Channel, length: u32) -> Permit {
        let _place = self.unhandled[channel as usize].clone().acquire_owned().await.expect("it is never closed");
        Permit { _place, _bytes: self.incoming[channel as usize].take(length).await, _seat: self.clone() }
    }
}

/// Why a connection is turned away.
#[derive(Debug, thiserror::Error)]
pub(crate) enum Refusal {
    #[error("its node key is not ed25519")]
    KeyType,
    #[error("it is not a reserved node")]
    NotReserved,
    #[error("it already has {MAX_CONNECTIONS_PER_PEER} connections")]
    TooManyConnections,
}

pub(crate) struct Seats {
    limits: Limits,
    /// The peers that always have a place.
    favoured: HashSet<PeerId>,
    /// Whether all others are refused.
    private: bool,
    taken: HashMap<PeerId, Weak<Seat>>,
}

impl Seats {
    pub(crate) fn new(limits: Limits, private: bool) -> Self {
        Self { limits, favoured: HashSet::new(), private, taken: HashMap::new() }
    }

    pub(crate) fn favour(&mut self, peers: HashSet<PeerId>) {
        self.favoured = peers;
        self.review();
    }

    /// The peer's seat, and its leave to hold one more connection.
    pub(crate) fn admit(
        &mut self,
        peer: PeerId,
        dialled_us: bool,
    ) -> Result<(Arc<Seat>, OwnedSemaphorePermit), Refusal> {
        if self.private && !self.favoured.contains(&peer) {
            return Err(Refusal::NotReserved);
        }
        let seat = self.taken.get(&peer).and_then(Weak::upgrade).unwrap_or_else(|| self.add(peer, dialled_us));
        let connection = seat.connections.clone().try_acquire_owned().map_err(|_| Refusal::TooManyConnections)?;
        self.review();
        Ok((seat, connection))
    }

    fn add(&mut self, peer: PeerId, dialled_us: bool) -> Arc<Seat> {
        let limits = Channel::ALL.map(|channel| self.limits.of(channel));
        let unhandled = Channel::ALL.map(|channel| match channel {
            Channel::Transactions => Semaphore::MAX_PERMITS,
            _ => MAX_UNHANDLED_MESSAGES,
        });
        let seat = Arc::new(Seat {
            peer,
            incoming: limits.map(|limits| Budget::new(limits.incoming_bytes, limits.max_message_bytes)),
            standing: watch::Sender::new(Standing::Visitor),
            clock_lead_ms: Mutex::default(),
            chosen: Mutex::default(),
            turn: tokio::sync::Mutex::default(),
            unhandled: unhandled.map(|messages| Arc::new(Semaphore::new(messages))),
            connections: Arc::new(Semaphore::new(MAX_CONNECTIONS_PER_PEER)),
            dialled_us,
            arrival: Instant::now(),
        });
        self.taken.insert(peer, Arc::downgrade(&seat));
        seat
    }

    /// Hands out the guests' places, first to those who have one and then in order of arrival. It returns how many
    /// are left for peers that this node dials.
    pub(crate) fn review(&mut self) -> usize {
        self.taken.retain(|_, seat| seat.strong_count() > 0);
        let mut seats = Vec::from_iter(self.taken.values().filter_map(Weak::upgrade));
        seats.sort_by_key(|seat| (*seat.standing.borrow() != Standing::Placed, seat.arrival));
        let (mut free_in, mut free_out, mut visitors) = (self.limits.in_peers, self.limits.out_peers, Vec::new());
        for seat in &seats {
            let (free, standing) =
                (if seat.dialled_us { &mut free_in } else { &mut free_out }, *seat.standing.borrow());
            match standing {
                _ if self.favoured.contains(&seat.peer) => seat.stand(Standing::Placed),
                Standing::Dismissed => {}
                _ if *free > 0 => {
                    *free -= 1;
                    seat.stand(Standing::Placed);
                }
                Standing::Placed => seat.stand(Standing::Dismissed),
                Standing::Visitor => visitors.push(seat),
            }
        }
        visitors.iter().rev().skip(MAX_VISITORS).for_each(|seat| seat.stand(Standing::Dismissed));
        free_out
    }
}

#[cfg(test)]
mod tests {
    use super::Standing::{Dismissed, Placed, Visitor};
    use super::*;

    #[test]
    fn a_crowd_neither_unseats_a_guest_nor_keeps_a_newcomer_from_visiting() {
        let mut seats = Seats::new(Limits { in_peers: 1, out_peers: 1, ..Limits::default() }, false);
        let crowd = Vec::from_iter((0..MAX_VISITORS as u8 + 2).map(|n| seats.admit(PeerId([n; 32]), true).unwrap().0));
        let newest = crowd.len() - 1;
        let standings = || [0, 1, 2, newest].map(|place| *crowd[place].standing.borrow());
        assert_eq!(standings(), [Placed, Dismissed, Visitor, Visitor]);
        assert_eq!(seats.review(), 1, "callers cannot take the places of those that this node dials");

        seats.favour(HashSet::from([crowd[newest].peer]));
        assert_eq!(standings(), [Placed, Dismissed, Visitor, Placed]);
        seats.favour(HashSet::new());
        assert_eq!(standings(), [Placed, Dismissed, Visitor, Dismissed]);
    }
}
