//! The SyncServer: it answers the sync channel, on a thread of its own.

use std::collections::BTreeMap;
use std::time::{Duration, Instant};

use actix::{Actor, AsyncContext, Context, Handler};
use bytes::Bytes;
use parity_scale_codec::Encode;
use runoff_consensus::ChainLog;
use runoff_network::Permit;
use runoff_primitives::{Hash, Height, PeerId};
use runoff_state::Piece;
use runoff_storage::{Anchor, StorageError};

use super::lag::{Lag, REVIEW_INTERVAL};
use super::wire::{Message, Request, Response, Span};
use crate::error::Alarm;
use crate::{Client, ClientError, Head};

/// How many peers a state is held for at once. Each can cost the disk a copy of the state.
const MAX_HOLDS: usize = 8;
/// A hold outlasts its peer's last request by this much, so that a restart can resume.
const HOLD_IDLE: Duration = Duration::from_secs(600);
/// When all places are taken, a hold that has been idle for this long gives way.
const HOLD_IDLE_WHEN_FULL: Duration = Duration::from_secs(20);
/// However busy it is.
const HOLD_LIFE: Duration = Duration::from_secs(6 * 3600);
/// What a message needs besides its piece.
const FRAMING_BYTES: usize = 64;

/// A state that stays readable while the chain moves on: the state file keeps the pages that any state refers to.
struct Hold {
    head: Head,
    since: Instant,
    last_used: Instant,
}

pub(crate) struct SyncServer {
    client: Client,
    alarm: Alarm,
    holds: BTreeMap<PeerId, Hold>,
    /// Peers whose queue was full. Until the next review, no work is spent on them.
    congested: Vec<PeerId>,
    lag: Lag,
}

impl SyncServer {
    pub(crate) fn new(client: Client, alarm: Alarm) -> Self {
        Self { client, alarm, holds: BTreeMap::new(), congested: Vec::new(), lag: Lag::default() }
    }

    fn answer(&mut self, peer: PeerId, request: Request) -> Result<Response, StorageError> {
        Ok(match request {
            Request::Span => {
                Response::Span(Span { oldest: self.client.oldest_block(), newest: self.client.head().header.number })
            }
            Request::Offer => Response::Offer(self.offer(peer)?.map(Box::new)),
            Request::Hold(block) => Response::Hold { block, is_held: self.hold(peer, block)?.is_some() },
            Request::Piece { id, block, path } => Response::Piece { id, piece: self.piece(peer, block, &path)? },
        })
    }

    fn offer(&mut self, peer: PeerId) -> Result<Option<Anchor>, StorageError> {
        let (log, newest) = (self.client.log(), self.client.head().header.number);
        let Some(proof) = log.last_proof_in(Height(1)..=newest)? else { return Ok(None) };
        let hash = proof.header.hash();
        Ok(log.body(hash)?.zip(self.hold(peer, hash)?).map(|(body, _)| Anchor { proof, body }))
    }

    fn hold(&mut self, peer: PeerId, block: Hash) -> Result<Option<Head>, StorageError> {
        let now = Instant::now();
        if let Some(hold) = self.holds.get_mut(&peer).filter(|hold| hold.head.hash == block) {
            hold.last_used = now;
            return Ok(Some(hold.head.clone()));
        }
        let shared = self.holds.values().find(|hold| hold.head.hash == block);
        let (head, since) = match shared
            .map_or_else(|| Ok((self.client.at(&block)?, now)), |hold| Ok((hold.head.clone(), hold.since)))
        {
            Ok(found) => found,
            Err(ClientError::Storage(error)) => return Err(error),
            Err(_) => return Ok(None),
        };
        self.holds.remove(&peer);
        if self.holds.len() == MAX_HOLDS {
            self.holds.retain(|_, hold| now - hold.last_used < HOLD_IDLE_WHEN_FULL);
        }
        if self.holds.len() == MAX_HOLDS {
            return Ok(None);
        }
        self.holds.insert(peer, Hold { head: head.clone(), since, last_used: now });
        Ok(Some(head))
    }

    fn piece(&mut self, peer: PeerId, block: Hash, path: &[bool]) -> Result<Option<Piece>, StorageError> {
        let Some(head) = self.hold(peer, block)? else { return Ok(None) };
        let limit = self.client.network().limits().sync.max_message_bytes as usize;
        Ok(head.state.piece(path)?.filter(|piece| piece.encoded_size() + FRAMING_BYTES <= limit))
    }

    fn review(&mut self, _: &mut Context<Self>) {
        self.holds.retain(|_, hold| hold.last_used.elapsed() < HOLD_IDLE && hold.since.elapsed() < HOLD_LIFE);
        self.congested.clear();
        self.lag.review(&self.client);
    }
}

impl Actor for SyncServer {
    type Context = Context<Self>;

    fn started(&mut self, context: &mut Context<Self>) {
        self.review(context);
        context.run_interval(REVIEW_INTERVAL, Self::review);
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

    fn handle(&mut self, message: SyncMessage, _: &mut Context<Self>) {
        let peer = message.peer;
        match Message::from_bytes(&message.bytes) {
            Ok(Message::Request(_)) if self.congested.contains(&peer) => {}
            Ok(Message::Request(request)) => match self.answer(peer, request).map(Message::Response) {
                Ok(response) if response.send(self.client.network(), peer) => {}
                Ok(_) => self.congested.push(peer),
                Err(error) => self.alarm.raise(error),
            },
            Ok(Message::Response(Response::Span(span))) => self.lag.note(peer, span),
            // Late answers to a fast sync that is over.
            Ok(Message::Response(_)) => {}
            Err(why) => {
                tracing::debug!("Rejected a sync message from {peer} and dropped the link: {why}");
                self.client.network().disconnect(peer);
            }
        }
    }
}
