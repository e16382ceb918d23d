//! Answers peers from the block log.

use std::collections::BTreeMap;
use std::sync::{Arc, Mutex, PoisonError};

use actix::{Actor, Context, Handler};
use runoff_consensus::LogQuery;
use runoff_network::Network;
use runoff_primitives::PeerId;
use runoff_storage::LogReader;

use crate::error::Alarm;
use crate::protocol::transmit;
use crate::turns::{ServesInTurn, Turns};

/// The questions of one peer that may wait: enough for the bodies, headers and proof that a syncing node asks for.
const PLACES_PER_PEER: usize = 24;
/// The peers that may have questions waiting.
const WAITING_PEERS: usize = 256;

/// Places in the reader's mailbox. A question that gets none is dropped, and its peer asks someone else.
#[derive(Default)]
pub(super) struct Places(Mutex<BTreeMap<PeerId, Arc<()>>>);

impl Places {
    /// A place, which is free again once it is dropped.
    pub(super) fn take(&self, peer: PeerId) -> Option<Arc<()>> {
        let mut peers = self.0.lock().unwrap_or_else(PoisonError::into_inner);
        peers.retain(|_, places| Arc::strong_count(places) > 1);
        let has_room = peers.len() < WAITING_PEERS || peers.contains_key(&peer);
        let places = has_room.then(|| peers.entry(peer).or_default())?;
        (Arc::strong_count(places) <= PLACES_PER_PEER).then(|| places.clone())
    }
}

pub(crate) struct PeerReader {
    log: LogReader,
    network: Network,
    alarm: Alarm,
    waiting: Turns<AnswerQuery>,
}

impl PeerReader {
    /// Every node that syncs is a guest, so they get much of the time.
    const GUESTS_PERCENT: u32 = 50;

    pub(crate) fn new(log: LogReader, network: Network, alarm: Alarm) -> Self {
        Self { log, network, alarm, waiting: Turns::new(Self::GUESTS_PERCENT) }
    }
}

impl Actor for PeerReader {
    type Context = Context<Self>;
}

pub(crate) struct AnswerQuery {
    pub(super) query: LogQuery,
    pub(super) _place: Arc<()>,
}
crate::notifications!(AnswerQuery);

impl Handler<AnswerQuery> for PeerReader {
    type Result = ();

    fn handle(&mut self, question: AnswerQuery, context: &mut Context<Self>) {
        self.enqueue(question.query.peer(), question, context);
    }
}

impl ServesInTurn for PeerReader {
    type Item = AnswerQuery;

    fn network(&self) -> &Network {
        &self.network
    }

    fn turns(&mut self) -> &mut Turns<AnswerQuery> {
        &mut self.waiting
    }

    fn serve(&mut self, _: PeerId, question: AnswerQuery) {
        match question.query.answer(&self.log) {
            Ok(Some(answer)) => transmit(&self.network, answer),
            Ok(None) => {}
            Err(error) => self.alarm.raise(error),
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_greedy_peer_takes_no_place_from_another() {
        let (places, greedy) = (Places::default(), PeerId([0; 32]));
        let mut taken = Vec::from_iter((0..1000).filter_map(|_| places.take(greedy)));
        assert_eq!(taken.len(), PLACES_PER_PEER);
        assert!(places.take(PeerId([1; 32])).is_some());
        taken.pop();
        assert!(places.take(greedy).is_some());
    }
}
