//! Validators die by `kill -9`, and nothing is lost.

use std::sync::Mutex;
use std::time::Duration;
use std::{fs, thread};

use crate::harness::{Chain, wait_until};

fn assert_nobody_signed_twice(chain: &mut Chain) {
    for index in 0..4 {
        let log = chain.node(index).process.stderr();
        assert!(!log.contains("conflicting") && !log.contains(" ERROR "), "node{index} saw a validator sign twice");
    }
}

/// Shows that validator `index` votes again: with another one down, there is no quorum without it.
fn assert_votes(chain: &mut Chain, index: usize) {
    let other = (index + 1) % 4;
    chain.kill([other]);
    chain.rpc(index).transfer("//Eve", "//Ferdie", 1).succeeds();
    chain.start_nodes([other]);
    chain.assert_agreement();
}

#[test]
fn with_one_killed_the_chain_goes_on_and_it_catches_up() {
    let mut chain = Chain::start(4, &[]);
    let before = chain.rpc(0).balance("//Bob");
    chain.rpc(0).transfer("//Alice", "//Bob", 1000).succeeds();
    chain.assert_agreement();

    chain.kill([0]);
    for _ in 0..12 {
        chain.rpc(1).transfer("//Alice", "//Bob", 1000).succeeds();
    }
    chain.start_nodes([0]);
    chain.assert_agreement();
    assert_eq!(chain.rpc(0).balance("//Bob"), before + 13_000);
    assert_nobody_signed_twice(&mut chain);
    assert_votes(&mut chain, 0);
}

#[test]
fn with_two_killed_nothing_is_accepted_until_they_return() {
    let mut chain = Chain::start(4, &[]);
    let node = chain.rpc(0);
    node.transfer("//Alice", "//Bob", 1000).succeeds();
    let before = node.stored_balance("//Bob");

    chain.kill([2, 3]);
    let mut transfer = node.transfer("//Alice", "//Bob", 500).spawn();
    chain.node(0).process.wait_for_output("silent validators: 2 3");
    let heights = || [0, 1].map(|index| chain.rpc(index).height());
    let stalled_at = heights();
    // Twenty slots: only time can show that something does not happen.
    thread::sleep(Duration::from_secs(2));
    assert_eq!(heights(), stalled_at);
    assert!(transfer.is_running());
    assert_eq!([0, 1].map(|index| chain.rpc(index).stored_balance("//Bob")), [before; 2]);

    chain.start_nodes([2, 3]);
    transfer.succeeds();
    chain.assert_agreement();
    assert_eq!(chain.rpc(3).balance("//Bob"), before + 500);
    assert_nobody_signed_twice(&mut chain);
}

#[test]
fn after_all_are_killed_every_final_transfer_is_there_once() {
    let mut chain = Chain::start(4, &[]);
    let before = chain.rpc(0).stored_balance("//Bob");
    let reported = Mutex::new(Vec::new());

    for crash in 1..=3 {
        thread::scope(|scope| {
            // Dropped first if the test fails, which ends the senders.
            let chain = KillAllOnDrop(&mut chain);
            for (index, sender) in ["//Alice", "//Charlie", "//Dave"].into_iter().enumerate() {
                let (node, reported) = (chain.0.rpc(index), &reported);
                scope.spawn(move || {
                    loop {
                        let mut transfer = node.transfer(sender, "//Bob", 1000).args(["--json"]).spawn();
                        if !transfer.wait().success() {
                            break;
                        }
                        reported.lock().unwrap().push(transfer.json());
                    }
                });
            }
            let target = reported.lock().unwrap().len() + 5 + crash;
            wait_until("some transfers to be final", || reported.lock().unwrap().len() >= target);
        });
        chain.start_nodes(0..4);
        chain.rpc(3).transfer("//Eve", "//Ferdie", 1).succeeds();
        chain.assert_agreement();
        assert_nobody_signed_twice(&mut chain);
    }

    let on_chain = chain.rpc(3).transactions();
    for report in reported.into_inner().unwrap() {
        let found = on_chain.iter().filter(|(_, transfer)| report["transaction_hash"] == transfer.hash().to_string());
        assert_eq!(Vec::from_iter(found.map(|(block, _)| block.to_string())), [report["block_hash"].as_str().unwrap()]);
    }
    // Transfers that were cut off before their report may be final too. Three others went to Ferdie.
    assert_eq!(chain.rpc(3).stored_balance("//Bob"), before + 1000 * (on_chain.len() as u128 - 3));
}

struct KillAllOnDrop<'a>(&'a mut Chain);

impl Drop for KillAllOnDrop<'_> {
    fn drop(&mut self) {
        self.0.kill(0..4);
    }
}

#[test]
fn a_wiped_validator_rejoins_without_signing_twice() {
    let mut chain = Chain::start(4, &[]);
    for _ in 0..5 {
        chain.rpc(2).transfer("//Alice", "//Bob", 1000).succeeds();
    }
    chain.kill([2]);
    fs::remove_dir_all(chain.base_path(2).join("db")).unwrap();

    chain.start_nodes([2]);
    chain.assert_agreement();
    chain.rpc(2).transfer("//Alice", "//Bob", 1000).succeeds();
    assert_nobody_signed_twice(&mut chain);
    assert_votes(&mut chain, 2);
    assert_nobody_signed_twice(&mut chain);
}
