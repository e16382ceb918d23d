//! A crowd floods a validator that the chain cannot do without, with messages that are all well formed.

use std::collections::BTreeSet;
use std::sync::atomic::AtomicBool;
use std::thread;
use std::time::{Duration, Instant};

use runoff_consensus::BitSet;
use runoff_consensus::wire::{MAX_VOTES, Request, Status};

use super::*;
use crate::harness::PATIENCE;

/// More than the node has places for.
const CROWD: usize = 40;
/// The crowd's permits come to 64 MiB, and the rest is for what the allocator keeps.
const MAX_GROWTH_KIB: u64 = 256 << 10;

/// Everything that the crowd sends, again and again.
fn ammunition(traitor: &dyn Signer, genesis: Hash, block: Hash) -> Vec<Bytes> {
    // More than the node remembers as checked: rivals in one round, and votes for rounds far ahead.
    let vote = |n: u64| {
        let made_up = sha256(&[&n.to_le_bytes()]);
        let voters = BitSet::from_iter(0..3);
        let basis = Basis::Opening(Opening { voters, digest: made_up, certifies: None, stalled: false, coin: None });
        let round = Round(if n.is_multiple_of(2) { 2 + n % 40 } else { n << 20 });
        let ballot = Ballot { voter: traitor.index(), round, block: made_up, basis };
        SentVote { vote: ballot.sign(genesis, traitor), filter: None }
    };
    let votes = Vec::from_iter((0..MAX_VOTES as u64).map(vote));
    let batches =
        [&votes[..], &votes[..1]].map(|votes| Message::Votes { delivery: Delivery::Fresh, votes: votes.into() });
    let (voters, next_voters) = (BitSet::from_iter(0..4), BitSet::from_iter(0..4));
    let boast = Status { validator: None, accepted: Height(u64::MAX), quorum: Round(u64::MAX), voters, next_voters };
    let questions = [
        Request::Block(block),
        Request::Headers { hash: block, above: Height(0) },
        Request::Proof { above: Height(0) },
    ];
    let others =
        [Message::Status(boast), Message::Headers(Vec::new())].into_iter().chain(questions.map(Message::Request));
    others.chain(batches).map(|message| message.to_bytes()).collect()
}

/// Ends the flood even if the test panics.
struct Ceasefire<'a>(&'a AtomicBool);

impl Drop for Ceasefire<'_> {
    fn drop(&mut self) {
        self.0.store(true, Ordering::Relaxed);
    }
}

/// The most that a process has had resident, in KiB.
fn peak_memory(process: u32) -> u64 {
    let status = std::fs::read_to_string(format!("/proc/{process}/status")).unwrap();
    let line = status.lines().find_map(|line| line.strip_prefix("VmHWM:")).unwrap();
    line.trim_end_matches("kB").trim().parse().unwrap()
}

fn linked_to_first(chain: &Chain) -> BTreeSet<String> {
    let peers = chain.rpc(0).call("system_peers", json!([]));
    peers.as_array().unwrap().iter().map(|peer| peer["peerId"].to_string()).collect()
}

#[test]
fn finality_links_and_memory_outlast_a_crowd_that_floods_and_boasts() {
    let (mut chain, spec, traitor) = chain_with_a_traitor();
    let node = chain.rpc(0);
    let (genesis, validators) = (node.block_hash(0), linked_to_first(&chain));
    let messages = ammunition(&*traitor, genesis, node.block_hash(1));
    let process = chain.node(0).process.id();
    let memory = || peak_memory(process);
    let (memory_before, is_over) = (memory(), AtomicBool::new(false));
    let mut crowd = Vec::from_iter((0..CROWD).map(|_| Peer::dial(&spec, genesis)));

    thread::scope(|scope| {
        let _ceasefire = Ceasefire(&is_over);
        scope.spawn(|| {
            let start = Instant::now();
            while !is_over.load(Ordering::Relaxed) && start.elapsed() < 2 * PATIENCE {
                for peer in &mut crowd {
                    messages.iter().for_each(|message| _ = peer.send(Channel::Votes, message.clone()));
                }
                thread::sleep(Duration::from_millis(50));
            }
        });
        let waiting = || node.metric("runoff_network_incoming_queue_bytes{channel=\"votes\"}").unwrap();
        wait_until("the flood to back up", || waiting() > f64::from(32 << 20));
        let start = Instant::now();
        for _ in 0..5 {
            node.transfer("//Alice", "//Bob", 1).succeeds();
            assert!(linked_to_first(&chain).is_superset(&validators));
            assert!(memory() - memory_before < MAX_GROWTH_KIB, "{} KiB, from {memory_before}", memory());
        }
        println!("five transfers took {:?}, and memory grew by {} KiB", start.elapsed(), memory() - memory_before);
        assert_eq!(node.metric("runoff_faults_total{kind=\"rejected_message\"}"), Some(0.0));

        // With every place taken, a validator still gets back in.
        chain.kill([1]);
        chain.start_nodes([1]);
        assert_goes_on(&chain);
    });
}
