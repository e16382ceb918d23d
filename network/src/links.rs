//! The live links' outgoing queues, which any thread may add to.

use std::collections::{HashMap, HashSet};
use std::sync::atomic::{AtomicU64, Ordering::Relaxed};
use std::sync::{Arc, Mutex, MutexGuard};
use std::time::Instant;

use bytes::Bytes;
use runoff_primitives::PeerId;
use tokio::sync::{OwnedSemaphorePermit, mpsc, watch};

use crate::bans::Bans;
use crate::budget::Budget;
use crate::directory::Directory;
use crate::seat::{Chosen, Seat};
use crate::{BootNode, Channel, Config, Limits};

/// A guest's queue grows past the first only while all guests' together are within the second.
const GUEST_QUEUE_BYTES: usize = 1 << 20;
pub(crate) const GUESTS_SHARED_BYTES: u32 = 128 << 20;

/// One channel's traffic with all peers. The counters start at zero with the process.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Stats {
    /// The bytes of all messages queued for sending.
    pub sent_bytes: u64,
    /// The bytes of all messages received.
    pub received_bytes: u64,
    /// Messages dropped because a peer's queue was full, or because they were empty or too long.
    pub dropped_messages: u64,
    /// The bytes that wait to be written.
    pub outgoing_bytes: usize,
    /// The bytes that were read and are not yet handled.
    pub incoming_bytes: usize,
}

#[derive(Default)]
struct Counters {
    sent_bytes: AtomicU64,
    received_bytes: AtomicU64,
    dropped_messages: AtomicU64,
}

/// A message that waits to be written.
pub(crate) struct Queued {
    pub(crate) length: u32,
    pub(crate) bytes: Bytes,
    _room: (OwnedSemaphorePermit, Option<OwnedSemaphorePermit>),
}

struct Link {
    queues: [(Budget, mpsc::UnboundedSender<Queued>); Channel::ALL.len()],
    chosen: Arc<Chosen>,
    seat: Arc<Seat>,
}

pub(crate) struct Links {
    pub(crate) local: BootNode,
    pub(crate) limits: Limits,
    pub(crate) directory: watch::Sender<Directory>,
    /// The boot nodes and reserved nodes.
    configured: HashSet<PeerId>,
    live: Mutex<HashMap<PeerId, Link>>,
    bans: Mutex<Bans>,
    guests_outgoing: Budget,
    counters: [Counters; Channel::ALL.len()],
}

impl Links {
    pub(crate) fn new(local: BootNode, config: &Config, configured: HashSet<PeerId>) -> Self {
        let directory = watch::Sender::new(Directory::new(config));
        Self {
            local,
            limits: config.limits,
            directory,
            configured,
            live: Mutex::default(),
            bans: Mutex::default(),
            guests_outgoing: Budget::new(GUESTS_SHARED_BYTES, 0),
            counters: Default::default(),
        }
    }

    fn live(&self) -> MutexGuard<'_, HashMap<PeerId, Link>> {
        self.live.lock().expect("no holder panics")
    }

    /// Starts taking messages for `seat`'s peer, and returns each channel's queue.
    pub(crate) fn open(&self, seat: Arc<Seat>, chosen: Arc<Chosen>) -> Vec<mpsc::UnboundedReceiver<Queued>> {
        let mut receivers = Vec::new();
        let queues = Channel::ALL.map(|channel| {
            let (limits, (sender, receiver)) = (self.limits.of(channel), mpsc::unbounded_channel());
            receivers.push(receiver);
            (Budget::new(limits.outgoing_bytes, limits.max_message_bytes), sender)
        });
        self.live().insert(seat.peer, Link { queues, chosen, seat });
        receivers
    }

    pub(crate) fn close(&self, peer: PeerId) {
        self.live().remove(&peer);
    }

    pub(crate) fn send(&self, peer: PeerId, channel: Channel, bytes: Bytes) -> bool {
        let (limit, counters) = (self.limits.of(channel).max_message_bytes, &self.counters[channel as usize]);
        let Some(length) = u32::try_from(bytes.len()).ok().filter(|length| (1..=limit).contains(length)) else {
            tracing::warn!(
                "Not sending {} bytes on the {} channel, which takes 1 to {limit}",
                bytes.len(),
                channel.name()
            );
            counters.dropped_messages.fetch_add(1, Relaxed);
            return false;
        };
        let live = self.live();
        let Some((budget, queue)) = live.get(&peer).map(|link| &link.queues[channel as usize]) else { return false };
        let shared = match budget.used() > GUEST_QUEUE_BYTES && !self.is_known(peer) {
            true => self.guests_outgoing.try_take(length).map(Some),
            false => Some(None),
        };
        let Some(room) = budget.try_take(length).zip(shared) else {
            counters.dropped_messages.fetch_add(1, Relaxed);
            return false;
        };
        counters.sent_bytes.fetch_add(length.into(), Relaxed);
        queue.send(Queued { length, bytes, _room: room }).is_ok()
    }

    pub(crate) fn disconnect(&self, peer: PeerId) {
        if let Some(link) = self.live().get(&peer) {
            link.chosen.close.notify_one();
        }
    }

    pub(crate) fn ban(&self, peer: PeerId) {
        self.bans.lock().expect("no holder panics").add(peer, Instant::now());
        self.disconnect(peer);
    }

    pub(crate) fn is_banned(&self, peer: PeerId) -> bool {
        let is_known = self.is_known(peer);
        self.bans.lock().expect("no holder panics").holds(peer, is_known, Instant::now())
    }

    pub(crate) fn is_known(&self, peer: PeerId) -> bool {
        self.configured.contains(&peer) || self.directory.borrow().is_listed(peer)
    }

    pub(crate) fn peers(&self) -> Vec<PeerId> {
        self.live().keys().copied().collect()
    }

    pub(crate) fn clock_lead_ms(&self) -> Option<i64> {
        let live = self.live();
        let known = live.iter().filter(|(peer, _)| self.is_known(**peer));
        median(known.filter_map(|(_, link)| *link.seat.clock_lead_ms.lock().expect("no holder panics")).collect())
    }

    pub(crate) fn count_received(&self, channel: Channel, bytes: usize) {
        self.counters[channel as usize].received_bytes.fetch_add(bytes as u64, Relaxed);
    }

    pub(crate) fn stats(&self, channel: Channel) -> Stats {
        let (live, counters) = (self.live(), &self.counters[channel as usize]);
        Stats {
            sent_bytes: counters.sent_bytes.load(Relaxed),
            received_bytes: counters.received_bytes.load(Relaxed),
            dropped_messages: counters.dropped_messages.load(Relaxed),
            outgoing_bytes: live.values().map(|link| link.queues[channel as usize].0.used()).sum(),
            incoming_bytes: live.values().map(|link| link.seat.incoming[channel as usize].used()).sum(),
        }
    }
}

/// Between two middle values, the point nearest zero: it takes a majority to say that this node's clock is wrong.
fn median(mut leads: Vec<i64>) -> Option<i64> {
    leads.sort_unstable();
    Some(0.clamp(leads[leads.len().checked_sub(1)? / 2], leads[leads.len() / 2]))
}

#[cfg(test)]
mod tests {
    #[test]
    fn one_wrong_clock_among_peers_is_outvoted() {
        let leads = [vec![], vec![900], vec![900, 0], vec![900, -900], vec![0, 900, 2], vec![-900, 0, -800]];
        assert_eq!(leads.map(super::median), [None, Some(900), Some(0), Some(0), Some(2), Some(-800)]);
    }
}
