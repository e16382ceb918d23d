//! Proofs of finality and of offences, true and false.

use runoff_primitives::{Header, ValidatorIndex};

use super::kit::Kit;
use crate::wire::Vote;
use crate::{FinalityProof, Offence, OffenceError, ProofError};

#[test]
fn a_finality_proof_needs_a_quorum_of_one_round_on_one_branch() {
    let kit = Kit::new(0);
    let block = kit.child(kit.chain.genesis(), 1, 0);
    let (child, rival) = (kit.child(&block, 2, 0), kit.child(kit.chain.genesis(), 3, 0));
    let verify = |descendants: &[&Header], third: Option<Vote>| {
        let votes = [kit.vote(0, 5, &block), kit.vote(1, 5, &child)].into_iter().chain(third).collect();
        let descendants = descendants.iter().copied().cloned().collect();
        FinalityProof { header: block.clone(), descendants, votes }.verify(&kit.chain)
    };
    let good = kit.vote(2, 5, &block);
    assert_eq!(verify(&[&child], Some(good.clone())), Ok(()));
    assert_eq!(verify(&[], Some(good.clone())), Err(ProofError::NotCertified(ValidatorIndex(1))));
    assert_eq!(verify(&[&child, &rival], Some(good.clone())), Err(ProofError::StrayHeader(rival.hash())));
    for padding in [&child, &kit.child(&child, 4, 0)] {
        assert_eq!(verify(&[&child, padding], Some(good.clone())), Err(ProofError::NeedlessHeader(padding.hash())));
    }
    for (third, error) in [
        (None, ProofError::TooFewVotes { found: 2, quorum: 3 }),
        (Some(kit.vote(2, 6, &block)), ProofError::MixedRounds),
        (Some(kit.vote(1, 5, &block)), ProofError::RepeatedVoter(ValidatorIndex(1))),
        (Some(kit.vote(2, 5, &rival)), ProofError::NotCertified(ValidatorIndex(2))),
        (Some(kit.extension(&good, &child)), ProofError::NotCertified(ValidatorIndex(2))),
        (Some(Kit::new(1).vote(2, 5, &block)), ProofError::Signature(ValidatorIndex(2))),
        (Some(kit.vote(6, 5, &block)), ProofError::Signature(ValidatorIndex(6))),
    ] {
        assert_eq!(verify(&[&child], third), Err(error));
    }
}

fn verify(kit: &Kit, offence: &Offence) -> Result<u16, OffenceError> {
    let keys = Vec::from_iter(kit.keys.validators().iter().map(|keys| keys.signing_key));
    offence.verify(kit.chain.genesis_hash(), &keys).map(|offender| offender.0)
}

#[test]
fn a_double_vote_is_proven_and_an_honest_voter_cannot_be_framed() {
    let kit = Kit::new(0);
    let base = kit.child(kit.chain.genesis(), 1, 0);
    let (left, right) = (kit.child(&base, 2, 0), kit.child(&base, 3, 0));
    let further = kit.child(&left, 4, 0);
    let opening = kit.vote(2, 5, &base);
    let accuse = |a: &Vote, b: &Vote, branches: [&[&Header]; 2]| {
        let branches = branches.map(|branch| branch.iter().copied().cloned().collect());
        verify(&kit, &Offence::DoubleVote { votes: Box::new([a.clone(), b.clone()]), branches })
    };
    let [to_left, to_right, to_further] = [&left, &right, &further].map(|block| kit.extension(&opening, block));
    let none: [&[&Header]; 2] = [&[], &[]];

    assert_eq!(accuse(&opening, &kit.vote(2, 5, &left), none), Ok(2));
    assert_eq!(accuse(&to_left, &kit.vote(2, 5, &left), none), Ok(2));
    assert_eq!(accuse(&to_further, &to_right, [&[&further, &left], &[&right]]), Ok(2));

    assert_eq!(accuse(&opening, &kit.vote(2, 6, &left), none), Err(OffenceError::DifferentTurns));
    assert_eq!(accuse(&opening, &kit.vote(1, 5, &left), none), Err(OffenceError::DifferentTurns));
    assert_eq!(accuse(&opening, &Kit::new(1).vote(2, 5, &left), none), Err(OffenceError::Signature));
    assert_eq!(accuse(&opening, &opening, none), Err(OffenceError::NoConflict));
    assert_eq!(accuse(&opening, &to_left, none), Err(OffenceError::NoConflict));
    for branches in [
        [&[&further][..], &[&left]],
        [&[&further, &left], &[&left]],
        [&[&further, &right], &[&left]],
        [&[&right], &[&left]],
    ] {
        assert_eq!(accuse(&to_further, &to_left, branches), Err(OffenceError::NoConflict));
    }
}

#[test]
fn a_double_block_is_two_seals_for_one_slot() {
    let kit = Kit::new(0);
    let block = |kit: &Kit, slot, tag| kit.child(kit.chain.genesis(), slot, tag);
    let accuse = |other| verify(&kit, &Offence::DoubleBlock(Box::new([block(&kit, 5, 0), other])));
    assert_eq!(accuse(block(&kit, 5, 1)), Ok(1));
    assert_eq!(accuse(block(&kit, 5, 0)), Err(OffenceError::NoConflict));
    assert_eq!(accuse(block(&kit, 9, 1)), Err(OffenceError::DifferentTurns));
    assert_eq!(accuse(block(&kit, 5, 0).unsealed()), Err(OffenceError::Signature));
    assert_eq!(accuse(block(&Kit::new(1), 5, 1)), Err(OffenceError::Signature));
}
