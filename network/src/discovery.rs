//! Kademlia, for finding peers. It stores no values, and its table holds what peers advertise of themselves.

use std::time::Duration;

use libp2p::kad::store::MemoryStore;
use libp2p::{StreamProtocol, kad};
use runoff_primitives::Hash;
use tokio::time::Instant;

use crate::behaviour::protocol_prefix;
use crate::{Endpoint, MAX_PUBLIC_ADDRESSES};

pub(crate) type Kademlia = kad::Behaviour<MemoryStore>;

/// A node with free places looks for peers after a second, then half as often each time, down to every 30 s.
const FIRST_DELAY: Duration = Duration::from_secs(1);
const MAX_DELAY: Duration = Duration::from_secs(30);
/// Any other looks this often, to keep its table fresh.
const REFRESH_INTERVAL: Duration = Duration::from_secs(300);

pub(crate) fn kademlia(genesis_hash: Hash, own: libp2p::PeerId) -> Kademlia {
    let name = StreamProtocol::try_from_owned(format!("{}/kad", protocol_prefix(genesis_hash)));
    let mut config = kad::Config::new(name.expect("the prefix starts with a slash"));
    config
        .set_kbucket_inserts(kad::BucketInserts::Manual)
        .set_record_filtering(kad::StoreInserts::FilterBoth)
        .set_periodic_bootstrap_interval(None);
    let mut kademlia = Kademlia::with_config(own, MemoryStore::new(own), config);
    kademlia.set_mode(Some(kad::Mode::Server));
    kademlia
}

/// Replaces what the table holds of `peer`, which speaks `protocols`. A private node speaks no Kademlia.
pub(crate) fn note(
    kademlia: &mut Kademlia,
    peer: libp2p::PeerId,
    protocols: &[StreamProtocol],
    endpoints: impl Iterator<Item = Endpoint>,
) {
    kademlia.remove_peer(&peer);
    if kademlia.protocol_names().iter().any(|name| protocols.contains(name)) {
        endpoints.take(MAX_PUBLIC_ADDRESSES).for_each(|endpoint| _ = kademlia.add_address(&peer, endpoint.multiaddr()));
    }
}

/// When to walk the table. The peers that a walk dials become links if there are places for them.
pub(crate) struct Walks {
    pub(crate) due: Instant,
    delay: Duration,
    last: Instant,
}

impl Walks {
    pub(crate) fn new(now: Instant) -> Self {
        Self { due: now + FIRST_DELAY, delay: FIRST_DELAY, last: now }
    }

    pub(crate) fn walk(&mut self, kademlia: Option<&mut Kademlia>, wants_peers: bool, now: Instant) {
        self.delay = (self.delay * 2).min(MAX_DELAY);
        self.due = now + self.delay;
        if let Some(kademlia) = kademlia.filter(|kademlia| kademlia.iter_queries().next().is_none())
            && (wants_peers || now - self.last >= REFRESH_INTERVAL)
            && kademlia.bootstrap().is_ok()
        {
            self.last = now;
        }
    }
}
