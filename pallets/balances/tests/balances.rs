//! Transfers and reserves. They are tested from outside, as the test chain is built on this crate.

use runoff_balances::{Balances, Call, EXISTENTIAL_DEPOSIT, Error, Event};
use runoff_runtime::Refusal;
use runoff_runtime::prelude::*;
use runoff_testing::{ALICE, BOB, TestChain, account, basics};

/// A chain where Grace has 2,000.
fn start() -> (TestChain, AccountId) {
    let (mut chain, grace) = (TestChain::new(basics().build()), account("Grace"));
    chain.fund(grace, 2_000);
    (chain, grace)
}

fn keep_alive(to: AccountId, value: Balance) -> Call {
    Call::TransferKeepAlive { dest: to.into(), value }
}

fn allow_death(to: AccountId, value: Balance) -> Call {
    Call::TransferAllowDeath { dest: to.into(), value }
}

#[test]
fn each_bad_transfer_has_its_own_error() {
    let ((mut chain, grace), heidi) = (start(), account("Heidi"));
    assert_eq!(chain.call(grace, keep_alive(BOB, 2_001)), Err(Error::InsufficientBalance.into()));
    assert_eq!(chain.call(grace, allow_death(grace, 2_001)), Err(Error::InsufficientBalance.into()));
    assert_eq!(chain.call(grace, keep_alive(BOB, 1_501)), Err(Error::Expendability.into()));
    assert_eq!(chain.call(grace, keep_alive(heidi, 499)), Err(Error::ExistentialDeposit.into()));
    assert_eq!(chain.call(grace, allow_death(grace, 1_900)), Ok(()));
    assert_eq!(chain.call(grace, keep_alive(heidi, 1_500)), Ok(()));
    let endowed = Event::Endowed { account: heidi, free_balance: 1_500 };
    assert_eq!(chain.events::<Event>(), [endowed, Event::Transfer { from: grace, to: heidi, amount: 1_500 }]);
    assert_eq!([grace, heidi].map(|who| chain.balance(who)), [500, 1_500]);
}

#[test]
fn a_reaped_account_loses_its_dust_and_keeps_its_nonce() {
    let (mut chain, grace) = start();
    let (issuance, transfer) = (chain.read(Balances::total_issuance), chain.sign(grace, allow_death(BOB, 1_501)));
    assert_eq!(chain.submit(&transfer), Ok(Ok(())));
    assert_eq!(chain.events::<Event>()[0], Event::DustLost { account: grace, amount: 499 });
    assert_eq!(chain.events::<runoff_system::Event>()[0], runoff_system::Event::KilledAccount { account: grace });
    assert_eq!((chain.balance(grace), chain.read(Balances::total_issuance)), (0, issuance - 499));

    chain.call(ALICE, keep_alive(grace, 2_000)).unwrap();
    assert_eq!(chain.submit(&transfer), Err(Refusal::StaleNonce { nonce: 0, next: 1 }));
}

#[test]
fn only_root_forces_a_transfer_and_an_account_that_never_signed_leaves_no_record() {
    let (mut chain, grace) = start();
    let force = Call::ForceTransfer { source: grace.into(), dest: BOB.into(), value: 2_000 };
    assert_eq!(chain.call(BOB, force.clone()), Err(Failure::BadOrigin));
    assert_eq!(chain.call_as_root(force), Ok(()));
    assert!(!chain.read(|ctx| runoff_system::ACCOUNT.contains(ctx, &grace)));
    assert_eq!(chain.call_as_root(keep_alive(BOB, 1)), Err(Failure::BadOrigin));
}

#[test]
fn transfer_all_leaves_what_it_must() {
    for (keep_alive, reserved, left) in [(false, 0, 0), (true, 0, 500), (false, 100, 500)] {
        let (mut chain, grace) = start();
        chain.run(|ctx| Balances::reserve(ctx, &grace, reserved)).unwrap();
        let bob = chain.balance(BOB);
        assert_eq!(chain.call(grace, Call::TransferAll { dest: BOB.into(), keep_alive }), Ok(()));
        assert_eq!((chain.balance(grace), chain.balance(BOB) - bob), (left, 2_000 - reserved - left));
    }
}

#[test]
fn a_reserve_cannot_be_spent_and_can_be_freed_or_slashed() {
    let (mut chain, grace) = start();
    let issuance = chain.read(Balances::total_issuance);
    assert_eq!(chain.run(|ctx| Balances::reserve(ctx, &grace, 1_501)), Err(Error::Expendability.into()));
    chain.run(|ctx| Balances::reserve(ctx, &grace, 1_000)).unwrap();
    assert_eq!(chain.call(grace, allow_death(BOB, 1_001)), Err(Error::InsufficientBalance.into()));
    assert_eq!(chain.call(grace, allow_death(BOB, 1_000)), Err(Error::Expendability.into()));
    chain.run(|ctx| Balances::slash_reserved(ctx, &grace, 300)).unwrap();
    assert_eq!(chain.run(|ctx| Balances::unreserve(ctx, &grace, 701)), Err(Error::InsufficientBalance.into()));
    chain.run(|ctx| Balances::unreserve(ctx, &grace, 700)).unwrap();
    chain.run(|ctx| Balances::burn(ctx, &grace, 200)).unwrap();
    assert_eq!((chain.balance(grace), chain.read(Balances::total_issuance)), (1_500, issuance - 500));
}

#[test]
fn issuance_never_wraps() {
    let (mut chain, grace) = start();
    assert_eq!(chain.run(|ctx| Balances::mint(ctx, &grace, Balance::MAX - 2_000)), Err(Failure::Overflow));
}

#[test]
fn a_runtime_chooses_its_existential_deposit() {
    let mut chain = TestChain::new(basics().set(&EXISTENTIAL_DEPOSIT, 1).build());
    assert_eq!(chain.call(ALICE, keep_alive(account("Grace"), 1)), Ok(()));
}
