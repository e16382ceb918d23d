//! Votes as they are signed and sent.

use parity_scale_codec::{Decode, Encode};
use runoff_primitives::{Hash, Round, ValidatorIndex, sha256};

use super::Bloom;
use crate::chain::Purpose;
use crate::crypto::{Coin, Signature, Signer};
use crate::rules::is_coin_round;
use crate::{BitSet, Committee};

/// What a vote says: all that its signature and its hash cover, besides the chain.
#[derive(Clone, Debug, PartialEq, Eq, Encode, Decode)]
pub struct Ballot {
    /// Who votes.
    pub voter: ValidatorIndex,
    /// In which round.
    pub round: Round,
    /// For which block.
    pub block: Hash,
    /// On what grounds.
    pub basis: Basis,
}

/// What a vote rests on.
#[derive(Clone, Debug, PartialEq, Eq, Encode, Decode)]
pub enum Basis {
    /// It opens its round.
    #[codec(index = 0)]
    Opening(Opening),
    /// It carries its voter's opening vote, which has this hash, on to a later block.
    #[codec(index = 1)]
    Extension(Hash),
}

/// The part of an opening vote that its extensions inherit.
#[derive(Clone, Debug, PartialEq, Eq, Encode, Decode)]
pub struct Opening {
    /// The voters whose votes of the round before it links.
    pub voters: BitSet,
    /// [`links_digest`] of those votes.
    pub digest: Hash,
    /// The highest block that a quorum of the links support; none in the quiet rounds of the fallback.
    pub certifies: Option<Hash>,
    /// Whether the voter has accepted nothing new for more than W rounds.
    pub stalled: bool,
    /// The round's coin, when the coin rule applies.
    pub coin: Option<Coin>,
}

/// SHA-256 of the hashes of linked votes, in the order of their voters.
pub fn links_digest(links: &[Hash]) -> Hash {
    let mut joined = Vec::with_capacity(links.len() * 32);
    for link in links {
        joined.extend_from_slice(&link.0);
    }
    sha256(&[&joined])
}

impl Ballot {
    /// The bytes that are signed on the chain `genesis`.
    pub(crate) fn message(&self, genesis: Hash) -> Vec<u8> {
        Purpose::Vote.message(genesis, self)
    }

    /// The vote's hash on the chain `genesis`.
    pub fn hash(&self, genesis: Hash) -> Hash {
        sha256(&[&self.message(genesis)])
    }

    /// Signs this on the chain `genesis`.
    pub fn sign(self, genesis: Hash, signer: &dyn Signer) -> Vote {
        Vote { signature: signer.sign(&self.message(genesis)), ballot: self }
    }

    /// What it holds as an opening vote, if it is one.
    pub fn opening(&self) -> Option<&Opening> {
        match &self.basis {
            Basis::Opening(opening) => Some(opening),
            Basis::Extension(_) => None,
        }
    }

    /// The hash of the opening vote that this is, or extends.
    pub(crate) fn opening_hash(&self, own_hash: Hash) -> Hash {
        match self.basis {
            Basis::Opening(_) => own_hash,
            Basis::Extension(opening) => opening,
        }
    }

    /// The block that it certifies itself, which an extension never does.
    pub fn certifies(&self) -> Option<Hash> {
        self.opening()?.certifies
    }

    /// The blocks whose headers are needed to judge it.
    pub(crate) fn named_blocks(&self) -> impl Iterator<Item = Hash> + use<> {
        [self.block].into_iter().chain(self.certifies())
    }

    /// Whether it has the shape of a vote, as far as that shows without any other vote.
    pub(crate) fn is_well_formed(&self, committee: Committee) -> bool {
        let opening_fits = |opening: &Opening| {
            let links_fit = match self.round {
                Round(1) => opening.voters.is_empty() && opening.digest == links_digest(&[]),
                _ => opening.voters.len() >= committee.quorum() && opening.voters.end() <= committee.size(),
            };
            links_fit && (opening.coin.is_none() || is_coin_round(self.round))
        };
        committee.contains(self.voter) && self.round >= Round(1) && self.opening().is_none_or(opening_fits)
    }
}

/// A signed vote. Nothing about it has been checked.
#[derive(Clone, Debug, PartialEq, Eq, Encode, Decode)]
pub struct Vote {
    /// What it says.
    pub ballot: Ballot,
    /// The voter's signature.
    pub signature: Signature,
}

/// A vote on its way.
#[derive(Clone, Debug, PartialEq, Eq, Encode, Decode)]
pub struct SentVote {
    /// The vote.
    pub vote: Vote,
    /// The filter of its links, when some link is not its voter's only vote in that round.
    pub filter: Option<Bloom>,
}

/// Names a vote.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Encode, Decode)]
pub struct VoteId {
    /// Its round.
    pub round: Round,
    /// Its voter.
    pub voter: ValidatorIndex,
    /// Its hash.
    pub hash: Hash,
}
