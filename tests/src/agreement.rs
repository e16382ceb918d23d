//! Healthy chains of every shape agree on their blocks and balances.

use runoff_primitives::{Pair, Scheme};

use crate::harness::{Chain, wait_until};

/// Pays Bob through every node at once, and then through each in turn.
fn pays_through_every_node(validators: usize, flags: &[&str]) {
    let chain = Chain::start(validators, flags);
    let nodes = Vec::from_iter((0..validators).map(|index| chain.rpc(index)));
    nodes.iter().for_each(|node| node.wait_for_peers(validators as u64 - 1));
    let mut expected = nodes[0].balance("//Bob");

    let senders = ["//Alice", "//Charlie", "//Dave", "//Eve"].into_iter().zip(&nodes);
    for mut transfer in Vec::from_iter(senders.map(|(from, node)| node.transfer(from, "//Bob", 1000).spawn())) {
        transfer.succeeds();
        expected += 1000;
    }
    chain.assert_agreement();
    for node in &nodes {
        node.transfer("//Alice", "//Bob", 7).succeeds();
        expected += 7;
        // The next node must have this block before it is asked for Alice's nonce.
        chain.assert_agreement();
    }
    for node in &nodes {
        assert_eq!(node.balance("//Bob"), expected);
    }
    chain.assert_no_warnings();
}

#[test]
fn one_validator() {
    pays_through_every_node(1, &[]);
}

#[test]
fn two_validators() {
    pays_through_every_node(2, &[]);
}

#[test]
fn four_validators() {
    pays_through_every_node(4, &[]);
}

#[test]
fn seven_validators() {
    pays_through_every_node(7, &[]);
}

#[test]
fn votes_spread_by_gossip() {
    pays_through_every_node(7, &["--spread", "gossip"]);
}

#[test]
fn votes_spread_through_collectors() {
    pays_through_every_node(4, &["--spread", "collect"]);
}

#[test]
fn two_leaders_in_each_slot() {
    pays_through_every_node(4, &["--leaders", "2"]);
}

#[test]
fn a_follower_catches_up_forwards_transfers_and_survives_a_restart() {
    let mut chain = Chain::start(4, &[]);
    let before = chain.rpc(0).balance("//Bob");
    chain.rpc(0).transfer("//Alice", "//Bob", 1000).succeeds();

    for paid in [1050, 1100] {
        chain.start_nodes([4]);
        chain.assert_agreement();
        chain.rpc(4).transfer("//Alice", "//Bob", 50).succeeds();
        assert_eq!(chain.rpc(4).balance("//Bob"), before + paid);
        chain.assert_agreement();
        chain.kill([4]);
    }
}

#[test]
fn a_run_of_ed25519_transfers_is_final_everywhere_in_order() {
    let chain = Chain::start(4, &[]);
    let (node, alice) = (chain.rpc(1), Pair::from_uri(Scheme::Ed25519, "//Alice").unwrap());
    let before = node.stored_balance("//Bob");
    let submit = |_| {
        let transfer = node.signed_transfer(&alice, "//Bob", 10);
        assert_eq!(node.submit(transfer.encoded()), Ok(transfer.hash().to_string().into()));
        transfer
    };
    let submitted = Vec::from_iter((0..30).map(submit));

    wait_until("all transfers to be final", || chain.rpc(2).stored_balance("//Bob") == before + 300);
    assert_eq!(Vec::from_iter(chain.rpc(2).transactions().into_iter().map(|(_, transfer)| transfer)), submitted);
    chain.assert_agreement();
}
