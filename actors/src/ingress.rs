//! The way in for what peers send. Their permits bound every mailbox on it: a peer that is ahead of us is not read.

use std::sync::Arc;
use std::time::{Duration, Instant};

use actix::{Actor, Addr, Context, Handler};
use bytes::Bytes;
use runoff_consensus::{Checker, Envelope, Rejection};
use runoff_network::{Channel, Event, Events, Network, Permit};
use runoff_primitives::PeerId;

use crate::pool::PoolHandle;
use crate::protocol::Router;
use crate::sync::{SyncMessage, SyncServer};
use crate::turns::{ServesInTurn, Turns};

/// Sorts the network's events until the network stops.
pub(crate) async fn sort_events(
    mut events: Events,
    router: Arc<Router>,
    [votes, blocks]: [Addr<MessageChecker>; 2],
    pool: PoolHandle,
    sync: Addr<SyncServer>,
) {
    while let Some(event) = events.recv().await {
        match event {
            Event::Connected(peer) => {
                router.route(Envelope::connected(peer));
                pool.peer_connected(peer);
            }
            Event::Disconnected(peer) => {
                router.route(Envelope::disconnected(peer));
                pool.peer_disconnected(peer);
            }
            Event::Message { peer, channel, bytes, permit } => match channel {
                Channel::Votes => votes.do_send(CheckMessage { peer, bytes, permit }),
                Channel::Blocks => blocks.do_send(CheckMessage { peer, bytes, permit }),
                Channel::Transactions => pool.peer_message(peer, bytes, permit),
                Channel::Sync => sync.do_send(SyncMessage { peer, bytes, _permit: permit }),
            },
        }
    }
}

/// Decodes one channel's messages and checks their signatures, off the consensus thread.
pub(crate) struct MessageChecker {
    checker: Checker,
    router: Arc<Router>,
    waiting: Turns<(Bytes, Permit)>,
    last_warning: Option<Instant>,
}

impl MessageChecker {
    /// So that hostile peers cannot fill the log.
    const WARNING_INTERVAL: Duration = Duration::from_secs(1);
    /// Checking is cheap beside what honest messages lead to, so a follower of guests needs no more.
    const GUESTS_PERCENT: u32 = 25;

    pub(crate) fn new(checker: Checker, router: Arc<Router>) -> Self {
        Self { checker, router, waiting: Turns::new(Self::GUESTS_PERCENT), last_warning: None }
    }

    fn reject(&mut self, peer: PeerId, rejection: &Rejection) {
        if self.last_warning.is_none_or(|last| last.elapsed() >= Self::WARNING_INTERVAL) {
            self.last_warning = Some(Instant::now());
            tracing::warn!("Rejected a message from {peer} and banned it: {rejection}");
        } else {
            tracing::debug!("Rejected a message from {peer} and banned it: {rejection}");
        }
        self.router.vitals.seen().counts.rejected_messages += 1;
        self.router.network.ban(peer);
    }
}

impl ServesInTurn for MessageChecker {
    type Item = (Bytes, Permit);

    fn network(&self) -> &Network {
        &self.router.network
    }

    fn turns(&mut self) -> &mut Turns<Self::Item> {
        &mut self.waiting
    }

    fn serve(&mut self, peer: PeerId, (bytes, permit): Self::Item) {
        match self.checker.check(peer, &bytes) {
            Ok(envelope) => self.router.route_holding(envelope, &Some(Arc::new(permit))),
            Err(rejection) => self.reject(peer, &rejection),
        }
    }
}

impl Actor for MessageChecker {
    type Context = Context<Self>;
}

struct CheckMessage {
    peer: PeerId,
    bytes: Bytes,
    permit: Permit,
}
crate::notifications!(CheckMessage);

impl Handler<CheckMessage> for MessageChecker {
    type Result = ();

    fn handle(&mut self, CheckMessage { peer, bytes, permit }: CheckMessage, context: &mut Context<Self>) {
        self.enqueue(peer, (bytes, permit), context);
    }
}
