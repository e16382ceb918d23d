//! Putting a runtime and its genesis together, rightly and wrongly.

use runoff_balances::{Balances, EXISTENTIAL_DEPOSIT};
use runoff_runtime::prelude::*;
use runoff_runtime::{Fault, Runtime, RuntimeBuilder, Runtimes};
use runoff_state::State;
use runoff_system::System;
use runoff_testing::{ALICE, BOB, TestChain, basics};

use crate::probe::{NOTES, Probe};
use crate::{assert_says, runtime};

/// A pallet that does nothing, with the given items and `Error`.
macro_rules! idle_pallet {
    ($name:ident, $error:ty, { $($items:tt)* }, { $($methods:tt)* }) => {
        pallet! { pub(super) struct $name; $($items)* }

        impl Pallet for $name {
            type Call = Never;
            type Event = Never;
            type Error = $error;

            fn call(_: &mut Context, call: Never) -> Result {
                match call {}
            }

            $($methods)*
        }
    };
}

mod rivals {
    use super::*;

    #[derive(Encode, TypeInfo)]
    #[expect(dead_code)]
    pub(super) enum Gapped {
        #[codec(index = 1)]
        Second,
    }

    idle_pallet!(Balances, Never, {}, {});
    idle_pallet!(
        Twice,
        Never,
        {
            static A_B: Value<u8>;
            static A__B: Value<u8>;
        },
        {}
    );
    idle_pallet!(Gaps, Gapped, {}, {});
    idle_pallet!(Borrower, runoff_balances::Error, {}, {});
    idle_pallet!(Usurper, Never, {}, {
        fn functions(functions: &mut Functions) {
            functions.add("ProbeApi_note", |_, ()| ());
        }
    });
}

#[test]
fn a_clash_stops_the_start_and_names_both_sides() {
    let system = || RuntimeBuilder::new::<System>("test", 1);
    for (pallets, words) in [
        (basics().with::<Probe>(2), "Balances and Probe both have the index 2"),
        (
            basics().with::<rivals::Balances>(3),
            "runoff_balances::Balances and framework::assembly::rivals::Balances both have the name Balances",
        ),
        (basics().with::<rivals::Twice>(3), "A_B and A__B both have the storage key Twice.AB"),
        (basics().with::<rivals::Borrower>(3), "Balances and Borrower both have the same Error type"),
        (basics().with::<Probe>(3).with::<rivals::Usurper>(4), "Probe and Usurper both have the API ProbeApi"),
        (basics().with::<rivals::Gaps>(3), "Gaps's error Second must have the index 0"),
        (system().with::<runoff_assets::Assets>(1).with::<Balances>(2), "Assets uses Balances, which must be listed"),
        (system().set(&EXISTENTIAL_DEPOSIT, 1), "its pallet Balances is not listed"),
    ] {
        let panic = std::panic::catch_unwind(std::panic::AssertUnwindSafe(|| pallets.build())).err().unwrap();
        assert_says(panic.downcast::<String>().unwrap(), words);
    }
}

#[test]
fn a_wrong_genesis_names_the_pallet_and_the_field() {
    let balances = |entries| json!({ "balances": { "balances": entries } });
    let most = u128::MAX.to_string();
    for (sections, path, problem) in [
        (json!({ "balance": {} }), "balance", "no such pallet; this runtime has system, timestamp, balances"),
        (json!({ "balances": [] }), "balances", "expected an object"),
        (json!({ "sudo": { "kee": null } }), "sudo.kee", "unknown field `kee`, expected `key`"),
        (json!({ "probe": { "nots": [] } }), "probe.nots", "unknown field"),
        (json!({ "utility": { "limit": 1 } }), "utility.limit", "unknown field"),
        (json!({ "sudo": { "key": "5Grwva" } }), "sudo.key", "address"),
        (json!({ "system": { "blockBytes": 1 } }), "system.blockBytes", "16,384"),
        (json!({ "system": { "blockWeightMs": u64::MAX } }), "system.blockWeightMs", "60 s"),
        (json!({ "transactionPayment": { "byteFee": "-1" } }), "transactionPayment.byteFee", "not an amount"),
        (balances(json!([[BOB, 1000]])), "balances.balances[0][1]", "whole number in a string"),
        (balances(json!([[BOB, "1e9"]])), "balances.balances[0][1]", "not an amount"),
        (balances(json!([[BOB, "1000.5"]])), "balances.balances[0][1]", "not an amount"),
        (balances(json!([[BOB, most.clone() + "0"]])), "balances.balances[0][1]", "largest amount"),
        (balances(json!([[BOB, "499"]])), "balances.balances[0]", "under the existential deposit of 500"),
        (balances(json!([[BOB, "500"], [BOB, "500"]])), "balances.balances[1]", "listed twice"),
        (balances(json!([[BOB, most], [ALICE, "500"]])), "balances.balances[1]", "add up to more"),
    ] {
        let error = TestChain::with_genesis(runtime(), &[], &sections).err().unwrap();
        assert_eq!(error.path, format!("genesis.{path}"));
        assert_says(error.problem, problem);
    }
}

#[test]
fn a_pallet_starts_from_its_section() {
    let chain = TestChain::with_genesis(runtime(), &[], &json!({ "probe": { "notes": [[1, 7]] } })).unwrap();
    assert_eq!(chain.read(|ctx| NOTES.get(ctx, &1)), Some(7));
}

#[test]
fn the_state_picks_the_version_that_runs() {
    let version = |number| RuntimeBuilder::new::<System>("test", number).build();
    let both = Runtimes::from(version(1)).then(version(2));
    let state_of = |section: &Json| State::empty().apply(&both.genesis(section, &[]).unwrap()).unwrap();
    let [old, new] = [json!({}), both.development_genesis(&Development::new(Vec::new()))].each_ref().map(state_of);
    assert_eq!([&old, &new].map(|state| both.at(state).unwrap().version().spec_version), [1, 2]);
    assert_eq!(old.root(), State::empty().apply(&version(1).genesis(&json!({}), &[]).unwrap()).unwrap().root());

    assert!(matches!(Runtimes::from(version(1)).at(&new), Err(Fault::MissingRuntime { version: 2, .. })));
    assert!(Runtimes::from(RuntimeBuilder::new::<System>("other", 1).build()).at(&old).is_err());
    assert_says(
        both.genesis(&json!({ "specVersion": 3 }), &[]).unwrap_err(),
        "holds only test version 1, test version 2",
    );
}
