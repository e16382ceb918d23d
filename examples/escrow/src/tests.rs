use std::time::Duration;

use runoff_runtime::prelude::*;
use runoff_testing::{ALICE, BOB, CHARLIE, TestChain, account, basics};

use crate::escrow::{Call, DEALS_PER_BLOCK, Error, Escrow, Event};

/// An offer to Grace, who has nothing.
fn open(amount: Balance, hours: u32) -> Call {
    Call::Open { seller: account("Grace"), amount, hours }
}

#[test]
fn the_buyer_releases_the_money_once() {
    let (mut chain, grace) = (TestChain::new(crate::runtime()), account("Grace"));
    chain.call(BOB, open(5_000, 24)).unwrap();
    assert_eq!(chain.call(CHARLIE, Call::Release { id: 0 }), Err(Error::NotAllowed.into()));
    assert_eq!(chain.call(BOB, Call::Refund { id: 0 }), Err(Error::NotAllowed.into()));
    assert_eq!(chain.call(BOB, Call::Release { id: 0 }), Ok(()));
    assert_eq!(chain.call(BOB, Call::Release { id: 0 }), Err(Error::NoSuchDeal.into()));
    assert_eq!(chain.balance(grace), 5_000);
}

#[test]
fn the_seller_or_the_arbiter_refunds() {
    let mut chain = TestChain::with::<Escrow>();
    let before = chain.balance(BOB);
    for (id, who) in [(0, account("Grace")), (1, ALICE)] {
        chain.call(BOB, open(5_000, 24)).unwrap();
        assert_eq!(chain.balance(BOB), before - 5_000);
        assert_eq!(chain.call(who, Call::Refund { id }), Ok(()));
    }
    assert_eq!(chain.balance(BOB), before);
}

#[test]
fn deals_are_refunded_as_their_deadlines_pass() {
    let mut chain = TestChain::with::<Escrow>();
    for hours in [5, 2, 1] {
        chain.call(BOB, open(5_000, hours)).unwrap();
    }
    chain.wait(Duration::from_hours(2));
    assert_eq!(chain.events::<Event>(), [Event::Refunded { id: 2 }, Event::Refunded { id: 1 }]);
    assert_eq!(chain.query::<Option<u64>>("EscrowApi_hours_left", 0u64), Some(2));
}

#[test]
fn a_deal_against_the_rules_never_enters_the_pool() {
    let chain = TestChain::new(crate::runtime());
    assert!(chain.refusal(BOB, open(999, 24)).unwrap().contains("Escrow.TooSmall"));
    assert!(chain.refusal(BOB, open(1_000, 0)).unwrap().contains("Escrow.BadDuration"));
    assert_eq!(chain.refusal(BOB, open(1_000, 1)), None);
}

#[test]
fn a_block_opens_no_more_deals_than_one_can_refund() {
    let mut chain = TestChain::new(basics().with::<Escrow>(20).set(&DEALS_PER_BLOCK, 1).build());
    let deals = [BOB, CHARLIE].map(|buyer| chain.sign(buyer, open(5_000, 1)));
    assert!(chain.block(&deals)[1].as_ref().is_err_and(|refusal| refusal.is_temporary()));
    assert_eq!(chain.block(&deals[1..]), [Ok(Ok(()))]);
}

#[test]
fn measure_opening_a_deal() {
    let chain = TestChain::with::<Escrow>();
    let measurement = chain.measure(Origin::Signed(BOB), open(5_000, 24));
    println!("open: {measurement}");
    assert_eq!(measurement.declared, Weight::from_micros(60));
}
