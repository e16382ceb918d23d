//! The messages between nodes: a version byte, then SCALE.

mod bloom;
mod vote;

use bytes::Bytes;
use parity_scale_codec::{Compact, Decode, DecodeAll, Encode};
use runoff_primitives::{Block, Hash, Header, Height, Round, ValidatorIndex};

pub use bloom::Bloom;
pub use vote::{Ballot, Basis, Opening, SentVote, Vote, VoteId, links_digest};

use crate::crypto::{CoinShare, Signature};
use crate::{BitSet, FinalityProof, Lane, Rejection};

/// The first byte of every message.
pub const VERSION: u8 = 1;
/// The most headers in one message.
pub const MAX_HEADERS: usize = 256;
/// The most votes in one message.
pub const MAX_VOTES: usize = crate::MAX_VALIDATORS;
/// The most bytes in one header.
pub(crate) const MAX_HEADER_BYTES: usize = 1024;

/// One message. Nothing in it has been checked.
#[derive(Clone, Debug, PartialEq, Eq, Encode, Decode)]
#[allow(missing_docs, reason = "the variants say what their fields are")]
pub enum Message {
    /// Where the sender stands. Sent on connecting, and from time to time.
    #[codec(index = 0)]
    Status(Status),
    /// Votes, whoever signed them.
    #[codec(index = 1)]
    Votes { delivery: Delivery, votes: Vec<SentVote> },
    /// The hashes that `vote` links, in the order of their voters.
    #[codec(index = 2)]
    Links { vote: VoteId, links: Vec<Hash> },
    /// A whole block.
    #[codec(index = 3)]
    Block(Block),
    /// A header, then its parent, and so on down.
    #[codec(index = 4)]
    Headers(Vec<Header>),
    /// The answer to [`Request::Proof`].
    #[codec(index = 5)]
    Proof(FinalityProof),
    /// At most f + 1 shares of the coin of `round`.
    #[codec(index = 6)]
    Shares { round: Round, shares: Vec<(ValidatorIndex, CoinShare)> },
    /// The answer to [`Request::Signed`].
    #[codec(index = 7)]
    Signed { vote: Option<Box<SentVote>>, header: Option<Header> },
    /// A question. One that the receiver cannot answer gets no reply.
    #[codec(index = 8)]
    Request(Request),
}

/// Why votes are being sent.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Encode, Decode)]
pub enum Delivery {
    /// They are new.
    #[codec(index = 0)]
    Fresh,
    /// The receiver is to collect the last one's round.
    #[codec(index = 1)]
    ToCollector,
    /// A collector is sending them to everyone.
    #[codec(index = 2)]
    Bundle,
    /// The receiver asked for them.
    #[codec(index = 3)]
    Reply,
}

/// Where a node stands.
#[derive(Clone, Debug, PartialEq, Eq, Encode, Decode)]
pub struct Status {
    /// If the sender is a validator: which, and its signature on the sender's peer id.
    pub validator: Option<(ValidatorIndex, Signature)>,
    /// The height up to which it can serve blocks and proofs.
    pub accepted: Height,
    /// Its highest round with a quorum of admissible votes.
    pub quorum: Round,
    /// The voters from which it has an admissible vote in that round.
    pub voters: BitSet,
    /// The same for the round after.
    pub next_voters: BitSet,
}

/// A question to a peer.
#[derive(Clone, Debug, PartialEq, Eq, Encode, Decode)]
#[allow(missing_docs, reason = "the variants say what their fields are")]
pub enum Request {
    /// The votes of `round`, except those of the voters in `have`.
    #[codec(index = 0)]
    Round { round: Round, have: BitSet },
    /// These votes: at most N.
    #[codec(index = 1)]
    Votes(Vec<VoteId>),
    /// The hashes that this vote links.
    #[codec(index = 2)]
    Links(VoteId),
    /// The header `hash`, and its ancestors of heights greater than `above`.
    #[codec(index = 3)]
    Headers { hash: Hash, above: Height },
    /// The block with this hash.
    #[codec(index = 4)]
    Block(Hash),
    /// A finality proof for a height not far over `above`.
    #[codec(index = 5)]
    Proof { above: Height },
    /// Shares of the coin of this round.
    #[codec(index = 6)]
    Shares(Round),
    /// The latest vote and header that this validator is known to have signed.
    #[codec(index = 7)]
    Signed(ValidatorIndex),
}

impl Message {
    /// The bytes that go on the wire.
    pub fn to_bytes(&self) -> Bytes {
        (VERSION, self).encode().into()
    }

    /// Reads the bytes of exactly one message.
    pub fn from_bytes(bytes: &[u8]) -> Result<Self, Rejection> {
        match bytes.split_first() {
            Some((&VERSION, mut rest)) => Ok(Self::decode_all(&mut rest)?),
            Some((&version, _)) => Err(Rejection::Version(version)),
            None => Err(Rejection::Undecodable("it is empty".into())),
        }
    }

    /// The stream that it takes.
    pub fn lane(&self) -> Lane {
        match self {
            Self::Block(_) | Self::Headers(_) | Self::Proof(_) => Lane::Blocks,
            _ => Lane::Votes,
        }
    }
}

/// What the first bytes of a message say of the rest, which can then be refused before it costs anything.
pub(crate) enum Outline<'a> {
    Votes(usize),
    Block { header: Header, body: &'a [u8] },
    Headers(usize),
    Other(Lane),
}

impl<'a> Outline<'a> {
    /// The numbers are the indices of [`Message`].
    pub(crate) fn of(bytes: &'a [u8]) -> Result<Self, Rejection> {
        let count = |mut list: &[u8]| Compact::<u32>::decode(&mut list).map(|count| count.0 as usize);
        Ok(match bytes {
            [VERSION, 1, _delivery, votes @ ..] => Self::Votes(count(votes)?),
            [VERSION, 3, block @ ..] => {
                let mut rest = block;
                Self::Block { header: Header::decode(&mut rest)?, body: rest }
            }
            [VERSION, 4, headers @ ..] => Self::Headers(count(headers)?),
            [VERSION, 5, ..] => Self::Other(Lane::Blocks),
            _ => Self::Other(Lane::Votes),
        })
    }

    pub(crate) fn lane(&self) -> Lane {
        match self {
            Self::Votes(_) => Lane::Votes,
            Self::Block { .. } | Self::Headers(_) => Lane::Blocks,
            Self::Other(lane) => *lane,
        }
    }
}
