//! Nodes find each other, or keep to their reserved nodes, and validators work from behind sentries.

use std::collections::BTreeSet;

use runoff_primitives::{Pair, Scheme, Terms, Transaction};
use serde_json::json;

use crate::harness::{Chain, files_in, read_json, wait_until};

/// Takes the boot nodes out of a new chain's spec, and gives them: the validators' addresses.
fn unlisted(validators: usize, flags: &[&str]) -> (Chain, Vec<String>) {
    let chain = Chain::create(validators, flags);
    let mut spec = read_json(&chain.spec());
    let addresses = serde_json::from_value(std::mem::replace(&mut spec["bootNodes"], json!([]))).unwrap();
    std::fs::write(chain.spec(), spec.to_string()).unwrap();
    (chain, addresses)
}

fn peer_id(chain: &Chain, node: usize) -> String {
    chain.rpc(node).call("system_localPeerId", json!([])).as_str().unwrap().to_owned()
}

fn address(chain: &Chain, node: usize) -> String {
    format!("/dns4/localhost/tcp/{}/p2p/{}", chain.ports.peer(node), peer_id(chain, node))
}

fn peers(chain: &Chain, node: usize) -> BTreeSet<String> {
    let listed = chain.rpc(node).call("system_peers", json!([]));
    listed.as_array().unwrap().iter().map(|peer| peer["peerId"].as_str().unwrap().to_owned()).collect()
}

fn wait_for_links(chain: &Chain, node: usize, others: impl IntoIterator<Item = usize>) {
    let wanted = BTreeSet::from_iter(others.into_iter().map(|other| peer_id(chain, other)));
    wait_until(&format!("the links of node {node}"), || peers(chain, node).is_superset(&wanted));
}

#[test]
fn validators_meet_through_one_full_boot_node_and_a_follower_finds_them() {
    let (mut chain, _) = unlisted(3, &[]);
    chain.start_with(3, &["--in-peers", "1", "--out-peers", "0"]);
    let boot = address(&chain, 3);
    chain.start_with(4, &["--bootnodes", &boot, "--in-peers", "0", "--out-peers", "0"]);
    wait_for_links(&chain, 3, [4]);

    for validator in 0..2 {
        chain.start_with(validator, &["--bootnodes", &boot, "--in-peers", "0", "--out-peers", "0"]);
    }
    chain.start_with(2, &["--bootnodes", &boot, "--in-peers", "1", "--out-peers", "0"]);
    wait_for_links(&chain, 0, [1, 2]);
    wait_for_links(&chain, 1, [2]);
    chain.rpc(0).transfer("//Alice", "//Bob", 1).succeeds();

    chain.start_with(5, &["--bootnodes", &boot]);
    wait_for_links(&chain, 5, [2]);
    chain.rpc(5).transfer("//Charlie", "//Bob", 1).succeeds();
    assert_eq!(peers(&chain, 3), BTreeSet::from([peer_id(&chain, 4)]));
}

#[test]
fn a_reserved_only_node_ignores_the_boot_nodes_and_refuses_callers() {
    let mut chain = Chain::start(2, &[]);
    chain.start_with(2, &["--reserved-only", "--reserved-nodes", &address(&chain, 0)]);
    chain.start_with(3, &["--reserved-nodes", &address(&chain, 2)]);
    wait_for_links(&chain, 3, [0, 1]);
    chain.rpc(2).transfer("//Alice", "//Bob", 1).succeeds();
    chain.assert_agreement();
    assert_eq!(peers(&chain, 2), BTreeSet::from([peer_id(&chain, 0)]));
}

/// Finality needs all three validators, and two of them are hidden.
fn validators_work_behind_sentries(spread: &str) {
    let (mut chain, addresses) = unlisted(3, &["--spread", spread]);
    // With no room for strangers, a sentry gets in only as its validator's stand-in.
    let closed = ["--in-peers", "0", "--out-peers", "0", "--bootnodes", &addresses[0]];
    chain.start_with(0, &closed);
    for (validator, sentry) in [(1, 3), (2, 4)] {
        chain.start_with(sentry, &[&closed[..], &["--reserved-nodes", &addresses[validator]]].concat());
        chain.start_with(validator, &["--reserved-only", "--reserved-nodes", &address(&chain, sentry)]);
    }
    wait_for_links(&chain, 3, [0, 1, 4]);

    // A transaction that waits for an earlier nonce is in no block, so only gossip can have carried it.
    let (rpc, alice) = (chain.rpc(1), Pair::from_uri(Scheme::Sr25519, "//Alice").unwrap());
    let call = rpc.transfer_call("//Bob", 1);
    let early = Transaction::sign(&alice, &call, Terms::immortal(1), &rpc.signing_context());
    rpc.submit(early.to_extrinsic().encoded()).unwrap();
    wait_until("the transaction to cross both sentries", || {
        chain.rpc(2).metric(r#"runoff_pool_transactions{state="future"}"#) == Some(1.0)
    });
    for (node, sender) in [(0, "//Charlie"), (1, "//Dave"), (4, "//Eve")] {
        chain.rpc(node).transfer(sender, "//Bob", 1).succeeds();
    }
    chain.assert_agreement();
    for (validator, sentry) in [(1, 3), (2, 4)] {
        assert_eq!(peers(&chain, validator), BTreeSet::from([peer_id(&chain, sentry)]));
    }
}

#[test]
fn sentries_in_mesh() {
    validators_work_behind_sentries("mesh");
}

#[test]
fn sentries_in_gossip() {
    validators_work_behind_sentries("gossip");
}

#[test]
fn sentries_in_collect() {
    validators_work_behind_sentries("collect");
}

#[test]
fn a_node_listens_where_it_is_told() {
    let chain = Chain::create(1, &[]);
    let hosts = ["127.0.0.1", "127.0.0.2"];
    let listen = hosts.map(|host| format!("/ip4/{host}/tcp/{}", chain.ports.peer(0)));
    let mut node = chain.run(0).flag("--rpc-port", "0").args(["--listen-addr"]).args(&listen).spawn();
    for (host, address) in hosts.into_iter().zip(listen) {
        node.wait_for_output(&format!("Listening for peers at {address}/p2p/"));
        std::net::TcpStream::connect((host, chain.ports.peer(0))).unwrap();
    }
}

#[test]
fn flags_that_cannot_work_are_refused_before_anything_is_written() {
    let (chain, addresses) = unlisted(1, &[]);
    let before = files_in(chain.folder.path());
    let (listen, node) = (format!("/ip4/127.0.0.1/tcp/{}", chain.ports.peer(1)), addresses[0].as_str());
    let run = |flags: &[&str]| chain.run(1).flag("--rpc-port", chain.ports.rpc(1).to_string()).args(flags);
    run(&["--reserved-only"]).fails_with(&["without peers", "--reserved-nodes"]);
    run(&["--reserved-only", "--reserved-nodes", node, "--public-addr", &listen]).fails_with(&["--public-addr has no"]);
    run(&["--reserved-only", "--reserved-nodes", node, "--bootnodes", node]).fails_with(&["--bootnodes has no"]);
    run(&["--listen-addr", &listen, &listen]).fails_with(&["--listen-addr", "twice"]);
    run(&["--name", "two\nlines"]).fails_with(&["--name must be one line"]);
    let _taken = std::net::TcpListener::bind(("127.0.0.1", chain.ports.peer(1))).unwrap();
    run(&["--listen-addr", &listen]).fails_with(&["already in use", "--listen-addr"]);
    assert_eq!(files_in(chain.folder.path()), before);
}
