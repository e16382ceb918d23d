//! The eight protocol actors, and the router that carries out what their machines ask for.
//!
//! All eight share one thread, and a handler queues its whole outbox before it returns. That gives the machines the
//! causal delivery that they rely on.

use std::sync::Arc;
use std::time::{Duration, Instant, SystemTime};

use actix::{Actor, Addr, AsyncContext, Context, Handler, Message};
use runoff_consensus::{
    AcceptanceEngine, BlockPool, CommonCoin, ComplianceValidator, Envelope, ExecutorRequest, Lane, LeaderScheduler,
    Machine, Notice, Now, Outbox, PeerManager, Transmit, VoteGraph, Voter,
};
use runoff_network::{Channel, Network, Permit};

use crate::executor::{BuildBlock, CheckBlock, CommitBlocks, Executor};
use crate::health::Vitals;
use crate::node::Supervisor;
use crate::store::Store;

/// A peer's permit. It rides with every message that the peer's bytes lead to, so it bounds all of those mailboxes.
pub(crate) type Hold = Option<Arc<Permit>>;

/// The actor around the machine `M`.
pub(crate) struct Protocol<M> {
    pub(crate) machine: M,
    router: Arc<Router>,
    outbox: Outbox,
    started: Instant,
}

impl<M: Machine + Unpin> Protocol<M> {
    /// `started` is the zero of the monotonic clock, which all machines of a node must share.
    pub(crate) fn new(machine: M, router: Arc<Router>, started: Instant) -> Self {
        Self { machine, router, outbox: Outbox::default(), started }
    }

    fn now(&self) -> Now {
        let millis = |duration: Duration| u64::try_from(duration.as_millis()).unwrap_or(u64::MAX);
        Now {
            monotonic_ms: millis(self.started.elapsed()),
            unix_ms: SystemTime::UNIX_EPOCH.elapsed().map_or(0, millis),
        }
    }

    fn send_outbox(&mut self, hold: &Hold) {
        self.outbox.drain().for_each(|envelope| self.router.route_holding(envelope, hold));
    }
}

impl<M: Machine + Unpin> Actor for Protocol<M> {
    type Context = Context<Self>;

    fn started(&mut self, context: &mut Context<Self>) {
        // Through the mailbox, so that it comes after what recovery put there.
        context.address().do_send(Tick);
    }
}

/// One input of the machine `M`.
pub(crate) struct Deliver<M: Machine> {
    input: M::Input,
    hold: Hold,
}

impl<M: Machine> Message for Deliver<M> {
    type Result = ();
}

impl<M: Machine + Unpin> Handler<Deliver<M>> for Protocol<M> {
    type Result = ();

    fn handle(&mut self, Deliver { input, hold }: Deliver<M>, _: &mut Context<Self>) {
        self.machine.handle(self.now(), input, &mut self.outbox);
        self.send_outbox(&hold);
    }
}

struct Tick;
crate::notifications!(Tick);

impl<M: Machine + Unpin> Handler<Tick> for Protocol<M> {
    type Result = ();

    fn handle(&mut self, Tick: Tick, context: &mut Context<Self>) {
        if let Some(wait_ms) = self.machine.tick(self.now(), &mut self.outbox) {
            context.notify_later(Tick, Duration::from_millis(wait_ms));
        }
        self.send_outbox(&None);
    }
}

/// Something that consensus wants the node to know.
pub(crate) struct Noticed(pub(crate) Notice);
crate::notifications!(Noticed);

/// The address of everyone that an [`Envelope`] can be for.
pub(crate) struct Router {
    pub(crate) peer_manager: Addr<Protocol<PeerManager>>,
    pub(crate) leader_scheduler: Addr<Protocol<LeaderScheduler>>,
    pub(crate) block_pool: Addr<Protocol<BlockPool>>,
    pub(crate) vote_graph: Addr<Protocol<VoteGraph>>,
    pub(crate) compliance_validator: Addr<Protocol<ComplianceValidator>>,
    pub(crate) acceptance_engine: Addr<Protocol<AcceptanceEngine>>,
    pub(crate) common_coin: Addr<Protocol<CommonCoin>>,
    pub(crate) voter: Option<Addr<Protocol<Voter>>>,
    pub(crate) executor: Addr<Executor>,
    pub(crate) store: Store,
    pub(crate) supervisor: Addr<Supervisor>,
    pub(crate) network: Network,
    pub(crate) vitals: Arc<Vitals>,
}

impl Router {
    pub(crate) fn route(&self, envelope: Envelope) {
        self.route_holding(envelope, &None);
    }

    pub(crate) fn route_holding(&self, envelope: Envelope, hold: &Hold) {
        fn deliver<M: Machine + Unpin>(actor: &Addr<Protocol<M>>, input: M::Input, hold: &Hold) {
            actor.do_send(Deliver { input, hold: hold.clone() });
        }
        match envelope {
            Envelope::PeerManager(input) => deliver(&self.peer_manager, input, hold),
            Envelope::LeaderScheduler(input) => deliver(&self.leader_scheduler, input, hold),
            Envelope::BlockPool(input) => deliver(&self.block_pool, input, hold),
            Envelope::VoteGraph(input) => deliver(&self.vote_graph, input, hold),
            Envelope::ComplianceValidator(input) => deliver(&self.compliance_validator, input, hold),
            Envelope::AcceptanceEngine(input) => deliver(&self.acceptance_engine, input, hold),
            Envelope::CommonCoin(input) => deliver(&self.common_coin, input, hold),
            Envelope::Voter(input) => {
                if let Some(voter) = &self.voter {
                    deliver(voter, input, hold);
                }
            }
            Envelope::Network(message) => transmit(&self.network, message),
            Envelope::Executor(ExecutorRequest::Build { parent, claim, allow_empty }) => {
                self.executor.do_send(BuildBlock { parent, claim, allow_empty });
            }
            Envelope::Executor(ExecutorRequest::Check(block)) => self.executor.do_send(CheckBlock(block)),
            Envelope::Executor(ExecutorRequest::Commit(hashes)) => self.executor.do_send(CommitBlocks(hashes)),
            Envelope::Store(request) => self.store.send(request, &self.vitals),
            Envelope::Notice(notice) => self.supervisor.do_send(Noticed(notice)),
        }
    }
}

/// What a full queue drops, the network counts and the protocol asks for again.
pub(crate) fn transmit(network: &Network, Transmit { peers, lane, bytes }: Transmit) {
    let channel = match lane {
        Lane::Votes => Channel::Votes,
        Lane::Blocks => Channel::Blocks,
    };
    for peer in peers {
        network.send(peer, channel, bytes.clone());
    }
}
