use runoff_runtime::primitives::{MultiSignature, Terms, Transaction};
use runoff_testing::{ALICE, BOB, TestChain, account};

use super::*;

fn transfer() -> runoff_balances::Call {
    runoff_balances::Call::TransferAllowDeath { dest: BOB.into(), value: 0 }
}

#[test]
fn the_estimate_is_exact_and_the_fee_is_burnt_with_the_tip() {
    let mut chain = TestChain::with::<TransactionPayment>();
    let extrinsic = chain.sign_bytes(ALICE, &chain.nest(transfer()).encode(), Terms { tip: 7, ..Terms::immortal(0) });
    let mut unsigned_yet = Transaction::parse(&extrinsic).unwrap();
    unsigned_yet.signed.as_mut().unwrap().signature = MultiSignature::Sr25519([1; 64]);
    let question = (unsigned_yet.to_extrinsic(), 140u32);
    assert_eq!(extrinsic.encoded().len(), 140);

    let info: (Weight, DispatchClass, Balance) = chain.query("TransactionPaymentApi_query_info", &question);
    assert_eq!(info, (Weight::from_micros(60), DispatchClass::Normal, 30_000));
    let details: (Option<[Balance; 3]>, Balance) = chain.query("TransactionPaymentApi_query_fee_details", &question);
    assert_eq!(details, (Some([10_000, 14_000, 6_000]), 7));

    let books = |chain: &TestChain| [chain.balance(ALICE), chain.read(Balances::total_issuance)];
    let before = books(&chain);
    assert_eq!(chain.submit(&extrinsic), Ok(Ok(())));
    assert_eq!(chain.events::<Event>(), [Event::TransactionFeePaid { who: ALICE, actual_fee: 30_007, tip: 7 }]);
    assert_eq!(books(&chain), before.map(|amount| amount - 30_007));
}

#[test]
fn the_payer_keeps_the_existential_deposit_and_a_huge_tip_does_not_wrap() {
    let (mut chain, grace) = (TestChain::with::<TransactionPayment>(), account("Grace"));
    chain.fund(grace, 30_499);
    assert!(chain.refusal(grace, transfer()).unwrap().contains("CannotPayFee"));
    chain.fund(grace, 1);
    assert_eq!(chain.refusal(grace, transfer()), None);
    let terms = Terms { tip: Balance::MAX, ..Terms::immortal(0) };
    assert!(chain.validate(&chain.sign_bytes(ALICE, &chain.nest(transfer()).encode(), terms)).is_err());
}

#[test]
fn root_can_make_transactions_free() {
    let mut chain = TestChain::with::<TransactionPayment>();
    let free = Call::SetRates { rates: FeeRates::default() };
    assert_eq!(chain.call(ALICE, free.clone()), Err(Failure::BadOrigin));
    assert_eq!(chain.call_as_root(free), Ok(()));
    assert_eq!(chain.call(account("Nobody"), transfer()), Ok(()));
    assert_eq!(chain.events::<Event>(), []);
}
