//! What peers send.

/// A message of consensus, through the gate that checks it.
pub mod consensus {
    use runoff_consensus::Checker;
    use runoff_consensus::wire::{Basis, Bloom, Delivery, Message, Request, SentVote, Status, VoteId};
    use runoff_primitives::{Hash, Height, PeerId, Round, ValidatorIndex};

    use crate::chain::FIXTURE;

    /// Every kind of message.
    pub fn seeds() -> Vec<Vec<u8>> {
        let (block, round, voter) = (FIXTURE.block(5), Round(2), ValidatorIndex(1));
        let (header, hash, signer) = (block.header.clone(), block.header.hash(), &FIXTURE.signers[1]);
        let opening = SentVote { vote: FIXTURE.certifier(1, hash), filter: Some(Bloom::of(&[hash; 3])) };
        let extension = SentVote { vote: FIXTURE.vote(1, hash, Basis::Extension(hash)), filter: None };
        let (id, voters) = (VoteId { round, voter, hash }, || (0..3).collect());
        let validator = Some((voter, signer.sign(b"a peer's id")));
        let shares = |round| Message::Shares { round: Round(round), shares: vec![(voter, signer.share(b"a round"))] };
        let is_in_a_coin_round = |message: &Message| run(&message.to_bytes());
        let messages = [
            Message::Status(Status {
                validator,
                accepted: Height(1),
                quorum: round,
                voters: voters(),
                next_voters: voters(),
            }),
            Message::Votes { delivery: Delivery::Fresh, votes: vec![opening.clone(), extension] },
            Message::Links { vote: id, links: vec![Hash([1; 32]); 3] },
            Message::Block(block),
            Message::Headers(vec![header.clone(), FIXTURE.credulous.genesis().clone()]),
            Message::Proof(FIXTURE.finality_proof()),
            (1..100).map(shares).find(is_in_a_coin_round).expect("one of the first rounds has a coin"),
            Message::Signed { vote: Some(Box::new(opening)), header: Some(header) },
        ];
        let requests = [
            Request::Round { round, have: voters() },
            Request::Votes(vec![id]),
            Request::Links(id),
            Request::Headers { hash, above: Height(0) },
            Request::Block(hash),
            Request::Proof { above: Height(0) },
            Request::Shares(round),
            Request::Signed(voter),
        ];
        messages.into_iter().chain(requests.map(Message::Request)).map(|message| message.to_bytes().into()).collect()
    }

    /// A message has one encoding, and the checker's memory of signatures never changes its verdict.
    pub fn run(bytes: &[u8]) -> bool {
        if let Ok(message) = Message::from_bytes(bytes) {
            assert_eq!(message.to_bytes(), bytes);
        }
        let mut checker = Checker::new(&FIXTURE.credulous);
        let [first, again] = [(); 2].map(|()| checker.check(PeerId([1; 32]), bytes).map(drop));
        assert_eq!(first, again);
        first.is_ok()
    }
}
