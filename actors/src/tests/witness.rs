//! What the world has learnt from a validator on a fragile disk, and what a validator signs.

use std::sync::{Arc, Mutex};

use parity_scale_codec::DecodeAll;
use runoff_consensus::crypto::{CoinShare, Signature, Signer};
use runoff_consensus::wire::{Ballot, Message, Request, Vote};
use runoff_fragile_disk::FragileDisk;
use runoff_network::{Channel, Event, Events, Network};
use runoff_primitives::ValidatorIndex;
use runoff_storage::Disk;
use tokio::sync::broadcast;

use super::*;
use crate::AcceptedBlock;

/// With journals so short that they fill up within a few blocks.
pub(super) fn start_on(disk: &FragileDisk, config: NodeConfig) -> Result<Node, NodeError> {
    Node::start_on(Disk::from_backends(|kind| disk.file(kind as usize)).with_journal_pages(4), config)
}

/// A peer that tells a node nothing, and a client of that node. With each thing that it learns, it notes how many
/// operations the node's disk has made.
pub(super) struct Witness {
    disk: FragileDisk,
    network: Network,
    events: Events,
    blocks: broadcast::Receiver<Arc<AcceptedBlock>>,
    pub(super) votes: Vec<(usize, Vote)>,
    pub(super) headers: Vec<Header>,
    pub(super) shown: Vec<(usize, Arc<AcceptedBlock>)>,
}

impl Witness {
    pub(super) async fn of(node: &Node, disk: &FragileDisk) -> Self {
        let client = node.client();
        let config = network(client.genesis_hash(), 9, vec![client.network().address()]);
        let (network, mut events) = Network::start(config).unwrap();
        // The node's first message shows that its consensus knows of the link.
        while !matches!(in_time("a link", events.recv()).await, Some(Event::Message { channel: Channel::Votes, .. })) {}
        let (disk, blocks) = (disk.clone(), client.subscribe());
        Self { disk, network, events, blocks, votes: vec![], headers: vec![], shown: vec![] }
    }

    /// Takes notes until `work` ends.
    pub(super) async fn during<T>(&mut self, work: impl Future<Output = T>) -> T {
        let mut work = std::pin::pin!(work);
        loop {
            tokio::select! {
                biased;
                Some(event) = self.events.recv() => match consensus_message(event) {
                    Some(Message::Votes { votes, .. }) => {
                        self.votes.extend(votes.into_iter().map(|sent| (self.disk.operations(), sent.vote)));
                    }
                    Some(Message::Block(block)) => self.headers.push(block.header),
                    _ => {}
                },
                Ok(block) = self.blocks.recv() => self.shown.push((self.disk.operations(), block)),
                outcome = &mut work => return outcome,
            }
        }
    }

    /// Asks the node for the last vote of the first validator.
    pub(super) async fn last_vote_of(&mut self, node: &Node) -> Option<Vote> {
        let question = Message::Request(Request::Signed(ValidatorIndex(0))).to_bytes();
        self.network.send(node.client().network().address().peer, Channel::Votes, question);
        loop {
            let event = in_time("an answer", self.events.recv()).await.unwrap();
            if let Some(Message::Signed { vote, .. }) = consensus_message(event) {
                return vote.map(|sent| sent.vote);
            }
        }
    }
}

fn consensus_message(event: Event) -> Option<Message> {
    let Event::Message { channel: Channel::Votes | Channel::Blocks, bytes, .. } = event else { return None };
    Some(Message::from_bytes(&bytes).unwrap())
}

/// Notes each vote as it is signed, whether or not it is ever sent.
pub(super) struct WatchedSigner {
    signer: Arc<dyn Signer>,
    ballots: Mutex<Vec<Ballot>>,
}

impl WatchedSigner {
    pub(super) fn put_into(config: &mut NodeConfig) -> Arc<Self> {
        let watched = Arc::new(Self { signer: config.signer.take().unwrap(), ballots: Mutex::default() });
        config.signer = Some(watched.clone());
        watched
    }

    pub(super) fn ballots(&self) -> Vec<Ballot> {
        self.ballots.lock().unwrap().clone()
    }
}

impl Signer for WatchedSigner {
    fn index(&self) -> ValidatorIndex {
        self.signer.index()
    }

    fn sign(&self, message: &[u8]) -> Signature {
        if let Some(mut rest) = message.strip_prefix(b"runoff/vote") {
            let (_genesis, _epoch, ballot) = <(Hash, u64, Ballot)>::decode_all(&mut rest).unwrap();
            self.ballots.lock().unwrap().push(ballot);
        }
        self.signer.sign(message)
    }

    fn share(&self, message: &[u8]) -> CoinShare {
        self.signer.share(message)
    }
}
