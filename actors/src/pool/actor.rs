//! The actor that feeds the queue with verdicts, blocks and time, and tells peers and watchers what follows.

use std::collections::{HashMap, VecDeque};
use std::num::NonZero;
use std::sync::Arc;
use std::time::{Duration, Instant};

use actix::{
    Actor, ActorContext, ActorFutureExt, Addr, ArbiterHandle, AsyncContext, Context, Handler, Message, SyncArbiter,
    WrapFuture,
};
use runoff_network::{Channel, Network, Permit};
use runoff_primitives::{Extrinsic, Hash, Height, PeerId};
use runoff_runtime::{Chain, Fault, Runtimes};
use tokio::sync::{OwnedSemaphorePermit, oneshot, watch};

use super::gossip::{self, Gossip};
use super::judge::{Judge, JudgeBatch, Verdicts};
use super::queue::Queue;
use super::{PoolError, PoolHandle, PoolLimits, TransactionStatus, Watch};
use crate::{AcceptedBlock, Head};

/// The most transactions whose signatures are checked together.
const MAX_BATCH: usize = 1024;

/// How many pooled transactions are judged again after each block.
const RECHECKS_PER_BLOCK: usize = 128;

const TICK: Duration = Duration::from_millis(gossip::RESEND_AFTER_MS);

/// What a pool starts from.
pub(crate) struct PoolConfig {
    pub(crate) limits: PoolLimits,
    /// The last accepted block.
    pub(crate) head: Head,
    pub(crate) runtimes: Runtimes,
    pub(crate) chain: Chain,
    pub(crate) network: Network,
    /// Whether to pass on peers' transactions at once, as a node that never leads must.
    pub(crate) relays: bool,
}

/// Who sent a transaction. The permits count it against its sender until it is judged.
pub(super) enum Origin {
    Node,
    Peer { peer: PeerId, _permit: Arc<Permit> },
    Client { seen: Height, reply: oneshot::Sender<Result<Watch, PoolError>>, _permit: OwnedSemaphorePermit },
}

/// All that the pool can be told. The mailbox drops nothing: clients and peers are bounded by their permits.
pub(super) enum Input {
    Submit(Extrinsic, Origin),
    PeerMessage(PeerId, bytes::Bytes, Permit),
    PeerConnected(PeerId),
    PeerDisconnected(PeerId),
    BlockAccepted(Arc<AcceptedBlock>),
    Recheck(Vec<Hash>),
    Read(Box<dyn FnOnce(&Queue) + Send>),
}

impl Message for Input {
    type Result = ();
}

/// The actor that holds pending transactions.
pub(crate) struct TransactionPool {
    queue: Queue,
    gossip: Gossip,
    head: Head,
    judge: Judge,
    workers: Addr<Judge>,
    idle_workers: usize,
    /// What waits for a worker. Batches form by themselves, from whatever came while the workers were busy.
    unjudged: VecDeque<(Extrinsic, Origin)>,
    watchers: HashMap<Hash, watch::Sender<TransactionStatus>>,
    network: Network,
    started: Instant,
    /// Dropped with the actor, however it ends.
    failure: watch::Sender<Option<String>>,
}

impl TransactionPool {
    /// Starts the pool on `arbiter`, which it should have to itself.
    pub(crate) fn start_in(arbiter: &ArbiterHandle, config: PoolConfig) -> PoolHandle {
        let PoolConfig { limits, head, runtimes, chain, network, relays } = config;
        let max_message_bytes = network.limits().transactions.max_message_bytes as usize;
        let max_transaction_bytes = max_message_bytes.saturating_sub(gossip::BATCH_BYTES + gossip::FRAMING_BYTES);
        let (failure, failed) = watch::channel(None);
        let address = Self::start_in_arbiter(arbiter, move |_| {
            let judge = Judge { runtimes, chain };
            let worker = judge.clone();
            let idle_workers = std::thread::available_parallelism().map_or(1, NonZero::get).div_ceil(2);
            Self {
                queue: Queue::new(limits),
                gossip: Gossip::new(relays),
                head,
                judge,
                workers: SyncArbiter::start(idle_workers, move || worker.clone()),
                idle_workers,
                unjudged: VecDeque::new(),
                watchers: HashMap::new(),
                network,
                started: Instant::now(),
                failure,
            }
        });
        PoolHandle::new(address, failed, max_transaction_bytes)
    }

    fn now_ms(&self) -> u64 {
        u64::try_from(self.started.elapsed().as_millis()).unwrap_or(u64::MAX)
    }

    fn receive(&mut self, peer: PeerId, bytes: &[u8], permit: Permit) {
        match gossip::read_batch(bytes) {
            Ok(extrinsics) => {
                let permit = Arc::new(permit);
                let new = extrinsics.into_iter().filter(|extrinsic| self.queue.get(&extrinsic.hash()).is_none());
                self.unjudged.extend(new.map(|extrinsic| (extrinsic, Origin::Peer { peer, _permit: permit.clone() })));
            }
            Err(error) => {
                tracing::warn!("dropping peer {peer}: its batch of transactions cannot be decoded: {error}");
                self.network.disconnect(peer);
            }
        }
    }

    fn feed_workers(&mut self, context: &mut Context<Self>) {
        // A client may act on a block a moment before the pool hears of it.
        let height = self.head.header.number;
        let can_judge = |origin: &Origin| !matches!(origin, Origin::Client { seen, .. } if *seen > height);
        while self.idle_workers > 0 {
            let count = self.unjudged.iter().take(MAX_BATCH).take_while(|(_, origin)| can_judge(origin)).count();
            if count == 0 {
                return;
            }
            let (extrinsics, origins): (Vec<_>, Vec<_>) = self.unjudged.drain(..count).unzip();
            let judged_at = self.head.hash;
            let verdicts = self.workers.send(JudgeBatch { head: self.head.clone(), extrinsics: extrinsics.clone() });
            self.idle_workers -= 1;
            context.spawn(verdicts.into_actor(self).map(move |verdicts, pool, context| {
                let Ok(verdicts) = verdicts else {
                    return pool.fail("a thread that checks transactions died", context);
                };
                pool.idle_workers += 1;
                // A block that came meanwhile may hold some of these, and would never be reported to their watchers.
                let current = pool.head.hash == judged_at;
                let verdicts = if current { verdicts } else { pool.judge.verdicts(&pool.head, &extrinsics) };
                let outcome = pool.admit(extrinsics, origins, verdicts);
                pool.follow_up(outcome, context);
            }));
        }
    }

    fn admit(&mut self, extrinsics: Vec<Extrinsic>, origins: Vec<Origin>, verdicts: Verdicts) -> Result<(), Fault> {
        self.queue.set_time(self.now_ms());
        for ((extrinsic, origin), verdict) in extrinsics.into_iter().zip(origins).zip(verdicts?) {
            let hash = extrinsic.hash();
            let from = if let Origin::Peer { peer, .. } = origin { Some(peer) } else { None };
            let outcome =
                verdict.map_err(PoolError::from).and_then(|validity| self.queue.insert(extrinsic, &validity, from));
            // Before a watcher is added, lest it hear how an earlier copy of its transaction ended.
            self.tell_watchers();
            match (origin, outcome) {
                (Origin::Client { reply, .. }, outcome) => {
                    let _ = reply.send(outcome.map(|status| self.watch(hash, status)));
                }
                (_, Err(error)) => tracing::debug!("transaction {hash} is not pooled: {error}"),
                (_, Ok(_)) => {}
            }
        }
        self.send_new();
        Ok(())
    }

    fn watch(&mut self, hash: Hash, status: TransactionStatus) -> Watch {
        let (sender, receiver) = watch::channel(status.clone());
        self.watchers.insert(hash, sender);
        Watch { first: Some(status), later: receiver }
    }

    fn recheck(&mut self, extrinsics: &[Extrinsic]) -> Result<(), Fault> {
        if !extrinsics.is_empty() {
            for (extrinsic, verdict) in extrinsics.iter().zip(self.judge.verdicts(&self.head, extrinsics)?) {
                self.queue.rechecked(&extrinsic.hash(), verdict);
            }
        }
        Ok(())
    }

    fn send_new(&mut self) {
        self.gossip.send_new(&self.queue, |peer, bytes| self.network.send(peer, Channel::Transactions, bytes));
    }

    fn tick(&mut self, _: &mut Context<Self>) {
        let now_ms = self.now_ms();
        self.queue.set_time(now_ms);
        self.tell_watchers();
        self.send_new();
        self.gossip.resend(&self.queue, now_ms, |peer, bytes| self.network.send(peer, Channel::Transactions, bytes));
    }

    fn tell_watchers(&mut self) {
        for (hash, status) in self.queue.take_changes() {
            let ended = !status.is_pending();
            if self.watchers.get(&hash).is_some_and(|watcher| watcher.send(status).is_err() || ended) {
                self.watchers.remove(&hash);
            }
        }
    }

    fn follow_up(&mut self, outcome: Result<(), Fault>, context: &mut Context<Self>) {
        self.tell_watchers();
        match outcome {
            Ok(()) => self.feed_workers(context),
            Err(fault) => self.fail(&fault.to_string(), context),
        }
    }

    fn fail(&self, reason: &str, context: &mut Context<Self>) {
        self.failure.send_replace(Some(reason.to_owned()));
        context.stop();
    }
}

impl Actor for TransactionPool {
    type Context = Context<Self>;

    fn started(&mut self, context: &mut Context<Self>) {
        context.run_interval(TICK, Self::tick);
    }
}

impl Handler<Input> for TransactionPool {
    type Result = ();

    fn handle(&mut self, input: Input, context: &mut Context<Self>) {
        let mut suspects = Vec::new();
        match input {
            Input::Submit(extrinsic, origin) => self.unjudged.push_back((extrinsic, origin)),
            Input::PeerMessage(peer, bytes, permit) => self.receive(peer, &bytes, permit),
            Input::PeerConnected(peer) => {
                self.gossip.connected(peer, &self.queue);
                self.send_new();
            }
            Input::PeerDisconnected(peer) => self.gossip.disconnected(&peer),
            Input::BlockAccepted(accepted) => {
                self.head = accepted.head();
                self.queue.block_accepted(accepted.hash, accepted.block.header.number, &accepted.block.body);
                self.tell_watchers();
                suspects = self.queue.next_to_recheck(RECHECKS_PER_BLOCK);
            }
            Input::Recheck(hashes) => {
                suspects.extend(hashes.iter().filter_map(|hash| Some(self.queue.get(hash)?.extrinsic.clone())));
            }
            Input::Read(read) => read(&self.queue),
        }
        let outcome = self.recheck(&suspects);
        self.follow_up(outcome, context);
    }
}
