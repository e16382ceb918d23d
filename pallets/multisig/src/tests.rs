use runoff_testing::{ALICE, BOB, CHARLIE, TestChain, account};

use super::*;

const GROUP: [AccountId; 3] = [BOB, CHARLIE, ALICE];
const OPENED: Timepoint = Timepoint { height: 2, index: 0 };

fn others(who: AccountId) -> Vec<AccountId> {
    GROUP.into_iter().filter(|other| *other != who).collect()
}

fn approve(who: AccountId, threshold: u16, maybe_timepoint: Option<Timepoint>, call: &RuntimeCall) -> Call {
    let (other_signatories, call_hash) = (others(who), call.hash().0);
    Call::ApproveAsMulti { threshold, other_signatories, maybe_timepoint, call_hash, max_weight: Weight::ZERO }
}

fn execute(who: AccountId, threshold: u16, maybe_timepoint: Option<Timepoint>, call: &RuntimeCall) -> Call {
    let (other_signatories, call) = (others(who), call.clone());
    Call::AsMulti { threshold, other_signatories, maybe_timepoint, max_weight: call.weight(), call }
}

/// A chain where the group's account has 10,000, and Alice has approved paying Grace `value`.
fn opened(threshold: u16, value: Balance) -> (TestChain, RuntimeCall) {
    let mut chain = TestChain::with::<Multisig>();
    chain.fund(Multisig::address(&GROUP, threshold), 10_000);
    let call = chain.nest(runoff_balances::Call::TransferKeepAlive { dest: account("Grace").into(), value });
    chain.call(ALICE, execute(ALICE, threshold, None, &call)).unwrap();
    (chain, call)
}

fn alices_deposit(chain: &TestChain) -> Balance {
    chain.read(|ctx| Balances::reserved(ctx, &ALICE))
}

#[test]
fn a_call_runs_once_when_enough_different_signatories_approve() {
    let (mut chain, call) = opened(3, 1_000);
    assert_eq!(alices_deposit(&chain), 130_000);
    assert_eq!(chain.call(ALICE, execute(ALICE, 3, Some(OPENED), &call)), Err(Error::AlreadyApproved.into()));
    chain.call(BOB, execute(BOB, 3, Some(OPENED), &call)).unwrap();
    chain.call(CHARLIE, approve(CHARLIE, 3, Some(OPENED), &call)).unwrap();
    assert_eq!(chain.balance(account("Grace")), 0);

    chain.call(BOB, execute(BOB, 3, Some(OPENED), &call)).unwrap();
    assert_eq!((chain.balance(account("Grace")), alices_deposit(&chain)), (1_000, 0));
    assert_eq!(chain.call(BOB, execute(BOB, 3, Some(OPENED), &call)), Err(Error::UnexpectedTimepoint.into()));
}

#[test]
fn a_call_that_fails_is_still_closed() {
    let (mut chain, call) = opened(2, 20_000);
    assert_eq!(chain.call(BOB, execute(BOB, 2, Some(OPENED), &call)), Ok(()));
    assert!(matches!(chain.events()[..], [Event::MultisigExecuted { result: Err(DispatchError::Module(_)), .. }]));
    assert_eq!(alices_deposit(&chain), 0);
}

#[test]
fn an_outsider_only_ever_reaches_another_account() {
    let ((mut chain, call), eve) = (opened(2, 1_000), account("Eve"));
    assert_eq!(chain.call(eve, execute(BOB, 2, Some(OPENED), &call)), Err(Error::UnexpectedTimepoint.into()));
    let alone = Call::AsMultiThreshold_1 { other_signatories: others(BOB), call };
    assert_eq!(chain.call(BOB, alone.clone()), Err(runoff_balances::Error::InsufficientBalance.into()));
    chain.fund(Multisig::address(&GROUP, 1), 10_000);
    assert_eq!(chain.call(BOB, alone), Ok(()));
}

#[test]
fn only_the_opener_cancels() {
    let (mut chain, call) = opened(2, 1_000);
    let call_hash = call.hash().0;
    let cancel =
        |who| Call::CancelAsMulti { threshold: 2, other_signatories: others(who), timepoint: OPENED, call_hash };
    assert_eq!(chain.call(BOB, cancel(BOB)), Err(Error::NotOwner.into()));
    assert_eq!((chain.call(ALICE, cancel(ALICE)), alices_deposit(&chain)), (Ok(()), 0));
    assert_eq!(chain.call(ALICE, cancel(ALICE)), Err(Error::NotFound.into()));
}

#[test]
fn each_bad_approval_has_its_own_error() {
    let (mut chain, call) = opened(2, 1_000);
    let with = |other_signatories, max_weight| Call::AsMulti {
        threshold: 2,
        other_signatories,
        maybe_timepoint: Some(OPENED),
        call: call.clone(),
        max_weight,
    };
    for (approval, error) in [
        (execute(BOB, 2, None, &call), Error::NoTimepoint),
        (execute(BOB, 2, Some(Timepoint { index: 1, ..OPENED }), &call), Error::WrongTimepoint),
        (execute(BOB, 1, None, &call), Error::MinimumThreshold),
        (execute(BOB, 4, None, &call), Error::TooFewSignatories),
        (with(vec![ALICE, CHARLIE], call.weight()), Error::SignatoriesOutOfOrder),
        (with(vec![ALICE, ALICE], call.weight()), Error::SignatoriesOutOfOrder),
        (with(GROUP.to_vec(), call.weight()), Error::SenderInSignatories),
        (with((0..100).map(|n| AccountId([n; 32])).collect(), call.weight()), Error::TooManySignatories),
        (with(others(BOB), Weight::ZERO), Error::MaxWeightTooLow),
    ] {
        assert_eq!(chain.call(BOB, approval), Err(error.into()));
    }
}

#[test]
fn an_open_operation_outlives_a_relaunch() {
    let (old, call) = opened(2, 1_000);
    let mut chain = old.relaunch(&[], &json!({})).unwrap();
    chain.call(BOB, execute(BOB, 2, Some(Timepoint { height: 0, index: 0 }), &call)).unwrap();
    assert_eq!((chain.balance(account("Grace")), alices_deposit(&chain)), (1_000, 0));
}
