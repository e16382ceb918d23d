//! Whole validators whose power is cut, or whose disks fail.

use std::collections::BTreeMap;

use runoff_consensus::wire::Basis;
use runoff_fragile_disk::{FragileDisk, Moment, Survivors};
use runoff_storage::FileKind;

use super::witness::{WatchedSigner, Witness, start_on};
use super::*;

/// Long enough that a message which did not wait for its sync is heard before the sync ends.
const SYNC_TIME: Duration = Duration::from_millis(10);

/// A validator with no peer to tell it what it has signed. It makes blocks only for transactions.
fn lone() -> NodeConfig {
    let config = config(1, 0, Path::new(""), vec![]);
    NodeConfig { params: Params { slot_ms: 5, max_idle_ms: 3_600_000, ..config.params }, ..config }
}

async fn watched_from_its_first_block(disk: &FragileDisk) -> (Node, Witness) {
    let node = start_on(disk, lone()).unwrap();
    reaches(&node, Height(1)).await;
    let witness = Witness::of(&node, disk).await;
    disk.slow_syncs(SYNC_TIME);
    (node, witness)
}

/// Restarts the validator on `disk`. It must stand by all that the witness had learnt at `moment`, and go on.
async fn assert_keeps_its_word(witness: &Witness, moment: &Moment, disk: FragileDisk) {
    let (mut config, case) = (lone(), format!("after operation {}", moment.operations));
    let signer = WatchedSigner::put_into(&mut config);
    let node = start_on(&disk, config).unwrap_or_else(|error| panic!("{case}: {error}"));
    let client = node.client();
    for (_, shown) in witness.shown.iter().filter(|(learnt, _)| *learnt <= moment.operations) {
        let height = shown.block.header.number;
        assert!(client.status().height >= height, "{case}: block {height} is lost");
        assert_eq!(client.block_hash(height), Ok(Some(shown.hash)), "{case}");
        assert!(client.finality_proof(height).unwrap().is_some(), "{case}");
        for transaction in shown.block.body.iter() {
            let place = client.index().place_of(&transaction.hash()).unwrap();
            assert_eq!(place.map(|place| place.height), Some(height), "{case}");
        }
    }

    // A remark may be in a block from before the cut. Then the pool refuses it, and the stored votes may make it final.
    for _ in 0..2 {
        let nonce = alices_nonce(&client);
        let _ = client.pool().submit(signed_remark(&client, nonce), client.status().height).await;
        until(&format!("a block {case}"), &node, |client| alices_nonce(&client) > nonce).await;
        if !signer.ballots().is_empty() {
            break;
        }
    }
    assert!(!signer.ballots().is_empty(), "{case}");
    let sent = Vec::from_iter(witness.votes.iter().filter(|(learnt, _)| *learnt <= moment.operations));
    for ballot in signer.ballots() {
        let round = ballot.round;
        assert!(sent.iter().all(|(_, vote)| vote.ballot.round < round), "{case}: it signed again in round {round}");
    }
}

#[tokio::test]
async fn a_validator_keeps_its_word_wherever_its_power_is_cut() {
    let disk = FragileDisk::default();
    let (node, mut witness) = watched_from_its_first_block(&disk).await;
    let first = disk.operations();
    for nonce in 0..3 {
        witness.during(remark(&node, nonce)).await;
    }
    node.stop().unwrap();
    assert!(witness.votes.len() >= 4 && witness.shown.len() >= 2 && disk.operations() > first + 100);

    for moment in disk.moments().skip(first) {
        // Before a sync, the worst is that all is lost. Elsewhere it is that only a part is.
        let is_sync = moment.next.is_none_or(|next| next.is_sync);
        let survivors = if is_sync { Survivors::None } else { Survivors::Random(moment.operations as u64) };
        assert_keeps_its_word(&witness, &moment, moment.after_power_cut(survivors)).await;
    }
    println!("{} moments", disk.operations() - first);
}

#[tokio::test]
async fn a_failed_write_or_sync_ends_the_node_and_it_resumes_with_all_that_it_showed() {
    for kind in [FileKind::Signing, FileKind::Blocks, FileKind::State, FileKind::Index] {
        for is_sync in [false, true] {
            let disk = FragileDisk::default();
            let (node, mut witness) = watched_from_its_first_block(&disk).await;
            witness.during(remark(&node, 0)).await;
            disk.fail(move |operation| (operation.file, operation.is_sync) == (kind as usize, is_sync));
            let client = node.client();
            let keep_it_busy = async {
                loop {
                    let _ = client.pool().submit(signed_remark(&client, alices_nonce(&client)), Height(0)).await;
                    tokio::time::sleep(Duration::from_millis(20)).await;
                }
            };
            let reason = tokio::select! {
                error = witness.during(in_time("the failure", node.failed())) => error.to_string(),
                () = keep_it_busy => unreachable!(),
            };
            assert!(reason.contains(kind.file_name()) && reason.contains(FragileDisk::FAILURE), "{reason}");
            assert_eq!(node.stop().unwrap_err().to_string(), reason);

            let moment = disk.now();
            for disk in [moment.after_kill(), moment.after_power_cut(Survivors::None)] {
                assert_keeps_its_word(&witness, &moment, disk).await;
            }
        }
    }
}

#[tokio::test]
async fn a_restarted_validator_gives_its_stored_vote_and_signs_nothing_before_it_has_recovered() {
    let disks = [(); 2].map(|()| FragileDisk::default());
    let start = |disk| {
        let mut config = config(2, 0, Path::new(""), vec![]);
        let signer = WatchedSigner::put_into(&mut config);
        (start_on(disk, config).unwrap(), signer)
    };
    let (node, before) = start(&disks[0]);
    let other = start_on(&disks[1], config(2, 1, Path::new(""), vec![node.client().network().address()])).unwrap();
    reaches(&node, Height(3)).await;
    let heard = Witness::of(&node, &disks[0]).await.last_vote_of(&node).await.unwrap();
    let disk = disks[0].now().after_power_cut(Survivors::None);
    drop((node, other));

    // With the other validator gone and the witness mute, nobody answers its question of what it has signed.
    let (node, after) = start(&disk);
    let given = Witness::of(&node, &disk).await.last_vote_of(&node).await.unwrap();
    let since_heard = Vec::from_iter(before.ballots().into_iter().skip_while(|ballot| *ballot != heard.ballot));
    assert!(since_heard.contains(&given.ballot) && (given.ballot != heard.ballot || given == heard));
    assert_eq!(after.ballots(), []);
}

#[tokio::test]
async fn four_validators_that_lose_power_together_neither_fork_nor_sign_twice() {
    let mut disks = [(); 4].map(|()| FragileDisk::default());
    let (mut openings, mut seals) = (BTreeMap::new(), BTreeMap::new());
    // Each block, and the validators that have shown it.
    let mut chain = BTreeMap::<Height, (Hash, Vec<usize>)>::new();
    for cut in 0..5 {
        let (mut nodes, mut witnesses) = (Vec::<Node>::new(), Vec::new());
        for (index, disk) in disks.iter().enumerate() {
            let earlier = nodes.iter().map(|node| node.client().network().address()).collect();
            let node = start_on(disk, config(4, index, Path::new(""), earlier)).unwrap();
            let shown = chain.iter().filter(|(_, (_, by))| by.contains(&index));
            for (height, (hash, _)) in shown {
                assert_eq!(node.client().block_hash(*height), Ok(Some(*hash)), "validator {index} after cut {cut}");
            }
            witnesses.push(Witness::of(&node, disk).await);
            nodes.push(node);
        }
        disks.iter().for_each(|disk| disk.slow_syncs(SYNC_TIME));
        let target = nodes.iter().map(|node| node.client().status().height).max().unwrap().plus(3);
        let watching = witnesses.iter_mut().map(|witness| witness.during(reaches(&nodes[cut % 4], target)));
        futures::future::join_all(watching).await;
        // No node may make anything durable, and so send anything new, once another has lost its power.
        disks.iter().for_each(|disk| disk.fail(|_| true));
        let moments = disks.each_ref().map(FragileDisk::now);
        drop(nodes);
        disks = moments.map(|moment| moment.after_power_cut(Survivors::Random(moment.operations as u64)));

        for (index, Witness { votes, headers, shown, .. }) in witnesses.into_iter().enumerate() {
            for (_, vote) in votes.into_iter().filter(|(_, vote)| matches!(vote.ballot.basis, Basis::Opening(_))) {
                assert_eq!(*openings.entry((vote.ballot.voter, vote.ballot.round)).or_insert(vote.clone()), vote);
            }
            for (claim, hash) in headers.iter().filter_map(|header| Some((header.claim()?, header.hash()))) {
                assert_eq!(*seals.entry((claim.author, claim.slot)).or_insert(hash), hash);
            }
            for (_, block) in shown {
                let (hash, by) = chain.entry(block.block.header.number).or_insert((block.hash, Vec::new()));
                assert_eq!(*hash, block.hash);
                by.push(index);
            }
        }
    }
    assert!(openings.len() > 20 && !seals.is_empty() && chain.len() >= 5);
}
