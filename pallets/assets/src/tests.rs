use runoff_testing::{ALICE, BOB, CHARLIE, TestChain};

use super::*;

/// Alice owns asset 1, whose minimum balance is 10. Bob runs it, and Charlie holds 100.
fn start() -> TestChain {
    let mut chain = TestChain::with::<Assets>();
    chain.call(ALICE, Call::Create { id: 1, admin: BOB.into(), min_balance: 10 }).unwrap();
    chain.call(BOB, Call::Mint { id: 1, beneficiary: CHARLIE.into(), amount: 100 }).unwrap();
    chain
}

fn send(amount: Balance) -> Call {
    Call::Transfer { id: 1, target: ALICE.into(), amount }
}

fn name(name: &[u8]) -> Call {
    Call::SetMetadata { id: 1, name: name.to_vec(), symbol: b"G".to_vec(), decimals: 2 }
}

fn holdings(chain: &TestChain) -> [Balance; 2] {
    chain.read(|ctx| [ALICE, CHARLIE].map(|who| Assets::balance(ctx, 1, &who)))
}

#[test]
fn each_call_needs_its_role() {
    let (mut chain, who) = (start(), CHARLIE.into());
    for (call, allowed, other) in [
        (Call::Mint { id: 1, beneficiary: who, amount: 1 }, BOB, ALICE),
        (Call::Burn { id: 1, who, amount: 1 }, BOB, ALICE),
        (Call::Freeze { id: 1, who }, BOB, ALICE),
        (Call::Thaw { id: 1, who }, BOB, CHARLIE),
        (Call::FreezeAsset { id: 1 }, BOB, ALICE),
        (Call::ThawAsset { id: 1 }, BOB, ALICE),
        (name(b"Gold"), ALICE, BOB),
        (Call::ClearMetadata { id: 1 }, ALICE, BOB),
    ] {
        assert_eq!(chain.call(other, call.clone()), Err(Error::NoPermission.into()));
        assert_eq!(chain.call(allowed, call), Ok(()));
    }
}

#[test]
fn each_bad_call_has_its_own_error() {
    let mut chain = start();
    for (who, call, error) in [
        (CHARLIE, Call::Create { id: 1, admin: CHARLIE.into(), min_balance: 1 }, Error::InUse),
        (CHARLIE, Call::Create { id: 2, admin: CHARLIE.into(), min_balance: 0 }, Error::MinBalanceZero),
        (CHARLIE, Call::Transfer { id: 2, target: ALICE.into(), amount: 10 }, Error::Unknown),
        (CHARLIE, send(101), Error::BalanceLow),
        (CHARLIE, send(9), Error::BelowMinimum),
        (CHARLIE, Call::TransferKeepAlive { id: 1, target: ALICE.into(), amount: 91 }, Error::WouldDie),
        (BOB, send(10), Error::NoAccount),
        (ALICE, name(&[b'x'; 51]), Error::BadMetadata),
        (ALICE, Call::ClearMetadata { id: 1 }, Error::Unknown),
    ] {
        assert_eq!(chain.call(who, call), Err(error.into()));
    }
    let flood = Call::Mint { id: 1, beneficiary: ALICE.into(), amount: Balance::MAX };
    assert_eq!(chain.call(BOB, flood), Err(Failure::Overflow));
}

#[test]
fn a_rest_under_the_minimum_goes_with_the_transfer_or_the_burn() {
    let mut chain = start();
    chain.call(CHARLIE, send(91)).unwrap();
    assert_eq!(chain.events::<Event>(), [Event::Transferred { asset_id: 1, from: CHARLIE, to: ALICE, amount: 100 }]);
    assert_eq!(holdings(&chain), [100, 0]);
    chain.call(BOB, Call::Burn { id: 1, who: ALICE.into(), amount: 95 }).unwrap();
    let asset = chain.read(|ctx| Assets::details(ctx, 1)).unwrap();
    assert_eq!((holdings(&chain), asset.supply, asset.accounts), ([0, 0], 0, 0));
}

#[test]
fn what_is_frozen_cannot_be_sent_until_it_is_thawed() {
    let (mut chain, who) = (start(), CHARLIE.into());
    for (freeze, error, thaw) in [
        (Call::Freeze { id: 1, who }, Error::Frozen, Call::Thaw { id: 1, who }),
        (Call::FreezeAsset { id: 1 }, Error::AssetNotLive, Call::ThawAsset { id: 1 }),
    ] {
        chain.call(BOB, freeze).unwrap();
        chain.call(BOB, Call::Mint { id: 1, beneficiary: who, amount: 1 }).unwrap();
        assert_eq!(chain.call(CHARLIE, send(10)), Err(error.into()));
        chain.call(BOB, thaw).unwrap();
        assert_eq!(chain.call(CHARLIE, send(10)), Ok(()));
    }
    assert_eq!(holdings(&chain), [20, 82]);
}

#[test]
fn the_deposit_follows_the_metadata() {
    let mut chain = start();
    for (call, deposit) in [(name(b"Gold"), 105_000), (name(b"Au"), 103_000), (Call::ClearMetadata { id: 1 }, 0)] {
        chain.call(ALICE, call).unwrap();
        assert_eq!(chain.read(|ctx| Balances::reserved(ctx, &ALICE)), 1_000_000 + deposit);
    }
}
