//! How the rest of the node, and its clients, reach the pool.

use std::sync::Arc;

use actix::Addr;
use bytes::Bytes;
use runoff_network::Permit;
use runoff_primitives::{AccountId, Body, Extrinsic, Hash, Height, PeerId};
use tokio::sync::{Semaphore, oneshot, watch};

use super::actor::{Input, Origin, Reply, TransactionPool};
use super::queue::Queue;
use super::{PoolError, PoolSize, TransactionStatus};
use crate::AcceptedBlock;

/// The bytes that clients may have waiting to be judged.
const MAX_UNJUDGED_BYTES: usize = 4 << 20;

/// What a waiting transaction costs besides its bytes.
const OVERHEAD_BYTES: usize = 256;

/// A handle on the transaction pool, cheap to clone.
#[derive(Clone)]
pub struct PoolHandle {
    address: Addr<TransactionPool>,
    failure: watch::Receiver<Option<String>>,
    unjudged_bytes: Arc<Semaphore>,
    max_transaction_bytes: usize,
}

/// Follows one transaction. It holds only the latest status, so a slow reader costs nothing and still hears the end.
#[derive(Debug)]
pub struct Watch {
    pub(super) first: Option<TransactionStatus>,
    pub(super) later: watch::Receiver<TransactionStatus>,
}

impl Watch {
    /// The next status, beginning with the one on entry. `None` after the final one, or if the node stops.
    pub async fn next(&mut self) -> Option<TransactionStatus> {
        if let Some(first) = self.first.take() {
            return Some(first);
        }
        self.later.changed().await.ok()?;
        Some(self.later.borrow_and_update().clone())
    }
}

impl PoolHandle {
    pub(super) fn new(
        address: Addr<TransactionPool>,
        failure: watch::Receiver<Option<String>>,
        max_transaction_bytes: usize,
    ) -> Self {
        Self { address, failure, unjudged_bytes: Arc::new(Semaphore::new(MAX_UNJUDGED_BYTES)), max_transaction_bytes }
    }

    /// Offers a client's transaction, to be judged at height `seen` or later.
    pub async fn submit(&self, extrinsic: Extrinsic, seen: Height) -> Result<(), PoolError> {
        self.offer(extrinsic, seen, Reply::Taken).await
    }

    /// As [`Self::submit`], and follows the transaction. It stays if the [`Watch`] is dropped.
    pub async fn submit_and_watch(&self, extrinsic: Extrinsic, seen: Height) -> Result<Watch, PoolError> {
        self.offer(extrinsic, seen, Reply::Watch).await
    }

    async fn offer<T>(
        &self,
        extrinsic: Extrinsic,
        seen: Height,
        reply: fn(oneshot::Sender<Result<T, PoolError>>) -> Reply,
    ) -> Result<T, PoolError> {
        let bytes = extrinsic.encoded().len();
        if bytes > self.max_transaction_bytes {
            return Err(PoolError::TooLarge { bytes, limit: self.max_transaction_bytes });
        }
        let cost = u32::try_from(bytes + OVERHEAD_BYTES).unwrap_or(u32::MAX);
        let permit = self.unjudged_bytes.clone().try_acquire_many_owned(cost).map_err(|_| PoolError::Busy)?;
        let (sender, answer) = oneshot::channel();
        self.address.do_send(Input::Submit(extrinsic, Origin::Client { seen, reply: reply(sender), _permit: permit }));
        answer.await.map_err(|_| PoolError::Stopped)?
    }

    /// The nonce after `account`'s ready transactions; `None` if it has none in the pool.
    pub async fn next_nonce(&self, account: AccountId) -> Result<Option<u32>, PoolError> {
        self.read(move |queue| queue.next_nonce(&account)).await
    }

    /// The transaction with this hash, and whether it is ready or future, if it is in the pool.
    pub async fn find(&self, hash: Hash) -> Result<Option<(Extrinsic, TransactionStatus)>, PoolError> {
        self.read(move |queue| queue.get(&hash).map(|entry| entry.extrinsic.clone()).zip(queue.status(&hash))).await
    }

    /// The ready transactions, in order of arrival.
    pub async fn ready(&self) -> Result<Vec<Extrinsic>, PoolError> {
        self.read(|queue| {
            queue.since(0).filter(|(_, entry)| entry.is_ready()).map(|(_, entry)| entry.extrinsic.clone()).collect()
        })
        .await
    }

    /// How much the pool holds.
    pub async fn size(&self) -> Result<PoolSize, PoolError> {
        self.read(Queue::size).await
    }

    async fn read<T: Send + 'static>(&self, read: impl FnOnce(&Queue) -> T + Send + 'static) -> Result<T, PoolError> {
        let (reply, answer) = oneshot::channel();
        self.address.do_send(Input::Read(Box::new(move |queue| {
            if !reply.is_closed() {
                let _ = reply.send(read(queue));
            }
        })));
        answer.await.map_err(|_| PoolError::Stopped)
    }

    /// What to try, best first, in a block whose unaccepted ancestors hold `unaccepted`. It blocks the thread.
    pub(crate) fn candidates(&self, unaccepted: Vec<Body>, max_bytes: usize) -> Vec<Extrinsic> {
        let (reply, answer) = std::sync::mpsc::channel();
        self.address.do_send(Input::Candidates { unaccepted, max_bytes, reply });
        answer.recv().unwrap_or_default()
    }

    /// Has the pool judge again the candidates that a block builder refused.
    pub(crate) fn recheck(&self, hashes: Vec<Hash>) {
        self.address.do_send(Input::Recheck(hashes));
    }

    /// Offers a transaction that the node itself made.
    pub(crate) fn submit_local(&self, extrinsic: Extrinsic) {
        self.address.do_send(Input::Submit(extrinsic, Origin::Node));
    }

    /// To be called for every accepted block, in order, once clients can read it.
    pub(crate) fn block_accepted(&self, block: Arc<AcceptedBlock>) {
        self.address.do_send(Input::BlockAccepted(block));
    }

    pub(crate) fn peer_connected(&self, peer: PeerId) {
        self.address.do_send(Input::PeerConnected(peer));
    }

    pub(crate) fn peer_disconnected(&self, peer: PeerId) {
        self.address.do_send(Input::PeerDisconnected(peer));
    }

    pub(crate) fn peer_message(&self, peer: PeerId, bytes: Bytes, permit: Permit) {
        self.address.do_send(Input::PeerMessage(peer, bytes, permit));
    }

    /// Ends when the pool does, with the reason.
    pub(crate) async fn failed(&self) -> String {
        let mut failure = self.failure.clone();
        let reason = failure.wait_for(Option::is_some).await.ok().and_then(|reason| reason.clone());
        reason.unwrap_or_else(|| "it stopped".to_owned())
    }
}
