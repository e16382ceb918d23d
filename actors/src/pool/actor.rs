//! The actor that feeds the queue with verdicts, blocks and time, and tells peers and watchers what follows.

use std::collections::VecDeque;
use std::num::NonZero;
use std::sync::{Arc, mpsc};
use std::time::{Duration, Instant};

use actix::{
    Actor, ActorContext, ActorFutureExt, Addr, ArbiterHandle, AsyncContext, Context, Handler, Message, SpawnHandle,
    SyncArbiter, WrapFuture,
};
use foldhash::{HashMap, HashSet};
use runoff_network::{Channel, Network, Permit};
use runoff_primitives::{AccountId, Body, Extrinsic, Hash, Height, PeerId};
use runoff_runtime::{Chain, Fault, Refusal, Runtimes, Source, Validity};
use tokio::sync::{OwnedSemaphorePermit, oneshot, watch};

use super::backlog::Backlog;
use super::forgers::Forgers;
use super::gossip::{self, Gossip};
use super::intake::{Intake, hashes};
use super::judge::{Judge, JudgeBatch, Verdicts};
use super::queue::Queue;
use super::{PoolError, PoolHandle, PoolLimits, TransactionStatus, Watch};
use crate::{AcceptedBlock, Head};

/// How many pooled transactions are judged again after each block. On a busy node nearly all are new, and soon final.
const RECHECKS_PER_BLOCK: usize = 128;
const BUSY_RECHECKS_PER_BLOCK: usize = 8;

/// A busy chain takes longer, so a transaction is older before it seems to have been lost.
const BUSY_RESEND_AFTER_MS: u64 = 1500;

/// A batch that more blocks than this have overtaken is judged again whole.
const REMEMBERED_BLOCKS: usize = 4;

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
    Client { seen: Height, reply: Reply, _permit: OwnedSemaphorePermit },
}

impl Origin {
    /// A client may act on a block a moment before the pool hears of it.
    fn can_be_judged_at(&self, height: Height) -> bool {
        !matches!(self, Self::Client { seen, .. } if *seen > height)
    }
}

/// What a client waits to hear.
pub(super) enum Reply {
    Taken(oneshot::Sender<Result<(), PoolError>>),
    Watch(oneshot::Sender<Result<Watch, PoolError>>),
}

/// All that the pool can be told. The mailbox drops nothing: clients and peers are bounded by their permits.
pub(super) enum Input {
    Submit(Extrinsic, Origin),
    PeerMessage(PeerId, bytes::Bytes, Permit),
    PeerConnected(PeerId),
    PeerDisconnected(PeerId),
    BlockAccepted(Arc<AcceptedBlock>),
    Recheck(Vec<Hash>),
    Candidates { unaccepted: Vec<Body>, max_bytes: usize, reply: mpsc::Sender<Vec<Extrinsic>> },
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
    intake: Intake<Origin>,
    /// When the intake is next looked at, unless something happens sooner.
    wake: Option<(u64, SpawnHandle)>,
    backlog: Backlog,
    forgers: Forgers,
    /// The parent and the signers of each of the last blocks, newest first.
    last_blocks: VecDeque<(Hash, Vec<AccountId>)>,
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
            let cores = std::thread::available_parallelism().map_or(1, NonZero::get);
            let idle_workers = cores.div_ceil(2);
            Self {
                queue: Queue::new(limits),
                gossip: Gossip::new(relays),
                head,
                judge,
                workers: SyncArbiter::start(idle_workers, move || worker.clone()),
                idle_workers,
                intake: Intake::new(cores, !relays),
                wake: None,
                backlog: Backlog::new(limits.max_transactions),
                forgers: Forgers::default(),
                last_blocks: VecDeque::new(),
                watchers: HashMap::default(),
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

    fn submit(&mut self, extrinsic: Extrinsic, origin: Origin) {
        let (waiting, now_ms) = (self.intake.backlog(self.queue.size().ready), self.now_ms());
        match origin {
            Origin::Client { reply, .. }
                if self.backlog.is_too_long(waiting, now_ms) && !self.queue.claims_precedence(&extrinsic) =>
            {
                let pooled = self.queue.get(&extrinsic.hash()).is_some();
                let refusal = if pooled { PoolError::AlreadyPooled } else { PoolError::Overloaded { waiting } };
                self.answer(reply, extrinsic.hash(), Err(refusal));
            }
            origin => self.intake.add_own(extrinsic, origin, now_ms),
        }
    }

    fn receive(&mut self, peer: PeerId, bytes: &[u8], permit: Permit) {
        if self.forgers.is_ignored(&peer, self.now_ms()) {
            return;
        }
        match gossip::read_batch(bytes) {
            Ok(extrinsics) => {
                let (permit, is_known, now_ms) = (Arc::new(permit), self.network.is_known(peer), self.now_ms());
                for new in extrinsics.iter().filter(|extrinsic| self.queue.get(&extrinsic.hash()).is_none()) {
                    let origin = Origin::Peer { peer, _permit: permit.clone() };
                    self.intake.add_from_peer(new.clone(), origin, is_known, now_ms);
                }
            }
            Err(error) => {
                tracing::warn!("dropping peer {peer}: its batch of transactions cannot be decoded: {error}");
                self.network.ban(peer);
            }
        }
    }

    fn feed_workers(&mut self, context: &mut Context<Self>) {
        let (height, now_ms) = (self.head.header.number, self.now_ms());
        while self.idle_workers > 0 {
            let batch = self.intake.next_batch(now_ms, |origin| origin.can_be_judged_at(height));
            if batch.is_empty() {
                return self.wake_when_due(now_ms, context);
            }
            let (extrinsics, origins): (Vec<_>, Vec<_>) = batch.into_iter().unzip();
            let judged_at = self.head.hash;
            let verdicts = self.workers.send(JudgeBatch { head: self.head.clone(), extrinsics: extrinsics.clone() });
            self.idle_workers -= 1;
            context.spawn(verdicts.into_actor(self).map(move |verdicts, pool, context| {
                let Ok(verdicts) = verdicts else {
                    return pool.fail("a thread that checks transactions died", context);
                };
                pool.idle_workers += 1;
                let verdicts = verdicts.and_then(|verdicts| pool.bring_up_to_date(&extrinsics, verdicts, judged_at));
                let outcome = pool.admit(extrinsics, origins, verdicts);
                pool.follow_up(outcome, context);
            }));
        }
    }

    fn wake_when_due(&mut self, now_ms: u64, context: &mut Context<Self>) {
        // What is due and still here waits for a block, which wakes the pool too.
        let Some(due_ms) = self.intake.due_ms(now_ms).filter(|due_ms| *due_ms > now_ms) else { return };
        if self.wake.is_some_and(|(wake_ms, _)| wake_ms <= due_ms) {
            return;
        }
        let timer = context.run_later(Duration::from_millis(due_ms - now_ms), |pool, context| {
            pool.wake = None;
            pool.feed_workers(context);
        });
        if let Some((_, later)) = self.wake.replace((due_ms, timer)) {
            context.cancel_future(later);
        }
    }

    /// Judges again what the blocks since `judged_at` may hold, as its watcher would never hear of them, and whatever
    /// they may have made valid.
    fn bring_up_to_date(
        &self,
        extrinsics: &[Extrinsic],
        mut verdicts: Vec<Result<Validity, Refusal>>,
        judged_at: Hash,
    ) -> Verdicts {
        if judged_at == self.head.hash {
            return Ok(verdicts);
        }
        let Some(oldest) = self.last_blocks.iter().position(|(parent, _)| *parent == judged_at) else {
            return self.judge.verdicts(&self.head, extrinsics);
        };
        let signers: HashSet<_> = self.last_blocks.range(..=oldest).flat_map(|(_, signers)| signers).collect();
        let stands = |verdict: &Result<Validity, Refusal>| match verdict {
            Ok(Validity { source: Source::Signed { sender, .. }, .. }) => !signers.contains(sender),
            verdict => matches!(verdict, Err(Refusal::BadSignature)),
        };
        let doubtful = Vec::from_iter((0..verdicts.len()).filter(|index| !stands(&verdicts[*index])));
        if !doubtful.is_empty() {
            let again = Vec::from_iter(doubtful.iter().map(|index| extrinsics[*index].clone()));
            for (index, verdict) in doubtful.into_iter().zip(self.judge.verdicts(&self.head, &again)?) {
                verdicts[index] = verdict;
            }
        }
        Ok(verdicts)
    }

    /// The queue's best, and then what known peers have sent and this node has not judged.
    fn candidates(&mut self, unaccepted: &[Body], max_bytes: usize) -> Result<Vec<Extrinsic>, Fault> {
        if self.queue.size().ready == 0 && self.intake.is_empty() {
            return Ok(Vec::new());
        }
        let (taken, height) = (hashes(unaccepted), self.head.header.number);
        let batch = self.intake.take_for_block(|origin| origin.can_be_judged_at(height));
        self.judge_now(batch)?;
        let mut candidates = self.queue.candidates(&taken, max_bytes);
        let mut room = max_bytes.saturating_sub(candidates.iter().map(|candidate| candidate.encoded().len()).sum());
        let fits = |it: &&Extrinsic| room.checked_sub(it.encoded().len()).inspect(|left| room = *left).is_some();
        candidates.extend(self.intake.plain(&taken).filter(fits).cloned());
        Ok(candidates)
    }

    fn judge_now(&mut self, batch: Vec<(Extrinsic, Origin)>) -> Result<(), Fault> {
        if batch.is_empty() {
            return Ok(());
        }
        let (extrinsics, origins): (Vec<_>, Vec<_>) = batch.into_iter().unzip();
        let verdicts = self.judge.verdicts(&self.head, &extrinsics);
        self.admit(extrinsics, origins, verdicts)
    }

    fn admit(&mut self, extrinsics: Vec<Extrinsic>, origins: Vec<Origin>, verdicts: Verdicts) -> Result<(), Fault> {
        let (now_ms, mut any_forged) = (self.now_ms(), false);
        self.queue.set_time(now_ms);
        for ((extrinsic, origin), verdict) in extrinsics.into_iter().zip(origins).zip(verdicts?) {
            let hash = extrinsic.hash();
            let from = if let Origin::Peer { peer, .. } = origin { Some(peer) } else { None };
            if let (Some(peer), Err(Refusal::BadSignature)) = (from, &verdict) {
                self.forgers.note_forgery(peer, now_ms);
                any_forged = true;
            }
            let outcome =
                verdict.map_err(PoolError::from).and_then(|validity| self.queue.insert(extrinsic, &validity, from));
            // Before a watcher is added, lest it hear how an earlier copy of its transaction ended.
            self.tell_watchers();
            match (origin, outcome) {
                (Origin::Client { reply, .. }, outcome) => self.answer(reply, hash, outcome),
                (_, Err(error)) => tracing::debug!("transaction {hash} is not pooled: {error}"),
                (_, Ok(_)) => {}
            }
        }
        if any_forged {
            self.intake
                .discard(|origin| matches!(origin, Origin::Peer { peer, .. } if self.forgers.is_ignored(peer, now_ms)));
        }
        self.send_new();
        Ok(())
    }

    fn answer(&mut self, reply: Reply, hash: Hash, outcome: Result<TransactionStatus, PoolError>) {
        match reply {
            Reply::Taken(reply) => _ = reply.send(outcome.map(drop)),
            Reply::Watch(reply) => _ = reply.send(outcome.map(|status| self.watch(hash, status))),
        }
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

    fn block_accepted(&mut self, accepted: &AcceptedBlock) {
        let (header, body) = (&accepted.block.header, &accepted.block.body);
        if header.parent_hash == self.head.hash {
            let signers = accepted.receipts.iter().filter_map(|receipt| receipt.signer).collect();
            self.last_blocks.truncate(REMEMBERED_BLOCKS - 1);
            self.last_blocks.push_front((header.parent_hash, signers));
        } else {
            self.last_blocks.clear();
        }
        self.head = accepted.head();
        self.backlog.count_final(body.len(), self.now_ms());
        self.intake.block_accepted(body);
        self.queue.block_accepted(accepted.hash, header.number, body);
        self.tell_watchers();
    }

    fn send_new(&mut self) {
        self.gossip.send_new(&self.queue, |peer, bytes| self.network.send(peer, Channel::Transactions, bytes));
    }

    fn tick(&mut self, context: &mut Context<Self>) {
        // An interval would make up for every tick that a pause cost.
        context.run_later(TICK, Self::tick);
        let now_ms = self.now_ms();
        self.queue.set_time(now_ms);
        self.forgers.forget_lapsed(now_ms);
        self.tell_watchers();
        self.send_new();
        let age_ms = if self.intake.is_busy(now_ms) { BUSY_RESEND_AFTER_MS } else { gossip::RESEND_AFTER_MS };
        if let Some(arrived_by_ms) = now_ms.checked_sub(age_ms) {
            let send = |peer, bytes| self.network.send(peer, Channel::Transactions, bytes);
            self.gossip.resend(&self.queue, arrived_by_ms, send);
        }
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
        context.run_later(TICK, Self::tick);
    }
}

impl Handler<Input> for TransactionPool {
    type Result = ();

    fn handle(&mut self, input: Input, context: &mut Context<Self>) {
        let mut suspects = Vec::new();
        match input {
            Input::Submit(extrinsic, origin) => self.submit(extrinsic, origin),
            Input::PeerMessage(peer, bytes, permit) => self.receive(peer, &bytes, permit),
            Input::PeerConnected(peer) => {
                self.gossip.connected(peer, &self.queue);
                self.send_new();
            }
            Input::PeerDisconnected(peer) => self.gossip.disconnected(&peer),
            Input::BlockAccepted(accepted) => {
                self.block_accepted(&accepted);
                let is_busy = self.intake.is_busy(self.now_ms());
                let count = if is_busy { BUSY_RECHECKS_PER_BLOCK } else { RECHECKS_PER_BLOCK };
                suspects = self.queue.next_to_recheck(count);
            }
            Input::Recheck(hashes) => {
                suspects.extend(hashes.iter().filter_map(|hash| Some(self.queue.get(hash)?.extrinsic.clone())));
                let unjudged = self.intake.take_refused(&hashes);
                if let Err(fault) = self.judge_now(unjudged) {
                    return self.fail(&fault.to_string(), context);
                }
            }
            Input::Candidates { unaccepted, max_bytes, reply } => match self.candidates(&unaccepted, max_bytes) {
                Ok(candidates) => _ = reply.send(candidates),
                Err(fault) => return self.fail(&fault.to_string(), context),
            },
            Input::Read(read) => read(&self.queue),
        }
        let outcome = self.recheck(&suspects);
        self.follow_up(outcome, context);
    }
}
