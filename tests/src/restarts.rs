//! Nodes that come back from a backup, as a second copy, or from the middle of a sync.

use std::fs;

use runoff_primitives::{AccountId, sha256};
use serde_json::json;

use crate::harness::{Chain, read_json, wait_for, wait_until};

#[test]
fn a_validator_restored_from_an_old_backup_does_not_sign_twice() {
    let mut chain = Chain::start(4, &[]);
    let (files, backup) = (chain.base_path(2).join("db"), chain.folder.path().join("backup"));
    chain.rpc(2).transfer("//Alice", "//Bob", 1).succeeds();
    chain.kill([2]);
    fs::create_dir(&backup).unwrap();
    for file in fs::read_dir(&files).unwrap().flatten() {
        fs::copy(file.path(), backup.join(file.file_name())).unwrap();
    }
    // With another one down, every round from here on needs its vote.
    chain.start_nodes([2]);
    chain.kill([3]);
    (0..3).for_each(|_| drop(chain.rpc(2).transfer("//Alice", "//Bob", 1).succeeds()));
    chain.kill([2]);
    fs::remove_dir_all(&files).and_then(|()| fs::rename(&backup, &files)).unwrap();

    chain.start_nodes([2]);
    chain.rpc(0).transfer("//Charlie", "//Bob", 1).succeeds();
    chain.assert_agreement();
    for log in (0..3).map(|index| chain.node(index).process.stderr()) {
        assert!(!log.contains("conflicting") && !log.contains(" ERROR "), "{log}");
    }
}

#[test]
fn of_two_copies_of_a_validator_one_stops_signing_and_says_why() {
    let mut chain = Chain::never_idle(4, 100);
    chain.start_nodes(0..4);
    wait_until("some blocks", || chain.rpc(3).height() > 2);
    let keystore = chain.base_path(4).join("keystore");
    fs::create_dir_all(&keystore).unwrap();
    for file in [chain.base_path(3).join("keystore/validator.json"), chain.coin_file(3)] {
        fs::copy(&file, keystore.join(file.file_name().unwrap())).unwrap();
    }
    chain.start_with(4, &["--validator"]);
    wait_until("a copy to notice", || {
        [3, 4].iter().any(|index| chain.node(*index).process.stderr().contains("so this node has stopped signing"))
    });
    chain.rpc(0).transfer("//Alice", "//Bob", 1).succeeds();
    chain.assert_agreement();
}

#[test]
fn a_full_sync_that_is_killed_midway_goes_on_from_there() {
    let mut chain = Chain::never_idle(1, 5);
    chain.start_nodes([0]);
    let (source, joiner) = (chain.rpc(0), chain.rpc(1));
    source.transfer("//Alice", "//Bob", 1000).succeeds();
    // A sync may be over before the kill lands, and then it is tried again on the longer chain.
    let kept = wait_for("a kill in the middle of a sync", || {
        let _ = fs::remove_dir_all(chain.base_path(1).join("db"));
        let target = source.height() + 150;
        wait_until("more blocks", || source.height() > target);
        chain.start_nodes([1]);
        let shown = wait_for("the first blocks", || Some(joiner.height()).filter(|height| *height > 0));
        chain.kill([1]);
        let kept = chain.db("check", 1).json()["blocks"].as_u64().unwrap();
        assert!(kept >= shown);
        (kept < target).then_some(kept)
    });
    chain.start_nodes([1]);
    assert!(joiner.height() >= kept);
    chain.assert_agreement();
}

#[test]
fn a_fast_sync_that_is_killed_midway_resumes_its_download() {
    let mut chain = Chain::never_idle(1, 50);
    let mut spec = read_json(&chain.spec());
    let accounts = (0..20_000u32).map(|number| AccountId(sha256(&[&number.to_le_bytes()]).0));
    let balances = spec["genesis"]["balances"]["balances"].as_array_mut().unwrap();
    balances.extend(accounts.map(|account| json!([account.to_ss58(42), "1000000000000000"])));
    fs::write(chain.spec(), spec.to_string()).unwrap();
    // It keeps every block, as the joiner needs all that are made while it is down.
    chain.start_nodes([0]);
    let (source, joiner, files) = (chain.rpc(0), chain.rpc(1), chain.base_path(1).join("db"));
    source.transfer("//Alice", "//Bob", 1000).succeeds();

    wait_until("a kill in the middle of a download", || {
        let _ = fs::remove_dir_all(&files);
        let mut node = chain.run(1).args(chain.ports.flags(1)).args(["--sync", "fast"]).spawn();
        let downloaded = || files.join("snapshot.part").metadata().map_or(0, |file| file.len());
        // Without a pause, as the whole download takes a moment.
        while downloaded() < 100_000 && node.is_running() && !node.stderr().contains("Fast sync: finished") {
            std::thread::yield_now();
        }
        drop(node);
        downloaded() > 0 && chain.db("info", 1).json()["height"] == 0
    });
    chain.start_with(1, &["--sync", "fast"]);
    chain.node(1).process.wait_for_output("Fast sync: resuming");
    chain.node(1).process.wait_for_output("Fast sync: finished");
    joiner.transfer("//Alice", "//Bob", 1000).succeeds();
    assert_eq!(joiner.stored_balance("//Bob"), source.stored_balance("//Bob"));
    chain.kill([1]);
    assert!(chain.db("check", 1).json()["keys"].as_u64() > Some(20_000));
}
