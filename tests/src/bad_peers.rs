//! A peer sends bad votes and blocks. The node rejects them, says why, and goes on.

#[cfg(target_os = "linux")]
mod floods;

use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering};
use std::time::{SystemTime, UNIX_EPOCH};

use bytes::Bytes;
use runoff_chain_spec::ChainSpec;
use runoff_consensus::crypto::Signer;
use runoff_consensus::wire::{Ballot, Basis, Delivery, Message, Opening, SentVote, links_digest};
use runoff_network::{Channel, Config, Event, Events, Joining, Limits, Network, NodeKey};
use runoff_primitives::{Block, Body, Digest, Extrinsic, Hash, Header, Height, Round, ValidatorIndex, sha256};
use serde_json::json;

use crate::harness::{Chain, wait_until};

/// Dials node 0 of a test's chain and no other, under a key of its own.
struct Peer {
    network: Network,
    events: Events,
}

impl Peer {
    fn dial(spec: &ChainSpec, genesis_hash: Hash) -> Self {
        static DIALLED: AtomicU64 = AtomicU64::new(0);
        let reserved_nodes = vec![spec.boot_nodes[0].parse().unwrap()];
        let config = Config {
            key: NodeKey::from_seed(sha256(&[&DIALLED.fetch_add(1, Ordering::Relaxed).to_le_bytes()]).0),
            genesis_hash,
            listen: ([127, 0, 0, 1], 0).into(),
            boot_nodes: Vec::new(),
            joining: Joining { reserved_nodes, reserved_only: true, ..Joining::default() },
            // Larger than the node's, so that it can send too much.
            limits: Limits { votes: Limits::default().blocks, ..Limits::default() },
        };
        let (network, events) = Network::start(config).unwrap();
        Self { network, events }
    }

    /// False if there is no link, or no room.
    fn send(&mut self, channel: Channel, message: Bytes) -> bool {
        while self.events.try_recv().is_ok() {}
        self.network.peers().first().is_some_and(|node| self.network.send(*node, channel, message))
    }
}

/// Sends `message` until node 0 logs `reason`. Once may not do, as the node limits its warnings, and each try needs a
/// new key, as it bans the sender.
#[track_caller]
fn assert_rejected(chain: &mut Chain, channel: Channel, message: impl Fn() -> Bytes, reason: &str) {
    let (spec, genesis) = (ChainSpec::load(&chain.spec()).unwrap(), chain.rpc(0).block_hash(0));
    let (mut peer, mut has_sent) = (Peer::dial(&spec, genesis), false);
    wait_until(&format!("the log to say {reason:?}"), || {
        if has_sent && peer.network.peers().is_empty() {
            (peer, has_sent) = (Peer::dial(&spec, genesis), false);
        }
        has_sent |= peer.send(channel, message());
        chain.node(0).process.stderr().contains(reason)
    });
}

fn signer(chain: &Chain, spec: &ChainSpec, index: usize) -> Arc<dyn Signer> {
    spec.consensus.keys.signer(&chain.secrets(index)).unwrap()
}

/// Three honest validators, and the keys of the fourth.
fn chain_with_a_traitor() -> (Chain, ChainSpec, Arc<dyn Signer>) {
    let mut chain = Chain::create(4, &[]);
    chain.start_nodes(0..3);
    chain.rpc(0).transfer("//Alice", "//Bob", 1).succeeds();
    let spec = ChainSpec::load(&chain.spec()).unwrap();
    let traitor = signer(&chain, &spec, 3);
    (chain, spec, traitor)
}

fn assert_goes_on(chain: &Chain) {
    let before = chain.rpc(0).stored_balance("//Bob");
    chain.rpc(0).transfer("//Alice", "//Bob", 1000).succeeds();
    chain.assert_agreement();
    assert_eq!(chain.rpc(1).stored_balance("//Bob"), before + 1000);
}

#[test]
fn bad_votes_are_rejected() {
    let (mut chain, _, traitor) = chain_with_a_traitor();
    let genesis = chain.rpc(0).block_hash(0);
    let vote_without_links = |voter, round| {
        let opening = Opening {
            voters: Default::default(),
            digest: links_digest(&[]),
            certifies: None,
            stalled: false,
            coin: None,
        };
        let ballot = Ballot {
            voter: ValidatorIndex(voter),
            round: Round(round),
            block: genesis,
            basis: Basis::Opening(opening),
        };
        let votes = vec![SentVote { vote: ballot.sign(genesis, &*traitor), filter: None }];
        Message::Votes { delivery: Delivery::Fresh, votes }.to_bytes()
    };
    for (message, reason) in [
        (vote_without_links(1, 1), "the vote of validator 1 in round 1 has a bad signature"),
        (vote_without_links(3, 50), "the vote of validator 3 in round 50 is malformed"),
        (vote_without_links(3, 1).slice(..20), "cannot be decoded"),
    ] {
        assert_rejected(&mut chain, Channel::Votes, || message.clone(), reason);
    }
    assert_goes_on(&chain);
}

#[test]
fn bad_blocks_are_rejected() {
    let (mut chain, spec, traitor) = chain_with_a_traitor();
    let (node, params, keys) = (chain.rpc(0), &spec.consensus.params, &spec.consensus.keys);
    let genesis_root = node.call("chain_getHeader", json!([node.block_hash(0)]))["stateRoot"].take();
    let genesis = Header::genesis(serde_json::from_value(genesis_root).unwrap(), spec.consensus.hash());
    let rules = runoff_consensus::Chain::new(genesis, params.clone(), keys.committee(), Arc::new(keys.clone()));

    // An empty block with a made-up state root, for `author`'s latest slot, sealed by the traitor.
    let block = |author, body: Body| {
        let now = params.slot_at(SystemTime::now().duration_since(UNIX_EPOCH).unwrap().as_millis() as u64);
        let slot = (0..4).map(|back| now.minus(back)).find(|slot| rules.leader_rank(*slot, author).is_some()).unwrap();
        let height = node.height();
        let header = Header {
            parent_hash: node.block_hash(height),
            number: Height(height + 1),
            state_root: Hash([6; 32]),
            extrinsics_root: Body::default().root(),
            digest: Digest { logs: vec![params.claim(slot, author).into()] },
        };
        Message::Block(Block { header: rules.seal(header, &*traitor), body }).to_bytes()
    };
    let smuggled = Body::from(vec![Extrinsic::from_content(&[1, 2, 3])]);
    for (author, body, reason) in [
        (ValidatorIndex(1), Body::default(), "has a bad seal"),
        (traitor.index(), smuggled, "is not the one that its header names"),
        (traitor.index(), Body::default(), "of validator 3 is invalid: it claims the state root 0x0606"),
    ] {
        assert_rejected(&mut chain, Channel::Blocks, || block(author, body.clone()), reason);
    }
    assert_goes_on(&chain);
}

#[test]
fn a_peer_of_another_chain_is_dropped_with_a_clear_line() {
    let mut chain = Chain::start(1, &[]);
    let peer = Peer::dial(&ChainSpec::load(&chain.spec()).unwrap(), Hash([1; 32]));
    let line = format!("Dropped peer {}: it is on another chain", peer.network.address().peer);
    chain.node(0).process.wait_for_output(&line);
    assert_eq!(chain.rpc(0).call("system_health", json!([]))["peers"], 0);
}

#[test]
fn garbage_or_too_much_on_any_channel_keeps_its_sender_out() {
    let chain = Chain::start(1, &[]);
    let (spec, node) = (ChainSpec::load(&chain.spec()).unwrap(), chain.rpc(0));
    let garbage = Channel::ALL.map(|channel| (channel, Bytes::from(vec![0xee; 100])));
    let offenders = garbage.into_iter().chain([(Channel::Votes, vec![1; 2 << 20].into())]).map(|(channel, message)| {
        let mut peer = Peer::dial(&spec, node.block_hash(0));
        wait_until("a link", || peer.send(channel, message.clone()));
        wait_until("the link to end", || matches!(peer.events.try_recv(), Ok(Event::Disconnected(_))));
        peer
    });
    let mut offenders = Vec::from_iter(offenders);
    let _innocent = Peer::dial(&spec, node.block_hash(0));
    node.transfer("//Alice", "//Bob", 1).succeeds();
    node.wait_for_peers(1);
    // They have been dialling all along.
    for peer in &mut offenders {
        assert!(peer.events.try_recv().is_err());
    }
}
