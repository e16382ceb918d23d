//! Liars: honest machines behind a filter that drops, rewrites and invents messages with the liar's own key.
//!
//! Liars see every block and vote the moment that it is sent, and all favour the same half of the nodes.

mod blocks;
mod votes;

use std::collections::{BTreeMap, BTreeSet};
use std::sync::Arc;

use rand::RngExt;
use rand::seq::IndexedRandom;
use rand_chacha::ChaCha8Rng;
use runoff_consensus::crypto::Signer;
use runoff_consensus::wire::{Delivery, MAX_HEADERS, Message, Request, Status};
use runoff_consensus::{Chain, Transmit};
use runoff_primitives::{Hash, Round};

use crate::NodeId;
use crate::archive::Archive;
use crate::network::peer_id;

macro_rules! lies {
    ($($(#[$doc:meta])* $lie:ident = $name:literal,)*) => {
        /// One way to lie. A liar can combine any of them.
        #[derive(Clone, Copy, Debug, PartialEq, Eq)]
        pub enum Lie {
            $($(#[$doc])* $lie,)*
        }

        impl Lie {
            /// All of them.
            pub const ALL: &[Self] = &[$(Self::$lie,)*];

            /// Its name on the command line.
            pub const fn name(self) -> &'static str {
                match self {
                    $(Self::$lie => $name,)*
                }
            }
        }
    };
}

lies! {
    /// Stays connected and says nothing.
    Silent = "silent",
    /// Does everything but vote.
    Abstain = "abstain",
    /// Runs as two honest copies, which any partition puts on different sides.
    Twins = "twins",
    /// Gives each half a different compliant vote: two opening votes, or extensions onto rival blocks.
    DoubleVote = "double-vote",
    /// Tells each honest validator that it agrees, with a copy of that validator's own vote.
    Echo = "echo",
    /// Says `stalled` when honest validators do not, and the reverse.
    FalseStalled = "false-stalled",
    /// Votes with a wrong block, certificate, coin or links.
    NonCompliant = "non-compliant",
    /// Votes for, and certifies, long-accepted blocks and forks from them.
    OldBlocks = "old-blocks",
    /// In fallback, votes for a block whose body nobody can get, in the hope that the coin elects it.
    WithholdElectable = "withhold-electable",
    /// Sends each vote to one node only, and answers no request for votes.
    WithholdVotes = "withhold-votes",
    /// Gives each half a different block for its slot.
    DoubleBlock = "double-block",
    /// Proposes blocks that do not execute, and extends votes onto such blocks.
    InvalidBlocks = "invalid-blocks",
    /// Sends each body to one node only and the header to the rest, and answers no request for bodies.
    WithholdBodies = "withhold-bodies",
    /// Never sends a coin share.
    WithholdShares = "withhold-shares",
    /// Sends its share of another round's coin.
    BadShares = "bad-shares",
    /// Claims to be far ahead, to draw requests that it cannot answer.
    FalseStatus = "false-status",
    /// Sends heaps of votes that need more votes, votes and blocks from the future, requests and junk.
    Flood = "flood",
    /// Now and then votes for the top of a chain of more headers than it may have fetched.
    LongChains = "long-chains",
}

impl std::str::FromStr for Lie {
    type Err = String;

    fn from_str(name: &str) -> Result<Self, String> {
        Self::ALL.iter().copied().find(|lie| lie.name() == name).ok_or_else(|| {
            let names = Vec::from_iter(Self::ALL.iter().map(|lie| lie.name()));
            format!("{name:?} is not one of {}", names.join(", "))
        })
    }
}

/// What a liar can see and do in one step.
pub(crate) struct Plot<'a> {
    pub(crate) chain: &'a Chain,
    pub(crate) archive: &'a mut Archive,
    pub(crate) rng: &'a mut ChaCha8Rng,
    pub(crate) now_ms: u64,
    /// The highest block that any honest node accepted.
    pub(crate) accepted: Hash,
    /// Every node, split in two so that each half has half of the honest ones.
    pub(crate) halves: &'a [Vec<NodeId>; 2],
    pub(crate) sends: Vec<Transmit>,
}

impl Plot<'_> {
    fn send(&mut self, to: &[NodeId], message: &Message) {
        self.sends.push(Transmit::new(to.iter().copied().map(peer_id).collect(), message));
    }

    fn everyone(&self) -> Vec<NodeId> {
        self.halves.concat()
    }

    fn one_of(&mut self, nodes: &[NodeId]) -> Vec<NodeId> {
        Vec::from_iter(nodes.choose(self.rng).copied())
    }
}

pub(crate) struct Liar {
    signer: Arc<dyn Signer>,
    lies: Vec<Lie>,
    /// The latest round in which it has overheard an honest vote.
    round: Round,
    /// The latest round in which that vote certified a block. The coin elects from the round after such a one.
    certifying_round: Round,
    /// The blocks that its machines know nothing of, and whether it serves each body.
    forged: BTreeMap<Hash, bool>,
    /// The proposals of its machines that it has sent on, in some form.
    proposed: BTreeSet<Hash>,
}

impl Liar {
    pub(crate) fn new(signer: Arc<dyn Signer>, lies: &[Lie]) -> Self {
        Self {
            signer,
            lies: lies.to_vec(),
            round: Round(0),
            certifying_round: Round(0),
            forged: BTreeMap::new(),
            proposed: BTreeSet::new(),
        }
    }

    pub(crate) fn tells(&self, lie: Lie) -> bool {
        self.lies.contains(&lie)
    }

    /// Decides what becomes of a message from its own machines.
    pub(crate) fn filter(&mut self, plot: &mut Plot<'_>, to: &[NodeId], message: Message) {
        match message {
            Message::Votes { delivery, votes } => self.filter_votes(plot, to, delivery, votes),
            Message::Signed { .. } if self.mutes_its_machines() => {
                plot.send(to, &Message::Signed { vote: None, header: None });
            }
            Message::Block(block) => self.filter_block(plot, to, block),
            Message::Links { .. } if self.tells(Lie::WithholdVotes) => {}
            Message::Shares { .. } if self.tells(Lie::WithholdShares) => {}
            Message::Shares { round, .. } if self.tells(Lie::BadShares) => self.send_bad_share(plot, to, round),
            Message::Status(status) if self.tells(Lie::FalseStatus) => {
                let voters = (0..plot.chain.committee().size()).collect();
                let (blocks, rounds) = (plot.rng.random_range(0..2000), plot.rng.random_range(0..50));
                let (accepted, quorum) = (status.accepted.plus(blocks), status.quorum.plus(rounds));
                plot.send(to, &Message::Status(Status { accepted, quorum, voters, ..status }));
            }
            message => plot.send(to, &message),
        }
    }

    fn send_bad_share(&self, plot: &mut Plot<'_>, to: &[NodeId], round: Round) {
        let share = self.signer.share(&plot.chain.coin_message(round.next()));
        plot.send(to, &Message::Shares { round, shares: vec![(self.signer.index(), share)] });
    }

    /// Answers for what it forged. Its machines get the request too.
    pub(crate) fn answer(&self, plot: &mut Plot<'_>, asker: NodeId, request: &Request) {
        let (archive, own) = (&*plot.archive, self.signer.index());
        let serves_votes = !self.tells(Lie::WithholdVotes);
        let answer = match *request {
            Request::Votes(ref ids) if serves_votes => {
                let votes = ids.iter().filter(|id| id.voter == own).filter_map(|id| archive.vote(*id).cloned());
                let votes = Vec::from_iter(votes);
                (!votes.is_empty()).then_some(Message::Votes { delivery: Delivery::Reply, votes })
            }
            Request::Links(vote) if serves_votes && vote.voter == own => {
                archive.vote(vote).and_then(|sent| archive.links(sent)).map(|links| Message::Links { vote, links })
            }
            Request::Headers { hash, above } if self.forged.contains_key(&hash) => {
                let headers = archive.ancestry(hash).map(|known| &known.block.header).take(MAX_HEADERS).enumerate();
                let wanted = headers.take_while(|(nth, header)| *nth == 0 || header.number > above);
                Some(Message::Headers(wanted.map(|(_, header)| header.clone()).collect()))
            }
            Request::Block(hash) if self.forged.get(&hash) == Some(&true) && !self.tells(Lie::WithholdBodies) => {
                archive.block(hash).map(|known| Message::Block(known.block.clone()))
            }
            _ => None,
        };
        answer.into_iter().for_each(|answer| plot.send(&[asker], &answer));
    }
}
