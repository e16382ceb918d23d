//! A small JSON-RPC client over WebSocket. It never waits for an answer without a limit.

use std::collections::VecDeque;
use std::fmt;
use std::time::Duration;

use anyhow::{Context, Result, anyhow, bail, ensure};
use futures::{SinkExt, StreamExt};
use runoff_primitives::hex;
use serde::Deserialize;
use serde::de::DeserializeOwned;
use serde_json::{Value, json};
use tokio::net::TcpStream;
use tokio::time::timeout;
use tokio_tungstenite::tungstenite::{self, Message};
use tokio_tungstenite::{MaybeTlsStream, WebSocketStream, connect_async_with_config};

const CONNECT_TIMEOUT: Duration = Duration::from_secs(5);
const ANSWER_TIMEOUT: Duration = Duration::from_secs(15);

/// The notifications that are kept while an answer is awaited.
const MAX_UNREAD_NOTIFICATIONS: usize = 4096;

/// A node's answer to a call that failed.
#[derive(Clone, Debug, Deserialize)]
pub(crate) struct RpcError {
    pub(crate) code: i32,
    message: String,
    #[serde(default)]
    data: Value,
}

impl fmt::Display for RpcError {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&plain(self.data.as_str().unwrap_or(&self.message)))
    }
}

impl std::error::Error for RpcError {}

/// `text` from a node, with nothing left in it that a terminal would act on.
pub(crate) fn plain(text: &str) -> String {
    text.replace(char::is_control, " ")
}

/// An answer, or with no `id` a notification.
#[derive(Deserialize)]
struct Incoming {
    id: Option<u64>,
    #[serde(default)]
    result: Value,
    error: Option<RpcError>,
    params: Option<Value>,
}

/// A connection to one node.
pub(crate) struct Connection {
    url: String,
    socket: WebSocketStream<MaybeTlsStream<TcpStream>>,
    last_id: u64,
    notifications: VecDeque<Value>,
}

/// A node serves HTTP and WebSocket on one port, so its `http://` address will do.
fn websocket_url(url: &str) -> Result<String> {
    match url.split_once("://") {
        Some(("ws" | "http", rest)) => Ok(format!("ws://{rest}")),
        Some(("wss" | "https", _)) => {
            bail!("--url {url} needs TLS, which this wallet lacks: reach the node through a tunnel")
        }
        _ => bail!("--url {url:?} is not a node's address, which looks like ws://127.0.0.1:9944"),
    }
}

impl Connection {
    pub(crate) async fn open(url: &str) -> Result<Self> {
        let no_delay = true;
        let cause = match timeout(CONNECT_TIMEOUT, connect_async_with_config(websocket_url(url)?, None, no_delay)).await
        {
            Ok(Ok((socket, _))) => {
                return Ok(Self { url: url.to_owned(), socket, last_id: 0, notifications: VecDeque::new() });
            }
            Ok(Err(tungstenite::Error::Io(error))) => error.to_string(),
            Ok(Err(tungstenite::Error::Http(response))) => {
                let answer = response.body().as_deref().and_then(|body| serde_json::from_slice::<Incoming>(body).ok());
                let error = answer.and_then(|answer| answer.error);
                error.map_or_else(
                    || format!("it answered {}, not with a WebSocket", response.status()),
                    |error| error.to_string(),
                )
            }
            Ok(Err(error)) => error.to_string(),
            Err(_) => format!("no answer in {} s", CONNECT_TIMEOUT.as_secs()),
        };
        bail!("cannot connect to a node at {url}: {cause}. Check that one is running, or name another with --url")
    }

    /// Makes one call. If the node says no, the error is an [`RpcError`].
    pub(crate) async fn call<T: DeserializeOwned>(&mut self, method: &str, params: Value) -> Result<T> {
        let answer = timeout(ANSWER_TIMEOUT, self.exchange(method, params)).await;
        let late = |_| anyhow!("the node at {} did not answer {method} in {} s", self.url, ANSWER_TIMEOUT.as_secs());
        serde_json::from_value(answer.map_err(late)??)
            .with_context(|| format!("the node's answer to {method} is malformed"))
    }

    /// Makes a call whose answer is hex, or `null`.
    pub(crate) async fn call_for_bytes(&mut self, method: &str, params: Value) -> Result<Option<Vec<u8>>> {
        let text: Option<String> = self.call(method, params).await?;
        text.as_deref()
            .map(hex::decode)
            .transpose()
            .with_context(|| format!("the node's answer to {method} is malformed"))
    }

    async fn exchange(&mut self, method: &str, params: Value) -> Result<Value> {
        self.last_id += 1;
        let request = json!({ "jsonrpc": "2.0", "id": self.last_id, "method": method, "params": params });
        self.socket.send(Message::text(request.to_string())).await.map_err(|error| self.lost(error))?;
        loop {
            match self.receive().await? {
                Incoming { params: Some(notification), .. } => {
                    ensure!(
                        self.notifications.len() < MAX_UNREAD_NOTIFICATIONS,
                        "the node sends too many notifications"
                    );
                    self.notifications.push_back(notification);
                }
                Incoming { id: Some(id), .. } if id != self.last_id => {}
                Incoming { error: Some(error), .. } => return Err(error.into()),
                Incoming { result, .. } => return Ok(result),
            }
        }
    }

    /// The `params` of the next notification. The caller sets the time limit, and may cancel this at any point.
    pub(crate) async fn notification(&mut self) -> Result<Value> {
        while self.notifications.is_empty() {
            let notification = self.receive().await?.params;
            self.notifications.extend(notification);
        }
        Ok(self.notifications.pop_front().unwrap_or_default())
    }

    async fn receive(&mut self) -> Result<Incoming> {
        loop {
            match self.socket.next().await {
                Some(Ok(Message::Text(text))) => {
                    return serde_json::from_str(&text)
                        .with_context(|| format!("{} does not speak JSON-RPC", self.url));
                }
                Some(Ok(Message::Close(Some(frame)))) if !frame.reason.is_empty() => {
                    return Err(self.lost(plain(&frame.reason)));
                }
                Some(Ok(Message::Close(_))) | None => return Err(self.lost("the node closed it")),
                Some(Err(error)) => return Err(self.lost(error)),
                Some(Ok(_)) => {}
            }
        }
    }

    fn lost(&self, cause: impl fmt::Display) -> anyhow::Error {
        anyhow!("the connection to {} was lost: {cause}", self.url)
    }
}
