//! Orders of events that random runs seldom reach, played against one node's machines.

use std::collections::VecDeque;
use std::sync::Arc;

use runoff_primitives::{Block, Body, DigestItem, Header, Height, PeerId, Round, Slot, ValidatorIndex};

use super::kit::Kit;
use crate::checked::{CheckedHeader, CheckedVote};
use crate::machines::{acceptance, blocks, coin, leader, peers, votes};
use crate::record::LinkedVote;
use crate::tree::{BlockTree, Standing};
use crate::wire::{Delivery, Message, Request, SentVote, Status, Vote};
use crate::{
    Checker, Envelope, ExecutorRequest, FinalityProof, Machine, MachineId, Machines, Notice, Now, Outbox, Recovered,
    StoreRequest,
};

const PEER: PeerId = PeerId([1; 32]);

/// Validator 0, with one peer. It has not finished recovery, so it signs nothing by itself.
struct Node {
    kit: Kit,
    machines: Machines,
    now: Now,
    sent: Vec<Message>,
    accepted: Height,
}

impl Node {
    fn start() -> Self {
        let kit = Kit::new(0);
        let (signer, out) = (Some(kit.signers[0].clone()), &mut Outbox::default());
        let machines = Machines::recover(&kit.chain, PeerId([0; 32]), signer, Recovered::default(), out).unwrap();
        let now = Now { monotonic_ms: 0, unix_ms: 1_000_000 };
        let mut node = Self { kit, machines, now, sent: Vec::new(), accepted: Height(0) };
        node.run([Envelope::connected(PEER)]);
        node
    }

    fn run(&mut self, envelopes: impl IntoIterator<Item = Envelope>) {
        let (mut queue, mut out) = (VecDeque::from_iter(envelopes), Outbox::default());
        while let Some(envelope) = queue.pop_front() {
            match self.machines.deliver(self.now, envelope, &mut out) {
                Some(Envelope::Network(sent)) => self.sent.push(Message::from_bytes(&sent.bytes).unwrap()),
                Some(Envelope::Notice(Notice::Accepted { height, .. })) => self.accepted = height,
                Some(Envelope::Executor(ExecutorRequest::Check(block))) => {
                    queue.push_back(Envelope::block_checked(block.header.hash(), Ok(())));
                }
                Some(Envelope::Store(StoreRequest::SaveBlock { then, .. } | StoreRequest::Accept { then, .. })) => {
                    queue.push_back(*then);
                }
                _ => queue.extend(out.drain()),
            }
        }
    }

    fn tick(&mut self, machines: &[MachineId], times: usize) {
        for machine in machines.iter().cycle().take(times * machines.len()) {
            self.now.monotonic_ms += 100;
            let mut out = Outbox::default();
            self.machines.tick(*machine, self.now, &mut out);
            self.run(Vec::from_iter(out.drain()));
        }
    }

    fn receive(&mut self, message: Message) {
        self.run([Checker::new(&self.kit.chain).check(PEER, &message.to_bytes()).unwrap()]);
    }

    fn receive_block(&mut self, header: &Header) {
        self.receive(Message::Block(Block { header: header.clone(), body: Body::default() }));
    }

    fn receive_vote(&mut self, vote: Vote) {
        self.receive(Message::Votes { delivery: Delivery::Fresh, votes: vec![SentVote { vote, filter: None }] });
    }

    fn proof(&self, header: &Header) -> FinalityProof {
        let votes = (1..4).map(|voter| self.kit.vote(voter, 2, header)).collect();
        FinalityProof { header: header.clone(), descendants: Vec::new(), votes }
    }

    fn prove(&mut self, header: &Header) {
        self.run([acceptance::Input::ProofReceived { peer: PEER, proof: Box::new(self.proof(header)) }.into()]);
    }

    /// A sealed header at `height`, whose parent nobody has.
    fn adrift(&self, height: u64) -> Header {
        self.kit.child(&Header { number: Height(height - 1), ..self.kit.chain.genesis().clone() }, 5000 + height, 0)
    }
}

#[test]
fn a_proof_that_nobody_asked_for_is_ignored() {
    let mut node = Node::start();
    let header = node.adrift(300);
    node.receive(Message::Proof(node.proof(&header)));
    assert_eq!(node.accepted, Height(0));
    node.prove(&header);
    assert_eq!(node.accepted, Height(300));
}

#[test]
fn far_proofs_widen_the_reach_only_of_a_node_with_nothing_to_execute() {
    for (near, expected) in [(Some(300), 300), (None, 2000)] {
        let mut node = Node::start();
        near.into_iter().for_each(|height| node.prove(&node.adrift(height)));
        for _ in 0..8 {
            node.prove(&node.adrift(2000));
            node.tick(&[MachineId::AcceptanceEngine], 1);
        }
        assert_eq!(node.accepted, Height(expected));
    }
}

#[test]
fn the_block_of_an_own_vote_outlives_prunings_before_and_during_its_write() {
    for signed_after in [4, 12] {
        let mut node = Node::start();
        let mut tip = node.kit.chain.genesis().clone();
        let rival = node.kit.child(&tip, 100, 0);
        node.receive_block(&rival);
        let tree = node.machines.block_pool.tree();
        for height in 1..=24 {
            tip = node.kit.child(&tip, height, 0);
            node.receive_block(&tip);
            node.prove(&tip);
            if height == signed_after {
                let sent = SentVote { vote: node.kit.vote(0, 2, &rival), filter: None };
                let vote = CheckedVote::trusted(sent, node.kit.chain.genesis_hash());
                let own = Box::new(LinkedVote { vote, links: None });
                node.run([votes::Input::RecordOwnVote { own, tree: tree.clone() }.into()]);
            }
        }
        let tree = node.machines.block_pool.tree();
        assert!(tree.prunings >= 3 && tree.header(rival.hash()).is_some(), "signed after {signed_after} blocks");
    }
}

#[test]
fn a_liar_with_a_spent_budget_does_not_block_a_header_that_an_honest_vote_needs() {
    let mut node = Node::start();
    let mut endless = vec![node.adrift(9)];
    (0..512).for_each(|step| endless.push(node.kit.child(&endless[step], 20_000 + step as u64, 0)));
    endless.reverse();
    let fetching = [MachineId::VoteGraph, MachineId::BlockPool];
    node.receive_vote(node.kit.vote(1, 2, &endless[0]));
    for headers in endless[..512].chunks(256) {
        node.tick(&fetching, 1);
        node.receive(Message::Headers(headers.to_vec()));
    }
    assert!(node.machines.usage().iter().any(|usage| usage.held == 512 && usage.limit == 512));

    let needed = node.adrift(3);
    node.receive_vote(node.kit.vote(1, 3, &needed));
    node.receive_vote(node.kit.vote(2, 2, &needed));
    // Only the graph ticks, so the pool's budget has no chance to grow.
    node.tick(&[MachineId::VoteGraph], 1);
    let asks = |message: &Message| matches!(message, Message::Request(Request::Headers { hash, .. }) if *hash == needed.hash());
    assert!(node.sent.iter().any(asks));
}

#[test]
fn a_share_is_released_when_the_voter_needs_it_and_not_when_a_peer_asks_too_early() {
    let mut node = Node::start();
    let released = |node: &Node| node.sent.iter().any(|message| matches!(message, Message::Shares { .. }));
    node.run([coin::Input::QuorumFormed(Round(8)).into()]);
    node.receive(Message::Request(Request::Shares(Round(10))));
    assert!(!released(&node));
    node.run([coin::Input::FlipCoin(Round(10)).into()]);
    assert!(released(&node));
}

#[test]
fn a_proof_waits_for_honest_votes_rather_than_carry_a_liars_long_branch() {
    let Node { kit, machines: Machines { acceptance_engine: mut engine, .. }, now, .. } = Node::start();
    let block = kit.child(kit.chain.genesis(), 1, 0);
    let mut tree = BlockTree::new(CheckedHeader::trusted(kit.chain.genesis().clone()));
    tree.attach(&CheckedHeader::trusted(block.clone()));
    let mut tip = block.clone();
    for slot in 2..1200 {
        (tip.parent_hash, tip.number) = (tip.hash(), tip.number.next());
        tip.digest.logs = vec![kit.chain.params().claim(Slot(slot), ValidatorIndex(3)).into()];
        tip.digest.logs.push(DigestItem::Other(vec![0; 800]));
        tree.attach(&CheckedHeader::trusted(tip.clone()));
    }
    let mut deliver = |input| {
        let mut out = Outbox::default();
        engine.handle(now, crate::AcceptanceEngineInput(input), &mut out);
        out.drain().find_map(|envelope| match envelope {
            Envelope::BlockPool(crate::BlockPoolInput(blocks::Input::BlockAccepted { proof, .. })) => Some(proof),
            _ => None,
        })
    };
    deliver(acceptance::Input::TreeChanged(Arc::new(tree)));
    let [.., too_large, proof] = [(3, &tip), (0, &block), (1, &block), (2, &block)].map(|(voter, header)| {
        let sent = SentVote { vote: kit.vote(voter, 2, header), filter: None };
        deliver(acceptance::Input::CountVotes(vec![CheckedVote::trusted(sent, kit.chain.genesis_hash())]))
    });
    assert!(too_large.is_none());
    assert_eq!(proof.map(|proof| (proof.verify(&kit.chain), proof.descendants.len())), Some((Ok(()), 0)));
}

#[test]
fn a_crowd_with_false_heights_does_not_keep_a_node_from_asking_a_validator() {
    let mut node = Node::start();
    let validator = PeerId([200; 32]);
    for peer in (10..50).map(|byte| PeerId([byte; 32])).chain([validator]) {
        let credential = (peer == validator).then_some((ValidatorIndex(1), crate::crypto::Signature([0; 64])));
        let (voters, next_voters) = Default::default();
        let status = Status { validator: credential, accepted: Height(99), quorum: Round(0), voters, next_voters };
        let message = peers::Received::Status(Box::new(status));
        node.run([Envelope::connected(peer), peers::Input::Received { peer, message }.into()]);
    }
    let mut out = Outbox::default();
    for monotonic_ms in (0..1100).step_by(50) {
        node.machines.tick(MachineId::PeerManager, Now { monotonic_ms, ..node.now }, &mut out);
    }
    let question = Message::Request(Request::Proof { above: Height(0) }).to_bytes();
    let asked = out.drain().filter_map(|envelope| match envelope {
        Envelope::Network(sent) if sent.bytes == question => Some(sent.peers == [validator]),
        _ => None,
    });
    assert_eq!(Vec::from_iter(asked), [true, false, true, false]);
}

#[test]
fn a_block_ahead_of_the_clock_waits_until_more_than_f_leaders_are_as_far() {
    let mut node = Node::start();
    let genesis = node.kit.chain.genesis().clone();
    let [first, same_leader, other_leader] = [10_001, 10_005, 10_006].map(|slot| node.kit.child(&genesis, slot, 0));
    let is_valid =
        |node: &Node, header: &Header| node.machines.block_pool.tree().standing(header.hash()) == Some(Standing::Valid);
    node.receive_block(&first);
    node.receive_block(&same_leader);
    assert!(!is_valid(&node, &first));
    node.receive_block(&other_leader);
    assert!(is_valid(&node, &first) && !is_valid(&node, &other_leader));
}

#[test]
fn a_leader_that_sealed_ahead_of_time_seals_other_slots_and_never_that_one_again() {
    let kit = Kit::new(0);
    // Restarts from `record`, hears that peers hold its block of `latest`, and is handed a block for `slot`.
    let seals = |record: &mut crate::Record, latest, slot| {
        let (recovered, out) = (Recovered { record: record.clone(), ..Recovered::default() }, &mut Outbox::default());
        let mut machines = Machines::recover(&kit.chain, PEER, Some(kit.signers[0].clone()), recovered, out).unwrap();
        let block = Block { header: kit.child(kit.chain.genesis(), slot, 0).unsealed(), body: Body::default() };
        let built = leader::Input::BlockBuilt { slot: Slot(slot), block: Some(block) };
        for input in [leader::Input::RecoveryEnded(Slot(latest)), built] {
            machines.deliver(Now { monotonic_ms: 0, unix_ms: 10_000 }, input.into(), out);
        }
        let write = out.drain().find_map(|envelope| match envelope {
            Envelope::Store(StoreRequest::WriteRecord { write, .. }) => Some(write),
            _ => None,
        });
        write.map(|write| record.extend(write.put)).is_some()
    };
    let mut record = crate::Record::new();
    assert!(seals(&mut record, 0, 36_000));
    assert_eq!(
        [104, 104, 36_000, 100, 108].map(|slot| seals(&mut record, 36_000, slot)),
        [true, false, false, false, true]
    );
    assert!(!seals(&mut crate::Record::new(), 36_000, 112), "without its record it cannot know which slots are free");
}
