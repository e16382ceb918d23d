//! Links, and what they do to messages.

use std::ops::RangeInclusive;
use std::rc::Rc;

use rand::{Rng, RngExt};
use runoff_consensus::wire::Message;
use runoff_consensus::{Envelope, Lane, Rejection};
use runoff_primitives::PeerId;

use crate::{Cut, Fault, NodeId, Scenario};

pub(crate) fn peer_id(node: NodeId) -> PeerId {
    let mut id = [0; 32];
    id[..2].copy_from_slice(&(node as u16).to_le_bytes());
    PeerId(id)
}

pub(crate) fn node_id(peer: &PeerId) -> NodeId {
    u16::from_le_bytes([peer.0[0], peer.0[1]]).into()
}

/// Bytes that were sent. The checker's answer depends only on them and their sender, so all receivers share it.
pub(crate) struct Packet {
    pub(crate) from: NodeId,
    pub(crate) lane: Lane,
    pub(crate) bytes: usize,
    /// None if they cannot be decoded.
    pub(crate) message: Option<Message>,
    pub(crate) checked: Result<Envelope, Rejection>,
}

/// A packet on its way to one life of one node.
#[derive(Clone)]
pub(crate) struct Parcel {
    pub(crate) packet: Rc<Packet>,
    pub(crate) to: NodeId,
    pub(crate) life: u32,
}

/// One direction of a link.
#[derive(Clone, Copy, Default)]
pub(crate) struct Link {
    /// The life of the far node that the near one believes that it is connected to.
    pub(crate) connected_to: Option<u32>,
    /// Each lane is a stream, so nothing overtakes within it.
    last_arrival_ms: [u64; 2],
    busy_until_us: u64,
}

pub(crate) struct Network {
    delay_ms: RangeInclusive<u64>,
    kilobytes_per_second: Option<u64>,
    /// For the second copy of a twin, the first; for any other node, itself.
    originals: Vec<NodeId>,
    links: Vec<Link>,
}

impl Network {
    pub(crate) fn new(scenario: &Scenario, originals: Vec<NodeId>) -> Self {
        Self {
            delay_ms: scenario.delay_ms.clone(),
            kilobytes_per_second: scenario.kilobytes_per_second,
            links: vec![Link::default(); originals.len() * originals.len()],
            originals,
        }
    }

    pub(crate) fn link(&mut self, from: NodeId, to: NodeId) -> &mut Link {
        &mut self.links[from * self.originals.len() + to]
    }

    pub(crate) fn original(&self, node: NodeId) -> NodeId {
        self.originals[node]
    }

    /// How `fault` stops what goes `from` one node `to` another, if it does.
    pub(crate) fn cut(&self, fault: &Fault, from: NodeId, to: NodeId) -> Option<Cut> {
        let Fault::Partition { side, cut } = fault else { return None };
        let inside = |node: NodeId| side.contains(self.originals[node]) == (self.originals[node] == node);
        (inside(from) != inside(to) && (*cut != Cut::OneWay || inside(from))).then_some(*cut)
    }

    /// When `packet` reaches `to`, and when it does so again. A lost one does neither.
    pub(crate) fn arrivals(
        &mut self,
        now_ms: u64,
        (packet, to): (&Packet, NodeId),
        faults: &[Fault],
        rng: &mut impl Rng,
    ) -> [Option<u64>; 2] {
        let mut sent_ms = now_ms;
        if let Some(bytes_per_ms) = self.kilobytes_per_second {
            let link = self.link(packet.from, to);
            link.busy_until_us = link.busy_until_us.max(now_ms * 1000) + packet.bytes as u64 * 1000 / bytes_per_ms;
            sent_ms = link.busy_until_us / 1000;
        }
        // The hostile scheduler gets each message at once, and makes the delays itself.
        let delay_ms =
            if faults.contains(&Fault::HostileScheduler) { 0 } else { rng.random_range(self.delay_ms.clone()) };
        let mut at_ms = sent_ms + delay_ms.max(1);
        let (mut straying_ms, mut twice) = (0, false);
        for fault in faults {
            match *fault {
                Fault::Delay { node, ms } if node == packet.from || node == to => at_ms += rng.random_range(0..=ms),
                Fault::Bursts { node, period_ms } if node == packet.from => at_ms = at_ms.next_multiple_of(period_ms),
                Fault::Loss { percent } if rng.random_ratio(percent, 100) => return [None; 2],
                Fault::Duplication { percent } => twice |= rng.random_ratio(percent, 100),
                Fault::Reordering { ms } => straying_ms += rng.random_range(0..=ms),
                _ if self.cut(fault, packet.from, to).is_some() => return [None; 2],
                _ => {}
            }
        }
        let last_ms = &mut self.link(packet.from, to).last_arrival_ms[packet.lane as usize];
        *last_ms = at_ms.max(*last_ms);
        let first_ms = *last_ms + straying_ms;
        [Some(first_ms), twice.then(|| first_ms + rng.random_range(0..=1000))]
    }
}
