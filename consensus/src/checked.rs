//! Votes and headers that are known to be properly signed, so that the machines cannot be handed any other kind.

use std::ops::Deref;
use std::sync::Arc;

use runoff_primitives::{Hash, Header, Height, Slot, ValidatorIndex};

use crate::wire::{Ballot, SentVote, VoteId};

pub(crate) type VoteRef = Arc<CheckedVote>;
pub(crate) type HeaderRef = Arc<CheckedHeader>;

#[derive(Debug)]
pub(crate) struct CheckedVote {
    pub(crate) hash: Hash,
    pub(crate) sent: SentVote,
}

impl CheckedVote {
    /// For a vote that this node signed, or read back from its own disk.
    pub(crate) fn trusted(sent: SentVote, genesis: Hash) -> VoteRef {
        Arc::new(Self { hash: sent.vote.ballot.hash(genesis), sent })
    }

    pub(crate) fn id(&self) -> VoteId {
        VoteId { round: self.round, voter: self.voter, hash: self.hash }
    }

    pub(crate) fn opening_hash(&self) -> Hash {
        self.sent.vote.ballot.opening_hash(self.hash)
    }
}

impl Deref for CheckedVote {
    type Target = Ballot;

    fn deref(&self) -> &Ballot {
        &self.sent.vote.ballot
    }
}

#[derive(Debug)]
pub(crate) struct CheckedHeader {
    pub(crate) hash: Hash,
    pub(crate) slot: Slot,
    /// None only for genesis.
    pub(crate) author: Option<ValidatorIndex>,
    pub(crate) header: Header,
}

impl CheckedHeader {
    /// For a header whose seal was checked, or that this node sealed or read back from its own disk.
    pub(crate) fn trusted(header: Header) -> HeaderRef {
        let author = header.claim().map(|claim| claim.author);
        Arc::new(Self { hash: header.hash(), slot: header.slot(), author, header })
    }

    pub(crate) fn height(&self) -> Height {
        self.header.number
    }

    pub(crate) fn parent(&self) -> Hash {
        self.header.parent_hash
    }
}
