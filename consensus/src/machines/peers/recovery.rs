//! Asking peers, at each start, what they hold under this validator's key. The disk may have been wiped or
//! restored from a backup, and then only they know what was signed.

use std::collections::BTreeSet;

use runoff_primitives::{PeerId, Slot};

use super::{PeerManager, PeerTable};
use crate::machines::{leader, voter};
use crate::wire::{Message, Request};
use crate::{BitSet, Now, Outbox};

/// After this, the answers of the connected peers are enough.
const GRACE_MS: u64 = 3000;
/// After this, one answer is enough. A mute peer could otherwise silence a validator that has few others.
const LIMIT_MS: u64 = 9000;

#[derive(Debug, Default)]
pub(super) struct Recovery {
    /// When the first answer came, since waiting alone is no reason to trust a single answer.
    since_ms: Option<u64>,
    asked_ms: u64,
    answered: BTreeSet<PeerId>,
}

impl Recovery {
    pub(super) fn answered_by(&mut self, peer: PeerId, peers: &PeerTable) {
        self.answered.insert(peer);
        self.answered.retain(|peer| peers.contains(*peer));
    }
}

impl PeerManager {
    pub(super) fn ask_what_we_signed(&mut self, now: Now, out: &mut Outbox) {
        self.end_recovery_if_due(now, out);
        let (Some(own), Some(recovery)) = (self.own_index(), &mut self.recovery) else { return };
        if now.monotonic_ms >= recovery.asked_ms + self.chain.retry_ms() {
            recovery.asked_ms = now.monotonic_ms;
            let silent = self.peers.all().filter(|peer| !recovery.answered.contains(peer));
            out.transmit(silent.collect(), &Message::Request(Request::Signed(own)));
        }
    }

    pub(super) fn end_recovery_if_due(&mut self, now: Now, out: &mut Outbox) {
        let (Some(own), Some(recovery)) = (self.own_index(), &mut self.recovery) else { return };
        let answered = &recovery.answered;
        let validators = answered.iter().filter_map(|peer| self.peers.validator_of(*peer));
        let others = BitSet::from_iter(validators.filter(|other| *other != own).map(|other| other.get()));
        let waited_ms = match answered.is_empty() {
            true => 0,
            false => now.monotonic_ms - *recovery.since_ms.get_or_insert(now.monotonic_ms),
        };
        let all_connected = || self.peers.all().all(|peer| answered.contains(&peer));
        if others.len() + 1 >= self.chain.committee().quorum()
            || (waited_ms >= GRACE_MS && all_connected())
            || waited_ms >= LIMIT_MS
        {
            self.recovery = None;
            let signed = &self.signed[own.get()];
            let slot = signed.header.as_ref().map_or(Slot(0), |header| header.slot);
            out.send(leader::Input::RecoveryEnded(slot));
            out.send(voter::Input::RecoveryEnded(signed.vote.clone()));
        }
    }
}
