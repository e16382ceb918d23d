//! What holds after any calls. [`TestChain`] also checks every block that it builds, and compares the roots.

use std::cell::RefCell;
use std::collections::BTreeSet;

use parity_scale_codec::Encode;
use proptest::collection::vec;
use proptest::prelude::*;
use proptest::sample::select;
use proptest::test_runner::{Config, RngSeed, TestRunner};
use runoff_assets::Assets;
use runoff_balances::{Balances, EXISTENTIAL_DEPOSIT};
use runoff_primitives::{AccountId, Terms};
use runoff_runtime::{Balance, PalletRuntime, RuntimeCall, Weight};
use runoff_system::{ACCOUNT, System};
use runoff_testing::{ALICE, BOB, TestChain, account};

use crate::probe::{self, Ending};
use crate::runtime;

/// Two rich accounts, two that can pay for a few calls, and one with nothing.
fn people() -> Vec<AccountId> {
    vec![ALICE, BOB, account("Grace"), account("Heidi"), account("Ivan")]
}

fn start() -> TestChain {
    let mut chain = TestChain::new(runtime());
    people()[2..4].iter().for_each(|who| chain.fund(*who, 1_200_000));
    chain.call(ALICE, runoff_assets::Call::Create { id: 0, admin: ALICE.into(), min_balance: 500 }).unwrap();
    for who in people() {
        chain.call(ALICE, runoff_assets::Call::Mint { id: 0, beneficiary: who.into(), amount: 1_000 }).unwrap();
    }
    chain
}

fn any_call(runtime: &PalletRuntime) -> impl Strategy<Value = RuntimeCall> + use<> {
    use {runoff_assets::Call as A, runoff_balances::Call as B, runoff_multisig::Call as M, runoff_utility::Call as U};
    // A transfer costs a little over 30,000, so the last range ends near a poor account's last tokens.
    let amount =
        prop_oneof![select(&[0, 1, 499, 500, 1_000, Balance::MAX][..]), 0..1_000u128, 1_168_800..1_169_600u128];
    let who = || select(people());
    let rt = runtime.clone();
    let simple =
        (0..20, who(), who(), amount, 0..2u32, any::<bool>()).prop_map(move |(kind, a, b, amount, id, flag)| {
            let (who, value) = (a.into(), amount);
            match kind {
                0..3 => rt.call_of(B::TransferAllowDeath { dest: who, value }),
                3 => rt.call_of(B::TransferKeepAlive { dest: who, value }),
                4 => rt.call_of(B::TransferAll { dest: who, keep_alive: flag }),
                5 => rt.call_of(runoff_sudo::Call::Sudo {
                    call: rt.call_of(B::ForceTransfer { source: who, dest: b.into(), value }),
                }),
                6 => rt.call_of(A::Create { id, admin: who, min_balance: amount }),
                7 | 8 => rt.call_of(A::Mint { id, beneficiary: who, amount }),
                9 | 10 => rt.call_of(A::Burn { id, who, amount }),
                11 | 12 => rt.call_of(A::Transfer { id, target: who, amount }),
                13 => rt.call_of(A::TransferKeepAlive { id, target: who, amount }),
                14 => rt.call_of(if flag { A::Freeze { id, who } } else { A::Thaw { id, who } }),
                15 => rt.call_of(A::SetMetadata {
                    id,
                    name: vec![0; (amount % 60) as usize],
                    symbol: vec![],
                    decimals: 0,
                }),
                16 => rt.call_of(A::ClearMetadata { id }),
                17 => rt.call_of(M::ApproveAsMulti {
                    threshold: 2,
                    other_signatories: vec![a],
                    maybe_timepoint: None,
                    call_hash: [0; 32],
                    max_weight: Weight::ZERO,
                }),
                _ => rt.call_of(probe::Call::WriteNote {
                    key: 0,
                    ending: if flag { Ending::Panic } else { Ending::Fail },
                }),
            }
        });
    let rt = runtime.clone();
    let batch = move |(kind, calls): (u8, Vec<RuntimeCall>)| {
        rt.call_of([|calls| U::Batch { calls }, |calls| U::BatchAll { calls }, |calls| U::ForceBatch { calls }]
            [usize::from(kind)](calls))
    };
    let simple = simple.boxed();
    let batches =
        simple.clone().prop_recursive(2, 8, 3, move |inner| (0..3u8, vec(inner, 1..4)).prop_map(batch.clone()));
    prop_oneof![2 => simple, 1 => batches]
}

fn check<S: Strategy>(cases: u32, strategy: S, test: impl Fn(S::Value)) {
    let config = Config { cases, rng_seed: RngSeed::Fixed(4), failure_persistence: None, ..Config::default() };
    let passes = |value| {
        test(value);
        Ok(())
    };
    TestRunner::new(config).run(&strategy, passes).unwrap();
}

fn assert_books_balance(chain: &TestChain) {
    chain.read(|ctx| {
        let accounts = Vec::from_iter(ACCOUNT.iter(ctx).map(|(_, info)| info.data));
        assert_eq!(
            accounts.iter().map(|data| data.free + data.reserved).sum::<Balance>(),
            Balances::total_issuance(ctx)
        );
        assert!(accounts.iter().all(|data| data.free >= EXISTENTIAL_DEPOSIT.get(ctx) || *data == Default::default()));
        for (id, asset) in (0..2).filter_map(|id| Some((id, Assets::details(ctx, id)?))) {
            let holdings = Vec::from_iter(Assets::holders(ctx, id).map(|(_, holding)| holding.balance));
            assert_eq!((holdings.iter().sum::<Balance>(), holdings.len()), (asset.supply, asset.accounts as usize));
            assert!(holdings.iter().all(|balance| *balance >= asset.min_balance));
        }
    });
}

#[test]
fn issuance_and_supply_equal_the_sum_of_balances_after_any_blocks() {
    let (start, seen) = (start(), RefCell::new(BTreeSet::new()));
    let transaction = (select(people()), any_call(start.runtime()), 0..3u128);
    check(100, vec(vec(transaction, 1..6), 1..6), |blocks| {
        let mut chain = start.clone();
        for block in blocks {
            let signed = block.iter().enumerate().map(|(place, (who, call, tip))| {
                let earlier = block[..place].iter().filter(|(other, ..)| other == who).count() as u32;
                chain.sign_bytes(
                    *who,
                    &call.encode(),
                    Terms { tip: *tip, ..Terms::immortal(chain.nonce(*who) + earlier) },
                )
            });
            let verdicts = chain.block(&Vec::from_iter(signed));
            assert_books_balance(&chain);
            let events = (chain.events::<runoff_balances::Event>(), chain.events::<runoff_assets::Event>());
            let story = format!("{verdicts:?} {events:?} {:?}", chain.events::<runoff_system::Event>());
            seen.borrow_mut().extend(story.split(|c: char| !c.is_alphabetic()).map(String::from));
        }
    });
    let wanted =
        "Endowed DustLost KilledAccount Reserved Unreserved Issued Transferred Burned Frozen Overflow CannotPayFee";
    assert_eq!(
        Vec::from_iter(wanted.split(' ').filter(|word| !seen.borrow().contains(*word))),
        [""; 0],
        "never reached"
    );
}

#[test]
fn a_failed_call_changes_only_fee_and_nonce() {
    let (start, failures) = (start(), RefCell::new(BTreeSet::new()));
    let mut idle = start.clone();
    idle.advance(1);
    let events_key = [b"System", b"Events"].map(|name| runoff_primitives::twox_128(name)).concat();
    let issuance_key = [&b"Balances"[..], b"TotalIssuance"].map(runoff_primitives::twox_128).concat();
    check(400, (select(people()[..4].to_vec()), any_call(start.runtime())), |(who, call)| {
        let mut chain = start.clone();
        let Err(failure) = chain.call(who, call) else { return };
        failures.borrow_mut().insert(failure.to_string());

        let block = chain.last_block();
        let differing = block
            .changes
            .iter()
            .filter(|(key, value)| idle.at().state.get(key).unwrap().as_deref() != value.as_deref());
        let expected = BTreeSet::from([ACCOUNT.storage_key(&who), events_key.clone(), issuance_key.clone()]);
        assert_eq!(BTreeSet::from_iter(differing.map(|(key, _)| key.clone())), expected);

        let mut account = start.read(|ctx| System::account_info(ctx, &who));
        account.nonce += 1;
        account.data.free -= block.receipts[0].fee;
        assert_eq!(chain.read(|ctx| System::account_info(ctx, &who)), account);
        assert_eq!(block.receipts[0].events.len(), 2, "only the fee and the failure are reported");
        assert_books_balance(&chain);
    });
    assert!(failures.borrow().len() >= 10, "{failures:?}");
}

#[test]
fn no_bytes_make_the_runtime_fault() {
    let chain = start();
    let damaged =
        (any_call(chain.runtime()), vec(any::<(prop::sample::Index, u8)>(), 1..4)).prop_map(|(call, damage)| {
            let mut bytes = call.encode();
            damage.into_iter().for_each(|(place, byte)| *place.get_mut(&mut bytes) = byte % 12);
            bytes
        });
    let outcomes = RefCell::new(BTreeSet::new());
    check(300, damaged, |call| {
        let mut chain = chain.clone();
        let verdict = chain.submit(&chain.sign_bytes(BOB, &call, Terms::immortal(0)));
        outcomes.borrow_mut().insert(verdict.map(|outcome| outcome.is_ok()).ok());
        assert_books_balance(&chain);
    });
    assert_eq!(outcomes.into_inner(), BTreeSet::from([None, Some(false), Some(true)]));
}
