//! JSON-RPC over a WebSocket.

use std::net::SocketAddrV4;

use anyhow::{Context, Result, bail};
use futures::{SinkExt, StreamExt};
use serde::Deserialize;
use serde::de::DeserializeOwned;
use serde_json::value::RawValue;
use serde_json::{Value, json};
use tokio::net::TcpStream;
use tokio_tungstenite::WebSocketStream;
use tokio_tungstenite::tungstenite::Message;
use tokio_tungstenite::tungstenite::protocol::WebSocketConfig;

/// A reply, or a notification.
#[derive(Deserialize)]
pub(crate) struct Incoming {
    pub(crate) id: Option<u64>,
    result: Option<Box<RawValue>>,
    error: Option<Value>,
    pub(crate) params: Option<Notification>,
}

#[derive(Deserialize)]
pub(crate) struct Notification {
    pub(crate) subscription: String,
    pub(crate) result: Value,
}

impl Incoming {
    pub(crate) fn result<T: DeserializeOwned>(&self) -> Result<T> {
        if let Some(error) = &self.error {
            bail!("the node answered {error}");
        }
        Ok(serde_json::from_str(self.result.as_deref().map_or("null", RawValue::get))?)
    }
}

pub(crate) struct Connection {
    socket: WebSocketStream<TcpStream>,
    last_id: u64,
    /// The node's clock, by the `Date` header of its handshake.
    pub(crate) second_of_day: Option<i64>,
}

impl Connection {
    pub(crate) async fn open(address: SocketAddrV4) -> Result<Self> {
        let stream = TcpStream::connect(address).await?;
        stream.set_nodelay(true)?;
        // The whole buffer is cleared for each read, and most messages are small.
        let config = Some(WebSocketConfig::default().read_buffer_size(8 << 10));
        let (socket, response) =
            tokio_tungstenite::client_async_with_config(format!("ws://{address}"), stream, config).await?;
        let time = response.headers().get("date").and_then(|date| date.to_str().ok()?.split(' ').nth(4));
        let seconds = |time: &str| time.split(':').try_fold(0, |sum, part| Some(sum * 60 + part.parse::<i64>().ok()?));
        Ok(Self { socket, last_id: 0, second_of_day: time.and_then(seconds) })
    }

    /// Buffers a request until the next [`Self::flush`], and gives its id.
    pub(crate) async fn request(&mut self, method: &str, params: Value) -> Result<u64> {
        self.last_id += 1;
        let request = json!({ "jsonrpc": "2.0", "id": self.last_id, "method": method, "params": params });
        self.socket.feed(Message::text(request.to_string())).await?;
        Ok(self.last_id)
    }

    pub(crate) async fn flush(&mut self) -> Result<()> {
        Ok(self.socket.flush().await?)
    }

    pub(crate) async fn receive(&mut self) -> Result<Incoming> {
        loop {
            if let Message::Text(text) = self.socket.next().await.context("the node closed the connection")?? {
                return Ok(serde_json::from_str(&text)?);
            }
        }
    }

    /// Only for a connection with nothing else under way.
    pub(crate) async fn call<T: DeserializeOwned>(&mut self, method: &str, params: Value) -> Result<T> {
        self.request(method, params).await?;
        self.flush().await?;
        self.receive().await?.result().with_context(|| format!("{method} failed"))
    }
}
