//! A call is all or nothing.

use runoff_runtime::{Failure, Origin, Phase};
use runoff_testing::ALICE;

use crate::probe::{Call, Ending, Error, Event, NOTES};
use crate::{assert_says, chain, pay_bob};

fn note(key: u8, ending: Ending) -> Call {
    Call::WriteNote { key, ending }
}

#[test]
fn a_call_that_fails_or_panics_leaves_only_its_fee_and_nonce() {
    let mut chain = chain();
    for (ending, words) in [(Ending::Fail, "Probe.Asked"), (Ending::Panic, "as asked"), (Ending::Wrap, "overflow")] {
        let (balance, nonce) = (chain.balance(ALICE), chain.nonce(ALICE));
        assert_says(chain.call(ALICE, note(1, ending)).unwrap_err(), words);
        let fee = chain.last_block().receipts[0].fee;
        assert!(fee > 0);
        assert_eq!((chain.balance(ALICE), chain.nonce(ALICE)), (balance - fee, nonce + 1));
        assert_eq!(chain.read(|ctx| NOTES.get(ctx, &1)), None);
        assert_eq!(chain.events::<Event>(), [Event::Started, Event::Ended]);
    }
}

#[test]
fn a_nested_call_is_undone_alone_or_with_its_caller() {
    use runoff_utility::Call::{BatchAll, ForceBatch};
    let mut chain = chain();
    let nested = |notes: [_; 2]| notes.map(|(key, ending)| chain.nest(note(key, ending))).to_vec();
    let undone = chain.nest(BatchAll { calls: nested([(1, Ending::Succeed), (2, Ending::Panic)]) });
    let calls = [vec![undone], nested([(3, Ending::Fail), (4, Ending::Succeed)])].concat();
    assert_eq!(chain.call(ALICE, ForceBatch { calls }), Ok(()));
    assert_eq!(chain.read(|ctx| Vec::from_iter(NOTES.iter(ctx))), [(4, 1)]);
    assert_eq!(chain.events::<Event>(), [Event::Started, Event::Wrote(4), Event::Ended]);
}

#[test]
fn a_rule_refuses_a_transaction_and_a_batch_cannot_get_round_it() {
    let mut chain = chain();
    assert_says(chain.refusal(ALICE, Call::Forbidden).unwrap(), "Probe.Forbidden: That is against the rules.");
    let before = chain.balance(ALICE);
    assert!(chain.block(&[chain.sign(ALICE, Call::Forbidden)])[0].is_err());
    assert_eq!((chain.balance(ALICE), chain.nonce(ALICE)), (before, 0));
    let batch = runoff_utility::Call::BatchAll { calls: vec![chain.nest(Call::Forbidden)] };
    assert_eq!(chain.call(ALICE, batch), Err(Error::Forbidden.into()));
}

#[test]
fn a_pallets_mistakes_fail_its_call_and_not_the_node() {
    let mut chain = chain();
    assert_eq!(chain.call(ALICE, Call::Recurse), Err(Failure::TooDeep));
    assert_says(chain.call(ALICE, Call::ForeignError).unwrap_err(), "no listed pallet's `Error`");
    assert_eq!(chain.call(ALICE, Call::Name(vec![0; 206])), Ok(()));
    assert_says(chain.call(ALICE, Call::Name(vec![0; 207])).unwrap_err(), "longer than 256 bytes");
}

#[test]
fn events_come_in_order_with_the_outcome_last() {
    let mut chain = chain();
    chain.block(&[chain.sign(ALICE, pay_bob(5))]);
    let block = chain.last_block();
    let (transaction, names) =
        (Phase::ApplyExtrinsic(0), block.events.iter().map(|(at, pallet, event)| (at, pallet, event[0])));
    let (started, fee_paid, transfer, success, ended) = (
        (Phase::Initialization, 9, 0),
        (transaction, 3, 0),
        (transaction, 2, 2),
        (transaction, 0, 0),
        (Phase::Finalization, 9, 2),
    );
    assert_eq!(Vec::from_iter(names), [started, fee_paid, transfer, success, ended]);
    assert_eq!(block.receipts[0].events, 1..4);
}

#[test]
fn measuring_tells_a_long_call_from_a_short_one_and_changes_nothing() {
    let chain = chain();
    let batch = runoff_utility::Call::BatchAll { calls: vec![chain.nest(pay_bob(1)); 100] };
    let (before, declared) = (chain.balance(ALICE), chain.nest(batch.clone()).weight());
    let [short, long] =
        [chain.nest(Call::Load(0)), chain.nest(batch)].map(|call| chain.measure(Origin::Signed(ALICE), call));
    assert!(short.measured < long.measured, "{short}; {long}");
    assert_eq!((long.declared, chain.balance(ALICE)), (declared, before));
}
