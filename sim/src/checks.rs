//! What must hold at every step. None of this trusts the machines' own view of blocks or votes.

use std::collections::BTreeMap;
use std::sync::Arc;

use runoff_consensus::crypto::Verifier;
use runoff_consensus::wire::{Basis, SentVote};
use runoff_consensus::{
    BitSet, Chain, FinalityProof, Halt, Notice, OffenceError, ProofError, Rejection, Usage, Violation,
};
use runoff_primitives::{Hash, Header, Height, Round, Slot, ValidatorIndex};

use crate::NodeId;
use crate::archive::Archive;
use crate::disk::Disk;

/// A broken promise of the protocol. The first one ends a run.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
#[allow(missing_docs, reason = "each message says it")]
pub enum Failure {
    #[error("fork: node {node} accepted {block:#}, which conflicts with the accepted {rival:#}")]
    Fork { node: NodeId, block: Hash, rival: Hash },
    #[error("stall: node {node} is at height {height}, and accepted no new block within {slots} slots of healing")]
    Stall { node: NodeId, height: Height, slots: u64 },
    #[error("node {node} accepted the invalid block {block:#}")]
    InvalidAccepted { node: NodeId, block: Hash },
    #[error("node {node} stored a bad finality proof: {error}")]
    BadProof { node: NodeId, error: ProofError },
    #[error("honest validator {voter} signed a double vote in round {round}")]
    VotedTwice { voter: ValidatorIndex, round: Round },
    #[error("honest validator {leader} signed two blocks for slot {slot}")]
    ProposedTwice { leader: ValidatorIndex, slot: Slot },
    #[error("node {node} sent its {what} before that was durable")]
    SentBeforeStored { node: NodeId, what: &'static str },
    #[error("node {node} voted in round {round} for {block:#}, which it has not validated and stored")]
    VotedBlindly { node: NodeId, round: Round, block: Hash },
    #[error("node {node} condemned the vote of honest validator {voter} in round {round}: {violation}")]
    HonestVoteCondemned { node: NodeId, voter: ValidatorIndex, round: Round, violation: Violation },
    #[error("a message of honest node {node} is rejected: {rejection}")]
    HonestMessageRejected { node: NodeId, rejection: Rejection },
    #[error("node {node} reported an offence with a bad proof: {error}")]
    BadEvidence { node: NodeId, error: OffenceError },
    #[error("node {node} holds a proof against honest validator {accused}")]
    HonestAccused { node: NodeId, accused: ValidatorIndex },
    #[error("node {node} took its own vote of round {round} for that of another copy")]
    StoppedSigning { node: NodeId, round: Round },
    #[error("node {node} holds {} {} for one validator, and its limit is {}", usage.held, usage.what, usage.limit)]
    OverBudget { node: NodeId, usage: Usage },
    #[error("node {node} still allows {} {} long after healing, not {}", usage.limit, usage.what, usage.base)]
    BudgetStuck { node: NodeId, usage: Usage },
    #[error("node {node} halted: {halt}")]
    Halted { node: NodeId, halt: Halt },
    #[error("node {node} broke its contract with its host: {what}")]
    Contract { node: NodeId, what: String },
    #[error("panic: {0}")]
    Panic(String),
}

pub(crate) struct Checks {
    chain: Arc<Chain>,
    verifier: Arc<dyn Verifier>,
    /// The validators that have no excuse for signing twice: they neither lie nor have lost their disk.
    blameless: BitSet,
    liars: BitSet,
    /// The highest block that any honest node accepted.
    pub(crate) accepted: Hash,
    proposals: BTreeMap<(ValidatorIndex, Slot), Hash>,
}

impl Checks {
    pub(crate) fn new(chain: &Arc<Chain>, verifier: Arc<dyn Verifier>, liars: BitSet) -> Self {
        let blameless = (0..chain.committee().size()).filter(|validator| !liars.contains(*validator)).collect();
        let accepted = chain.genesis_hash();
        Self { chain: chain.clone(), verifier, blameless, liars, accepted, proposals: BTreeMap::new() }
    }

    pub(crate) fn excuse(&mut self, wiped: NodeId) {
        self.blameless = self.blameless.iter().filter(|validator| *validator != wiped).collect();
    }

    pub(crate) fn accepted(&mut self, node: NodeId, block: Hash, archive: &Archive) -> Result<(), Failure> {
        let known = archive.block(block).filter(|known| known.valid).ok_or(Failure::InvalidAccepted { node, block })?;
        if archive.conflict(block, self.accepted) {
            return Err(Failure::Fork { node, block, rival: self.accepted });
        }
        if archive.block(self.accepted).is_some_and(|top| top.block.header.number < known.block.header.number) {
            self.accepted = block;
        }
        Ok(())
    }

    pub(crate) fn proof(&self, node: NodeId, proof: &FinalityProof) -> Result<(), Failure> {
        proof.verify(&self.chain).map_err(|error| Failure::BadProof { node, error })
    }

    pub(crate) fn notice(&mut self, node: NodeId, notice: &Notice, disk: &Disk, all: &Archive) -> Result<(), Failure> {
        match *notice {
            Notice::Accepted { hash, .. } => self.accepted(node, hash, all),
            Notice::Halt(ref halt) => Err(Failure::Halted { node, halt: halt.clone() }),
            Notice::NonCompliant { voter, round, violation } if !self.liars.contains(voter.get()) => {
                Err(Failure::HonestVoteCondemned { node, voter, round, violation })
            }
            Notice::SigningStopped { round } if self.blameless.contains(node) => {
                Err(Failure::StoppedSigning { node, round })
            }
            Notice::Voted { round, block, .. } => {
                let stored = block == self.chain.genesis_hash() || disk.block(block).is_some();
                let validated = stored && all.block(block).is_some_and(|known| known.valid);
                let fine = validated || all.conflict(block, self.accepted);
                fine.then_some(()).ok_or(Failure::VotedBlindly { node, round, block })
            }
            Notice::Offence(ref offence) => {
                let signed =
                    |validator, message: &_, signature: &_| self.verifier.verify(validator, message, signature);
                match offence.verify_with(self.chain.genesis_hash(), signed) {
                    Err(error) => Err(Failure::BadEvidence { node, error }),
                    Ok(accused) if self.blameless.contains(accused.get()) => {
                        Err(Failure::HonestAccused { node, accused })
                    }
                    Ok(_) => Ok(()),
                }
            }
            _ => Ok(()),
        }
    }

    /// For the first time that an honest validator's vote leaves it.
    pub(crate) fn own_vote(&self, sent: &SentVote, disk: &Disk, archive: &Archive) -> Result<(), Failure> {
        let (voter, round) = (sent.vote.ballot.voter, sent.vote.ballot.round);
        if !disk.has_recorded(&sent.vote.signature.0) {
            return Err(Failure::SentBeforeStored { node: voter.get(), what: "vote" });
        }
        let opening = |hash, sent: &SentVote| match sent.vote.ballot.basis {
            Basis::Opening(_) => hash,
            Basis::Extension(opening) => opening,
        };
        let own_opening = opening(archive.id(sent).hash, sent);
        let double = archive.seat(round, voter).any(|(hash, other)| {
            opening(hash, other) != own_opening || archive.conflict(other.vote.ballot.block, sent.vote.ballot.block)
        });
        if double && self.blameless.contains(voter.get()) { Err(Failure::VotedTwice { voter, round }) } else { Ok(()) }
    }

    /// For any header that an honest node sends.
    pub(crate) fn header(&mut self, node: NodeId, header: &Header, disk: &Disk) -> Result<(), Failure> {
        let own = header.claim().filter(|claim| claim.author.get() == node && self.blameless.contains(node));
        let Some((leader, slot)) = own.map(|claim| (claim.author, claim.slot)) else { return Ok(()) };
        let hash = header.hash();
        let stored = || disk.block(hash).is_some() || header.seal().is_some_and(|seal| disk.has_recorded(seal));
        match self.proposals.insert((leader, slot), hash) {
            Some(earlier) if earlier != hash => Err(Failure::ProposedTwice { leader, slot }),
            None if !stored() => Err(Failure::SentBeforeStored { node, what: "block" }),
            _ => Ok(()),
        }
    }
}
