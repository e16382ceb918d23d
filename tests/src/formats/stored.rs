//! A small chain as a killed validator left it: its spec, its keys, its four files and an export of its blocks.

use std::fs::{self, Permissions};
use std::os::unix::fs::PermissionsExt;
use std::path::Path;

use runoff_chain_spec::ChainSpec;
use runoff_primitives::{Height, hex, twox_128};
use runoff_storage::{Disk, Storage};
use serde_json::{Value, json};

use super::fixture;
use crate::harness::{Chain, Rpc, account, files_in, read_json, runoff};
use crate::pallet_rules::standard;

const PASSWORD: &str = "correct horse";

fn copy(from: &Path, to: &Path) {
    if from.is_dir() {
        fs::create_dir_all(to).unwrap();
        fs::read_dir(from).unwrap().flatten().for_each(|entry| copy(&entry.path(), &to.join(entry.file_name())));
    } else {
        fs::copy(from, to).unwrap();
        fs::set_permissions(to, Permissions::from_mode(0o600)).unwrap();
    }
}

fn from_fixture() -> Chain {
    let chain = Chain::create(1, &[]);
    fs::remove_dir_all(chain.base_path(0)).unwrap();
    copy(&fixture("chain"), chain.folder.path());
    chain
}

/// What clients get from the block log, the state, the archive and the index.
fn answers(node: Rpc, height: u64) -> Value {
    let number_key = hex::encode([twox_128(b"System"), twox_128(b"Number")].concat());
    let at_height = |height| {
        let hash = node.block_hash(height);
        let number = node.call("state_getStorage", json!([number_key, hash]));
        json!({ "hash": hash, "number": number, "proof": node.call("runoff_getFinalityProof", json!([hash]))["proof"] })
    };
    let transfer = |(_, transfer): (_, runoff_primitives::Extrinsic)| {
        let found = node.call("runoff_getTransaction", json!([transfer.hash()]));
        assert!(found["status"] == "final", "{found}");
        json!({ "hash": transfer.hash(), "block": found["block"]["hash"], "fee": found["fee"] })
    };
    json!({
        "height": height,
        "blocks": Vec::from_iter((1..=height).map(at_height)),
        "transfers": Vec::from_iter(node.transactions().into_iter().map(transfer)),
        "balance": node.stored_balance("//Bob").to_string(),
        "nonce": node.next_nonce(account("//Alice")),
        "peerId": node.call("system_localPeerId", json!([])),
    })
}

fn assert_continues(chain: &mut Chain, flags: &[&str]) {
    let (expected, node) = (read_json(&fixture("chain/expected.json")), chain.rpc(0));
    chain.start_with(0, flags);
    assert_eq!(answers(node, expected["height"].as_u64().unwrap()), expected);
    let before = node.stored_balance("//Bob");
    node.transfer("//Alice", "//Bob", 5).succeeds();
    assert_eq!(node.stored_balance("//Bob"), before + 5);
    chain.kill([0]);
    chain.db("check", 0).succeeds();
}

#[test]
fn a_node_continues_from_the_stored_database_keystore_and_spec() {
    assert_continues(&mut from_fixture(), &[]);
}

#[test]
fn a_node_continues_from_the_stored_export_and_encrypted_keystore() {
    let mut chain = from_fixture();
    copy(&fixture("chain/encrypted-keystore"), &chain.base_path(0).join("keystore"));
    runoff(["db", "purge", "-y"]).flag("--base-path", chain.base_path(0)).succeeds();
    start_files(&chain);
    chain.db("import-blocks", 0).args([fixture("chain/blocks.export")]).succeeds();
    assert_continues(&mut chain, &["--password", PASSWORD]);
}

#[test]
fn each_file_of_a_newer_version_is_refused_untouched() {
    let chain = from_fixture();
    let run = || chain.run(0).args(chain.ports.flags(0));
    let assert_refused = |path: &Path, make_newer: &dyn Fn(&mut Vec<u8>), refuses: &dyn Fn(&[&str])| {
        let (good, name) = (fs::read(path).unwrap(), path.file_name().unwrap().to_str().unwrap());
        let mut newer = good.clone();
        make_newer(&mut newer);
        fs::write(path, newer).unwrap();
        let before = files_in(chain.folder.path());
        refuses(&[name, "ersion", " 2"]);
        assert_eq!(files_in(chain.folder.path()), before, "{name}");
        fs::write(path, good).unwrap();
    };

    let relabel = |bytes: &mut Vec<u8>| {
        bytes[9] = 2;
        let checksum = crc32fast::hash(&bytes[..45]);
        bytes[45..49].copy_from_slice(&checksum.to_le_bytes());
    };
    for name in ["signing.db", "blocks.db", "state.db", "index.db"] {
        assert_refused(&chain.base_path(0).join("db").join(name), &relabel, &|causes| {
            run().fails_with(causes);
            chain.db("compact", 0).fails_with(causes);
        });
    }

    let keys =
        fs::read_dir(chain.base_path(0).join("keystore")).unwrap().map(|entry| (entry.unwrap().path(), "version"));
    for (path, key) in keys.chain([(chain.spec(), "formatVersion")]) {
        let raise = |bytes: &mut Vec<u8>| {
            let mut file: Value = serde_json::from_slice(bytes).unwrap();
            (file[key], file["notYetInvented"]) = (json!(2), json!(true));
            *bytes = file.to_string().into();
        };
        assert_refused(&path, &raise, &|causes| run().fails_with(causes));
    }

    // The database is opened before the export is read, so this one may change the node's files, but not its chain.
    let (export, before) = (chain.folder.path().join("blocks.export"), chain.db("info", 0).json());
    let mut newer = fs::read(&export).unwrap();
    newer[8] = 2;
    fs::write(&export, &newer).unwrap();
    chain.db("import-blocks", 0).args([&export]).fails_with(&["format version 2"]);
    assert_eq!((fs::read(&export).unwrap(), &chain.db("info", 0).json()["hash"]), (newer, &before["hash"]));
}

/// Makes the missing files of the first node, with short journals and an archive.
fn start_files(chain: &Chain) {
    let genesis = ChainSpec::load(&chain.spec()).unwrap().build_genesis(&standard::runtime().into()).unwrap();
    let disk = Disk::directory(&chain.base_path(0).join("db")).unwrap().with_journal_pages(8);
    let mut storage = Storage::open(disk, &genesis.header, &genesis.state, 0).unwrap();
    assert_eq!(storage.state.height(), Height(0));
    storage.state.start_archive().unwrap();
}

#[test]
#[ignore = "it rewrites the fixtures"]
fn regenerate() {
    let mut chain = Chain::create(1, &[]);
    let mut spec = read_json(&chain.spec());
    (spec["bootNodes"], spec["consensus"]["maxIdleMs"]) = (json!([]), json!(3_600_000));
    fs::write(chain.spec(), format!("{spec:#}\n")).unwrap();
    start_files(&chain);
    let (node, folder) = (chain.rpc(0), chain.folder.path().to_owned());
    let export = folder.join("blocks.export");
    let transfer_twice = |chain: &mut Chain| {
        chain.start_nodes([0]);
        (1..=2).for_each(|amount| drop(node.transfer("//Alice", "//Bob", amount).succeeds()));
        let answers = answers(node, node.height());
        chain.kill([0]);
        answers
    };
    // An import saves the state and the index. The blocks after it stay above the saved state, and in the journals.
    transfer_twice(&mut chain);
    chain.db("export-blocks", 0).args([&export]).succeeds();
    chain.db("import-blocks", 0).args([&export]).succeeds();
    chain.db("compact", 0).succeeds();
    fs::write(folder.join("expected.json"), format!("{:#}\n", transfer_twice(&mut chain))).unwrap();

    // The rest is made from a copy, as opening the files would empty the journals.
    copy(&chain.base_path(0), &chain.base_path(1));
    fs::remove_file(&export).unwrap();
    chain.db("export-blocks", 1).args([&export]).succeeds();
    let password = folder.join("node1/password");
    fs::write(&password, PASSWORD).unwrap();
    let encrypt = runoff(["key", "change-password"]).flag("--new-password-filename", password);
    encrypt.flag("--base-path", chain.base_path(1)).succeeds();
    fs::rename(chain.base_path(1).join("keystore"), folder.join("encrypted-keystore")).unwrap();
    fs::remove_dir_all(chain.base_path(1)).unwrap();
    let _ = fs::remove_dir_all(fixture("chain"));
    copy(&folder, &fixture("chain"));
}
