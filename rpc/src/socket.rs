//! One WebSocket, served by one task.
//!
//! Nothing is queued for a client. The task makes a message only when the last one has been taken, and reads a request
//! only when it has room for it, so a slow reader holds up its own task and nothing else.

use std::cell::RefCell;
use std::sync::Arc;

use actix_web::web::Bytes;
use actix_ws::{CloseCode, CloseReason, Item, Message, ProtocolError, Session};
use futures::stream::FuturesUnordered;
use futures::{Stream, StreamExt};
use runoff_actors::pool::{TransactionStatus, Watch};
use runoff_primitives::Height;
use tokio::sync::broadcast::Receiver;

use crate::error::RpcError;
use crate::heads::NewHead;
use crate::jsonrpc;
use crate::methods::Caller;
use crate::service::Service;
use crate::subscriptions::{Opened, SubscriptionId, Subscriptions};

/// The session buffers 32 frames of any size, so frames are kept small.
const MAX_FRAME_BYTES: usize = 64 << 10;

/// No request is read while those in progress add up to this. Each counts as its bytes, and at least a 256th of this.
const MAX_IN_PROGRESS_BYTES: usize = 1 << 20;

type Incoming = Result<Message, ProtocolError>;

/// Why a connection ends: with something to tell the client, or because it has gone.
struct End(Option<CloseReason>);

impl End {
    fn with(code: CloseCode, description: impl ToString) -> Self {
        Self(Some(CloseReason { code, description: Some(description.to_string()) }))
    }
}

impl From<actix_ws::Closed> for End {
    fn from(_: actix_ws::Closed) -> Self {
        Self(None)
    }
}

impl From<RpcError> for End {
    fn from(error: RpcError) -> Self {
        Self::with(CloseCode::Error, error.message)
    }
}

/// The blocks after `height`.
struct Feed {
    heads: Receiver<Arc<NewHead>>,
    height: Height,
}

impl Feed {
    fn new(service: &Service) -> Self {
        // A block is readable before it is relayed, so in this order none is missed.
        let heads = service.heads.subscribe();
        Self { heads, height: service.client.head().header.number }
    }

    async fn next(feed: &mut Option<Self>) -> Result<Arc<NewHead>, End> {
        let Some(feed) = feed else { return std::future::pending().await };
        loop {
            match feed.heads.recv().await {
                Ok(new) if new.head.header.number <= feed.height => {}
                Ok(new) if new.head.header.number == feed.height.next() => {
                    feed.height = new.head.header.number;
                    return Ok(new);
                }
                _ => {
                    return Err(End::with(
                        CloseCode::Policy,
                        "Subscriptions ended: the client fell too far behind the chain",
                    ));
                }
            }
        }
    }
}

struct Socket<'a> {
    service: &'a Service,
    subscriptions: &'a RefCell<Subscriptions>,
    session: Session,
    /// `None` while there are no subscriptions.
    feed: Option<Feed>,
}

/// Serves a WebSocket until it closes.
pub(crate) async fn serve(service: &Service, session: Session, messages: impl Stream<Item = Incoming> + Unpin) {
    let subscriptions = RefCell::default();
    let mut socket = Socket { service, subscriptions: &subscriptions, session, feed: None };
    let Err(End(reason)) = socket.run(messages).await;
    let _ = socket.session.close(reason).await;
}

async fn next_status(id: SubscriptionId, mut watch: Watch) -> Option<(SubscriptionId, TransactionStatus, Watch)> {
    Some((id, watch.next().await?, watch))
}

impl Socket<'_> {
    async fn run(
        &mut self,
        mut messages: impl Stream<Item = Incoming> + Unpin,
    ) -> Result<std::convert::Infallible, End> {
        let (service, subscriptions) = (self.service, self.subscriptions);
        let (mut calls, mut watches) = (FuturesUnordered::new(), FuturesUnordered::new());
        let mut in_progress_bytes = 0;
        loop {
            tokio::select! {
                message = messages.next(), if in_progress_bytes < MAX_IN_PROGRESS_BYTES => {
                    let Some(request) = self.request_in(message).await? else { continue };
                    // A batch holds its responses until the last is ready, so if they may be large it runs alone.
                    let least = MAX_IN_PROGRESS_BYTES / if jsonrpc::is_batch_with_large_reply(&request) { 1 } else { 256 };
                    let cost = request.len().max(least);
                    in_progress_bytes += cost;
                    calls.push(async move { (Caller::respond(service, Some(subscriptions), &request).await, cost) });
                }
                Some(((reply, opened), cost)) = calls.next() => {
                    in_progress_bytes -= cost;
                    self.send(reply).await?;
                    for Opened { id, watch } in opened {
                        match watch {
                            Some(watch) => watches.push(next_status(id, watch)),
                            None => self.start(id).await?,
                        }
                    }
                }
                new = Feed::next(&mut self.feed) => {
                    // A client that waits for a transaction goes ahead of those that only listen.
                    if watches.is_empty() {
                        service.heads.wait_for_turn().await;
                    }
                    self.report_block(&*new?).await?;
                }
                Some(Some((id, status, watch))) = watches.next() => {
                    self.report_status(id, &status).await?;
                    if status.is_pending() {
                        watches.push(next_status(id, watch));
                    }
                }
            }
        }
    }

    /// The JSON in a message; `None` if it was a ping or a pong.
    async fn request_in(&mut self, message: Option<Incoming>) -> Result<Option<Bytes>, End> {
        match message.ok_or(End(None))? {
            Ok(Message::Text(text)) => Ok(Some(text.into_bytes())),
            Ok(Message::Binary(bytes)) => Ok(Some(bytes)),
            Ok(Message::Ping(bytes)) => Ok(self.session.pong(&bytes).await.map(|()| None)?),
            Ok(Message::Pong(_) | Message::Nop | Message::Continuation(_)) => Ok(None),
            Ok(Message::Close(_)) => Err(End(Some(CloseCode::Normal.into()))),
            Err(ProtocolError::Overflow) => {
                let error = RpcError::request_too_large(self.service.config.limits.max_request_bytes);
                self.send([jsonrpc::refusal(error.clone())]).await?;
                Err(End::with(CloseCode::Size, error.message))
            }
            Err(error) => Err(End::with(CloseCode::Protocol, error)),
        }
    }

    async fn send(&mut self, messages: impl IntoIterator<Item = String>) -> Result<(), End> {
        for message in messages {
            if message.len() <= MAX_FRAME_BYTES {
                self.session.text(message).await?;
                continue;
            }
            let mut rest = Bytes::from(message);
            self.session.continuation(Item::FirstText(rest.split_to(MAX_FRAME_BYTES))).await?;
            while rest.len() > MAX_FRAME_BYTES {
                self.session.continuation(Item::Continue(rest.split_to(MAX_FRAME_BYTES))).await?;
            }
            self.session.continuation(Item::Last(rest)).await?;
        }
        Ok(())
    }

    /// Sends a new subscription the current value.
    async fn start(&mut self, id: SubscriptionId) -> Result<(), End> {
        self.feed.get_or_insert_with(|| Feed::new(self.service));
        self.report(id, &self.service.client.head().into()).await
    }

    async fn report(&mut self, id: SubscriptionId, new: &NewHead) -> Result<(), End> {
        let notification = self.subscriptions.borrow_mut().report(id, new, self.service)?;
        self.send(notification).await
    }

    async fn report_block(&mut self, new: &NewHead) -> Result<(), End> {
        let behind = self.subscriptions.borrow().behind(new.head.header.number);
        for id in behind {
            self.report(id, new).await?;
        }
        if self.subscriptions.borrow().is_empty() {
            self.feed = None;
        }
        Ok(())
    }

    async fn report_status(&mut self, id: SubscriptionId, status: &TransactionStatus) -> Result<(), End> {
        // A client that hears "finalized" signs its next transaction at once, with the nonce that it last saw.
        while let (TransactionStatus::Final { height, .. }, Some(feed)) = (status, &self.feed)
            && feed.height < *height
        {
            let new = Feed::next(&mut self.feed).await?;
            self.report_block(&new).await?;
        }
        let notifications = self.subscriptions.borrow_mut().report_status(id, status);
        self.send(notifications).await
    }
}
