//! One validator: Simplex, its network and its application, joined up. Transactions come on stdin, whose end stops it.

use std::collections::HashSet;
use std::fs::File;
use std::io::Read;
use std::net::SocketAddr;
use std::num::NonZero;
use std::path::PathBuf;
use std::sync::mpsc;
use std::time::{Duration, Instant};
use std::{process, thread};

use anyhow::{Context as _, Result, bail, ensure};
use bytes::Bytes;
use commonware_actor::Feedback;
use commonware_consensus::simplex::elector::RoundRobin;
use commonware_consensus::simplex::scheme::ed25519::Scheme;
use commonware_consensus::simplex::types::{Activity, Context};
use commonware_consensus::simplex::{self, Engine, Floor, ForwardPolicy, Plan, SkipPolicy};
use commonware_consensus::types::{Epoch, ViewDelta};
use commonware_consensus::{Automaton, CertifiableAutomaton, Relay, Reporter, Viewable};
use commonware_cryptography::ed25519::{PrivateKey, PublicKey};
use commonware_cryptography::sha256::Digest;
use commonware_cryptography::{ChaCha20Poly1305, Sha256, Signer};
use commonware_p2p::authenticated::lookup;
use commonware_p2p::{Address, AddressableManager, Receiver, Recipients, Sender};
use commonware_parallel::Sequential;
use commonware_runtime::buffer::paged::CacheRef;
use commonware_runtime::{Quota, Runner, Spawner, Supervisor, tokio};
use commonware_stream::cups::{self, Cups};
use commonware_stream::sake::{self, Sake};
use commonware_utils::NonZeroDuration;
use commonware_utils::channel::oneshot;
use commonware_utils::ordered::{Map, Set};

use crate::chain::{Chain, Event, Place};
use crate::{VALIDATORS, block, transaction};

const NAMESPACE: &[u8] = b"simplex bench";
const MAILBOX: NonZero<usize> = NonZero::new(1024).unwrap();
const JOURNAL_BUFFER_BYTES: NonZero<usize> = NonZero::new(64 << 10).unwrap();
/// From one peer on one channel: far more than the shortest block time needs. The burst sizes the queues.
const QUOTA: Quota = Quota::per_second(NonZero::new(8192).unwrap()).allow_burst(NonZero::new(256).unwrap());
/// No validator fails here, so timeouts are long enough never to cut a busy view short.
const TIMEOUT: Duration = Duration::from_secs(5);
const GREETING_INTERVAL: Duration = Duration::from_millis(50);

#[derive(clap::Args)]
pub(crate) struct Flags {
    index: usize,
    folder: PathBuf,
    block_ms: u64,
    listen: SocketAddr,
    /// Where each validator is dialled.
    #[arg(num_args = VALIDATORS)]
    addresses: Vec<SocketAddr>,
}

pub(crate) fn run(flags: Flags) -> Result<()> {
    // A second worker only adds switches between threads: the heavy work is on those of `spawn`.
    let config = tokio::Config::new().with_worker_threads(1).with_storage_directory(flags.folder.join("journal"));
    tokio::Runner::new(config).start(|context| serve(context, flags))
}

async fn serve(context: tokio::Context, flags: Flags) -> Result<()> {
    let key = |index: usize| PrivateKey::from_seed(index as u64);
    let (signer, block_time) = (key(flags.index), Duration::from_millis(flags.block_ms));
    let (application, events) = mpsc::channel();
    let admitted = application.clone();
    spawn(move || admit(&admitted, block_time));

    let handshake = Sake {
        signer: signer.clone(),
        synchrony_bound: TIMEOUT,
        max_handshake_age: TIMEOUT,
        version: sake::Version::V1,
    };
    let mut config = lookup::Config::local(
        Cups::<_, ChaCha20Poly1305>::new(handshake, cups::Version::V1),
        NAMESPACE,
        flags.listen,
        NonZero::new(VALIDATORS).context("no validators")?,
        block::MAX_BYTES as u32,
        MAILBOX,
    );
    (config.dial_frequency, config.peer_connection_cooldown) = (GREETING_INTERVAL, 5 * GREETING_INTERVAL);
    let (mut network, mut oracle) = lookup::Network::new(context.child("network"), config);
    let peers = flags.addresses.iter().enumerate().map(|(index, at)| (key(index).public_key(), Address::from(*at)));
    oracle.track(0, Map::from_iter_dedup(peers));
    let [votes, certificates, requests, (mut to_peers, mut blocks), greetings] =
        [0, 1, 2, 3, 4].map(|channel| network.register(channel, QUOTA));
    network.start();
    meet_everyone(greetings).await?;

    let log = File::create(flags.folder.join("blocks"))?;
    spawn(move || Chain::new(log, block_time, |block| _ = to_peers.send(Recipients::All, block, false)).run(&events));
    let application = Application(application);
    let received = application.clone();
    context.child("blocks").spawn(|_| async move {
        while let Ok((_, block)) = blocks.recv().await {
            received.tell(Event::Received(Bytes::from(block)));
        }
    });

    let validators = Set::from_iter_dedup((0..VALIDATORS).map(|index| key(index).public_key()));
    let config = simplex::Config {
        scheme: Scheme::signer(NAMESPACE, validators, signer).context("no such validator")?,
        elector: RoundRobin::<Sha256>::default(),
        blocker: oracle,
        automaton: application.clone(),
        relay: application.clone(),
        reporter: application,
        track_historical_votes: false,
        strategy: Sequential,
        partition: "simplex".into(),
        mailbox_size: MAILBOX,
        epoch: Epoch::zero(),
        floor: Floor::Genesis(block::GENESIS),
        replay_buffer: JOURNAL_BUFFER_BYTES,
        write_buffer: JOURNAL_BUFFER_BYTES,
        page_cache: CacheRef::new(const { NonZero::new(4096).unwrap() }, MAILBOX),
        leader_timeout: TIMEOUT,
        certification_timeout: 2 * TIMEOUT,
        timeout_retry: TIMEOUT,
        view_retention: ViewDelta::new(16),
        skip: SkipPolicy::Disabled,
        fetch_timeout: NonZeroDuration::new_panic(TIMEOUT),
        fetch_retry_delay: GREETING_INTERVAL,
        forward: ForwardPolicy::Disabled,
    };
    Engine::new(context.child("simplex"), config).start(votes, certificates, requests).await?;
    bail!("Simplex has stopped")
}

/// Runs `work` on a thread, whose end is that of the process.
fn spawn(work: impl FnOnce() -> Result<()> + Send + 'static) {
    thread::spawn(|| process::exit(work().inspect_err(|error| eprintln!("error: {error:#}")).is_err().into()));
}

/// Waits for a link to every other validator, as a block is sent only once.
async fn meet_everyone(
    (mut sender, mut receiver): (impl Sender<PublicKey = PublicKey>, impl Receiver<PublicKey = PublicKey>),
) -> Result<()> {
    // If two dial each other at once, either link may close and lose a greeting. One that has brought a greeting stays.
    let (_meeting, over) = mpsc::channel::<()>();
    thread::spawn(move || {
        loop {
            let is_last = over.recv_timeout(GREETING_INTERVAL) != Err(mpsc::RecvTimeoutError::Timeout);
            sender.send(Recipients::All, &b"hello"[..], false);
            if is_last {
                break;
            }
        }
    });
    let mut met = HashSet::new();
    while met.len() + 1 < VALIDATORS {
        met.insert(receiver.recv().await.ok().context("the network has stopped")?.0);
    }
    Ok(())
}

/// Checks what has come on stdin, as one batch in each `interval`.
fn admit(chain: &mpsc::Sender<Event>, interval: Duration) -> Result<()> {
    let (mut buffer, mut filled) = (vec![0; block::MAX_BYTES], 0);
    while let length @ 1.. = std::io::stdin().read(&mut buffer[filled..])? {
        let next = Instant::now() + interval;
        filled += length;
        let transactions = buffer[..filled].as_chunks().0.to_vec();
        let used = transactions.len() * transaction::BYTES;
        buffer.copy_within(used..filled, 0);
        filled -= used;
        ensure!(transaction::are_signed(&transactions), "a transaction has a bad signature");
        chain.send(Event::Admitted(transactions)).ok().context("the chain has stopped")?;
        // A pipe holds 64 KiB, so after a large read the rest should not wait.
        if length < 32 << 10 {
            thread::sleep(next.saturating_duration_since(Instant::now()));
        }
    }
    Ok(())
}

/// Passes Simplex's calls to the [`Chain`]. Simplex asks only once a view, which bounds the queue.
#[derive(Clone)]
struct Application(mpsc::Sender<Event>);

impl Application {
    fn tell(&self, event: Event) -> Feedback {
        self.0.send(event).map_or(Feedback::Closed, |()| Feedback::Ok)
    }
}

fn place(context: &Context<Digest, PublicKey>) -> Place {
    Place { parent: context.parent.1, view: context.view().get() }
}

impl Automaton for Application {
    type Context = Context<Digest, PublicKey>;
    type Digest = Digest;

    async fn propose(&mut self, context: Self::Context) -> oneshot::Receiver<Digest> {
        let (reply, answer) = oneshot::channel();
        self.tell(Event::Propose(place(&context), reply));
        answer
    }

    async fn verify(&mut self, context: Self::Context, digest: Digest) -> oneshot::Receiver<bool> {
        let (reply, answer) = oneshot::channel();
        self.tell(Event::Verify(place(&context), digest, reply));
        answer
    }
}

impl CertifiableAutomaton for Application {}

impl Relay for Application {
    type Digest = Digest;
    type PublicKey = PublicKey;
    type Plan = Plan<PublicKey>;

    /// The chain sent the block when it built it.
    fn broadcast(&mut self, _: Digest, _: Self::Plan) -> Feedback {
        Feedback::Ok
    }
}

impl Reporter for Application {
    type Activity = Activity<Scheme, Digest>;

    fn report(&mut self, activity: Self::Activity) -> Feedback {
        let Activity::Finalization(finalization) = activity else { return Feedback::Ok };
        self.tell(Event::Finalized(finalization.view().get(), finalization.proposal.payload))
    }
}
