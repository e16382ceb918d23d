//! What a server is started with.

use std::num::NonZero;
use std::path::PathBuf;

use serde_json::{Map, Value};

use crate::Origins;

/// The settings of one server.
#[derive(Clone, Debug, Default)]
pub struct RpcConfig {
    /// The chain spec's `name`.
    pub chain_name: String,
    /// The chain spec's `chainType`.
    pub chain_type: String,
    /// The chain spec's `properties`.
    pub properties: Map<String, Value>,
    /// What the metrics call this node.
    pub node_name: String,
    /// The folder whose files and free room the metrics show.
    pub data_dir: Option<PathBuf>,
    /// The web pages that may call the server, besides those on this machine.
    pub origins: Origins,
    /// What clients can make the server hold or do.
    pub limits: RpcLimits,
}

/// What clients can make the server hold or do. A client that meets a limit is told which.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct RpcLimits {
    /// Open WebSockets.
    pub max_connections: usize,
    /// The bytes of one request, or of one batch.
    pub max_request_bytes: usize,
    /// The bytes of one response, of one batch's responses, or of one notification.
    pub max_response_bytes: usize,
    /// The calls in one batch.
    pub max_batch_calls: usize,
    /// The subscriptions of one WebSocket.
    pub max_subscriptions: usize,
    /// The storage keys in one call, and those that one WebSocket may watch.
    pub max_keys: usize,
    /// How many blocks a subscriber may fall behind before it is disconnected.
    pub max_lag_blocks: NonZero<usize>,
    /// The threads that serve clients, and so the most cores that they can keep busy.
    pub threads: NonZero<usize>,
}

impl Default for RpcLimits {
    fn default() -> Self {
        let cores = std::thread::available_parallelism().unwrap_or(NonZero::<usize>::MIN);
        Self {
            max_connections: 2000,
            max_request_bytes: 4 << 20,
            max_response_bytes: 16 << 20,
            max_batch_calls: 1024,
            max_subscriptions: 1024,
            max_keys: 4096,
            max_lag_blocks: const { NonZero::new(128).unwrap() },
            threads: cores.div_ceil(const { NonZero::new(2).unwrap() }),
        }
    }
}
