//! What the machines ask of the world around them: a network, an executor and a store.
//!
//! The node and the simulator each provide these. Requests to the executor, and writes to one file, must be
//! carried out in the order in which they were made.

use std::collections::BTreeMap;
use std::ops::RangeInclusive;

use bytes::Bytes;
use runoff_primitives::{Block, Body, Hash, Header, Height, PeerId, Round, SlotClaim, ValidatorIndex};

use crate::wire::{MAX_HEADERS, Message};
use crate::{Envelope, FinalityProof, Offence, Violation};

/// The host's two clocks.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Now {
    /// Never goes back. Used for every timer.
    pub monotonic_ms: u64,
    /// Milliseconds after the Unix epoch. May jump; used only to tell the slot.
    pub unix_ms: u64,
}

/// Which of two streams a message takes, so that a large one never delays a vote.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Lane {
    /// Votes and other small messages.
    Votes,
    /// Blocks, headers and finality proofs.
    Blocks,
}

/// Bytes for the network. They may be lost: whatever matters is asked for again.
#[derive(Clone, Debug)]
pub struct Transmit {
    /// Who gets them.
    pub peers: Vec<PeerId>,
    /// On which stream.
    pub lane: Lane,
    /// An encoded [`Message`].
    pub bytes: Bytes,
}

impl Transmit {
    /// `message`, addressed to `peers`.
    pub fn new(peers: Vec<PeerId>, message: &Message) -> Self {
        Self { peers, lane: message.lane(), bytes: message.to_bytes() }
    }
}

/// Work for the runtime.
#[derive(Clone, Debug)]
pub enum ExecutorRequest {
    /// Build an unsealed block, and answer with [`Envelope::block_built`]. The answer holds no block if there is
    /// nothing to put in one and `allow_empty` is false, or if `parent` is no longer at hand.
    Build {
        /// The last committed block, or a block that passed its check.
        parent: Hash,
        /// The first item of the digest.
        claim: SlotClaim,
        /// Whether the chain has been idle long enough for an empty block.
        allow_empty: bool,
    },
    /// Execute a block, and answer with [`Envelope::block_checked`]. Its parent is the last committed block or
    /// was sent before; if the parent was refused, so is the child. Its seal, slot claim, size and extrinsics root are
    /// good. The node's own blocks come too.
    Check(Block),
    /// These checked blocks, oldest first, are accepted and durable: show them to clients, and forget every
    /// block that does not descend from the last.
    Commit(Vec<Hash>),
}

/// The signing record: rows that only consensus reads, in key order.
pub type Record = BTreeMap<Vec<u8>, Vec<u8>>;

/// One atomic change to the signing record. Removals come first.
#[derive(Clone, Debug, Default)]
pub struct RecordWrite {
    /// Ranges of keys to remove.
    pub remove: Vec<RangeInclusive<Vec<u8>>>,
    /// Rows to add or replace.
    pub put: Vec<(Vec<u8>, Vec<u8>)>,
}

/// Work for the disk. Each `then` must be delivered once the write is durable, and never if it fails.
#[derive(Clone, Debug)]
pub enum StoreRequest {
    /// Change the signing record.
    WriteRecord {
        /// The change.
        write: RecordWrite,
        /// What follows.
        then: Option<Box<Envelope>>,
    },
    /// Keep a valid, unaccepted block in the block log. It may be there already.
    SaveBlock {
        /// The block.
        block: Block,
        /// What follows.
        then: Box<Envelope>,
    },
    /// Atomically add saved blocks to the accepted chain, with the proof of the last. Other saved blocks of no
    /// greater height can go.
    Accept {
        /// The blocks, oldest first, starting from the child of the last accepted block.
        blocks: Vec<Hash>,
        /// The proof of the last of them.
        proof: Box<FinalityProof>,
        /// What follows.
        then: Box<Envelope>,
    },
    /// Run [`LogQuery::answer`], and transmit the answer if there is one. May be dropped under load.
    Read(LogQuery),
}

/// The block log, as far as peers can ask about it.
pub trait ChainLog {
    /// Why a read failed.
    type Error;

    /// The header of an accepted or saved block.
    fn header(&self, hash: Hash) -> Result<Option<Header>, Self::Error>;
    /// The body of an accepted or saved block.
    fn body(&self, hash: Hash) -> Result<Option<Body>, Self::Error>;
    /// The stored proof of the greatest height in `heights`.
    fn last_proof_in(&self, heights: RangeInclusive<Height>) -> Result<Option<FinalityProof>, Self::Error>;
    /// The stored proof of the least height that is `height` or more.
    fn first_proof_from(&self, height: Height) -> Result<Option<FinalityProof>, Self::Error>;
}

/// A peer's question that needs the block log, or has a large answer.
#[derive(Clone, Debug)]
pub struct LogQuery {
    pub(crate) peer: PeerId,
    pub(crate) subject: Subject,
}

#[derive(Clone, Debug)]
pub(crate) enum Subject {
    Headers {
        hash: Hash,
        above: Height,
    },
    Block(Hash),
    /// A block that is not saved yet. Encoding it is no work for the machines' thread.
    Unsaved(Box<Block>),
    Proof {
        above: Height,
    },
}

impl LogQuery {
    /// Who asks.
    pub fn peer(&self) -> PeerId {
        self.peer
    }

    /// The answer for the peer, if `log` has one.
    pub fn answer<L: ChainLog>(&self, log: &L) -> Result<Option<Transmit>, L::Error> {
        let message = match self.subject {
            Subject::Headers { mut hash, above } => {
                let mut headers = Vec::new();
                while let Some(header) = log.header(hash)? {
                    let last = header.number <= above.next();
                    hash = header.parent_hash;
                    headers.push(header);
                    if last || headers.len() == MAX_HEADERS {
                        break;
                    }
                }
                (!headers.is_empty()).then_some(Message::Headers(headers))
            }
            Subject::Block(hash) => {
                log.header(hash)?.zip(log.body(hash)?).map(|(header, body)| Message::Block(Block { header, body }))
            }
            Subject::Unsaved(ref block) => Some(Message::Block(Block::clone(block))),
            Subject::Proof { above } => match log.last_proof_in(above.next()..=above.plus(MAX_HEADERS as u64))? {
                None => log.first_proof_from(above.next())?,
                near => near,
            }
            .map(Message::Proof),
        };
        Ok(message.map(|message| Transmit::new(vec![self.peer], &message)))
    }
}

/// What the disk holds when a node starts.
#[derive(Clone, Debug, Default)]
pub struct Recovered {
    /// The whole signing record.
    pub record: Record,
    /// The proof of the last accepted block, which the executor must have reached. None at genesis.
    pub accepted: Option<FinalityProof>,
    /// The saved blocks that are not accepted, in any order.
    pub saved: Vec<Block>,
}

/// How a node is doing.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct Report {
    /// The highest round with a quorum of admissible votes.
    pub round: Round,
    /// How many peers are connected.
    pub peers: usize,
    /// The height of the last committed block.
    pub committed: Height,
    /// The greatest accepted height that a proof, or more than f validators, vouch for.
    pub best_known: Height,
    /// For each validator, the round of its latest vote.
    pub last_votes: Vec<Option<Round>>,
}

/// Something that the host should know. Only `Halt` demands anything of it.
#[derive(Clone, Debug)]
#[allow(missing_docs, reason = "the variants say what their fields are")]
pub enum Notice {
    /// Sent when it changes, at most once a tick.
    Report(Report),
    /// The block `hash` has a finality proof. It is committed once it is executed and durable.
    Accepted { hash: Hash, height: Height },
    /// This node signed a vote for `block`. `switched` says that the block conflicts with that of its last vote.
    Voted { round: Round, block: Hash, extension: bool, in_fallback: bool, switched: bool },
    /// The coin of `round` became known, and elected a validator.
    CoinFlipped { round: Round, elected: ValidatorIndex },
    /// A vote broke a rule.
    NonCompliant { voter: ValidatorIndex, round: Round, violation: Violation },
    /// The runtime refused the block `hash`.
    InvalidBlock { hash: Hash, author: ValidatorIndex, reason: String },
    /// The first proof against a validator. Sent again after each restart.
    Offence(Box<Offence>),
    /// Votes of rounds below this were dropped.
    Pruned(Round),
    /// Another copy of this validator voted in `round`. The node signs nothing more, and goes on following.
    SigningStopped { round: Round },
    /// This validator may have sealed the coming slots already, when its clock was ahead. It only votes for so long.
    SlotsUsed { for_ms: u64 },
    /// The accepted chain's time is ahead of the wall clock, so slots follow the chain and run slow.
    ChainAheadOfClock { by_ms: u64 },
    /// The node must stop.
    Halt(Halt),
}

/// Why a node cannot go on.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
#[allow(missing_docs, reason = "each message says it")]
pub enum Halt {
    #[error("block {hash} at height {height} has a finality proof, but this node's runtime refuses it: {reason}")]
    AcceptedBlockInvalid { hash: Hash, height: Height, reason: String },
    #[error("blocks {ours} and {theirs} conflict and both have finality proofs, so more than f validators lied")]
    Fork { ours: Hash, theirs: Hash },
}
