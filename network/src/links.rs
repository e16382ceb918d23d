//! The live links' outgoing queues, which any thread may add to.

use std::collections::HashMap;
use std::sync::atomic::{AtomicU64, Ordering::Relaxed};
use std::sync::{Arc, Mutex, MutexGuard};

use bytes::Bytes;
use runoff_primitives::PeerId;
use tokio::sync::{OwnedSemaphorePermit, mpsc};

use crate::budget::Budget;
use crate::seat::Chosen;
use crate::{BootNode, Channel, Limits};

/// A snapshot of the network's counters, which start at zero with the process.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Stats {
    /// Peers linked now.
    pub peers: usize,
    /// The bytes of all messages queued for sending.
    pub sent_bytes: u64,
    /// The bytes of all messages received.
    pub received_bytes: u64,
    /// Messages dropped because a peer's queue was full, or because they were empty or too long.
    pub dropped_messages: u64,
}

/// A message that waits to be written.
pub(crate) struct Queued {
    pub(crate) length: u32,
    pub(crate) bytes: Bytes,
    _room: OwnedSemaphorePermit,
}

struct Link {
    queues: [(Budget, mpsc::UnboundedSender<Queued>); 3],
    chosen: Arc<Chosen>,
}

pub(crate) struct Links {
    pub(crate) local: BootNode,
    pub(crate) limits: Limits,
    live: Mutex<HashMap<PeerId, Link>>,
    sent_bytes: AtomicU64,
    received_bytes: AtomicU64,
    dropped_messages: AtomicU64,
}

impl Links {
    pub(crate) fn new(local: BootNode, limits: Limits) -> Self {
        let [sent_bytes, received_bytes, dropped_messages] = Default::default();
        Self { local, limits, live: Mutex::default(), sent_bytes, received_bytes, dropped_messages }
    }

    fn live(&self) -> MutexGuard<'_, HashMap<PeerId, Link>> {
        self.live.lock().expect("no holder panics")
    }

    /// Starts taking messages for `peer`, and returns each channel's queue.
    pub(crate) fn open(&self, peer: PeerId, chosen: Arc<Chosen>) -> Vec<mpsc::UnboundedReceiver<Queued>> {
        let mut receivers = Vec::new();
        let queues = Channel::ALL.map(|channel| {
            let (limits, (sender, receiver)) = (self.limits.of(channel), mpsc::unbounded_channel());
            receivers.push(receiver);
            (Budget::new(limits.outgoing_bytes, limits.max_message_bytes), sender)
        });
        self.live().insert(peer, Link { queues, chosen });
        receivers
    }

    pub(crate) fn close(&self, peer: PeerId) {
        self.live().remove(&peer);
    }

    pub(crate) fn send(&self, peer: PeerId, channel: Channel, bytes: Bytes) -> bool {
        let limit = self.limits.of(channel).max_message_bytes;
        let Some(length) = u32::try_from(bytes.len()).ok().filter(|length| (1..=limit).contains(length)) else {
            tracing::warn!(
                "Not sending {} bytes on the {} channel, which takes 1 to {limit}",
                bytes.len(),
                channel.name()
            );
            self.dropped_messages.fetch_add(1, Relaxed);
            return false;
        };
        let live = self.live();
        let Some((budget, queue)) = live.get(&peer).map(|link| &link.queues[channel as usize]) else { return false };
        let Some(room) = budget.try_take(length) else {
            self.dropped_messages.fetch_add(1, Relaxed);
            return false;
        };
        self.sent_bytes.fetch_add(length.into(), Relaxed);
        queue.send(Queued { length, bytes, _room: room }).is_ok()
    }

    pub(crate) fn disconnect(&self, peer: PeerId) {
        if let Some(link) = self.live().get(&peer) {
            link.chosen.close.notify_one();
        }
    }

    pub(crate) fn peers(&self) -> Vec<PeerId> {
        self.live().keys().copied().collect()
    }

    pub(crate) fn count_received(&self, bytes: usize) {
        self.received_bytes.fetch_add(bytes as u64, Relaxed);
    }

    pub(crate) fn stats(&self) -> Stats {
        Stats {
            peers: self.live().len(),
            sent_bytes: self.sent_bytes.load(Relaxed),
            received_bytes: self.received_bytes.load(Relaxed),
            dropped_messages: self.dropped_messages.load(Relaxed),
        }
    }
}
