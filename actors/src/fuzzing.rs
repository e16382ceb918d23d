//! Seeds and checks for fuzzing the messages of the sync and transaction channels.

use parity_scale_codec::Encode;
use runoff_consensus::FinalityProof;
use runoff_primitives::{Extrinsic, Hash, Header, Height};
use runoff_state::{Changes, State};
use runoff_storage::Anchor;

use crate::pool::gossip::read_batch;
use crate::sync::wire::{Message, Request, Response, Span};

/// Every kind of message.
pub fn seeds() -> Vec<Vec<u8>> {
    let (block, extrinsics) = (Hash([1; 32]), vec![Extrinsic::from_content(&[4, 0, 0]); 2]);
    let state = State::empty().apply(&Changes::from([1, 2].map(|byte| (vec![byte], Some(vec![byte]))))).unwrap();
    let proof = FinalityProof { header: Header::genesis(block, block), descendants: Vec::new(), votes: Vec::new() };
    let requests =
        [Request::Span, Request::Offer, Request::Hold(block), Request::Piece { id: 1, block, path: vec![true, false] }];
    let responses = [
        Response::Span(Span { oldest: Height(1), newest: Height(2) }),
        Response::Offer(Some(Box::new(Anchor { proof, body: extrinsics.clone().into() }))),
        Response::Hold { block, is_held: true },
        Response::Piece { id: 1, piece: state.piece(&[]).unwrap() },
    ];
    let messages = requests.map(Message::Request).into_iter().chain(responses.map(Message::Response));
    messages.map(|message| (1u8, message).encode()).chain([(1u8, extrinsics).encode()]).collect()
}

/// Whether either channel accepts `bytes`. A message has one encoding.
pub fn run(bytes: &[u8]) -> bool {
    let batch = read_batch(bytes).inspect(|batch| assert_eq!(batch.encode(), bytes[1..]));
    let message = Message::from_bytes(bytes).inspect(|message| assert_eq!(message.encode(), bytes[1..]));
    batch.is_ok() || message.is_ok()
}

#[test]
fn seeds_are_accepted_whole_and_not_cut_short() {
    assert!(seeds().iter().all(|seed| run(seed) && !run(&seed[..1.max(seed.len() - 2)])));
}
