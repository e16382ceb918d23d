//! When to dial each peer that this node keeps a link to.

use std::collections::BTreeMap;
use std::time::Duration;

use libp2p::swarm::dial_opts::{DialOpts, PeerCondition};
use runoff_primitives::PeerId;
use tokio::time::Instant;

use crate::{Endpoint, identity};

const FIRST_DELAY: Duration = Duration::from_millis(50);
const MAX_DELAY: Duration = Duration::from_secs(3);
/// A connection that lasts this long, which no mere visit does, makes the next redial quick again.
const LASTING: Duration = Duration::from_secs(5);

struct Target {
    endpoints: Vec<Endpoint>,
    delay: Duration,
    due: Option<Instant>,
    connected_at: Option<Instant>,
}

#[derive(Default)]
pub(crate) struct Redial(BTreeMap<libp2p::PeerId, Target>);

impl Redial {
    /// Replaces the peers to dial. One that is new or has moved is due at once.
    pub(crate) fn keep(&mut self, peers: BTreeMap<PeerId, Vec<Endpoint>>, now: Instant) {
        let mut old = std::mem::take(&mut self.0);
        for (peer, endpoints) in peers.into_iter().filter(|(_, endpoints)| !endpoints.is_empty()) {
            let Some(peer) = identity::public_key(peer).map(|key| key.to_peer_id()) else { continue };
            let unchanged = old.remove(&peer).filter(|target| target.endpoints == endpoints);
            let new = Target { endpoints, delay: FIRST_DELAY, due: Some(now), connected_at: None };
            self.0.insert(peer, unchanged.unwrap_or(new));
        }
    }

    pub(crate) fn next_due(&self) -> Option<Instant> {
        self.0.values().filter_map(|target| target.due).min()
    }

    /// The dials to make now. Each must end in [`Self::connected`] or [`Self::lost`].
    pub(crate) fn take_due(&mut self, now: Instant) -> Vec<(libp2p::PeerId, DialOpts)> {
        let dial = |(peer, target): (&libp2p::PeerId, &mut Target)| {
            target.due.take_if(|due| *due <= now)?;
            // Even during a dial of Kademlia's, which may be to a false address.
            let dial = DialOpts::peer_id(*peer).condition(PeerCondition::Disconnected);
            Some((*peer, dial.addresses(target.endpoints.iter().map(Endpoint::multiaddr).collect()).build()))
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
        if target.connected_at.take().is_some_and(|since| now - since >= LASTING) {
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
        let node = (NodeKey::from_seed([1; 32]).peer_id(), vec![Endpoint::Socket(([127, 0, 0, 1], 1).into())]);
        let (mut now, mut redial) = (Instant::now(), Redial::default());
        redial.keep(BTreeMap::from([node]), now);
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
        assert_eq!(delay_after(Some(LASTING)), 50);
    }
}
