//! The Executor: it builds, checks and commits blocks with the runtime, on a thread of its own.
//!
//! A block that the runtime refuses is invalid. A state that cannot be read says nothing of the block: the node ends.

mod building;
mod forks;
mod halting;
mod pace;
mod replay;
mod saves;

use std::sync::Arc;
use std::time::{Duration, Instant};

use actix::{Actor, ActorContext, ActorFutureExt, Addr, AsyncContext, Context, Handler, WrapFuture};
use futures::FutureExt;
use futures::future::{BoxFuture, Shared};
use runoff_consensus::Envelope;
use runoff_primitives::{Block, Hash, Height, SlotClaim};
use runoff_runtime::{BlockError, Chain, Executed, Fault, Runtimes};

pub(crate) use halting::end_after;
pub(crate) use replay::{Replayed, execute_accepted, replay};

use crate::error::Alarm;
use crate::protocol::Router;
use crate::store::{SaveState, StateWriter};
use crate::{Client, Head};
use forks::Forks;
use halting::Halting;
use pace::Pace;
pub(crate) use saves::SaveSchedule;

pub(crate) struct Executor {
    forks: Forks,
    client: Client,
    router: Arc<Router>,
    state_writer: Addr<StateWriter>,
    saves: SaveSchedule,
    /// Resolves when the last save is over.
    last_save: Shared<BoxFuture<'static, ()>>,
    halting: Halting,
    slot: Duration,
    pace: Pace,
    /// Whether this node left its last slot to the next leader.
    gave_way: bool,
    alarm: Alarm,
}

fn execute(runtimes: &Runtimes, chain: &Chain, parent: &Head, block: &Block) -> Result<Executed, BlockError> {
    runtimes.at(&parent.state)?.check_block(parent.at(chain), &block.header, &block.body)
}

impl Executor {
    pub(crate) fn new(
        client: Client,
        router: Arc<Router>,
        state_writer: Addr<StateWriter>,
        saves: SaveSchedule,
        halt_at: Option<Height>,
        slot: Duration,
        alarm: Alarm,
    ) -> Self {
        let (forks, last_save) = (Forks::new(client.head()), async {}.boxed().shared());
        Self {
            forks,
            client,
            router,
            state_writer,
            saves,
            last_save,
            halting: Halting::new(halt_at),
            slot,
            pace: Pace::new(slot),
            gave_way: false,
            alarm,
        }
    }

    fn fail(&self, fault: Fault, context: &mut Context<Self>) {
        self.alarm.raise(fault);
        context.stop();
    }

    fn check(&mut self, hash: Hash, block: Block) -> Result<Result<(), String>, Fault> {
        // Children may rest on the state from an earlier check, and saves must follow one line of states.
        if self.forks.get(&hash).is_some() {
            return Ok(Ok(()));
        }
        let Some(parent) = self.forks.get(&block.header.parent_hash) else {
            return Ok(Err("it does not descend from the accepted chain".into()));
        };
        let built = self.forks.take_built(&block.header);
        let (started, checked_claim) = (Instant::now(), block.header.claim().filter(|_| built.is_none()));
        match built.map_or_else(|| execute(self.client.runtimes(), self.client.chain(), &parent, &block), Ok) {
            Ok(executed) => {
                if let Some(claim) = checked_claim {
                    self.pace.note(claim.author, block.body.len(), started.elapsed());
                }
                self.forks.insert(hash, block, executed);
                Ok(Ok(()))
            }
            Err(BlockError::Invalid(reason)) => Ok(Err(reason.to_string())),
            Err(BlockError::Fault(fault)) => Err(fault),
        }
    }

    fn answer_check(&mut self, block: Block, context: &mut Context<Self>) {
        if self.is_beyond_end(&block) {
            return self.halting.waiting.push(block);
        }
        let hash = block.header.hash();
        match self.check(hash, block) {
            Ok(verdict) => self.router.route(Envelope::block_checked(hash, verdict)),
            Err(fault) => self.fail(fault, context),
        }
    }

    fn save_if_due(&mut self, head: Head, context: &mut Context<Self>) {
        if !self.saves.is_due() {
            return;
        }
        if self.last_save.clone().now_or_never().is_some() {
            let between = self.client.unarchived_below(head.header.number);
            self.last_save = self.state_writer.send(SaveState { between, head }).map(drop).boxed().shared();
            self.saves.restart();
        } else if self.saves.is_overdue() {
            let save = self.last_save.clone().into_actor(self);
            context.wait(save.map(|(), executor, context| executor.save_if_due(head, context)));
        }
    }
}

impl Actor for Executor {
    type Context = Context<Self>;

    fn started(&mut self, context: &mut Context<Self>) {
        context.run_interval(halting::REVIEW_INTERVAL, Self::review_waiting);
    }
}

/// Build an unsealed block on `parent` from the pool's transactions.
pub(crate) struct BuildBlock {
    pub(crate) parent: Hash,
    pub(crate) claim: SlotClaim,
    pub(crate) allow_empty: bool,
}

/// Say whether a block is valid, and keep its state if it is.
pub(crate) struct CheckBlock(pub(crate) Block);

/// These checked blocks, oldest first, are accepted and durable: show them to clients.
pub(crate) struct CommitBlocks(pub(crate) Vec<Hash>);

crate::notifications!(BuildBlock, CheckBlock, CommitBlocks);

impl Handler<BuildBlock> for Executor {
    type Result = ();

    fn handle(&mut self, request: BuildBlock, context: &mut Context<Self>) {
        let claim = request.claim;
        let block = match self.build(request) {
            Ok(block) => block,
            Err(BlockError::Invalid(reason)) => {
                tracing::warn!(
                    "No block for slot {}, as it would be invalid: {}",
                    claim.slot,
                    reason.to_string().escape_debug()
                );
                None
            }
            Err(BlockError::Fault(fault)) => return self.fail(fault, context),
        };
        self.router.route(Envelope::block_built(claim, block));
    }
}

impl Handler<CheckBlock> for Executor {
    type Result = ();

    fn handle(&mut self, CheckBlock(block): CheckBlock, context: &mut Context<Self>) {
        self.answer_check(block, context);
    }
}

impl Handler<CommitBlocks> for Executor {
    type Result = ();

    fn handle(&mut self, CommitBlocks(hashes): CommitBlocks, context: &mut Context<Self>) {
        let earlier = self.forks.committed().clone();
        for block in self.forks.commit(&hashes) {
            if self.halting.reached {
                return;
            }
            self.saves.count(&block.state);
            self.saves.count_body(&block.block.body);
            match self.client.runtimes().at(&self.client.head().state) {
                Ok(runtime) => self.client.index().add(runtime, &block.block, &block.events, &block.receipts),
                Err(fault) => return self.fail(fault, context),
            }
            let end = self.end_after(&block.head());
            // Neither clients nor the pool can use a state whose runtime the binary lacks.
            if self.client.runtimes().at(&block.state).is_ok() || end.is_none() {
                self.client.publish(block);
            }
            if let Some(reason) = end {
                return self.halt(reason, context);
            }
        }
        self.halting.last_commit = Instant::now();
        if let Err(fault) = self.announce_upgrade(&self.client.head()) {
            return self.fail(fault, context);
        }
        // Not the newest, so that a restart has the state of the last block's parent too: clients ask for it.
        self.save_if_due(earlier, context);
    }
}
