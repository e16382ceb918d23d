//! Which transactions are refused, and why.

use parity_scale_codec::Encode;
use runoff_primitives::{Era, Extrinsic, Height, Terms, Transaction};
use runoff_runtime::{MAX_CALLS, MAX_NESTING, Refusal, Runtime, RuntimeCall, Source};
use runoff_testing::{ALICE, BOB, TestChain, account};
use runoff_utility::Call::BatchAll;

use crate::probe::{Call, Tree};
use crate::{assert_says, chain, pallets, pay_bob};

fn refusal_of(chain: &TestChain, call: &[u8]) -> Refusal {
    chain.validate(&chain.sign_bytes(ALICE, call, Terms::immortal(0))).unwrap_err()
}

fn payment(chain: &TestChain, terms: Terms) -> Extrinsic {
    chain.sign_bytes(ALICE, &chain.nest(pay_bob(1)).encode(), terms)
}

#[test]
fn a_malformed_call_is_refused_with_the_reason() {
    let chain = chain();
    let good = chain.nest(pay_bob(1)).encode();
    assert_eq!(refusal_of(&chain, &[77, 0]), Refusal::UnknownPallet { pallet: 77 });
    assert_eq!(refusal_of(&chain, &[2, 77, 1]), Refusal::UnknownCall { pallet: "Balances", call: 77 });
    assert_eq!(refusal_of(&chain, &[1, 0]), Refusal::UnknownCall { pallet: "Timestamp", call: 0 });
    assert_eq!(refusal_of(&chain, &[5, 2, 4, 2, 77]), Refusal::UnknownCall { pallet: "Balances", call: 77 });
    assert_eq!(refusal_of(&chain, &[&good[..], &[0, 0]].concat()), Refusal::TrailingBytes(2));
    assert_says(refusal_of(&chain, &good[..10]), "cannot be decoded: Could not decode `Call::TransferKeepAlive::dest`");
    assert_says(chain.validate(&Extrinsic::from_content(&[5, 0, 0])).unwrap_err(), "version 5");
}

#[test]
fn calls_may_nest_up_to_the_limits_and_no_further() {
    let mut chain = chain();
    let wrap = |call: RuntimeCall, _| chain.nest(BatchAll { calls: vec![call] });
    let deepest = (0..MAX_NESTING).fold(chain.nest(pay_bob(1)), wrap);
    let too_deep = Refusal::TooDeep { limit: MAX_NESTING };
    assert_eq!(refusal_of(&chain, &wrap(deepest.clone(), 0).encode()), too_deep);
    assert_eq!(refusal_of(&chain, &[4, 0].repeat(500_000)), too_deep);

    let wide = |calls| BatchAll { calls: vec![chain.nest(Call::Load(0)); calls as usize] };
    let widest = wide(MAX_CALLS - 1);
    assert_eq!(refusal_of(&chain, &chain.nest(wide(MAX_CALLS)).encode()), Refusal::TooManyCalls { limit: MAX_CALLS });

    let climb = chain.nest(Call::Climb(Tree::Leaf)).encode();
    assert_says(refusal_of(&chain, &[&climb[..2], &[1; 500_000], &[0]].concat()), "recursion depth");

    assert_eq!((chain.call(ALICE, deepest), chain.call(ALICE, widest)), (Ok(()), Ok(())));
}

#[test]
fn a_transaction_too_large_for_any_block_is_refused() {
    let chain = chain();
    assert_eq!(chain.refusal(ALICE, Call::Heavy { millis: 499 }), None);
    assert_says(chain.refusal(ALICE, Call::Heavy { millis: 500 }).unwrap(), "too heavy for any block");
    let endless = BatchAll { calls: vec![chain.nest(Call::Heavy { millis: u64::MAX }); 2] };
    assert_says(chain.refusal(ALICE, endless).unwrap(), "too heavy for any block");
    let remark = runoff_system::Call::Remark { remark: vec![0; 2 << 20] };
    assert_says(chain.refusal(ALICE, remark).unwrap(), "too long for any block");
}

#[test]
fn the_pool_takes_an_early_nonce_and_a_block_does_not() {
    let mut chain = chain();
    let [first, second, last] =
        [0, 1, u32::MAX].map(|nonce| payment(&chain, Terms { tip: 7, ..Terms::immortal(nonce) }));
    let early = chain.validate(&second).unwrap();
    assert_eq!((early.source, early.tip), (Source::Signed { sender: ALICE, nonce: 1, account_nonce: 0 }, 7));
    assert_eq!(chain.validate(&last), Err(Refusal::NoncesExhausted));
    assert_eq!(
        chain.block(&[second.clone(), first.clone(), first.clone(), second]),
        [
            Err(Refusal::FutureNonce { nonce: 1, next: 0 }),
            Ok(Ok(())),
            Err(Refusal::StaleNonce { nonce: 0, next: 1 }),
            Ok(Ok(()))
        ]
    );
    assert_eq!(chain.last_block().receipts[1].fee, early.fee);
    assert_eq!(chain.validate(&first), Err(Refusal::StaleNonce { nonce: 0, next: 2 }));
}

#[test]
fn forgeries_in_a_batch_are_picked_out() {
    let chain = chain();
    let transactions = Vec::from_iter((0..40).map(|nonce| {
        let good = payment(&chain, Terms::immortal(nonce));
        let mut forged = Transaction::parse(&good).unwrap();
        forged.signed.as_mut().unwrap().signer = BOB;
        match nonce % 7 {
            3 => forged.to_extrinsic(),
            5 => chain.sign_bytes(ALICE, &[77, 0], Terms::immortal(nonce)),
            _ => good,
        }
    }));
    // The second time, the good signatures are remembered and only the others are checked.
    for _ in 0..2 {
        for (nonce, verdict) in chain.runtime().validate(chain.at(), &transactions).unwrap().into_iter().enumerate() {
            let expected = match nonce % 7 {
                3 => Some(Refusal::BadSignature),
                5 => Some(Refusal::UnknownPallet { pallet: 77 }),
                _ => None,
            };
            assert_eq!(verdict.err(), expected);
        }
    }
}

#[test]
fn a_signature_that_is_good_on_one_fork_is_checked_again_on_another() {
    let mut left = chain();
    let mut right = left.clone();
    left.advance(1);
    right.fund(BOB, 1);
    let mortal = payment(&left, Terms { era: Era::mortal(8, Height(1)), ..Terms::immortal(0) });
    assert!(left.validate(&mortal).is_ok());
    assert_eq!(right.validate(&mortal), Err(Refusal::BadSignature));
}

#[test]
fn a_transaction_for_another_chain_is_refused() {
    let other = TestChain::with_genesis(crate::runtime(), &[], &serde_json::json!({ "sudo": {} })).unwrap();
    assert_eq!(chain().validate(&other.sign(ALICE, pay_bob(1))), Err(Refusal::BadSignature));
}

#[test]
fn an_era_lasts_exactly_as_long_as_the_pool_is_told() {
    let mut chain = TestChain::new(pallets().set(&runoff_system::BLOCK_HASH_COUNT, 4).build());
    chain.advance(6);
    let [short, long] =
        [4, 64].map(|period| payment(&chain, Terms { era: Era::mortal(period, Height(6)), ..Terms::immortal(0) }));
    assert_eq!(chain.validate(&short).unwrap().valid_until, Some(Height(9)));
    chain.advance(2);
    assert_eq!(chain.clone().submit(&short), Ok(Ok(())));
    chain.advance(1);
    assert_says(chain.validate(&short).unwrap_err(), "era has ended");
    assert!(chain.validate(&long).is_ok());
    chain.advance(1);
    assert_says(chain.validate(&short).unwrap_err(), "era has ended");
    assert_eq!(chain.validate(&long), Err(Refusal::UnknownBirth { birth: Height(6) }));
}

#[test]
fn an_unsigned_transaction_needs_its_pallets_leave_and_runs_once() {
    let mut chain = chain();
    assert_eq!(chain.validate(&chain.unsigned(pay_bob(1))), Err(Refusal::Unsigned));
    let once = chain.unsigned(Call::Once(1));
    let verdicts = chain.block(&[once.clone(), once.clone()]);
    assert_eq!(verdicts, [Ok(Ok(())), Err(Refusal::Rule("Probe.Done".into()))]);
    assert_eq!(chain.validate(&once), Err(Refusal::Rule("Probe.Done".into())));
}

#[test]
fn a_sender_who_cannot_pay_is_refused() {
    assert_says(chain().refusal(account("Nobody"), pay_bob(1)).unwrap(), "too low to pay the fee");
}
