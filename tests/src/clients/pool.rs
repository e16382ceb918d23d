//! Transactions on their way from a client to a block.

use parity_scale_codec::Encode;
use runoff_primitives::{Era, Height, SigningContext, blake2_128, twox_128};

use super::*;
use crate::harness::{account, runoff};

#[test]
fn a_watcher_hears_of_storage_then_the_head_then_finality() {
    let (_chain, rpc) = lone_node(&[]);
    let (mut socket, alice) = (Socket::open(rpc), account("//Alice"));
    socket.call("chain_subscribeNewHeads", json!([]));
    let key = (twox_128(b"System"), twox_128(b"Account"), blake2_128(&alice.0), alice).encode();
    let storage = socket.call("state_subscribeStorage", json!([[hex::encode(key)]]));
    socket.next_of(&storage);
    for nonce in 0..20 {
        socket.watch(&alices(rpc, nonce, 0));
        let mut heard = Vec::new();
        while heard.last().is_none_or(|last| last != "finalized") {
            let notification = socket.notification();
            let status =
                ["inBlock", "finalized"].into_iter().find(|key| notification["params"]["result"].get(key).is_some());
            heard.push(status.unwrap_or(notification["method"].as_str().unwrap()).to_owned());
        }
        let storage = heard.iter().position(|name| name == "state_storage");
        assert_eq!(
            storage.map(
                |storage| &heard[storage + 1..].iter().find(|name| *name != "author_extrinsicUpdate").unwrap()[..]
            ),
            Some("chain_newHead")
        );
        assert_eq!(heard[heard.len() - 2], "inBlock");
    }
}

#[test]
fn transactions_wait_are_replaced_and_reach_validators_that_start_later() {
    let mut chain = Chain::create(4, &[]);
    let follower = 4;
    chain.start_nodes([follower]);
    let rpc = chain.rpc(follower);
    let (mut socket, alice) = (Socket::open(rpc), account("//Alice"));
    let (first, replaced, second) = (alices(rpc, 0, 0), alices(rpc, 1, 100), alices(rpc, 1, 110));

    let watch = socket.watch(&replaced);
    assert_eq!((socket.next_of(&watch)["result"].take(), rpc.next_nonce(alice)), (json!("future"), 0));
    rpc.submit(first.encoded()).unwrap();
    assert_eq!((socket.next_of(&watch)["result"].take(), rpc.next_nonce(alice)), (json!("ready"), 2));
    assert_eq!(rpc.submit(first.encoded()).unwrap_err()["code"], 1013);
    let refusal = rpc.submit(alices(rpc, 1, 109).encoded()).unwrap_err();
    assert!(refusal["code"] == 1014 && refusal["data"].as_str().unwrap().contains("at least 110"), "{refusal}");

    let last = socket.watch(&second);
    assert_eq!(
        [(); 2].map(|()| socket.next_of(&watch)["result"].take()),
        [json!({ "usurped": second.hash() }), json!("dropped")]
    );
    assert_eq!(
        rpc.call("author_pendingExtrinsics", json!([])),
        json!([&first, &second].map(|tx| hex::encode(tx.encoded())))
    );
    let pending = rpc.call("runoff_getTransaction", json!([second.hash()]));
    assert_eq!((&pending["status"], &pending["tip"]), (&json!("pending"), &json!("110")));
    let mut stuck = rpc.transfer("//Bob", "//Alice", 1).args(["--timeout", "1"]).spawn();
    assert!(!stuck.wait().success() && stuck.stderr().contains("It may still run"));

    chain.start_nodes(0..4);
    socket.finalized(&last);
    let own = rpc.transactions().into_iter().map(|(_, extrinsic)| extrinsic);
    assert_eq!(Vec::from_iter(own.filter(|any| [&first, &replaced, &second].contains(&any))), [first, second]);
}

#[test]
fn a_transaction_that_can_no_longer_run_is_dropped_with_the_reason() {
    let (_chain, rpc) = lone_node(&[]);
    let (mut socket, call) = (Socket::open(rpc), rpc.transfer_call("//Bob", 1000));
    let mut reason_after = |extrinsic: &Extrinsic, cause: &dyn Fn()| {
        let watch = socket.watch(extrinsic);
        cause();
        let [entry, end] = [(); 2].map(|()| socket.next_of(&watch));
        assert_eq!((&entry["result"], &end["result"]), (&json!("future"), &json!("dropped")));
        end["reason"].as_str().unwrap().to_owned()
    };

    let drain = || {
        drop(
            runoff(["call", "Balances", "transfer_all", "//Bob", "false", "--from", "//Dave", "--url", &rpc.url()])
                .succeeds(),
        )
    };
    assert!(reason_after(&signed(rpc, "//Dave", &call, Terms::immortal(5)), &drain).contains("CannotPayFee"));

    let birth = rpc.height();
    let context = SigningContext { birth_hash: rpc.block_hash(birth), ..rpc.signing_context() };
    let terms = Terms { era: Era::mortal(8, Height(birth)), nonce: 5, tip: 0 };
    let mortal =
        Transaction::sign(&Pair::from_uri(Scheme::Sr25519, "//Eve").unwrap(), &call, terms, &context).to_extrinsic();
    let make_blocks = || (0..8).for_each(|_| drop(rpc.transfer("//Alice", "//Bob", 1).succeeds()));
    assert_eq!(reason_after(&mortal, &make_blocks), format!("its era ended with block {}", birth + 7));
}

#[test]
fn wallets_that_race_for_one_accounts_nonces_each_pay_once() {
    let (_chain, rpc) = lone_node(&[]);
    let before = rpc.stored_balance("//Bob");
    // With ed25519, two that pick the same nonce even make the same bytes.
    let wallets = [(); 8].map(|()| rpc.transfer("//Alice", "//Bob", 1000).args(["--scheme", "ed25519"]).spawn());
    for mut wallet in wallets {
        wallet.succeeds();
    }
    assert_eq!(rpc.stored_balance("//Bob"), before + 8000);
}
