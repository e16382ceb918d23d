//! What the checker lets through, and what it refuses.

use parity_scale_codec::Encode;
use rand::{RngExt, SeedableRng};
use rand_chacha::ChaCha8Rng;
use runoff_primitives::{Block, Body, DigestItem, Extrinsic, Height, PeerId, Round, Slot, ValidatorIndex};

use super::kit::Kit;
use crate::chain::Purpose;
use crate::crypto::{Coin, Verifier};
use crate::wire::{Ballot, Basis, Bloom, Delivery, MAX_VOTES, Message, Opening, SentVote, Status, Vote};
use crate::{BitSet, Checker, Rejection};

const PEER: PeerId = PeerId([7; 32]);

fn check(kit: &Kit, message: &Message) -> Result<(), Rejection> {
    Checker::new(&kit.chain).check(PEER, &message.to_bytes()).map(drop)
}

fn votes(vote: Vote, filter: Option<Bloom>) -> Message {
    Message::Votes { delivery: Delivery::Fresh, votes: vec![SentVote { vote, filter }] }
}

fn changed(mut ballot: Ballot, change: impl FnOnce(&mut Opening)) -> Ballot {
    let Basis::Opening(opening) = &mut ballot.basis else { panic!("not an opening vote") };
    change(opening);
    ballot
}

#[test]
fn a_vote_must_be_well_formed_and_signed_for_this_chain() {
    let kit = Kit::new(0);
    let ballot = |voter, round| Kit::ballot(voter, round, kit.chain.genesis());
    assert_eq!(check(&kit, &votes(kit.sign(ballot(1, 2)), None)), Ok(()));
    for malformed in [
        ballot(4, 2),
        ballot(1, 0),
        ballot(1, 1),
        changed(ballot(1, 2), |opening| opening.voters = BitSet::from_iter([0, 1])),
        changed(ballot(1, 2), |opening| opening.voters = BitSet::from_iter([0, 1, 4])),
        changed(ballot(1, 2), |opening| opening.coin = Some(Coin([0; 48]))),
    ] {
        assert!(matches!(check(&kit, &votes(kit.sign(malformed), None)), Err(Rejection::MalformedVote { .. })));
    }
    let oversized_filter = Some(Bloom::of(&[kit.chain.genesis_hash(); 9]));
    assert!(matches!(
        check(&kit, &votes(kit.sign(ballot(1, 2)), oversized_filter)),
        Err(Rejection::MalformedVote { .. })
    ));

    // The checker remembers the good signature, and must not take that for the forgeries.
    let mut checker = Checker::new(&kit.chain);
    let good = kit.sign(ballot(1, 2));
    assert!(checker.check(PEER, &votes(good.clone(), None).to_bytes()).is_ok());
    for forged in
        [Kit::new(1).sign(ballot(1, 2)), Vote { ballot: ballot(2, 2), ..good }, Vote { ballot: ballot(1, 3), ..good }]
    {
        assert!(matches!(checker.check(PEER, &votes(forged, None).to_bytes()), Err(Rejection::VoteSignature { .. })));
    }
}

#[test]
fn shares_and_coins_are_verified() {
    let kit = Kit::new(0);
    let share = |index: usize, round| {
        (kit.signers[index].index(), kit.signers[index].share(&kit.chain.coin_message(Round(round))))
    };
    let shares = |shares| Message::Shares { round: Round(10), shares };
    assert_eq!(check(&kit, &shares(vec![share(0, 10), share(3, 10)])), Ok(()));
    let bad = Rejection::BadShare { validator: ValidatorIndex(3), round: Round(10) };
    assert_eq!(check(&kit, &shares(vec![share(0, 10), share(3, 16)])), Err(bad));

    let mut checker = Checker::new(&kit.chain);
    let mut carrying = |round| {
        let coin = kit.keys.combine(&[share(0, round), share(1, round)]);
        let ballot = changed(Kit::ballot(2, 10, kit.chain.genesis()), |opening| opening.coin = coin);
        checker.check(PEER, &votes(kit.sign(ballot), None).to_bytes()).map(drop)
    };
    let false_coin = Err(Rejection::FalseCoin { voter: ValidatorIndex(2), round: Round(10) });
    assert_eq!([carrying(16), carrying(10), carrying(16)], [false_coin.clone(), Ok(()), false_coin]);
}

#[test]
fn a_block_must_be_sealed_by_its_leader_over_its_own_body() {
    let kit = Kit::new(0);
    let header = kit.child(kit.chain.genesis(), 5, 0);
    let block = |header, body| check(&kit, &Message::Block(Block { header, body }));
    assert_eq!(block(header.clone(), Body::default()), Ok(()));
    let other_body = Body::from(vec![Extrinsic::from_content(b"abc")]);
    assert_eq!(block(header.clone(), other_body), Err(Rejection::WrongBody(header.hash())));

    let claimed = |author, time_ms, signer: usize| {
        let mut header = header.unsealed();
        header.digest.logs[0] = runoff_primitives::SlotClaim { slot: Slot(5), time_ms, author }.into();
        block(kit.chain.seal(header, &*kit.signers[signer]), Body::default())
    };
    let (leader, other, slot) = (ValidatorIndex(1), ValidatorIndex(2), Slot(5));
    assert_eq!(claimed(other, 500, 2), Err(Rejection::NotLeader { author: other, slot }));
    assert_eq!(claimed(leader, 500, 2), Err(Rejection::Seal { author: leader, slot }));
    assert_eq!(claimed(leader, 501, 1), Err(Rejection::SlotClaim(Height(1))));
    assert_eq!(block(header.unsealed(), Body::default()), Err(Rejection::Seal { author: leader, slot }));
}

#[test]
fn a_peer_cannot_borrow_the_credential_of_another() {
    let kit = Kit::new(0);
    let status = |holder: PeerId| {
        let signature = kit.signers[1].sign(&Purpose::Peer.message(kit.chain.genesis_hash(), &holder));
        let (voters, next_voters) = Default::default();
        let validator = Some((ValidatorIndex(1), signature));
        check(&kit, &Message::Status(Status { validator, accepted: Height(0), quorum: Round(0), voters, next_voters }))
    };
    assert_eq!(status(PEER), Ok(()));
    assert_eq!(status(PeerId([8; 32])), Err(Rejection::FalseIdentity(ValidatorIndex(1))));
}

#[test]
fn damaged_messages_are_refused_without_a_panic() {
    let kit = Kit::new(0);
    let header = kit.child(kit.chain.genesis(), 5, 0);
    let (mut checker, mut random) = (Checker::new(&kit.chain), ChaCha8Rng::seed_from_u64(1));
    assert_eq!(checker.check(PEER, &[2, 0]).unwrap_err(), Rejection::Version(2));
    for message in [votes(kit.vote(1, 2, &header), None), Message::Block(Block { header, body: Body::default() })] {
        let bytes = message.to_bytes();
        for length in 0..bytes.len() {
            assert!(checker.check(PEER, &bytes[..length]).is_err());
            let mut damaged = bytes.to_vec();
            damaged[length] ^= random.random_range(1..=u8::MAX);
            // The third byte of a message of votes says why it is sent, and is not signed.
            assert!(checker.check(PEER, &damaged).is_err() || length == 2, "byte {length}");
        }
    }
}

#[test]
fn a_vote_among_a_thousand_validators_is_small() {
    let kit = Kit::new(0);
    let ballot = changed(Kit::ballot(999, 1 << 40, kit.chain.genesis()), |opening| {
        (opening.voters, opening.coin) = (BitSet::from_iter(0..1000), Some(Coin([0; 48])));
    });
    assert_eq!(SentVote { vote: kit.sign(ballot), filter: None }.encoded_size(), 349);
}

#[test]
fn what_is_too_long_or_falsely_sealed_is_refused_before_the_rest_is_read() {
    let kit = Kit::new(0);
    // Each message is cut short, so only a check that comes before decoding can give the reason.
    let cut = |message: Message| {
        let bytes = message.to_bytes();
        Checker::new(&kit.chain).check(PEER, &bytes[..bytes.len() - 1]).unwrap_err().to_string()
    };
    let header = kit.child(kit.chain.genesis(), 5, 0);
    let votes = vec![SentVote { vote: kit.vote(1, 2, &header), filter: None }; MAX_VOTES + 1];
    assert!(cut(Message::Votes { delivery: Delivery::Fresh, votes }).contains("1025 votes"));
    assert!(cut(Message::Headers(vec![header.clone(); 257])).contains("257 headers"));
    let body = |bytes| Body::from(vec![Extrinsic::from_content(&vec![0; bytes])]);
    assert!(cut(Message::Block(Block { header: header.unsealed(), body: body(9) })).contains("bad seal"));
    assert!(cut(Message::Block(Block { header: header.clone(), body: body(3 << 20) })).contains("bytes in a body"));
    let mut padded = header;
    padded.digest.logs.resize(17, DigestItem::RuntimeEnvironmentUpdated);
    assert!(cut(Message::Headers(vec![padded])).contains("too many items in a digest"));
}

#[test]
fn one_message_cannot_ask_for_many_pairings() {
    let kit = Kit::new(0);
    let with_coin = |turn: u64| {
        let ballot = Kit::ballot(1, 4 + 6 * turn, kit.chain.genesis());
        SentVote { vote: kit.sign(changed(ballot, |opening| opening.coin = Some(Coin([0; 48])))), filter: None }
    };
    let message = Message::Votes { delivery: Delivery::Fresh, votes: (0..17).map(with_coin).collect() };
    assert_eq!(check(&kit, &message), Err(Rejection::TooLarge { what: "coins", found: 17, limit: 16 }));
}
