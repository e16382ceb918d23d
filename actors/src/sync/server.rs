//! The SyncServer: it answers the sync channel, on a thread of its own.

use std::time::Instant;

use actix::{Actor, AsyncContext, Context, Handler};
use bytes::Bytes;
use parity_scale_codec::Encode;
use runoff_consensus::ChainLog;
use runoff_network::{Network, Permit};
use runoff_primitives::{Hash, Height, PeerId};
use runoff_state::Piece;
use runoff_storage::{Anchor, StorageError};

use super::holds::Holds;
use super::lag::{Lag, REVIEW_INTERVAL};
use super::wire::{Kind, Message, Request, Response, Span};
use crate::error::Alarm;
use crate::turns::{ServesInTurn, Turns};
use crate::{Client, ClientError, Head};

/// Every node that joins is a guest, and little else is asked here.
const GUESTS_PERCENT: u32 = 75;
/// What a message needs besides its piece.
const FRAMING_BYTES: usize = 64;

pub(crate) struct SyncServer {
    client: Client,
    alarm: Alarm,
    /// The state file keeps the pages that any state refers to. An offer's block may be pruned, so it is kept too.
    holds: Holds<(Head, Option<Anchor>)>,
    waiting: Turns<SyncMessage>,
    /// Peers whose queue was full. Until the next review, no work is spent on them.
    congested: Vec<PeerId>,
    lag: Lag,
}

impl SyncServer {
    pub(crate) fn new(client: Client, alarm: Alarm) -> Self {
        let waiting = Turns::new(GUESTS_PERCENT);
        Self { client, alarm, holds: Holds::new(), waiting, congested: Vec::new(), lag: Lag::default() }
    }

    fn answer(&mut self, request: Request) -> Result<Response, StorageError> {
        Ok(match request {
            Request::Span => {
                Response::Span(Span { oldest: self.client.oldest_block(), newest: self.client.head().header.number })
            }
            Request::Offer => Response::Offer(self.offer()?.map(Box::new)),
            Request::Hold(block) => Response::Hold { block, is_held: self.hold(block)?.is_some() },
            Request::Piece { id, block, path } => Response::Piece { id, piece: self.piece(block, &path)? },
        })
    }

    fn state_at(&self, block: Hash) -> Result<Option<Head>, StorageError> {
        match self.client.at(&block) {
            Err(ClientError::Storage(error)) => Err(error),
            found => Ok(found.ok()),
        }
    }

    fn offer(&mut self) -> Result<Option<Anchor>, StorageError> {
        let (log, newest, now) = (self.client.log(), self.client.head().header.number, Instant::now());
        let Some(proof) = log.last_proof_in(Height(1)..=newest)? else { return Ok(None) };
        let latest = proof.header.hash();
        let Some((body, head)) = log.body(latest)?.zip(self.state_at(latest)?) else { return Ok(None) };
        let offered = self.holds.add_offer(latest, (head, Some(Anchor { proof, body })), now);
        Ok(self.holds.get(offered, now).and_then(|(_, anchor)| anchor.clone()))
    }

    fn hold(&mut self, block: Hash) -> Result<Option<Head>, StorageError> {
        let now = Instant::now();
        if self.holds.get(block, now).is_none()
            && let Some(head) = self.state_at(block)?
        {
            self.holds.add_named(block, (head, None), now);
        }
        Ok(self.holds.get(block, now).map(|(head, _)| head.clone()))
    }

    fn piece(&mut self, block: Hash, path: &[bool]) -> Result<Option<Piece>, StorageError> {
        let Some(head) = self.hold(block)? else { return Ok(None) };
        let limit = self.client.network().limits().sync.max_message_bytes as usize;
        Ok(head.state.piece(path)?.filter(|piece| piece.encoded_size() + FRAMING_BYTES <= limit))
    }

    fn review(&mut self, context: &mut Context<Self>) {
        // `run_interval` would make up for every review that a pause had cost, and ask all peers each time.
        context.run_later(REVIEW_INTERVAL, Self::review);
        self.holds.review(Instant::now());
        self.congested.clear();
        self.lag.review(&self.client);
    }
}

impl Actor for SyncServer {
    type Context = Context<Self>;

    fn started(&mut self, context: &mut Context<Self>) {
        self.review(context);
    }
}

/// Bytes from the sync channel. Each peer's permits bound the mailbox.
pub(crate) struct SyncMessage {
    pub(crate) peer: PeerId,
    pub(crate) bytes: Bytes,
    pub(crate) _permit: Permit,
}
crate::notifications!(SyncMessage);

impl Handler<SyncMessage> for SyncServer {
    type Result = ();

    fn handle(&mut self, message: SyncMessage, context: &mut Context<Self>) {
        // Late answers to a fast sync that is over are not worth decoding.
        if Kind::of(&message.bytes) == Kind::Other {
            self.enqueue(message.peer, message, context);
        }
    }
}

impl ServesInTurn for SyncServer {
    type Item = SyncMessage;

    fn network(&self) -> &Network {
        self.client.network()
    }

    fn turns(&mut self) -> &mut Turns<SyncMessage> {
        &mut self.waiting
    }

    fn serve(&mut self, peer: PeerId, message: SyncMessage) {
        match Message::from_bytes(&message.bytes) {
            Ok(Message::Request(_)) if self.congested.contains(&peer) => {}
            Ok(Message::Request(request)) => match self.answer(request).map(Message::Response) {
                Ok(response) if response.send(self.client.network(), peer) => {}
                Ok(_) => self.congested.push(peer),
                Err(error) => self.alarm.raise(error),
            },
            Ok(Message::Response(Response::Span(span))) => self.lag.note(peer, span),
            Ok(Message::Response(_)) => {}
            Err(why) => {
                tracing::debug!("Rejected a sync message from {peer} and banned it: {why}");
                self.client.network().ban(peer);
            }
        }
    }
}
