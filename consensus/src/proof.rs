//! Finality proofs.

use std::collections::BTreeSet;

use parity_scale_codec::{Decode, Encode};
use runoff_primitives::{Hash, Header, Round, ValidatorIndex};

use crate::wire::Vote;
use crate::{BitSet, Chain};

/// Shows anyone who knows the validators' keys that a block is accepted.
#[derive(Clone, Debug, PartialEq, Eq, Encode, Decode)]
pub struct FinalityProof {
    /// The accepted block.
    pub header: Header,
    /// The headers between it and the blocks that the votes certify, parents first.
    pub descendants: Vec<Header>,
    /// A quorum of opening votes of one round, each certifying the block or one of those descendants.
    pub votes: Vec<Vote>,
}

/// Why a finality proof proves nothing.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
#[allow(missing_docs, reason = "each message says it")]
pub enum ProofError {
    #[error("it has {found} votes, and a quorum is {quorum}")]
    TooFewVotes { found: usize, quorum: usize },
    #[error("its votes are of different rounds")]
    MixedRounds,
    #[error("validator {0} votes in it twice")]
    RepeatedVoter(ValidatorIndex),
    #[error("header {0} does not descend from the block")]
    StrayHeader(Hash),
    #[error("header {0} is repeated, or leads to no block that a vote certifies")]
    NeedlessHeader(Hash),
    #[error("the vote of validator {0} does not certify the block or a descendant")]
    NotCertified(ValidatorIndex),
    #[error("the vote of validator {0} has a bad signature")]
    Signature(ValidatorIndex),
}

impl FinalityProof {
    /// The round in which the block was accepted.
    pub fn round(&self) -> Round {
        self.votes.first().map_or(Round(0), |vote| vote.ballot.round)
    }

    /// Checks that [`Self::header`] is accepted on `chain`.
    pub fn verify(&self, chain: &Chain) -> Result<(), ProofError> {
        let committee = chain.committee();
        if self.votes.len() < committee.quorum() {
            return Err(ProofError::TooFewVotes { found: self.votes.len(), quorum: committee.quorum() });
        }
        let mut branch = BTreeSet::from([self.header.hash()]);
        for header in &self.descendants {
            if !branch.contains(&header.parent_hash) {
                return Err(ProofError::StrayHeader(header.hash()));
            }
            if !branch.insert(header.hash()) {
                return Err(ProofError::NeedlessHeader(header.hash()));
            }
        }
        // Proofs are stored and served on, so nobody may pad one with what no validator signed.
        let certified = self.votes.iter().filter_map(|vote| vote.ballot.certifies());
        let needed = BTreeSet::from_iter(certified.chain(self.descendants.iter().map(|header| header.parent_hash)));
        if let Some(padding) = self.descendants.iter().map(Header::hash).find(|hash| !needed.contains(hash)) {
            return Err(ProofError::NeedlessHeader(padding));
        }
        let mut voters = BitSet::default();
        for Vote { ballot, signature } in &self.votes {
            let voter = ballot.voter;
            if ballot.round != self.round() {
                return Err(ProofError::MixedRounds);
            }
            if !ballot.certifies().is_some_and(|block| branch.contains(&block)) {
                return Err(ProofError::NotCertified(voter));
            }
            if !voters.insert(voter.get()) {
                return Err(ProofError::RepeatedVoter(voter));
            }
            let message = ballot.message(chain.genesis_hash());
            if !committee.contains(voter) || !chain.verifier().verify(voter, &message, signature) {
                return Err(ProofError::Signature(voter));
            }
        }
        Ok(())
    }
}
