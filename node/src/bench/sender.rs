//! Sending transfers when they are due, in JSON-RPC batches.
//!
//! Each transfer's due time is a *turn* of its sender. A sender that has been refused spends its next turn on the
//! refused transfer, as a wallet would: without that nonce, none of its later ones could ever run.

use std::cell::RefCell;
use std::collections::{BTreeMap, BTreeSet, HashMap, VecDeque};
use std::ops::Range;
use std::time::Duration;

use anyhow::{Context, Result};
use futures::future::try_join_all;
use futures::stream::FuturesUnordered;
use futures::{SinkExt, StreamExt};
use serde::{Deserialize, Serialize};
use serde_json::value::RawValue;
use tokio::net::TcpStream;
use tokio::time::{Instant, sleep_until, timeout};
use tokio_tungstenite::tungstenite::Message;
use tokio_tungstenite::tungstenite::protocol::WebSocketConfig;
use tokio_tungstenite::{MaybeTlsStream, WebSocketStream, connect_async_with_config};

use super::latency::batch_time;
use super::load::{Phase, Transfer};
use crate::wallet::RpcError;

/// Each batch takes a connection that is idle, so that none waits behind the answer to another.
const CONNECTIONS_PER_NODE: usize = 12;
/// A node's default limit.
const MAX_BATCH: usize = 1024;
/// The library clears this much before every read.
const READ_BUFFER_BYTES: usize = 16 << 10;
const ANSWER_LIMIT: Duration = Duration::from_secs(60);

type Socket = WebSocketStream<MaybeTlsStream<TcpStream>>;

/// The refusals with one error code.
#[derive(Serialize)]
pub(super) struct Refusals {
    pub(super) count: usize,
    pub(super) first_reason: String,
}

/// What has become of the turns so far.
#[derive(Default)]
pub(super) struct Sent {
    /// For each transfer, the turn in which it was sent and not refused.
    pub(super) turns: Vec<Option<usize>>,
    /// How many turns were used, refused or not.
    pub(super) submitted: usize,
    pub(super) refusals: BTreeMap<i32, Refusals>,
    /// Set this to send no more.
    pub(super) is_given_up: bool,
    /// By sender, the transfers that go ahead of its later ones.
    held_back: HashMap<usize, BTreeSet<usize>>,
}

impl Sent {
    pub(super) fn new(transfers: usize) -> Self {
        Self { turns: vec![None; transfers], ..Self::default() }
    }

    pub(super) fn refused(&self) -> usize {
        self.refusals.values().map(|refusals| refusals.count).sum()
    }

    fn batch(&mut self, turns: impl ExactSizeIterator<Item = usize>, transfers: &[Transfer]) -> String {
        let mut batch = String::with_capacity(turns.len() * (transfers[0].request.len() + 16));
        for turn in turns {
            let earlier = self.held_back.get_mut(&transfers[turn].draw.from).and_then(|held_back| {
                held_back.insert(turn);
                held_back.pop_first()
            });
            let index = earlier.unwrap_or(turn);
            self.turns[index] = Some(turn);
            self.submitted += 1;
            batch.push(if batch.is_empty() { '[' } else { ',' });
            batch.push_str(&transfers[index].request);
        }
        batch + "]"
    }

    fn take_reply(&mut self, reply: &str, transfers: &[Transfer]) -> Result<()> {
        #[derive(Deserialize)]
        struct Response<'a> {
            id: usize,
            #[serde(borrow)]
            error: Option<&'a RawValue>,
        }
        #[derive(Deserialize)]
        struct Code {
            code: i32,
        }
        if !reply.contains(r#""error""#) {
            return Ok(());
        }
        let responses: Vec<Response> =
            serde_json::from_str(reply).with_context(|| format!("a node refused a whole batch: {reply:.200?}"))?;
        for (id, error) in responses.into_iter().filter_map(|Response { id, error }| Some((id, error?.get()))) {
            let sender = transfers.get(id).context("a node answered a call that was never made")?.draw.from;
            self.turns[id] = None;
            self.held_back.entry(sender).or_default().insert(id);
            let Code { code } = serde_json::from_str(error)?;
            if let Some(refusals) = self.refusals.get_mut(&code) {
                refusals.count += 1;
            } else {
                let first_reason = serde_json::from_str::<RpcError>(error)?.to_string();
                self.refusals.insert(code, Refusals { count: 1, first_reason });
            }
        }
        Ok(())
    }
}

struct Node {
    idle: Vec<Socket>,
    /// Turns that have come, and wait for an idle connection.
    waiting: VecDeque<usize>,
}

pub(super) struct Sender(Vec<Node>);

impl Sender {
    pub(super) async fn connect(urls: &[String]) -> Result<Self> {
        let (config, no_delay) = (WebSocketConfig::default().read_buffer_size(READ_BUFFER_BYTES), true);
        let mut nodes = Vec::new();
        for url in urls {
            let sockets = (0..CONNECTIONS_PER_NODE).map(|_| connect_async_with_config(url, Some(config), no_delay));
            let idle = try_join_all(sockets).await?.into_iter().map(|(socket, _)| socket).collect();
            nodes.push(Node { idle, waiting: VecDeque::new() });
        }
        Ok(Self(nodes))
    }

    /// Ends once all is sent and answered.
    pub(super) async fn send(
        mut self,
        phases: &[Phase],
        transfers: &[Transfer],
        start: Instant,
        sent: &RefCell<Sent>,
    ) -> Result<()> {
        let (mut exchanges, mut first, nodes) = (FuturesUnordered::new(), 0, self.0.len());
        for (place, phase) in phases.iter().enumerate() {
            let mut coming: Range<usize> = first..first + phase.count();
            let is_last = place + 1 == phases.len();
            first = coming.end;
            while !coming.is_empty() || (is_last && !exchanges.is_empty()) {
                let wake = coming.clone().next().map(|turn| start + batch_time(transfers[turn].draw.due, phase.rate));
                tokio::select! {
                    biased;
                    Some(exchanged) = exchanges.next() => {
                        let (node, socket, reply): (usize, Socket, Message) = exchanged?;
                        sent.borrow_mut().take_reply(reply.to_text()?, transfers)?;
                        self.0[node].idle.push(socket);
                    }
                    () = sleep_until(wake.unwrap_or(start)), if wake.is_some() => {
                        let now = start.elapsed();
                        while !coming.is_empty() && transfers[coming.start].draw.due <= now {
                            self.0[transfers[coming.start].draw.node(nodes)].waiting.extend(coming.next());
                        }
                    }
                }
                if sent.borrow().is_given_up {
                    coming.start = coming.end;
                    self.0.iter_mut().for_each(|node| node.waiting.clear());
                }
                for (index, Node { idle, waiting }) in self.0.iter_mut().enumerate() {
                    while !waiting.is_empty()
                        && let Some(socket) = idle.pop()
                    {
                        let turns = waiting.drain(..waiting.len().min(MAX_BATCH));
                        exchanges.push(exchange(index, socket, sent.borrow_mut().batch(turns, transfers)));
                    }
                }
            }
            if phase.is_overload {
                self.0.iter_mut().for_each(|node| node.waiting.clear());
            }
        }
        Ok(())
    }
}

async fn exchange(node: usize, mut socket: Socket, batch: String) -> Result<(usize, Socket, Message)> {
    let reply = timeout(ANSWER_LIMIT, async {
        socket.send(Message::text(batch)).await?;
        loop {
            if let reply @ Message::Text(_) = socket.next().await.context("it closed the connection")?? {
                return anyhow::Ok(reply);
            }
        }
    });
    let reply = reply.await.map_err(Into::into).flatten().with_context(|| format!("node{node} did not answer"))?;
    Ok((node, socket, reply))
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::bench::load::Draw;

    #[test]
    fn a_refused_transfer_takes_its_senders_next_turn() {
        let transfer = |(id, from): (usize, usize)| Transfer {
            draw: Draw { from, to: 9, amount: 1, nonce: 0, due: Duration::ZERO },
            hash: Default::default(),
            request: id.to_string().into(),
        };
        let transfers = Vec::from_iter([7, 8, 8, 7, 7].into_iter().enumerate().map(transfer));
        let mut sent = Sent::new(transfers.len());
        assert_eq!(sent.batch(0..2, &transfers), "[0,1]");
        let reply = r#"[{"id":0,"error":{"code":1016,"message":"Full"}},{"id":1,"result":"0x00"}]"#;
        sent.take_reply(reply, &transfers).unwrap();
        assert_eq!(sent.batch(2..5, &transfers), "[2,0,3]");
        assert_eq!(sent.turns, [Some(3), Some(1), Some(2), Some(4), None]);
        assert_eq!((sent.submitted, sent.refused(), &*sent.refusals[&1016].first_reason), (5, 1, "Full"));
        assert!(sent.take_reply(r#"{"id":null,"error":{"code":-32010,"message":"Too many"}}"#, &transfers).is_err());
    }
}
