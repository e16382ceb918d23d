//! System's calls and records. They are tested from outside, as the test chain is built on this crate.

use runoff_runtime::primitives::blake2_256;
use runoff_runtime::{BlockLimits, Failure, SystemPallet, Weight};
use runoff_system::{BLOCK_HASH_COUNT, Call, Error, Event, System};
use runoff_testing::{ALICE, TestChain, basics};

#[test]
fn a_remark_can_leave_its_hash() {
    let mut chain = TestChain::new(basics().build());
    chain.call(ALICE, Call::RemarkWithEvent { remark: b"hello".to_vec() }).unwrap();
    assert_eq!(chain.events::<Event>()[0], Event::Remarked { sender: ALICE, hash: blake2_256(b"hello") });
}

#[test]
fn root_changes_the_block_limits_within_bounds() {
    let mut chain = TestChain::new(basics().build());
    let set =
        |millis, bytes| Call::SetBlockLimits { limits: BlockLimits { weight: Weight::from_millis(millis), bytes } };
    let long = Call::Remark { remark: vec![0; 16_384] };
    assert_eq!(chain.call(ALICE, set(10, 16_384)), Err(Failure::BadOrigin));
    assert_eq!(chain.call_as_root(set(9, 16_384)), Err(Error::WeightLimitOutOfRange.into()));
    assert_eq!(chain.call_as_root(set(10, 16_383)), Err(Error::ByteLimitTooLow.into()));
    assert_eq!(chain.refusal(ALICE, long.clone()), None);
    assert_eq!(chain.call_as_root(set(10, 16_384)), Ok(()));
    assert!(chain.refusal(ALICE, long).unwrap().contains("a block holds 16384"));
}

#[test]
fn the_hashes_of_genesis_and_recent_blocks_are_kept() {
    let mut chain = TestChain::new(basics().set(&BLOCK_HASH_COUNT, 3).build());
    let mut hashes = Vec::new();
    for _ in 0..6 {
        hashes.push(Some(chain.at().header.hash()));
        chain.advance(1);
    }
    hashes[1..3].fill(None);
    assert_eq!(chain.read(|ctx| Vec::from_iter((0..6).map(|height| System::block_hash(ctx, height)))), hashes);
}

#[test]
fn a_relaunch_keeps_nonces_and_nothing_that_names_the_old_chain() {
    let (mut old, nothing) = (TestChain::new(basics().build()), runoff_runtime::prelude::json!({}));
    assert_ne!(old.relaunch(&[], &nothing).unwrap().at().header.hash(), old.at().header.hash());
    old.call(ALICE, Call::Remark { remark: Vec::new() }).unwrap();
    old.call_as_root(Call::ScheduleUpgrade { spec_version: 2, height: 4 }).unwrap();
    let unsent = old.sign(ALICE, Call::Remark { remark: Vec::new() });
    assert!(old.validate(&unsent).is_ok());

    let mut new = old.relaunch(&[], &nothing).unwrap();
    assert_eq!((new.nonce(ALICE), new.balance(ALICE)), (old.nonce(ALICE), old.balance(ALICE)));
    assert_eq!(new.read(|ctx| (System::block_hash(ctx, 0), System::block_hash(ctx, 1))), (None, None));
    assert_eq!(new.read(System::pending_upgrade), None);
    assert_eq!(new.validate(&unsent), Err(runoff_runtime::Refusal::BadSignature));
    new.call(ALICE, Call::Remark { remark: Vec::new() }).unwrap();
}
