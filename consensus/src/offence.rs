//! Proofs that a validator signed what an honest one never would.

use parity_scale_codec::{Decode, Encode};
use runoff_primitives::{Hash, Header, ValidatorIndex};

use crate::checker::seal_of;
use crate::crypto::Signature;
use crate::wire::Vote;

/// A proof against one validator, which anyone can check with that validator's key.
#[derive(Clone, Debug, PartialEq, Eq, Encode, Decode)]
pub enum Offence {
    /// Two votes of one voter in one round, with different opening votes or for conflicting blocks.
    #[codec(index = 0)]
    DoubleVote {
        /// The votes.
        votes: Box<[Vote; 2]>,
        /// Empty if the opening votes differ. Otherwise, for each vote, the headers from its block down to a
        /// height that is the same for both, at which they differ.
        branches: [Vec<Header>; 2],
    },
    /// Two blocks by one leader for one slot.
    #[codec(index = 1)]
    DoubleBlock(Box<[Header; 2]>),
}

/// Why a proof of an offence proves nothing.
#[derive(Clone, Copy, Debug, PartialEq, Eq, thiserror::Error)]
#[allow(missing_docs, reason = "each message says it")]
pub enum OffenceError {
    #[error("the two are not by one validator in one round or slot")]
    DifferentTurns,
    #[error("the two are not shown to conflict")]
    NoConflict,
    #[error("a signature is not the accused validator's on this chain")]
    Signature,
}

impl Offence {
    /// Who is accused. None if the proof does not even say.
    pub fn offender(&self) -> Option<ValidatorIndex> {
        match self {
            Self::DoubleVote { votes, .. } => Some(votes[0].ballot.voter),
            Self::DoubleBlock(headers) => headers[0].claim().map(|claim| claim.author),
        }
    }

    /// The offender, if the proof holds on the chain `genesis` whose validators have the ed25519 `signing_keys`.
    pub fn verify(&self, genesis: Hash, signing_keys: &[[u8; 32]]) -> Result<ValidatorIndex, OffenceError> {
        self.verify_with(genesis, |validator, message, signature| {
            signing_keys.get(validator.get()).is_some_and(|key| signature.is_by(key, message))
        })
    }

    /// As [`Self::verify`], with `signed` saying whether a validator signed a message.
    pub fn verify_with(
        &self,
        genesis: Hash,
        signed: impl Fn(ValidatorIndex, &[u8], &Signature) -> bool,
    ) -> Result<ValidatorIndex, OffenceError> {
        let offender = self.offender().ok_or(OffenceError::DifferentTurns)?;
        let (same_turn, conflict, signatures) = match self {
            Self::DoubleVote { votes, branches } => {
                let [a, b] = votes.each_ref().map(|vote| &vote.ballot);
                let openings_differ = a.opening_hash(a.hash(genesis)) != b.opening_hash(b.hash(genesis));
                let blocks_conflict = match (foot(a.block, &branches[0]), foot(b.block, &branches[1])) {
                    (Some(a), Some(b)) => a.number == b.number && a != b,
                    _ => false,
                };
                let signatures = votes.each_ref().map(|vote| Some((vote.ballot.message(genesis), vote.signature)));
                ((a.voter, a.round) == (b.voter, b.round), openings_differ || blocks_conflict, signatures)
            }
            Self::DoubleBlock(headers) => {
                let [a, b] = headers.each_ref();
                let turn = |header: &Header| header.claim().map(|claim| (claim.author, claim.slot));
                (turn(a) == turn(b), a != b, [seal_of(a, genesis), seal_of(b, genesis)])
            }
        };
        if !same_turn {
            return Err(OffenceError::DifferentTurns);
        }
        if !conflict {
            return Err(OffenceError::NoConflict);
        }
        let good = |pair: &Option<(Vec<u8>, Signature)>| pair.as_ref().is_some_and(|(m, s)| signed(offender, m, s));
        signatures.iter().all(good).then_some(offender).ok_or(OffenceError::Signature)
    }
}

/// The last header of `branch`, if the branch runs down from `block` one height at a time.
fn foot(block: Hash, branch: &[Header]) -> Option<&Header> {
    let steps_down =
        |pair: &[Header]| pair[0].parent_hash == pair[1].hash() && pair[0].number.since(pair[1].number) == 1;
    (branch.first()?.hash() == block && branch.windows(2).all(steps_down)).then(|| branch.last())?
}
