//! Fast sync against peers that lie or stall, and a server whose chain moves on.

use std::cell::{Cell, RefCell};

use runoff_network::{Channel, Event, Events, Network};
use runoff_primitives::{PeerId, sha256};
use runoff_state::Piece;
use runoff_storage::{Anchor, SnapshotFile};

use super::*;
use crate::sync::wire::{Message, Request, Response, Span};
use crate::{History, Keep, SyncMode};

/// A chain of one validator, whose state makes a dozen pieces.
fn large(index: usize, directory: &Path, boot_nodes: Vec<BootNode>, history: History) -> NodeConfig {
    let config = config(1, index, directory, vec![]);
    let filler = (0..20_000u32).map(|n| (sha256(&[&n.encode()]).encode(), Some([n; 20].encode()))).collect();
    let genesis_state = config.genesis_state.apply(&filler).unwrap();
    let genesis = Header::genesis(genesis_state.root(), Hash::default());
    NodeConfig { network: network(genesis.hash(), index, boot_nodes), genesis, genesis_state, history, ..config }
}

fn joiner(directory: &Path, peers: &[&Peer]) -> Node {
    let history = History { sync: SyncMode::Fast, ..History::default() };
    Node::start(large(1, directory, peers.iter().map(|peer| peer.0.address()).collect(), history)).unwrap()
}

/// A real block with its proof and its state, from a node that has stopped.
async fn snapshot(directory: &Path) -> (Anchor, State, Hash) {
    let node = Node::start(large(0, directory, vec![], History::default())).unwrap();
    reaches(&node, Height(3)).await;
    let client = node.client();
    let proof = client.finality_proof(Height(2)).unwrap().unwrap();
    reaches(&node, proof.header.number).await;
    let state = client.at(&proof.header.hash()).unwrap().state.unsaved_copy().unwrap();
    (Anchor { proof, body: Default::default() }, state, client.genesis_hash())
}

struct Peer(Network, Events);

impl Peer {
    fn start(genesis: Hash, index: usize, boot_nodes: Vec<BootNode>) -> Self {
        let (handle, events) = Network::start(network(genesis, index, boot_nodes)).unwrap();
        Self(handle, events)
    }

    async fn next(&mut self) -> (PeerId, Message) {
        loop {
            if let Event::Message { peer, channel: Channel::Sync, bytes, .. } = self.1.recv().await.unwrap() {
                return (peer, Message::from_bytes(&bytes).unwrap());
            }
        }
    }

    async fn ask(&mut self, peer: PeerId, request: Request) -> Response {
        request.send(&self.0, peer);
        loop {
            if let (_, Message::Response(response)) = in_time("an answer", self.next()).await {
                return response;
            }
        }
    }

    /// Offers `anchor` for ever. It holds the state when `is_held` says so, and is silent when `piece` gives none.
    async fn serve(&mut self, anchor: &Anchor, is_held: impl Fn() -> bool, piece: impl Fn(&[bool]) -> Option<Piece>) {
        loop {
            let (peer, Message::Request(request)) = self.next().await else { continue };
            let response = match request {
                Request::Span => Response::Span(Span { oldest: Height(0), newest: anchor.proof.header.number }),
                Request::Offer => Response::Offer(Some(anchor.clone().into())),
                Request::Hold(block) => Response::Hold { block, is_held: is_held() },
                Request::Piece { id, path, .. } => match piece(&path) {
                    Some(piece) => Response::Piece { id, piece: Some(piece) },
                    None => continue,
                },
            };
            Message::Response(response).send(&self.0, peer);
        }
    }
}

async fn assert_synced(node: &Node, anchor: &Anchor) {
    until("the end of the fast sync", node, |client| !client.status().syncing).await;
    let head = node.client().head();
    assert_eq!((&*head.header, head.state.root()), (&anchor.proof.header, anchor.proof.header.state_root));
    assert!(head.state.keys(&[], None, usize::MAX).unwrap().len() > 20_000);
}

#[tokio::test]
async fn a_false_offer_and_a_false_piece_only_cost_their_senders_their_place() {
    let directory = tempfile::tempdir().unwrap();
    let (anchor, state, genesis) = snapshot(directory.path()).await;
    let forged_state = state.apply(&[(vec![1], Some(vec![1]))].into()).unwrap();
    let mut forged = anchor.clone();
    (forged.proof.header.number, forged.proof.header.state_root) = (Height(1000), forged_state.root());

    let [mut forger, mut liar, mut honest] = [5, 6, 7].map(|index| Peer::start(genesis, index, vec![]));
    let (node, lies) = (joiner(directory.path(), &[&forger, &liar, &honest]), Cell::new(0));
    let lie = |path: &[bool]| {
        lies.set(lies.get() + 1);
        forged_state.piece(path).unwrap()
    };
    tokio::select! {
        () = forger.serve(&forged, || false, |_| None) => {}
        () = liar.serve(&anchor, || true, lie) => {}
        () = honest.serve(&anchor, || lies.get() > 0, |path| state.piece(path).unwrap()) => {}
        () = assert_synced(&node, &anchor) => {}
    }
    assert_eq!(lies.get(), 1);
}

#[tokio::test]
async fn mute_holders_cannot_take_turns_to_sit_on_a_piece() {
    let directory = tempfile::tempdir().unwrap();
    let (anchor, state, genesis) = snapshot(directory.path()).await;
    let mut peers = [5, 6, 7].map(|index| Peer::start(genesis, index, vec![]));
    // Among holders with the same load, the lowest key is asked.
    peers.sort_by_key(|peer| peer.0.address().peer);
    let [mut first, mut second, mut honest] = peers;
    let (node, is_asked) = (joiner(directory.path(), &[&first, &second, &honest]), Cell::new(false));
    let ignore = |_: &[bool]| {
        is_asked.set(true);
        None
    };
    tokio::select! {
        () = first.serve(&anchor, || true, ignore) => {}
        () = second.serve(&anchor, || true, ignore) => {}
        () = honest.serve(&anchor, || is_asked.get(), |path| state.piece(path).unwrap()) => {}
        () = assert_synced(&node, &anchor) => {}
    }
}

#[tokio::test]
async fn a_download_resumes_where_it_stopped() {
    let directory = tempfile::tempdir().unwrap();
    let (anchor, state, genesis) = snapshot(directory.path()).await;
    let file = directory.path().join("1").join(SnapshotFile::NAME);
    let mut stalling = Peer::start(genesis, 5, vec![]);
    let (node, served) = (joiner(directory.path(), &[&stalling]), RefCell::new(Vec::new()));
    let all_but_one = |path: &[bool]| {
        let piece = state.piece(path).unwrap().filter(|_| path != [true, true])?;
        served.borrow_mut().push(path.to_vec());
        Some(piece)
    };
    tokio::select! {
        () = stalling.serve(&anchor, || true, all_but_one) => {}
        () = until("some pieces", &node, |_| file.metadata().is_ok_and(|file| file.len() > 1 << 20)) => {}
    }
    assert!(node.client().status().syncing);
    node.stop().unwrap();

    let mut other = Peer::start(genesis, 6, vec![]);
    let (node, asked) = (joiner(directory.path(), &[&other]), RefCell::new(Vec::new()));
    let any = |path: &[bool]| {
        asked.borrow_mut().push(path.to_vec());
        state.piece(path).unwrap()
    };
    tokio::select! {
        () = other.serve(&anchor, || true, any) => {}
        () = assert_synced(&node, &anchor) => {}
    }
    assert!(served.borrow().iter().filter(|path| !asked.borrow().contains(path)).count() >= 5);
    until("the download's file to go", &node, |_| !file.exists()).await;
}

#[tokio::test]
async fn an_offered_state_stays_readable_after_it_is_pruned_for_everyone_else() {
    let directory = tempfile::tempdir().unwrap();
    let history = History { states: Some(Keep::Last(8)), blocks: Keep::Last(8), ..History::default() };
    let node = Node::start(large(0, directory.path(), vec![], history)).unwrap();
    reaches(&node, Height(2)).await;
    let (client, server) = (node.client(), node.client().network().address());
    let mut peer = Peer::start(client.genesis_hash(), 5, vec![server.clone()]);
    assert!(matches!(in_time("a link", peer.1.recv()).await, Some(Event::Connected(_))));

    let Response::Offer(Some(anchor)) = peer.ask(server.peer, Request::Offer).await else { panic!("no offer") };
    let (block, root) = (anchor.proof.header.hash(), anchor.proof.header.state_root);
    until("pruning", &node, |client| client.oldest_block() > anchor.proof.header.number.plus(4)).await;
    assert!(client.at(&block).is_err());

    let mut assembly = runoff_state::Assembly::default();
    let mut wants = assembly.missing(root);
    while let Some(want) = wants.pop() {
        let response = peer.ask(server.peer, Request::Piece { id: 0, block, path: want.path.clone() }).await;
        let Response::Piece { piece: Some(piece), .. } = response else { panic!("{response:?}") };
        wants.extend(assembly.add(&want, &piece).unwrap());
    }
    assert_eq!(assembly.finish(root).unwrap().root(), root);
}
