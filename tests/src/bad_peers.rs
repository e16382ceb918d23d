//! A peer sends bad votes and blocks. The node rejects them, says why, and goes on.

use std::sync::Arc;
use std::time::{SystemTime, UNIX_EPOCH};

use bytes::Bytes;
use runoff_chain_spec::ChainSpec;
use runoff_consensus::crypto::Signer;
use runoff_consensus::wire::{Ballot, Basis, Delivery, Message, Opening, SentVote, links_digest};
use runoff_network::{Channel, Config, Events, Limits, Network, NodeKey};
use runoff_primitives::{Block, Body, Digest, Extrinsic, Hash, Header, Height, Round, ValidatorIndex};
use serde_json::json;

use crate::harness::{Chain, wait_until};

/// Dials node 0 of a test's chain.
struct Peer {
    network: Network,
    events: Events,
}

impl Peer {
    fn dial(spec: &ChainSpec, genesis_hash: Hash) -> Self {
        let config = Config {
            key: NodeKey::from_seed([9; 32]),
            genesis_hash,
            listen: ([127, 0, 0, 1], 0).into(),
            boot_nodes: vec![spec.boot_nodes[0].parse().unwrap()],
            joining: Default::default(),
            limits: Limits::default(),
        };
        let (network, events) = Network::start(config).unwrap();
        Self { network, events }
    }

    /// Sends `message` until node 0 logs `reason`. Once may not do: the node drops the link and limits its warnings.
    #[track_caller]
    fn assert_rejected(&mut self, chain: &mut Chain, channel: Channel, message: impl Fn() -> Bytes, reason: &str) {
        wait_until(&format!("the log to say {reason:?}"), || {
            while self.events.try_recv().is_ok() {}
            for node in self.network.peers() {
                self.network.send(node, channel, message());
            }
            chain.node(0).process.stderr().contains(reason)
        });
    }
}

fn signer(chain: &Chain, spec: &ChainSpec, index: usize) -> Arc<dyn Signer> {
    spec.consensus.keys.signer(&chain.secrets(index)).unwrap()
}

/// Three honest validators, and a peer that holds the keys of the fourth.
fn chain_with_a_traitor() -> (Chain, ChainSpec, Peer, Arc<dyn Signer>) {
    let mut chain = Chain::create(4, &[]);
    chain.start_nodes(0..3);
    chain.rpc(0).transfer("//Alice", "//Bob", 1).succeeds();
    let spec = ChainSpec::load(&chain.spec()).unwrap();
    let (peer, traitor) = (Peer::dial(&spec, chain.rpc(0).block_hash(0)), signer(&chain, &spec, 3));
    (chain, spec, peer, traitor)
}

fn assert_goes_on(chain: &Chain) {
    let before = chain.rpc(0).stored_balance("//Bob");
    chain.rpc(0).transfer("//Alice", "//Bob", 1000).succeeds();
    chain.assert_agreement();
    assert_eq!(chain.rpc(1).stored_balance("//Bob"), before + 1000);
}

#[test]
fn bad_votes_are_rejected() {
    let (mut chain, _, mut peer, traitor) = chain_with_a_traitor();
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
        peer.assert_rejected(&mut chain, Channel::Votes, || message.clone(), reason);
    }
    assert_goes_on(&chain);
}

#[test]
fn bad_blocks_are_rejected() {
    let (mut chain, spec, mut peer, traitor) = chain_with_a_traitor();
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
        peer.assert_rejected(&mut chain, Channel::Blocks, || block(author, body.clone()), reason);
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
