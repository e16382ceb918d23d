//! The way in for what peers send. Their permits bound every mailbox on it: a peer that is ahead of us is not read.

use std::sync::Arc;
use std::time::{Duration, Instant};

use actix::{Actor, ActorFutureExt, Addr, AsyncContext, Context, Handler, WrapFuture};
use bytes::Bytes;
use runoff_consensus::{Checker, Envelope, Rejection};
use runoff_network::{Channel, Event, Events, Permit};
use runoff_primitives::PeerId;

use crate::pool::PoolHandle;
use crate::protocol::Router;
use crate::sync::{SyncMessage, SyncServer};
use crate::turns::Turns;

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
    /// After this long it lets new messages in, so that they can pass a flood.
    const SPELL: Duration = Duration::from_millis(1);

    pub(crate) fn new(checker: Checker, router: Arc<Router>) -> Self {
        Self { checker, router, waiting: Turns::new(), last_warning: None }
    }

    fn check_soon(&self, context: &mut Context<Self>) {
        context.spawn(tokio::task::yield_now().into_actor(self).map(|(), actor, context| actor.check_some(context)));
    }

    fn check_some(&mut self, context: &mut Context<Self>) {
        let spell = Instant::now();
        while let Some((peer, (bytes, permit))) = self.waiting.pop() {
            let start = Instant::now();
            match self.checker.check(peer, &bytes) {
                Ok(envelope) => self.router.route_holding(envelope, &Some(Arc::new(permit))),
                Err(rejection) => self.reject(peer, &rejection),
            }
            self.waiting.charge(peer, start.elapsed());
            if spell.elapsed() >= Self::SPELL && !self.waiting.is_empty() {
                return self.check_soon(context);
            }
        }
    }

    fn reject(&mut self, peer: PeerId, rejection: &Rejection) {
        if self.last_warning.is_none_or(|last| last.elapsed() >= Self::WARNING_INTERVAL) {
            self.last_warning = Some(Instant::now());
            tracing::warn!("Rejected a message from {peer} and dropped the link: {rejection}");
        } else {
            tracing::debug!("Rejected a message from {peer} and dropped the link: {rejection}");
        }
        self.router.vitals.seen().counts.rejected_messages += 1;
        self.router.network.disconnect(peer);
        self.waiting.clear(peer);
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
        if self.waiting.is_empty() {
            self.check_soon(context);
        }
        self.waiting.push(peer, (bytes, permit));
    }
}
