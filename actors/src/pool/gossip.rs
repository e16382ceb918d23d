//! Which transactions go to which peer, and the message that carries them.
//!
//! Any validator may lead next, so a transaction goes at once from the node that it was submitted to, to every peer.
//! A follower passes on what it hears too. A new peer gets the whole pool, and whatever stays ready is sent again.

use std::collections::BTreeMap;

use bytes::Bytes;
use parity_scale_codec::{Decode, DecodeAll, Encode};
use runoff_primitives::{Body, PeerId};

use super::queue::{Entry, Queue, Ticket};

/// A batch ends with the transaction that takes it to this size.
pub(super) const BATCH_BYTES: usize = 32 << 10;

/// The most that a message adds to its transactions: the version and the count.
pub(super) const FRAMING_BYTES: usize = 8;

/// A ready transaction is usually final by this age. If not, a leader may lack it.
pub(super) const RESEND_AFTER_MS: u64 = 300;

/// A message on the transaction channel. The variant's index is the format's version.
#[derive(Encode, Decode)]
enum Message {
    #[codec(index = 1)]
    Batch(Body),
}

/// The transactions in a peer's message.
pub(crate) fn read_batch(mut bytes: &[u8]) -> Result<Body, parity_scale_codec::Error> {
    Message::decode_all(&mut bytes).map(|Message::Batch(extrinsics)| extrinsics)
}

/// One message with the first of `entries`, and the ticket after the last one in it.
fn batch<'a>(entries: impl Iterator<Item = (Ticket, &'a Entry)>) -> Option<(Bytes, Ticket)> {
    let (mut extrinsics, mut bytes, mut after) = (Vec::new(), 0, None);
    for (ticket, entry) in entries {
        extrinsics.push(entry.extrinsic.clone());
        bytes += entry.bytes();
        after = Some(ticket + 1);
        if bytes >= BATCH_BYTES {
            break;
        }
    }
    after.map(|after| (Message::Batch(extrinsics.into()).encode().into(), after))
}

struct Progress {
    /// The first ticket not yet considered for this peer.
    next: Ticket,
    /// Transactions before this ticket arrived while the peer was away, so their origin may not have reached it.
    joined_at: Ticket,
}

/// How far each peer has got through the pool. `send` says whether the link had room for a message.
pub(super) struct Gossip {
    relays: bool,
    peers: BTreeMap<PeerId, Progress>,
    resend_from: Ticket,
}

impl Gossip {
    pub(super) fn new(relays: bool) -> Self {
        Self { relays, peers: BTreeMap::new(), resend_from: 0 }
    }

    pub(super) fn connected(&mut self, peer: PeerId, queue: &Queue) {
        self.peers.insert(peer, Progress { next: 0, joined_at: queue.next_ticket() });
    }

    pub(super) fn disconnected(&mut self, peer: &PeerId) {
        self.peers.remove(peer);
    }

    /// Sends each peer what it has not had. Where a link is full, the next call goes on from there.
    pub(super) fn send_new(&mut self, queue: &Queue, mut send: impl FnMut(PeerId, Bytes) -> bool) {
        for (&peer, Progress { next, joined_at }) in &mut self.peers {
            let is_due = |(ticket, entry): &(Ticket, &Entry)| {
                ticket < joined_at || entry.from.is_none_or(|from| self.relays && from != peer)
            };
            *next = loop {
                let Some((bytes, after)) = batch(queue.since(*next).filter(is_due)) else { break queue.next_ticket() };
                if !send(peer, bytes) {
                    break *next;
                }
                *next = after;
            };
        }
    }

    /// Sends every peer one batch of the ready transactions that had come by `arrived_by_ms`. Repeated calls go round them all.
    pub(super) fn resend(&mut self, queue: &Queue, arrived_by_ms: u64, mut send: impl FnMut(PeerId, Bytes) -> bool) {
        let lingering_from = |first| {
            let old = queue.since(first).take_while(|(_, entry)| entry.arrived_ms <= arrived_by_ms);
            batch(old.filter(|(_, entry)| entry.is_ready()))
        };
        if let Some((bytes, after)) = lingering_from(self.resend_from).or_else(|| lingering_from(0)) {
            self.resend_from = after;
            for peer in self.peers.keys() {
                send(*peer, bytes.clone());
            }
        }
    }
}

#[cfg(test)]
mod tests {
    use runoff_primitives::Extrinsic;

    use super::*;
    use crate::pool::fixtures::{sized, tx, validity};

    const A: PeerId = PeerId([1; 32]);
    const B: PeerId = PeerId([2; 32]);

    fn add(queue: &mut Queue, extrinsic: Extrinsic, from: Option<PeerId>) {
        queue.insert(extrinsic.clone(), &validity(&extrinsic, 0), from).unwrap();
    }

    /// What `act` sends over links with room for `room` messages.
    fn sent(room: usize, act: impl FnOnce(&mut dyn FnMut(PeerId, Bytes) -> bool)) -> Vec<(PeerId, Vec<Extrinsic>)> {
        let mut messages = Vec::new();
        act(&mut |peer, bytes| {
            let fits = messages.len() < room;
            messages.extend(fits.then(|| (peer, read_batch(&bytes).unwrap().to_vec())));
            fits
        });
        messages
    }

    #[test]
    fn own_transactions_go_to_all_and_only_a_follower_passes_on_the_rest() {
        for relays in [false, true] {
            let (mut queue, mut gossip) = (Queue::default(), Gossip::new(relays));
            gossip.connected(A, &queue);
            gossip.connected(B, &queue);
            add(&mut queue, tx(1, 0, 0), None);
            add(&mut queue, tx(2, 0, 0), Some(A));
            let to_b = if relays { vec![tx(1, 0, 0), tx(2, 0, 0)] } else { vec![tx(1, 0, 0)] };
            assert_eq!(sent(9, |send| gossip.send_new(&queue, send)), [(A, vec![tx(1, 0, 0)]), (B, to_b)]);
            assert_eq!(sent(9, |send| gossip.send_new(&queue, send)), []);
        }
    }

    #[test]
    fn a_late_peer_gets_the_whole_pool_as_its_link_has_room() {
        let (mut queue, mut gossip) = (Queue::default(), Gossip::new(false));
        let large = [0, 5].map(|nonce| sized(1, nonce, 0, BATCH_BYTES));
        large.iter().for_each(|extrinsic| add(&mut queue, extrinsic.clone(), Some(A)));
        gossip.connected(A, &queue);
        for extrinsic in large {
            assert_eq!(sent(1, |send| gossip.send_new(&queue, send)), [(A, vec![extrinsic])]);
        }
    }

    #[test]
    fn what_stays_ready_is_sent_again_in_turn() {
        let (mut queue, mut gossip) = (Queue::default(), Gossip::new(false));
        gossip.connected(A, &queue);
        let [first, second, future] = [0, 1, 5].map(|nonce| sized(1, nonce, 0, BATCH_BYTES));
        queue.set_time(RESEND_AFTER_MS);
        [&first, &second, &future].into_iter().for_each(|extrinsic| add(&mut queue, extrinsic.clone(), Some(B)));
        assert_eq!(sent(9, |send| gossip.resend(&queue, RESEND_AFTER_MS - 1, send)), []);
        for due in [&first, &second, &first] {
            assert_eq!(sent(9, |send| gossip.resend(&queue, RESEND_AFTER_MS, send)), [(A, vec![due.clone()])]);
        }
    }

    #[test]
    fn a_malformed_batch_is_an_error() {
        for bytes in [&[][..], &[2, 0], &[1, 0, 0], &[1, 0xfe, 0xff, 0xff, 0xff]] {
            assert!(read_batch(bytes).is_err(), "{bytes:?}");
        }
    }
}
