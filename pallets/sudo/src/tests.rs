use runoff_balances::Call::{ForceTransfer, TransferKeepAlive};
use runoff_testing::{ALICE, BOB, CHARLIE, TestChain};

use super::*;

#[test]
fn only_the_key_acts_as_root_or_as_another() {
    let mut chain = TestChain::with::<Sudo>();
    let before = chain.balance(CHARLIE);
    let as_root = Call::Sudo { call: chain.nest(ForceTransfer { source: CHARLIE.into(), dest: BOB.into(), value: 5 }) };
    let as_charlie =
        Call::SudoAs { who: CHARLIE.into(), call: chain.nest(TransferKeepAlive { dest: BOB.into(), value: 2 }) };
    for call in [as_root.clone(), as_charlie.clone(), Call::SetKey { new: BOB.into() }, Call::RemoveKey] {
        assert_eq!(chain.call(BOB, call), Err(Error::RequireSudo.into()));
    }
    assert_eq!((chain.call(ALICE, as_root), chain.call(ALICE, as_charlie)), (Ok(()), Ok(())));
    assert_eq!(chain.events::<Event>(), [Event::SudoAsDone { sudo_result: Ok(()) }]);
    assert_eq!(chain.balance(CHARLIE), before - 7);
}

#[test]
fn the_event_tells_of_an_inner_failure() {
    let mut chain = TestChain::with::<Sudo>();
    let call = chain.nest(TransferKeepAlive { dest: BOB.into(), value: 2 });
    assert_eq!(chain.call(ALICE, Call::Sudo { call }), Ok(()));
    assert_eq!(chain.events::<Event>(), [Event::Sudid { sudo_result: Err(DispatchError::BadOrigin) }]);
}

#[test]
fn the_key_is_handed_on_and_then_given_up() {
    let mut chain = TestChain::with::<Sudo>();
    chain.call(ALICE, Call::SetKey { new: BOB.into() }).unwrap();
    assert_eq!(chain.events::<Event>(), [Event::KeyChanged { old: Some(ALICE), new: BOB }]);
    assert_eq!(chain.call(ALICE, Call::RemoveKey), Err(Error::RequireSudo.into()));
    assert_eq!(chain.call(BOB, Call::RemoveKey), Ok(()));
    assert_eq!(chain.call(BOB, Call::SetKey { new: BOB.into() }), Err(Error::RequireSudo.into()));
}
