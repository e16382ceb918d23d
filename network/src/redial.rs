//! When to dial each boot node.

use std::collections::BTreeMap;
use std::time::Duration;

use libp2p::Multiaddr;
use libp2p::identity::{PublicKey, ed25519};
use libp2p::swarm::dial_opts::DialOpts;
use tokio::time::Instant;

use crate::{BootNode, identity};

const FIRST_DELAY: Duration = Duration::from_millis(50);
/// The longest wait between dials. A connection that lasts this long makes the next redial quick again.
const MAX_DELAY: Duration = Duration::from_secs(3);

struct Target {
    addresses: Vec<Multiaddr>,
    delay: Duration,
    due: Option<Instant>,
    connected_at: Option<Instant>,
}

pub(crate) struct Redial(BTreeMap<libp2p::PeerId, Target>);

impl Redial {
    pub(crate) fn new(boot_nodes: &[BootNode], now: Instant) -> Self {
        let mut targets = BTreeMap::new();
        for node in boot_nodes {
            // Nobody can prove a key that is not on the curve.
            let Ok(key) = ed25519::PublicKey::try_from_bytes(&node.peer.0) else { continue };
            let new = Target { addresses: Vec::new(), delay: FIRST_DELAY, due: Some(now), connected_at: None };
            let target = targets.entry(PublicKey::from(key).to_peer_id()).or_insert(new);
            target.addresses.push(identity::multiaddr(node.socket));
        }
        Self(targets)
    }

    pub(crate) fn next_due(&self) -> Option<Instant> {
        self.0.values().filter_map(|target| target.due).min()
    }

    /// The dials to make now. Each must end in [`Self::connected`] or [`Self::lost`].
    pub(crate) fn take_due(&mut self, now: Instant) -> Vec<(libp2p::PeerId, DialOpts)> {
        let dial = |(peer, target): (&libp2p::PeerId, &mut Target)| {
            target.due.take_if(|due| *due <= now)?;
            // From the listening port, two nodes that dial each other at once would both take themselves for the caller.
            Some((*peer, DialOpts::peer_id(*peer).addresses(target.addresses.clone()).allocate_new_port().build()))
        };
        self.0.iter_mut().filter_map(dial).collect()
    }

    pub(crate) fn connected(&mut self, peer: libp2p::PeerId, now: Instant) {
        if let Some(target) = self.0.get_mut(&peer) {
            target.due = None;
            target.connected_at.get_or_insert(now);
        }
    }

    /// There is no connection to `peer`: a dial failed, or its last connection closed.
    pub(crate) fn lost(&mut self, peer: libp2p::PeerId, now: Instant) {
        let Some(target) = self.0.get_mut(&peer) else { return };
        if target.connected_at.take().is_some_and(|since| now - since >= MAX_DELAY) {
            target.delay = FIRST_DELAY;
        }
        target.due = Some(now + target.delay);
        target.delay = (target.delay * 2).min(MAX_DELAY);
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::NodeKey;

    #[test]
    fn delays_double_up_to_a_cap_and_only_a_lasting_connection_resets_them() {
        let node = BootNode { socket: ([127, 0, 0, 1], 1).into(), peer: NodeKey::from_seed([1; 32]).peer_id() };
        let mut now = Instant::now();
        let mut redial = Redial::new(&[node], now);
        let mut delay_after = |connected_for: Option<Duration>| {
            now = redial.next_due().unwrap();
            let peer = redial.take_due(now)[0].0;
            if let Some(time) = connected_for {
                redial.connected(peer, now);
                now += time;
            }
            redial.lost(peer, now);
            (redial.next_due().unwrap() - now).as_millis()
        };
        assert_eq!([None; 8].map(&mut delay_after), [50, 100, 200, 400, 800, 1600, 3000, 3000]);
        assert_eq!(delay_after(Some(Duration::from_millis(10))), 3000);
        assert_eq!(delay_after(Some(MAX_DELAY)), 50);
    }
}
