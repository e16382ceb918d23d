//! A command that cannot work gives one message that names the cause, and changes nothing.

use std::fs;
use std::net::TcpListener;

use serde_json::json;

use crate::harness::{Chain, Ports, Rpc, files_in, read_json, runoff};

#[test]
fn a_broken_spec_is_refused_with_its_field_named() {
    let chain = Chain::create(2, &[]);
    let good = read_json(&chain.spec());
    let with = |pointer, value| {
        let mut spec = good.clone();
        *spec.pointer_mut(pointer).unwrap() = value;
        spec.to_string()
    };
    for (spec, cause) in [
        (good.to_string()[..200].to_owned(), "cut short"),
        (good.to_string().replace("slotMs", "slotms"), "did you mean slotMs?"),
        (good.to_string().replace("\"sudo\"", "\"Sudo\""), "genesis.Sudo: unknown key; did you mean sudo?"),
        (good.to_string().replace("baseFee", "base_fee"), "did you mean baseFee?"),
        (with("/consensus/slotMs", json!(0)), "consensus.slotMs"),
        (with("/consensus/validators", json!([])), "consensus.validators"),
        (with("/bootNodes/1", json!("127.0.0.1:30333")), "bootNodes[1]"),
        (with("/genesis/balances/balances/0/1", json!(1.5e18)), "genesis.balances.balances[0]"),
    ] {
        fs::write(chain.spec(), spec).unwrap();
        let before = files_in(chain.folder.path());
        runoff(["spec", "check"]).args([chain.spec()]).fails_with(&["chain-spec.json", cause]);
        chain.run(0).args(chain.ports.flags(0)).fails_with(&["chain-spec.json", cause]);
        chain.devnet().fails_with(&["chain-spec.json", cause]);
        assert_eq!(files_in(chain.folder.path()), before);
    }
    runoff(["spec", "check"])
        .args([chain.folder.path().join("absent.json")])
        .fails_with(&["absent.json", "No such file"]);
}

#[test]
fn a_port_in_use_is_named() {
    let mut chain = Chain::create(2, &[]);
    let before = files_in(chain.folder.path());
    for port in [chain.ports.rpc(1), chain.ports.peer(1)] {
        let _squatter = TcpListener::bind(("127.0.0.1", port)).unwrap();
        let cause = format!("port {port} is already in use");
        chain.run(5).args(chain.ports.flags(1)).fails_with(&[&cause]);
        chain.devnet().fails_with(&[&cause]);
        runoff(["devnet"]).flag("--base-path", chain.base_path(6)).args(chain.ports.flags(0)).fails_with(&[&cause]);
    }
    assert_eq!(files_in(chain.folder.path()), before);

    // Two nodes would be able to share a peer port, were it left to libp2p.
    chain.start_nodes([0]);
    let second = chain.run(1).flag("--rpc-port", chain.ports.rpc(1).to_string());
    second.flag("--port", chain.ports.peer(0).to_string()).fails_with(&["peer port", "already in use"]);
}

#[test]
fn a_data_directory_in_use_is_named_and_its_node_goes_on() {
    let chain = Chain::start(1, &[]);
    let (base_path, spec) = (chain.base_path(0), read_json(&chain.spec()));
    let causes = [base_path.to_str().unwrap(), "in use"];
    chain.run(0).args(chain.ports.flags(1)).fails_with(&causes);
    runoff(["devnet"]).flag("--base-path", chain.folder.path()).args(chain.ports.flags(1)).fails_with(&causes);

    assert_eq!(read_json(&chain.spec()), spec);
    chain.rpc(0).transfer("//Alice", "//Bob", 1).succeeds();
}

#[test]
fn an_unreachable_url_is_named() {
    let ports = Ports::reserve();
    let nobody = Rpc(ports.rpc(0));
    nobody.transfer("//Alice", "//Bob", 1).fails_with(&[&nobody.url()]);
    runoff(["balance", "//Bob", "--url", &nobody.url()]).fails_with(&[&nobody.url()]);
}

#[test]
fn a_validator_needs_the_keys_that_the_spec_lists() {
    let chain = Chain::create(4, &[]);
    let ours = chain.base_path(0).join("keystore/validator.json");
    let run = || chain.run(0).args(chain.ports.flags(0));

    fs::copy(chain.coin_file(1), chain.coin_file(0)).unwrap();
    run().fails_with(&["keystore/coin-", "coin share", "validator 0"]);

    let mut keys = read_json(&ours);
    keys["signingKey"] = "07".repeat(32).into();
    fs::write(&ours, keys.to_string()).unwrap();
    run().fails_with(&["validator.json", "not that of any validator"]);

    fs::remove_file(&ours).unwrap();
    run().fails_with(&["validator.json", "does not exist"]);
    assert!(!chain.base_path(0).join("db").exists());
}

#[test]
fn the_database_of_another_chain_is_refused() {
    let mut chain = Chain::start(1, &[]);
    chain.kill([0]);
    let mut spec = read_json(&chain.spec());
    spec["consensus"]["slotMs"] = json!(200);
    fs::write(chain.spec(), spec.to_string()).unwrap();

    let before = files_in(chain.folder.path());
    chain.run(0).args(chain.ports.flags(0)).fails_with(&["another chain"]);
    assert_eq!(files_in(chain.folder.path()), before);
}

#[test]
fn devnet_refuses_flags_that_it_cannot_honour() {
    let chain = Chain::create(2, &[]);
    let before = files_in(chain.folder.path());
    chain.devnet().args(["--validators", "3"]).fails_with(&["--validators 2, not 3"]);
    chain.devnet().args(["--slot-ms", "50"]).fails_with(&["--slot-ms 100, not 50"]);

    let fresh = || runoff(["devnet", "--init-only"]).flag("--base-path", chain.base_path(9));
    fresh().args(["--leaders", "5"]).fails_with(&["--leaders 5"]);
    fresh().args(["--port", "65534"]).fails_with(&["--port 65534 leaves no room"]);
    fresh().args(["--port", "9946"]).fails_with(&["at least 4 apart"]);
    assert_eq!(files_in(chain.folder.path()), before);
}
