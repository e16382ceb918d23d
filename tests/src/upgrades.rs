//! Changing the runtime of a running chain, and halting one.

use runoff_primitives::{hex, twox_128};
use serde_json::{Value, json};

use crate::harness::{Chain, Rpc, runoff, runoff_upgraded, wait_until};

fn at(rpc: Rpc, method: &str, first: &[Value], height: u64) -> Value {
    rpc.call(method, [first, &[json!(rpc.block_hash(height))]].concat().into())
}

fn root_call(rpc: Rpc, words: &[&str]) -> crate::harness::Invocation {
    let call = runoff(["call", "System"]).args(words).args(["--encode", "--url", &rpc.url()]).succeeds();
    runoff(["call", "Sudo", "sudo", call.trim(), "--from", "//Alice", "--url", &rpc.url()])
}

#[test]
fn a_chain_crosses_over_and_a_late_validator_halts_until_it_is_replaced() {
    let mut chain = Chain::never_idle(4, 100);
    chain.upgraded.extend(0..3);
    chain.start_nodes(0..4);
    let rpc = chain.rpc(0);
    let unsigned_by_root = ["call", "System", "schedule_upgrade", "2", "9999", "--from", "//Bob", "--url", &rpc.url()];
    runoff(unsigned_by_root).fails_with(&["BadOrigin"]);

    // On a loaded machine the chain may pass the height before the call is in a block.
    let mut height = 0;
    wait_until("the upgrade to be scheduled", || {
        height = rpc.height() + 30;
        root_call(rpc, &["schedule_upgrade", "2", &height.to_string()]).spawn().wait();
        let pending = hex::encode([twox_128(b"System"), twox_128(b"PendingUpgrade")].concat());
        !rpc.call("state_getStorage", json!([pending])).is_null() || rpc.signing_context().spec_version == 2
    });
    let mut late = chain.take(3);
    assert_eq!(late.wait().code(), Some(1));
    let halted = format!("halted before block {height}: the chain runs runoff version 2");
    assert!(late.stderr().contains(&halted) && late.stderr().contains("Replace the binary before then"));
    rpc.transfer("//Alice", "//Bob", 1000).succeeds();

    let both = |method, first: &[Value]| [height - 2, height - 1].map(|height| at(rpc, method, first, height));
    assert_eq!(both("state_getRuntimeVersion", &[]).map(|version| version["specVersion"].clone()), [1, 2]);
    for [old, new] in [both("state_getMetadata", &[]), both("state_getStorageHash", &[json!(hex::encode(b":code"))])] {
        assert_ne!(old, new);
    }
    let tells_clients = |height| at(rpc, "chain_getHeader", &[], height)["digest"]["logs"][1] == "0x08";
    assert_eq!([height - 2, height - 1, height].map(tells_clients), [false, true, false]);

    chain.upgraded.extend([3, 4]);
    chain.start_nodes([3, 4]);
    chain.assert_agreement();
    let migrations = json!(hex::encode([twox_128(b"Census"), twox_128(b"Migrations")].concat()));
    assert_eq!(at(rpc, "state_getStorage", std::slice::from_ref(&migrations), height - 1), Value::Null);
    for node in [0, 3, 4] {
        assert_eq!(chain.rpc(node).call("state_getStorage", json!([migrations])), "0x01000000");
    }

    // An old binary that comes from genesis halts at the same place.
    let mut old = chain.run(5).args(chain.ports.flags(5)).spawn();
    assert_eq!((old.wait().code(), old.stderr().contains(&halted)), (Some(1), true));
}

#[test]
fn a_rehearsal_finds_a_bad_migration_and_changes_nothing() {
    let mut chain = Chain::never_idle(1, 50);
    chain.start_nodes([0]);
    let spec = chain.spec();
    let rehearse = || runoff_upgraded(["rehearse-upgrade"]).flag("--chain", &spec);
    wait_until("a block", || chain.rpc(0).height() > 0);
    let live = rehearse().json();
    assert!(live["from"] == 1 && live["to"] == 2 && live["height"].as_u64() > Some(0), "{live}");
    assert_eq!(chain.rpc(0).signing_context().spec_version, 1);

    chain.kill([0]);
    let stopped = || rehearse().flag("--base-path", chain.base_path(0));
    stopped().env("RUNOFF_BROKEN_MIGRATION").fails_with(&["would stop the chain", "migration to runtime version 3"]);
    stopped().args(["--spec-version", "1"]).fails_with(&["no upgrade"]);
    assert_eq!(stopped().json()["from"], 1);
}

#[test]
fn validators_halt_at_exactly_the_height_and_go_on_without_the_flag() {
    let mut chain = Chain::never_idle(4, 50);
    (0..4).for_each(|index| chain.start_with(index, &["--halt-at", "12"]));
    for index in 0..4 {
        let mut process = chain.take(index);
        process.succeeds();
        assert!(process.stderr().contains("Halted at block 12"));
        assert_eq!(chain.db("info", index).json()["height"], 12);
    }
    chain.start_nodes(0..4);
    wait_until("the chain to go on", || chain.rpc(0).height() > 20);

    // A node that is catching up stops there too, though its peers' proofs are for later blocks.
    let mut follower = chain.run(4).args(chain.ports.flags(4)).args(["--halt-at", "5"]).spawn();
    follower.succeeds();
    assert!(follower.stderr().contains("Halted at block 5,"));
}

#[test]
fn an_upgrade_that_is_refused_or_cancelled_never_happens() {
    let mut chain = Chain::never_idle(1, 50);
    chain.start_nodes([0]);
    let rpc = chain.rpc(0);
    let key = hex::encode([twox_128(b"System"), twox_128(b"PendingUpgrade")].concat());
    let is_pending_after = |words: &[&str]| {
        root_call(rpc, words).spawn().wait();
        !rpc.call("state_getStorage", json!([key])).is_null()
    };
    assert!(!is_pending_after(&["schedule_upgrade", "1", "99999"]), "the version must rise");
    assert!(!is_pending_after(&["schedule_upgrade", "2", "1"]), "the height must lie ahead");
    assert!(is_pending_after(&["schedule_upgrade", "2", "99999"]));
    assert!(!is_pending_after(&["cancel_upgrade"]));
    assert_eq!(rpc.signing_context().spec_version, 1);
}
