//! Joining by either sync, pruning, the archive, and the `db` commands.

use std::fs;

use runoff_primitives::{hex, twox_128};
use serde_json::json;

use crate::harness::{Chain, Rpc, files_in, runoff, wait_until};

const PRUNED: i64 = 4100;

fn oldest(rpc: Rpc, what: &str) -> u64 {
    rpc.call("system_syncState", json!([]))[what].as_u64().unwrap()
}

fn number_key() -> String {
    hex::encode([twox_128(b"System"), twox_128(b"Number")].concat())
}

#[test]
fn a_pruning_node_says_what_is_gone_and_others_join_it_by_fast_sync() {
    let mut chain = Chain::never_idle(1, 50);
    chain.start_with(0, &["--blocks-pruning", "48", "--state-pruning", "32"]);
    let (first, second) = (chain.rpc(0), chain.rpc(1));
    first.transfer("//Alice", "//Bob", 1000).succeeds();
    let early = first.block_hash(1);
    wait_until("pruning", || oldest(first, "oldestBlock") > 5);
    let asked = [
        ("chain_getBlockHash", json!([1])),
        ("chain_getBlock", json!([early])),
        ("state_getStorage", json!([number_key(), early])),
        ("state_getStorage", json!([number_key(), first.block_hash(0)])),
    ];
    for (method, params) in asked {
        let error = first.try_call(method, params).unwrap_err();
        assert!(error["code"] == PRUNED && error["data"]["oldest"].as_u64() > Some(5), "{error}");
    }

    chain.start_nodes([1]);
    chain.node(1).process.wait_for_output("Start it again with --sync fast");
    chain.kill([1]);
    // The second time it has blocks already, and has been away for too long.
    for _ in 0..2 {
        chain.start_with(1, &["--sync", "fast"]);
        chain.node(1).process.wait_for_output("Fast sync: finished");
        second.transfer("//Alice", "//Bob", 1000).succeeds();
        assert_eq!(second.stored_balance("//Bob"), first.stored_balance("//Bob"));
        chain.kill([1]);
        let left_at = first.height();
        assert!(chain.db("check", 1).json()["keys"].as_u64() > Some(10));
        wait_until("more pruning", || oldest(first, "oldestBlock") > left_at + 1);
    }
}

#[test]
fn an_archive_keeps_every_state_across_a_crash() {
    let mut chain = Chain::never_idle(1, 20);
    let run = |chain: &Chain| chain.run(0).args(chain.ports.flags(0));
    run(&chain).args(["--state-pruning", "archive", "--sync", "fast"]).fails_with(&["--sync fast", "archive"]);
    chain.start_with(0, &["--state-pruning", "archive"]);
    let rpc = chain.rpc(0);
    wait_until("some blocks", || rpc.height() > 40);
    chain.kill([0]);
    // An import saves the state at once, which spares the wait for a timed save.
    let file = chain.folder.path().join("blocks");
    chain.db("export-blocks", 0).args([&file]).succeeds();
    chain.db("import-blocks", 0).args([&file]).succeeds();
    let info = chain.db("info", 0).json();
    assert!(info["archived_from"] == 0 && info["saved_state"].as_u64() > Some(40), "{info}");
    assert!(chain.db("check", 0).json()["archived_pieces"].as_u64() > Some(40));

    run(&chain).args(["--state-pruning", "100"]).fails_with(&["--state-pruning", "archive"]);
    chain.start_nodes([0]);
    assert_eq!(oldest(rpc, "oldestState"), 0);
    for height in 1..=rpc.height() {
        let stored = rpc.call("state_getStorage", json!([number_key(), rpc.block_hash(height)]));
        assert_eq!(stored, hex::encode(height.to_le_bytes()));
    }
}

#[test]
fn a_new_network_starts_though_every_validator_asks_for_fast_sync() {
    let mut chain = Chain::never_idle(2, 50);
    (0..2).for_each(|index| chain.start_with(index, &["--sync", "fast"]));
    chain.rpc(1).transfer("//Alice", "//Bob", 1000).succeeds();
}

#[test]
fn blocks_survive_export_purge_and_import_and_bad_files_are_refused() {
    let mut chain = Chain::never_idle(1, 20);
    chain.start_nodes([0]);
    let (rpc, file) = (chain.rpc(0), chain.folder.path().join("blocks"));
    rpc.transfer("//Alice", "//Bob", 1000).succeeds();
    wait_until("some blocks", || rpc.height() > 20);
    let balance = rpc.stored_balance("//Bob");
    let purge = |chain: &Chain| runoff(["db", "purge"]).flag("--base-path", chain.base_path(0));
    chain.db("info", 0).fails_with(&["in use"]);
    purge(&chain).args(["-y"]).fails_with(&["in use"]);
    chain.kill([0]);
    chain.db("check", 7).fails_with(&["no database"]);

    let compacted = chain.db("compact", 0).json();
    assert!(compacted["bytes_after"].as_u64() < compacted["bytes_before"].as_u64(), "{compacted}");
    let before = chain.db("info", 0).json();
    assert_eq!(chain.db("check", 0).json()["blocks"], before["height"]);
    assert_eq!(chain.db("export-blocks", 0).args([&file]).json()["to"], before["height"]);
    chain.db("export-blocks", 0).args([&file]).fails_with(&["exists"]);
    let tail = file.with_extension("tail");
    chain.db("export-blocks", 0).args([&tail]).args(["--from", "10"]).succeeds();

    purge(&chain).fails_with(&["-y"]);
    let mut kept = files_in(&chain.base_path(0));
    kept.retain(|path, _| !["blocks.db", "state.db", "index.db"].iter().any(|name| path.ends_with(name)));
    purge(&chain).args(["-y"]).succeeds();
    assert_eq!(files_in(&chain.base_path(0)), kept);

    let (good, bad) = (fs::read(&file).unwrap(), file.with_extension("bad"));
    let flipped = |place: usize| Vec::from_iter((0..).zip(&good).map(|(at, byte)| byte ^ u8::from(at == place)));
    let cases = [
        (b"{}".to_vec(), "was not made by"),
        (flipped(20), "another chain"),
        (fs::read(&tail).unwrap(), "block 1 is needed first"),
        (flipped(good.len() / 2), "is damaged"),
        (good[..good.len() - 1].to_vec(), "cut short"),
    ];
    for (bytes, cause) in cases {
        fs::write(&bad, bytes).unwrap();
        chain.db("import-blocks", 0).args([&bad]).fails_with(&[cause]);
    }
    chain.db("import-blocks", 0).args([&file]).succeeds();
    assert_eq!(chain.db("info", 0).json()["hash"], before["hash"]);
    chain.start_nodes([0]);
    rpc.transfer("//Alice", "//Bob", 1).succeeds();
    assert_eq!(rpc.stored_balance("//Bob"), balance + 1);

    // Damage in an old block goes unseen by a start, but not by a check.
    let needle = rpc.block_hash(2).0;
    chain.kill([0]);
    let log = chain.base_path(0).join("db/blocks.db");
    let mut bytes = fs::read(&log).unwrap();
    let places = Vec::from_iter((0..bytes.len()).filter(|at| bytes[*at..].starts_with(&needle)));
    places.into_iter().for_each(|at| bytes[at + 31] ^= 1);
    fs::write(&log, bytes).unwrap();
    chain.db("check", 0).fails_with(&["blocks.db is damaged"]);
}

#[test]
fn a_validator_that_was_left_behind_votes_again_after_a_fast_sync() {
    let mut chain = Chain::never_idle(4, 50);
    (0..4).for_each(|index| chain.start_with(index, &["--blocks-pruning", "32"]));
    wait_until("votes of the last validator", || chain.rpc(3).height() > 5);
    chain.kill([3]);
    let left_at = chain.rpc(0).height() + 5;
    wait_until("pruning", || (0..3).all(|index| oldest(chain.rpc(index), "oldestBlock") > left_at));

    chain.start_with(3, &["--sync", "fast"]);
    chain.node(3).process.wait_for_output("Fast sync: finished");
    chain.kill([0]);
    chain.rpc(3).transfer("//Alice", "//Bob", 1000).succeeds();
    let height = chain.rpc(3).height();
    wait_until("blocks that need its votes", || chain.rpc(3).height() > height + 5);
}
