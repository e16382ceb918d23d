//! A WebSocket to a node.

use std::collections::VecDeque;
use std::net::TcpStream;

use runoff_primitives::Extrinsic;
use serde_json::{Value, json};
use tokio_tungstenite::tungstenite::{self, Message, WebSocket};

use crate::harness::{PATIENCE, Rpc};

pub(super) struct Socket {
    pub(super) raw: WebSocket<TcpStream>,
    notifications: VecDeque<Value>,
}

impl Socket {
    pub(super) fn open(rpc: Rpc) -> Self {
        let stream = TcpStream::connect(("127.0.0.1", rpc.0)).unwrap();
        stream.set_read_timeout(Some(PATIENCE)).unwrap();
        Self { raw: tungstenite::client(rpc.url(), stream).unwrap().0, notifications: VecDeque::new() }
    }

    fn read(&mut self) -> Value {
        serde_json::from_str(self.raw.read().unwrap().to_text().unwrap()).unwrap()
    }

    /// The reply to a message. Notifications that come before it are kept.
    pub(super) fn exchange(&mut self, message: impl ToString) -> Value {
        self.raw.send(Message::text(message.to_string())).unwrap();
        loop {
            match self.read() {
                notification if notification.get("method").is_some() => self.notifications.push_back(notification),
                reply => return reply,
            }
        }
    }

    pub(super) fn try_call(&mut self, method: &str, params: Value) -> Result<Value, Value> {
        let mut reply = self.exchange(json!({ "jsonrpc": "2.0", "id": 1, "method": method, "params": params }));
        reply.get_mut("result").map(Value::take).ok_or(reply["error"].take())
    }

    #[track_caller]
    pub(super) fn call(&mut self, method: &str, params: Value) -> Value {
        self.try_call(method, params).unwrap_or_else(|error| panic!("{method} failed: {error}"))
    }

    /// Submits a transaction, and gives the subscription.
    #[track_caller]
    pub(super) fn watch(&mut self, extrinsic: &Extrinsic) -> Value {
        self.call("author_submitAndWatchExtrinsic", super::as_params(extrinsic))
    }

    pub(super) fn notification(&mut self) -> Value {
        self.notifications.pop_front().unwrap_or_else(|| self.read())
    }

    /// The `params` of the next notification of one subscription. Those of others are kept.
    pub(super) fn next_of(&mut self, subscription: &Value) -> Value {
        loop {
            let own = self.notifications.iter().position(|any| any["params"]["subscription"] == *subscription);
            if let Some(mut notification) = own.and_then(|own| self.notifications.remove(own)) {
                return notification["params"].take();
            }
            let notification = self.read();
            self.notifications.push_back(notification);
        }
    }

    /// The hash of the block in which a watched transaction becomes final.
    #[track_caller]
    pub(super) fn finalized(&mut self, subscription: &Value) -> Value {
        loop {
            let update = self.next_of(subscription);
            assert_ne!(update["result"], "dropped", "{update}");
            if let Some(block) = update["result"].get("finalized") {
                return block.clone();
            }
        }
    }
}
