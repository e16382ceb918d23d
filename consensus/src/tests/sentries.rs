//! Validators behind sentries. Only the leaders' timers run, so nothing here is ever repaired: what a sentry fails to
//! pass on stays lost.

use std::collections::{BTreeMap, VecDeque};
use std::sync::Arc;

use parity_scale_codec::{Decode, Encode};
use runoff_primitives::{Block, Body, Digest, Extrinsic, Hash, Header, Height, PeerId, Round, ValidatorIndex};

use super::kit::Kit;
use crate::wire::{Message, Request};
use crate::{
    Chain, Checker, Envelope, ExecutorRequest, MachineId, Machines, Now, Outbox, Params, Recovered, Spread,
    StoreRequest,
};

const VALIDATORS: u8 = 4;

fn id(node: u8) -> PeerId {
    PeerId([node; 32])
}

/// Nodes 0 to 3 validate, and node 4 + i is the sentry of a hidden validator i. The rest all link to each other.
struct Net {
    kit: Kit,
    chain: Arc<Chain>,
    checker: Checker,
    nodes: BTreeMap<u8, Machines>,
    queue: VecDeque<(u8, Envelope)>,
    now: Now,
    heights: BTreeMap<Hash, Height>,
    committed: BTreeMap<u8, usize>,
    /// Every message delivered: from whom, to whom, and what.
    sent: Vec<(u8, u8, Message)>,
}

impl Net {
    fn start(spread: Spread, hidden: &[u8], down: Option<u8>) -> Self {
        let kit = Kit::new(0);
        let params = Params { spread, ..Params::default() };
        let chain = Chain::new(kit.chain.genesis().clone(), params, kit.chain.committee(), Arc::new(kit.keys.clone()));
        let (checker, heights) = (Checker::new(&chain), BTreeMap::from([(chain.genesis_hash(), Height(0))]));
        let (nodes, queue, now, committed, sent) = Default::default();
        let mut net = Self { kit, chain, checker, nodes, queue, now, heights, committed, sent };

        let sentries = hidden.iter().map(|validator| validator + VALIDATORS);
        let all = Vec::from_iter((0..VALIDATORS).chain(sentries).filter(|node| Some(*node) != down));
        for &node in &all {
            let (signer, mut out) = (net.kit.signers.get(usize::from(node)).cloned(), Outbox::default());
            let machines = Machines::recover(&net.chain, id(node), signer, Recovered::default(), &mut out).unwrap();
            net.nodes.insert(node, machines);
            net.queue.extend(out.drain().map(|envelope| (node, envelope)));
            net.queue.push_back((node, Envelope::reserved(vec![id(node ^ VALIDATORS)])));
            let is_linked = |peer: &&u8| {
                **peer == node ^ VALIDATORS || (**peer != node && !hidden.contains(peer) && !hidden.contains(&node))
            };
            net.queue.extend(all.iter().filter(is_linked).map(|peer| (node, Envelope::connected(id(*peer)))));
        }
        net.settle();
        // A hidden validator has no quorum of peers to ask what it signed, so it has to wait.
        net.tick(MachineId::PeerManager, 10_000);
        net
    }

    fn tick(&mut self, machine: MachineId, later_ms: u64) {
        self.now = Now { monotonic_ms: self.now.monotonic_ms + later_ms, unix_ms: self.now.unix_ms + later_ms };
        for (node, machines) in &mut self.nodes {
            let mut out = Outbox::default();
            machines.tick(machine, self.now, &mut out);
            self.queue.extend(out.drain().map(|envelope| (*node, envelope)));
        }
        self.settle();
    }

    fn settle(&mut self) {
        while let Some((node, envelope)) = self.queue.pop_front() {
            let mut out = Outbox::default();
            let for_host = self.nodes.get_mut(&node).unwrap().deliver(self.now, envelope, &mut out);
            self.queue.extend(out.drain().map(|envelope| (node, envelope)));
            let answer = for_host.and_then(|request| self.serve(node, request));
            self.queue.extend(answer.map(|envelope| (node, envelope)));
        }
    }

    fn serve(&mut self, node: u8, request: Envelope) -> Option<Envelope> {
        match request {
            Envelope::Network(transmit) => {
                let message = Message::from_bytes(&transmit.bytes).unwrap();
                transmit.peers.iter().for_each(|peer| self.send(node, peer.0[0], &message));
                None
            }
            Envelope::Executor(ExecutorRequest::Build { parent, claim, .. }) => {
                // Too large to go along with its header as a matter of course.
                let body = Body::decode(&mut &vec![Extrinsic::from_content(&[7; 5000])].encode()[..]).unwrap();
                let (number, digest) = (self.heights[&parent].next(), Digest { logs: vec![claim.into()] });
                let header =
                    Header { parent_hash: parent, number, state_root: parent, extrinsics_root: body.root(), digest };
                Some(Envelope::block_built(claim, Some(Block { header, body })))
            }
            Envelope::Executor(ExecutorRequest::Check(block)) => {
                self.heights.insert(block.header.hash(), block.header.number);
                Some(Envelope::block_checked(block.header.hash(), Ok(())))
            }
            Envelope::Executor(ExecutorRequest::Commit(blocks)) => {
                *self.committed.entry(node).or_default() += blocks.len();
                None
            }
            Envelope::Store(StoreRequest::WriteRecord { then, .. }) => then.map(|then| *then),
            Envelope::Store(StoreRequest::SaveBlock { then, .. } | StoreRequest::Accept { then, .. }) => Some(*then),
            _ => None,
        }
    }

    fn send(&mut self, from: u8, to: u8, message: &Message) {
        self.queue.push_back((to, self.checker.check(id(from), &message.to_bytes()).unwrap()));
        self.sent.push((from, to, message.clone()));
    }

    /// The validators whose shares `node` has been sent.
    fn shares_sent_to(&self, node: u8) -> Vec<u16> {
        let shares = self.sent.iter().filter(|(_, to, _)| *to == node).flat_map(|(.., message)| match message {
            Message::Shares { shares, .. } => &shares[..],
            _ => &[],
        });
        shares.map(|(validator, _)| validator.0).collect()
    }
}

#[test]
fn each_block_is_final_within_its_slot_whoever_is_hidden() {
    let layouts: [(&[u8], _); 5] =
        [(&[3], None), (&[2, 3], None), (&[0, 1, 2, 3], None), (&[3], Some(0)), (&[0, 1, 2, 3], Some(1))];
    for spread in Spread::ALL {
        for (hidden, down) in layouts {
            let (mut net, mut blocks) = (Net::start(spread, hidden, down), 0);
            for _ in 0..8 {
                net.tick(MachineId::LeaderScheduler, net.chain.params().slot_ms);
                let leader = net.chain.committee().in_turn(net.chain.params().slot_at(net.now.unix_ms).0);
                blocks += usize::from(Some(leader.0 as u8) != down);
                for validator in (0..VALIDATORS).filter(|node| Some(*node) != down) {
                    let committed = net.committed.get(&validator).copied().unwrap_or(0);
                    assert_eq!(
                        committed, blocks,
                        "validator {validator} in {spread:?}: {hidden:?} hidden, {down:?} down"
                    );
                }
            }
        }
    }
}

#[test]
fn a_block_is_passed_on_once_and_only_to_or_for_the_ward() {
    let mut net = Net::start(Spread::Mesh, &[3], None);
    let (genesis, slot) = (net.chain.genesis().clone(), net.chain.params().slot_at(net.now.unix_ms).0);
    let mut recipients = |slot, tag| {
        let block = Message::Block(Block { header: net.kit.child(&genesis, slot, tag), body: Body::default() });
        net.sent.clear();
        net.send(0, 7, &block);
        net.settle();
        Vec::from_iter(net.sent.iter().filter(|(from, _, message)| *from == 7 && *message == block).map(|sent| sent.1))
    };
    assert_eq!(recipients(slot + 4, 0), [3]);
    assert_eq!([recipients(slot + 4, 0), recipients(slot + 4, 1), recipients(slot + 400, 0)], [[0u8; 0]; 3]);
    assert_eq!(recipients(slot + 3, 0), [1, 2, 3], "the ward's own");
}

#[test]
fn coin_shares_pass_once_each_way_and_a_sentry_asks_for_those_it_lacks() {
    let mut net = Net::start(Spread::Mesh, &[3], None);
    let round = (1..).map(Round).find(|round| crate::rules::is_coin_round(*round)).unwrap();
    net.send(3, 7, &Message::Request(Request::Shares(round)));
    net.settle();
    net.tick(MachineId::CommonCoin, 0);
    assert!(net.sent.contains(&(7, 0, Message::Request(Request::Shares(round)))));

    for validator in [0, 3, 0, 3] {
        let share = net.kit.signers[usize::from(validator)].share(&net.chain.coin_message(round));
        net.send(validator, 7, &Message::Shares { round, shares: vec![(ValidatorIndex(validator.into()), share)] });
        net.settle();
    }
    assert_eq!([3, 1].map(|node| net.shares_sent_to(node)), [[0], [3]]);
}
