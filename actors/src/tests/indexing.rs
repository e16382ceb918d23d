//! The index across restarts and lost files.

use super::*;
use crate::Place;

#[tokio::test]
async fn the_index_outlives_the_state_and_says_where_it_starts_if_it_was_lost() {
    let directory = tempfile::tempdir().unwrap();
    let start_without = |files: &[&str]| {
        files.iter().for_each(|file| std::fs::remove_file(directory.path().join("0").join(file)).unwrap());
        Node::start(config(1, 0, directory.path(), vec![])).unwrap()
    };
    let history = |node: &Node| {
        let (client, end) = (node.client(), Place::start_of(Height(u64::MAX)));
        let places = client.index().history(&alice().account(), end, 9).unwrap();
        Vec::from_iter(places.into_iter().rev().map(|place| {
            let entry = client.index().entries(place, 1).unwrap().remove(0);
            assert!(!client.index().metadata_for(&entry).unwrap().records(&entry.events).unwrap().is_empty());
            let extrinsic = entry.extrinsic.unwrap();
            assert_eq!(client.index().place_of(&extrinsic.hash()), Ok(Some(place)));
            extrinsic
        }))
    };

    let (mut sent, mut node) = (Vec::new(), start_without(&[]));
    for nonce in 0..2 {
        sent.push(remark(&node, nonce).await);
        assert_eq!(history(&node), sent);
        // Until a restart no longer executes its block.
        let height = node.client().status().height;
        while node.client().oldest_state() < height {
            reaches(&node, node.client().status().height.plus(3)).await;
            node.stop().unwrap();
            node = start_without(&[]);
            assert_eq!(history(&node), sent);
        }
    }
    node.stop().unwrap();

    let node = start_without(&["index.db"]);
    assert!(history(&node).is_empty() && node.client().index().oldest() > Height(2));
    sent.push(remark(&node, 2).await);
    assert_eq!(history(&node), sent[2..]);
    node.stop().unwrap();

    let node = start_without(&["index.db", "state.db"]);
    assert_eq!((history(&node), node.client().index().oldest()), (sent, Height(0)));
    node.stop().unwrap();
}
