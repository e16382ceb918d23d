use runoff_balances::Call::{ForceTransfer, TransferKeepAlive};
use runoff_testing::{ALICE, BOB, TestChain};

use super::Event::*;
use super::*;

/// Sends a batch that pays Bob 1, fails, and pays him 10. Gives its outcome, what Bob got, and its events.
fn with_a_failure_in_the_middle(batch: fn(Vec<RuntimeCall>) -> Call) -> (Result, Balance, Vec<Event>) {
    let mut chain = TestChain::with::<Utility>();
    let pay = |value| chain.nest(TransferKeepAlive { dest: BOB.into(), value });
    let calls = vec![pay(1), chain.nest(ForceTransfer { source: ALICE.into(), dest: BOB.into(), value: 100 }), pay(10)];
    let before = chain.balance(BOB);
    (chain.call(ALICE, batch(calls)), chain.balance(BOB) - before, chain.events())
}

#[test]
fn batch_stops_at_the_failure() {
    let events = vec![ItemCompleted, BatchInterrupted { index: 1, error: DispatchError::BadOrigin }];
    assert_eq!(with_a_failure_in_the_middle(|calls| Call::Batch { calls }), (Ok(()), 1, events));
}

#[test]
fn batch_all_undoes_everything() {
    assert_eq!(with_a_failure_in_the_middle(|calls| Call::BatchAll { calls }), (Err(Failure::BadOrigin), 0, vec![]));
}

#[test]
fn force_batch_carries_on() {
    let events =
        vec![ItemCompleted, ItemFailed { error: DispatchError::BadOrigin }, ItemCompleted, BatchCompletedWithErrors];
    assert_eq!(with_a_failure_in_the_middle(|calls| Call::ForceBatch { calls }), (Ok(()), 11, events));
}

#[test]
fn a_batch_passes_on_root_and_weighs_more_than_its_calls() {
    let mut chain = TestChain::with::<Utility>();
    let force = chain.nest(ForceTransfer { source: ALICE.into(), dest: BOB.into(), value: 1 });
    let batch = Call::BatchAll { calls: vec![force.clone(); 3] };
    assert!(Utility::weight(&batch) > force.weight().times(3));
    assert_eq!(chain.call_as_root(batch), Ok(()));
}
