//! Nodes that work.

use runoff_consensus::Chain;
use runoff_network::{Channel, Event, Network};
use runoff_storage::StorageError;

use super::*;
use crate::ClientError;

#[tokio::test]
async fn subscribers_hear_of_each_block_in_order_and_can_read_it() {
    let directory = tempfile::tempdir().unwrap();
    let config = config(1, 0, directory.path(), vec![]);
    let keys = config.validators.clone();
    let chain = Chain::new(config.genesis.clone(), config.params.clone(), keys.committee(), std::sync::Arc::new(keys));
    let node = Node::start(config).unwrap();
    let (client, mut blocks) = (node.client(), node.client().subscribe());
    let extrinsic = remark(&node, 0).await;

    let mut parent = None;
    loop {
        let accepted = in_time("the remark's block", blocks.recv()).await.unwrap();
        let header = &accepted.block.header;
        assert!(parent.replace(accepted.hash).is_none_or(|parent| parent == header.parent_hash));
        assert_eq!(client.block_hash(header.number), Ok(Some(accepted.hash)));
        assert_eq!(client.block(&accepted.hash), Ok(Some(accepted.block.clone())));
        assert_eq!(client.at(&accepted.hash).unwrap().state.root(), header.state_root);
        assert!(client.finality_proof(header.number).unwrap().unwrap().verify(&chain).is_ok());
        if accepted.block.body.contains(&extrinsic) {
            break;
        }
    }
    let unknown = Hash([9; 32]);
    assert_eq!(client.at(&unknown).unwrap_err(), ClientError::UnknownBlock(unknown));
    assert_eq!((client.block_hash(Height(u64::MAX)), client.status().transactions), (Ok(None), 1));
    node.stop().unwrap();
}

#[tokio::test]
async fn a_node_resumes_from_its_saved_state_or_from_its_blocks_alone() {
    let directory = tempfile::tempdir().unwrap();
    let start = || Node::start(config(1, 0, directory.path(), vec![]));
    let mut last = None::<crate::Head>;
    for nonce in 0..4 {
        if nonce == 3 {
            std::fs::remove_file(directory.path().join("0/state.db")).unwrap();
        }
        let node = start().unwrap();
        let client = node.client();
        assert!(matches!(start(), Err(NodeError::Storage(StorageError::InUse(_)))));
        assert_eq!(alices_nonce(&client), nonce);
        if let Some(last) = last {
            assert_eq!(client.block_hash(last.header.number), Ok(Some(last.hash)));
            assert!(client.at(&last.header.parent_hash).is_ok());
        }
        if nonce == 2 {
            assert!(matches!(client.at(&client.genesis_hash()), Err(ClientError::StatePruned { .. })));
        }
        remark(&node, nonce).await;
        reaches(&node, client.status().height.plus(3)).await;
        node.stop().unwrap();
        last = Some(client.head());
    }
}

#[tokio::test]
async fn three_of_four_go_on_and_a_late_follower_catches_up_and_forwards() {
    let directory = tempfile::tempdir().unwrap();
    let mut nodes = Vec::<Node>::new();
    for index in [0, 1, 2, 4] {
        if index == 4 {
            remark(&nodes[1], 0).await;
            reaches(&nodes[0], Height(20)).await;
        }
        let boot_nodes = nodes.iter().map(|node| node.client().network().address()).collect();
        nodes.push(Node::start(config(4, index, directory.path(), boot_nodes)).unwrap());
    }
    let follower = &nodes[3];
    until("the first remark", follower, |client| alices_nonce(&client) == 1).await;
    remark(follower, 1).await;

    let head = follower.client().head();
    for node in &nodes {
        reaches(node, head.header.number).await;
        assert_eq!(node.client().block_hash(head.header.number), Ok(Some(head.hash)));
    }
    until("validator 3 to be called silent", &nodes[0], |client| client.status().silent.iter().map(|v| v.0).eq([3]))
        .await;
    assert_eq!(follower.client().status().validator, None);
}

#[tokio::test]
async fn a_peer_that_sends_nonsense_is_dropped_and_the_node_goes_on() {
    let directory = tempfile::tempdir().unwrap();
    let node = Node::start(config(1, 0, directory.path(), vec![])).unwrap();
    let client = node.client();
    for (index, channel) in [(7, Channel::Votes), (8, Channel::Blocks)] {
        let (peer, mut events) =
            Network::start(network(client.genesis_hash(), index, vec![client.network().address()])).unwrap();
        loop {
            match in_time("the link to end", events.recv()).await.unwrap() {
                Event::Connected(node) => assert!(peer.send(node, channel, "nonsense".into())),
                Event::Message { .. } => {}
                Event::Disconnected(_) => break,
            }
        }
    }
    remark(&node, 0).await;
}
