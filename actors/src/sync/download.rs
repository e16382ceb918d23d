//! Fast sync: whether to take a snapshot, which one, and keeping what has come. It runs before consensus starts.

use std::collections::{BTreeMap, BTreeSet};
use std::path::Path;
use std::sync::Arc;
use std::time::{Duration, Instant};

use actix::Addr;
use runoff_consensus::{Chain, Lane};
use runoff_network::{Channel, Event, Events};
use runoff_primitives::{Height, PeerId};
use runoff_state::{Assembly, State};
use runoff_storage::{Anchor, SnapshotFile, SnapshotRecord, StorageError};

use super::fetching::Fetching;
use super::peers::Peers;
use super::wire::{Kind, Message, Request, Response, Span};
use super::{SyncMessage, SyncServer};
use crate::{Client, NodeError};

const TICK: Duration = Duration::from_millis(100);
const ASK_INTERVAL: Duration = Duration::from_millis(500);
const LOG_INTERVAL: Duration = Duration::from_secs(2);
/// After the first answer, how long others have to give theirs.
const GRACE: Duration = Duration::from_secs(1);
/// How long a node that can do without a snapshot waits for any peer.
const PEER_TIMEOUT: Duration = Duration::from_secs(5);
const OFFER_TIMEOUT: Duration = Duration::from_secs(15);
/// Pieces are kept for this many targets: the one being fetched, and the one before.
const KEPT_TARGETS: usize = 2;

enum Stage {
    /// Does this node need a snapshot?
    Deciding {
        spans: BTreeMap<PeerId, Span>,
    },
    /// Which is the latest on offer?
    Choosing {
        awaited: BTreeSet<PeerId>,
        best: Option<Box<Anchor>>,
    },
    Fetching(Box<Fetching>),
}

/// How a fast sync ended.
pub(crate) struct Outcome {
    /// None if the node should execute blocks instead.
    pub(crate) snapshot: Option<(Box<Anchor>, State)>,
    /// Consensus has not heard of these links.
    pub(crate) peers: BTreeSet<PeerId>,
}

pub(crate) struct FastSync {
    chain: Arc<Chain>,
    client: Client,
    height: Height,
    peers: Peers,
    stage: Stage,
    /// When the stage began, and when it had its first useful answer.
    since: (Instant, Option<Instant>),
    assembly: Assembly,
    file: SnapshotFile,
    targets: usize,
    last_id: u64,
}

fn check(anchor: &Anchor, chain: &Chain) -> Result<(), String> {
    anchor.proof.verify(chain).map_err(|why| format!("its finality proof is false: {why}"))?;
    let body_fits = anchor.body.root() == anchor.proof.header.extrinsics_root;
    body_fits.then_some(()).ok_or_else(|| "its body is not the one that its header names".into())
}

impl FastSync {
    /// Takes up whatever an earlier run left in `directory`.
    pub(crate) fn open(directory: &Path, chain: Arc<Chain>, client: Client) -> Result<Self, StorageError> {
        let (mut assembly, mut target, mut targets) = (Assembly::default(), None, 0);
        let file = SnapshotFile::open(directory, |record| match record {
            SnapshotRecord::Piece(piece) => assembly.restore(&piece),
            SnapshotRecord::Target(anchor) if check(&anchor, &chain).is_err() => false,
            SnapshotRecord::Target(anchor) => {
                (target, targets) = (Some(anchor), targets + 1);
                true
            }
        })?;
        let height = client.head().header.number;
        let stage = match target.filter(|anchor| anchor.proof.header.number > height) {
            Some(anchor) => {
                let fetching = Fetching::new(anchor, &assembly);
                tracing::info!("Fast sync: resuming with {}", fetching.progress());
                Stage::Fetching(fetching.into())
            }
            None => Stage::Deciding { spans: BTreeMap::new() },
        };
        let (peers, since) = (Peers::new(client.network().clone()), (Instant::now(), None));
        Ok(Self { chain, client, height, peers, stage, since, assembly, file, targets, last_id: 0 })
    }

    /// Reads the network's events until it has a snapshot or needs none. What is meant for consensus is dropped.
    pub(crate) async fn run(mut self, events: &mut Events, server: &Addr<SyncServer>) -> Result<Outcome, NodeError> {
        let (mut tick, mut last_asked, mut last_logged) = (tokio::time::interval(TICK), Instant::now(), Instant::now());
        while !self.advance()? {
            let event = tokio::select! {
                event = events.recv() => event,
                _ = tick.tick() => {
                    if last_asked.elapsed() >= ASK_INTERVAL {
                        last_asked = Instant::now();
                        self.ask_around();
                    }
                    if last_logged.elapsed() >= LOG_INTERVAL {
                        last_logged = Instant::now();
                        self.log_progress();
                    }
                    continue;
                }
            };
            match event.ok_or_else(|| NodeError::PartEnded { part: "network", reason: "it stopped".into() })? {
                Event::Connected(peer) => {
                    self.peers.connected.insert(peer);
                    self.ask_around();
                }
                Event::Disconnected(peer) => drop(self.peers.connected.remove(&peer)),
                Event::Message { peer, bytes, .. } if !self.is_wanted(peer, &bytes) => {}
                Event::Message { peer, channel: Channel::Sync, bytes, permit } => match Message::from_bytes(&bytes) {
                    Ok(Message::Request(_)) => server.do_send(SyncMessage { peer, bytes, _permit: permit }),
                    _ if !self.peers.is_usable(peer) => {}
                    Ok(Message::Response(response)) => self.take(peer, response)?,
                    Err(why) => self.peers.lied(peer, "message", why),
                },
                Event::Message { .. } => {}
            }
        }
        let snapshot = if let Stage::Fetching(fetching) = self.stage {
            let state = self.assembly.finish(fetching.anchor.proof.header.state_root);
            Some((fetching.anchor, state.expect("no piece is missing")))
        } else {
            None
        };
        Ok(Outcome { snapshot, peers: self.peers.connected })
    }

    /// A large answer is decoded only if it was asked for, as it can take many times its size in memory.
    fn is_wanted(&self, peer: PeerId, bytes: &[u8]) -> bool {
        match (Kind::of(bytes), &self.stage) {
            (Kind::Offer, Stage::Choosing { awaited, .. }) => {
                awaited.contains(&peer) && bytes.len() <= self.chain.max_message_bytes(Lane::Blocks)
            }
            (Kind::Piece, Stage::Fetching(fetching)) => fetching.load(peer) > 0,
            (kind, _) => kind == Kind::Other,
        }
    }

    /// Asking again also reaches peers that were a block behind, and keeps the holds of idle ones alive.
    fn ask_around(&self) {
        match &self.stage {
            Stage::Deciding { .. } => self.peers.ask_all(&Request::Span),
            Stage::Choosing { .. } => {}
            Stage::Fetching(fetching) => self.peers.ask_all(&Request::Hold(fetching.block)),
        }
    }

    fn log_progress(&self) {
        match &self.stage {
            _ if self.peers.connected.is_empty() => tracing::info!("Fast sync: waiting for a peer"),
            Stage::Fetching(fetching) => tracing::info!("Fast sync: {}", fetching.progress()),
            _ => tracing::info!("Fast sync: waiting for a peer to offer a state"),
        }
    }

    fn take(&mut self, peer: PeerId, response: Response) -> Result<(), StorageError> {
        match (&mut self.stage, response) {
            (Stage::Deciding { spans }, Response::Span(span)) => {
                spans.insert(peer, span);
                self.since.1.get_or_insert_with(Instant::now);
            }
            (Stage::Choosing { awaited, best }, Response::Offer(offer)) if awaited.contains(&peer) => {
                awaited.remove(&peer);
                let height = |anchor: &Anchor| anchor.proof.header.number;
                match offer
                    .filter(|anchor| height(anchor) > self.height)
                    .map(|anchor| (check(&anchor, &self.chain), anchor))
                {
                    None => self.peers.failed(peer),
                    Some((Err(why), _)) => self.peers.lied(peer, "offer", why),
                    Some((Ok(()), anchor)) => {
                        *best = best.take().into_iter().chain([anchor]).max_by_key(|anchor| height(anchor));
                        self.since.1.get_or_insert_with(Instant::now);
                    }
                }
            }
            (Stage::Fetching(fetching), Response::Hold { block, is_held }) if block == fetching.block => {
                fetching.note_hold(peer, is_held);
            }
            (Stage::Fetching(fetching), Response::Piece { id, piece }) => {
                if let Some(piece) = fetching.take((peer, id), piece, &mut self.assembly, &mut self.peers) {
                    self.file.append(&SnapshotRecord::Piece(piece))?;
                }
            }
            _ => {}
        }
        Ok(())
    }

    fn enter(&mut self, stage: Stage) {
        (self.stage, self.since) = (stage, (Instant::now(), None));
        self.ask_around();
    }

    /// Moves on to the next stage if this one is over. True at the end.
    fn advance(&mut self) -> Result<bool, StorageError> {
        let (waited, is_settled) = (self.since.0.elapsed(), self.since.1.is_some_and(|first| first.elapsed() >= GRACE));
        match &mut self.stage {
            Stage::Deciding { spans } => {
                spans.retain(|peer, _| self.peers.is_usable(*peer));
                let ahead = BTreeSet::from_iter(
                    spans.iter().filter(|(_, span)| span.newest > self.height).map(|(peer, _)| *peer),
                );
                let is_new = self.height == Height(0);
                if spans.is_empty() {
                    // A validator must not wait for ever: the others may be waiting for it.
                    return Ok(waited >= PEER_TIMEOUT && (!is_new || self.client.status().validator.is_some()));
                } else if is_settled
                    && !ahead.is_empty()
                    && (is_new || Span::gap_after(self.height, spans.values().copied()).is_some())
                {
                    ahead.iter().for_each(|peer| Request::Offer.send(&self.peers.network, *peer));
                    self.enter(Stage::Choosing { awaited: ahead, best: None });
                } else {
                    return Ok(is_settled);
                }
            }
            Stage::Choosing { awaited, best } => {
                awaited.retain(|peer| self.peers.is_usable(*peer));
                if let Some(anchor) = best.take_if(|_| awaited.is_empty() || is_settled) {
                    self.aim_at(anchor)?;
                } else if best.is_none() && (awaited.is_empty() || waited >= OFFER_TIMEOUT) {
                    awaited.iter().for_each(|peer| self.peers.failed(*peer));
                    self.enter(Stage::Deciding { spans: BTreeMap::new() });
                }
            }
            Stage::Fetching(fetching) if fetching.is_complete() => return Ok(true),
            Stage::Fetching(fetching) => {
                self.client.set_fast_sync(Some(fetching.anchor.proof.header.number));
                fetching.ask(&mut self.peers, &mut self.last_id);
                if fetching.is_hopeless() {
                    let height = fetching.anchor.proof.header.number;
                    tracing::info!("Fast sync: no peer serves the state at block {height}, so a later one is needed");
                    self.enter(Stage::Deciding { spans: BTreeMap::new() });
                }
            }
        }
        Ok(false)
    }

    fn aim_at(&mut self, anchor: Box<Anchor>) -> Result<(), StorageError> {
        if self.targets >= KEPT_TARGETS {
            self.file.clear()?;
            (self.assembly, self.targets) = (Assembly::default(), 0);
        }
        self.targets += 1;
        self.file.append(&SnapshotRecord::Target(anchor.clone()))?;
        tracing::info!("Fast sync: fetching the state at block {}, which is proven final", anchor.proof.header.number);
        self.enter(Stage::Fetching(Fetching::new(anchor, &self.assembly).into()));
        Ok(())
    }
}
