//! What every request can reach.

use std::sync::Arc;

use runoff_actors::{Client, ClientError, Head};
use runoff_primitives::{Hash, Header, Height};
use runoff_runtime::Runtime;
use tokio::sync::Semaphore;

use crate::RpcConfig;
use crate::error::RpcResult;
use crate::guard::Guard;
use crate::heads::Heads;

/// The node, as all of the server's threads share it.
pub(crate) struct Service {
    pub(crate) client: Client,
    pub(crate) config: RpcConfig,
    pub(crate) guard: Guard,
    pub(crate) starting_height: Height,
    pub(crate) heads: Heads,
    pub(crate) finality_times: crate::monitor::FinalityTimes,
    pub(crate) explorer: crate::explorer::Explorer,
    /// A permit for each WebSocket that may be open.
    pub(crate) sockets: Arc<Semaphore>,
}

impl Service {
    /// The block `hash` with its state, or the last accepted one.
    pub(crate) fn at(&self, hash: Option<Hash>) -> RpcResult<Head> {
        hash.map_or_else(|| Ok(self.client.head()), |hash| Ok(self.client.at(&hash)?))
    }

    /// The header of an accepted block, or an error.
    pub(crate) fn header(&self, hash: Hash) -> RpcResult<Header> {
        Ok(self.client.header(&hash)?.ok_or(ClientError::UnknownBlock(hash))?)
    }

    pub(crate) fn runtime(&self, head: &Head) -> RpcResult<&dyn Runtime> {
        Ok(&**self.client.runtimes().at(&head.state)?)
    }

    pub(crate) fn runtime_call(&self, head: &Head, name: &str, input: &[u8]) -> RpcResult<Vec<u8>> {
        Ok(self.runtime(head)?.call(head.at(self.client.chain()), name, input)?)
    }
}
