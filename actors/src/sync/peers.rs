//! The peers of a fast sync, and which of them it does not listen to.

use std::collections::{BTreeMap, BTreeSet};
use std::fmt::Display;
use std::time::{Duration, Instant};

use runoff_network::Network;
use runoff_primitives::PeerId;

use super::wire::Request;

const SHUN_FOR_FAILING: Duration = Duration::from_secs(10);
const SHUN_FOR_LYING: Duration = Duration::from_secs(3600);
const MAX_SHUNNED: usize = 4096;

pub(super) struct Peers {
    pub(super) network: Network,
    pub(super) connected: BTreeSet<PeerId>,
    /// Until when.
    shunned: BTreeMap<PeerId, Instant>,
}

impl Peers {
    pub(super) fn new(network: Network) -> Self {
        Self { network, connected: BTreeSet::new(), shunned: BTreeMap::new() }
    }

    pub(super) fn is_usable(&self, peer: PeerId) -> bool {
        self.connected.contains(&peer) && self.shunned.get(&peer).is_none_or(|until| *until <= Instant::now())
    }

    pub(super) fn usable(&self) -> impl Iterator<Item = PeerId> {
        self.connected.iter().copied().filter(|peer| self.is_usable(*peer))
    }

    pub(super) fn ask_all(&self, request: &Request) {
        self.usable().for_each(|peer| request.clone().send(&self.network, peer));
    }

    /// The peer did not give what it should have, as an honest one may not.
    pub(super) fn failed(&mut self, peer: PeerId) {
        self.shun(peer, SHUN_FOR_FAILING);
    }

    pub(super) fn lied(&mut self, peer: PeerId, about: &str, why: impl Display) {
        tracing::warn!("Fast sync: {peer} sent a bad {about}, so other peers are asked: {why}");
        self.shun(peer, SHUN_FOR_LYING);
        self.network.ban(peer);
    }

    fn shun(&mut self, peer: PeerId, time: Duration) {
        if self.shunned.len() >= MAX_SHUNNED {
            self.shunned.pop_first();
        }
        let until = self.shunned.entry(peer).or_insert_with(Instant::now);
        *until = (*until).max(Instant::now() + time);
    }
}
