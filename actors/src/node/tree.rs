//! Which actor runs on which thread, and how they are joined up.

use std::sync::Arc;
use std::time::{Duration, Instant};

use actix::dev::channel::{AddressReceiver, channel};
use actix::{Actor, Addr, Arbiter, ArbiterHandle, Context, System};
use futures::FutureExt;
use runoff_consensus::{Chain, Checker, Envelope, Lane, Machine, Machines, Outbox, Recovered};
use runoff_network::{ChannelLimits, Events, Network};
use runoff_primitives::Height;
use runoff_storage::{Closer, Disk, SnapshotFile, Storage};
use tokio::sync::oneshot;

use super::opened::Opened;
use super::supervisor::{Child, Supervisor, run_to_end, spawn_child};
use crate::client::Services;
use crate::error::Alarm;
use crate::executor::{Executor, Replayed, SaveSchedule, end_after, replay};
use crate::health::Vitals;
use crate::ingress::{MessageChecker, sort_events};
use crate::offline::chains;
use crate::pool::{PoolConfig, TransactionPool};
use crate::protocol::{Protocol, Router};
use crate::store::{JournalWriter, PeerReader, StateWriter, Store};
use crate::sync::SyncServer;
use crate::validators::ValidatorKeys;
use crate::{Client, NodeConfig, NodeError, SyncMode};

/// Runs a node on the calling thread until `alarm` is raised or `stop` resolves. Then it stops every other thread.
pub(super) fn run(
    disk: Disk,
    config: NodeConfig,
    alarm: &Alarm,
    started: impl FnOnce(Client),
    stop: oneshot::Receiver<()>,
) {
    let mut tree = Tree::default();
    System::new().block_on(async {
        let node = async {
            let mut opened = tree.open(disk, config, alarm)?;
            // A fast sync may take long, so clients are served meanwhile.
            let report_later = if opened.history.sync == SyncMode::Fast {
                opened.client.set_fast_sync(Some(Height(0)));
                started(opened.client.clone());
                tokio::select! {
                    synced = opened.sync_fast() => synced?,
                    (ended, ..) = futures::future::select_all(&mut tree.children) => return Err(ended),
                }
                None
            } else {
                Some(started)
            };
            let (supervisor, inbox) = tree.start(opened, alarm)?;
            if let Some(started) = report_later {
                started(supervisor.client.clone());
            }
            Ok(run_to_end("Node", Context::with_receiver(inbox).into_future(supervisor)).await)
        };
        tokio::select! {
            Ok(error) | Err(error) = node => alarm.raise(error),
            _ = alarm.raised() => {}
            _ = stop => {}
        }
    });
    // Nothing is flushed: a clean stop and a crash recover alike.
    for thread in &tree.threads {
        thread.stop();
    }
    for panic in tree.threads.into_iter().filter_map(|thread| thread.join().err()) {
        alarm.raise(NodeError::panicked("thread", &*panic));
    }
    if let Some(Err(error)) = tree.files.map(Closer::close) {
        alarm.raise(error);
    }
}

#[derive(Default)]
struct Tree {
    threads: Vec<Arbiter>,
    children: Vec<Child>,
    files: Option<Closer>,
}

/// An address that works before its actor exists, as the actors refer to each other in circles.
fn mailbox<A: Actor>() -> (Addr<A>, AddressReceiver<A>) {
    // No capacity, as Actix's bounds nothing. Each mailbox is bounded where its work enters the node.
    let (sender, inbox) = channel(0);
    (Addr::new(sender), inbox)
}

fn start_network(mut config: runoff_network::Config, chain: &Chain) -> Result<(Network, Events), NodeError> {
    for (limits, lane) in [(&mut config.limits.votes, Lane::Votes), (&mut config.limits.blocks, Lane::Blocks)] {
        let needed = u32::try_from(chain.max_message_bytes(lane)).unwrap_or(u32::MAX);
        if limits.max_message_bytes < needed {
            *limits = ChannelLimits::for_messages_of(needed);
        }
    }
    Network::start(config).map_err(|error| NodeError::Network(error.into()))
}

fn recovered(storage: &Storage) -> Result<Recovered, NodeError> {
    let Storage { signing, blocks, .. } = storage;
    Ok(Recovered { record: signing.read()?, accepted: blocks.reader().last_proof()?, saved: blocks.unaccepted()? })
}

impl Tree {
    fn thread(&mut self, name: &'static str) -> Result<ArbiterHandle, NodeError> {
        let arbiter = Arbiter::builder().name(move |_, _| name.into()).try_build().map_err(NodeError::thread)?;
        Ok(self.threads.push_mut(arbiter).handle())
    }

    fn spawn<A>(&mut self, thread: &ArbiterHandle, name: &'static str, inbox: AddressReceiver<A>, actor: A)
    where
        A: Actor<Context = Context<A>> + Send,
    {
        self.children.push(spawn_child(name, thread, move || Context::with_receiver(inbox).into_future(actor)));
    }

    fn spawn_alone<A>(&mut self, name: &'static str, inbox: AddressReceiver<A>, actor: A) -> Result<(), NodeError>
    where
        A: Actor<Context = Context<A>> + Send,
    {
        self.thread(name).map(|thread| self.spawn(&thread, name, inbox, actor))
    }

    /// Brings the state up to date, and starts the parts that need no consensus.
    fn open(&mut self, disk: Disk, config: NodeConfig, alarm: &Alarm) -> Result<Opened, NodeError> {
        let (history, data_dir) = (config.history, config.data_dir.clone());
        let NodeConfig { genesis, genesis_state, params, validators, signer, runtimes, mut network, limits, .. } =
            config;
        let (limits, validators) = (history.adjust(limits), Arc::new(validators));
        let (chain, runtime_chain) = chains(genesis, params, validators.clone());
        network.joining.validators = Some(Arc::new(ValidatorKeys { public: validators, own: signer.clone() }));
        let reserved = Envelope::reserved(network.joining.reserved_nodes.iter().map(|node| node.peer).collect());
        let validator = signer.as_ref().map(|signer| signer.index());

        let mut storage = Storage::open(disk, chain.genesis(), &genesis_state, limits.state_cache_bytes)?;
        drop(genesis_state);
        self.files = Some(storage.closer());
        history.apply_to(&mut storage)?;
        let Replayed { recent, saves, index } = replay(&mut storage, &runtimes, &runtime_chain, limits)?;
        end_after(recent.newest(), &runtimes, history.halt_at).map_or(Ok(()), Err)?;
        let (network, events) = start_network(network, &chain)?;

        let pool_config = PoolConfig {
            limits: limits.pool,
            head: recent.newest().clone(),
            runtimes: runtimes.clone(),
            chain: runtime_chain.clone(),
            network: network.clone(),
            relays: validator.is_none(),
        };
        let pool = TransactionPool::start_in(&self.thread("TransactionPool")?, pool_config);
        let watched = pool.clone();
        self.children.push(
            async move { NodeError::PartEnded { part: "TransactionPool", reason: watched.failed().await } }
                .boxed_local(),
        );

        let log = storage.blocks.reader().clone();
        let vitals = Arc::new(Vitals::new(&chain, validator.is_some()));
        let archive = storage.state.archive().cloned();
        let services =
            Services { index, vitals, chain: runtime_chain, runtimes, log, archive, network, pool, validator };
        let client = Client::new(services, recent);
        let (sync, inbox) = mailbox();
        self.spawn_alone("SyncServer", inbox, SyncServer::new(client.clone(), alarm.clone()))?;
        let peers = Default::default();
        Ok(Opened { chain, signer, history, data_dir, storage, saves, client, events, sync, reserved, peers })
    }

    /// Recovers consensus, and only then starts its actors. The supervisor is left for the caller to run.
    fn start(&mut self, opened: Opened, alarm: &Alarm) -> Result<(Supervisor, AddressReceiver<Supervisor>), NodeError> {
        let Opened { chain, signer, history, data_dir, storage, saves, client, events, sync, reserved, peers } = opened;
        SnapshotFile::discard(&data_dir)?;
        end_after(&client.head(), client.runtimes(), history.halt_at).map_or(Ok(()), Err)?;
        let (own_id, mut first_envelopes) = (client.network().address().peer, Outbox::default());
        let machines = Machines::recover(&chain, own_id, signer, recovered(&storage)?, &mut first_envelopes)?;
        let slot = Duration::from_millis(chain.params().slot_ms);
        let (router, inbox) =
            self.spawn_core(machines, first_envelopes, storage, (saves, history.halt_at, slot), &client, alarm)?;
        router.route(reserved);
        for peer in peers {
            router.route(Envelope::connected(peer));
            client.pool().peer_connected(peer);
        }
        self.spawn_ingress(events, &chain, router, sync, &client)?;
        Ok((Supervisor { children: std::mem::take(&mut self.children), client, alarm: alarm.clone() }, inbox))
    }

    /// Starts everything that the router reaches, but for the supervisor, whose inbox it returns.
    fn spawn_core(
        &mut self,
        machines: Machines,
        mut first_envelopes: Outbox,
        storage: Storage,
        (saves, halt_at, slot): (SaveSchedule, Option<Height>, Duration),
        client: &Client,
        alarm: &Alarm,
    ) -> Result<(Arc<Router>, AddressReceiver<Supervisor>), NodeError> {
        let (peers, leader, blocks, votes) = (mailbox(), mailbox(), mailbox(), mailbox());
        let (compliance, acceptance, coin, voter) = (mailbox(), mailbox(), mailbox(), mailbox());
        let (signing, log, reader, state) = (mailbox(), mailbox(), mailbox(), mailbox());
        let (executor, supervisor) = (mailbox(), mailbox());
        let router = Arc::new(Router {
            peer_manager: peers.0,
            leader_scheduler: leader.0,
            block_pool: blocks.0,
            vote_graph: votes.0,
            compliance_validator: compliance.0,
            acceptance_engine: acceptance.0,
            common_coin: coin.0,
            voter: machines.voter.is_some().then_some(voter.0),
            executor: executor.0,
            store: Store::new(signing.0, log.0, reader.0),
            supervisor: supervisor.0,
            vitals: client.vitals().clone(),
            network: client.network().clone(),
        });
        client.vitals().judge_of_votes.get_or_init(|| router.compliance_validator.clone());
        first_envelopes.drain().for_each(|envelope| router.route(envelope));

        let peer_reader = PeerReader::new(storage.blocks.reader().clone(), client.network().clone(), alarm.clone());
        self.spawn_alone("PeerReader", reader.1, peer_reader)?;
        self.spawn_alone(
            "SigningWriter",
            signing.1,
            JournalWriter::new(storage.signing, router.clone(), alarm.clone()),
        )?;
        self.spawn_alone("BlockLogWriter", log.1, JournalWriter::new(storage.blocks, router.clone(), alarm.clone()))?;
        self.spawn_alone(
            "StateWriter",
            state.1,
            StateWriter { file: storage.state, index: client.index().clone(), alarm: alarm.clone() },
        )?;
        self.spawn_alone(
            "Executor",
            executor.1,
            Executor::new(client.clone(), router.clone(), state.0, saves, halt_at, slot, alarm.clone()),
        )?;

        let mut protocol =
            ProtocolThread { thread: self.thread("consensus")?, tree: self, router: &router, started: Instant::now() };
        protocol.spawn(peers.1, machines.peer_manager);
        protocol.spawn(leader.1, machines.leader_scheduler);
        protocol.spawn(blocks.1, machines.block_pool);
        protocol.spawn(votes.1, machines.vote_graph);
        protocol.spawn(compliance.1, machines.compliance_validator);
        protocol.spawn(acceptance.1, machines.acceptance_engine);
        protocol.spawn(coin.1, machines.common_coin);
        if let Some(machine) = machines.voter {
            protocol.spawn(voter.1, machine);
        }
        Ok((router, supervisor.1))
    }

    /// Blocks have a checker of their own, so that decoding a large one delays no vote.
    fn spawn_ingress(
        &mut self,
        events: Events,
        chain: &Arc<Chain>,
        router: Arc<Router>,
        sync: Addr<SyncServer>,
        client: &Client,
    ) -> Result<(), NodeError> {
        let (votes, blocks, thread) = (mailbox(), mailbox(), self.thread("VoteChecker")?);
        self.spawn(&thread, "VoteChecker", votes.1, MessageChecker::new(Checker::new(chain), router.clone()));
        self.spawn_alone("BlockChecker", blocks.1, MessageChecker::new(Checker::new(chain), router.clone()))?;
        let (checkers, pool) = ([votes.0, blocks.0], client.pool().clone());
        // Beside the votes' checker, which spares each vote a step between threads.
        self.children.push(spawn_child("network", &thread, move || sort_events(events, router, checkers, pool, sync)));
        Ok(())
    }
}

/// The one thread of all protocol actors.
struct ProtocolThread<'a> {
    tree: &'a mut Tree,
    thread: ArbiterHandle,
    router: &'a Arc<Router>,
    started: Instant,
}

impl ProtocolThread<'_> {
    fn spawn<M: Machine + Unpin>(&mut self, inbox: AddressReceiver<Protocol<M>>, machine: M) {
        self.tree.spawn(&self.thread, M::NAME, inbox, Protocol::new(machine, self.router.clone(), self.started));
    }
}
