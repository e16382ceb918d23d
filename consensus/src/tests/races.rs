//! Orders of events that random runs seldom reach, played against one node's machines.

use std::collections::VecDeque;

use runoff_primitives::{Block, Body, Header, Height, PeerId, Round};

use super::kit::Kit;
use crate::checked::CheckedVote;
use crate::machines::{acceptance, coin, votes};
use crate::record::LinkedVote;
use crate::wire::{Delivery, Message, Request, SentVote, Vote};
use crate::{
    Checker, Envelope, ExecutorRequest, FinalityProof, MachineId, Machines, Notice, Now, Outbox, Recovered,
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
