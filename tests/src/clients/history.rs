//! Transactions by hash and by account, and blocks as JSON.

use super::*;
use crate::harness::account;

fn whole_history(rpc: Rpc, name: &str) -> Vec<Value> {
    let (mut items, mut query) = (Vec::new(), String::new());
    loop {
        let (_, mut page) = api(rpc, &format!("/api/accounts/{}/history?limit=2{query}", account(name)));
        items.append(page["items"].as_array_mut().unwrap());
        let Some(next) = page["next"].as_str() else { return items };
        query = format!("&before={next}");
    }
}

#[test]
fn a_transaction_is_found_by_hash_account_and_block_before_and_after_a_crash() {
    let (mut chain, rpc) = lone_node(&[]);
    let (mut socket, bob) = (Socket::open(rpc), account("//Bob"));
    let overdraft = signed(rpc, "//Alice", &rpc.transfer_call("//Bob", u128::MAX / 2), Terms::immortal(4));
    let sent = Vec::from_iter((0..4).map(|nonce| alices(rpc, nonce, 7)).chain([overdraft]));
    let (status, unknown) = api(rpc, &format!("/api/transactions/{}", sent[0].hash()));
    assert_eq!((status, &unknown["status"]), (404, &json!("unknown")));
    let estimate = rpc.call("payment_queryInfo", as_params(&sent[0]))["partialFee"].take();
    let before = rpc.stored_balance("//Bob");
    // The first is alone in its block, and the others share one.
    let first = socket.watch(&sent[0]);
    let first_block = socket.finalized(&first);
    let watches = Vec::from_iter(sent[1..].iter().rev().map(|extrinsic| socket.watch(extrinsic)));
    let block = socket.finalized(&watches[0]);

    for _ in 0..2 {
        let found = Vec::from_iter(sent.iter().map(|sent| rpc.call("runoff_getTransaction", json!([sent.hash()]))));
        let (paid, failed) = (&found[0], &found[4]);
        let call =
            json!({ "pallet": "Balances", "name": "transfer_keep_alive", "args": { "dest": bob, "value": "1000" } });
        assert_eq!(
            [&paid["status"], &paid["block"]["hash"], &paid["success"], &paid["call"]],
            [&json!("final"), &first_block, &json!(true), &call]
        );
        let amount = |text: &Value| text.as_str().unwrap().parse::<u128>().unwrap();
        assert_eq!(amount(&paid["fee"]), amount(&estimate) + 7);
        assert!(paid["events"].as_array().unwrap().iter().any(|event| event["fields"]["to"] == json!(bob)));
        assert!(failed["error"].as_str().unwrap().starts_with("Balances.InsufficientBalance"), "{failed}");

        assert_eq!(whole_history(rpc, "//Alice"), Vec::from_iter(found.iter().rev().cloned()));
        assert_eq!(whole_history(rpc, "//Bob"), Vec::from_iter(found[..4].iter().rev().cloned()));
        assert_eq!(whole_history(rpc, "//Eve"), [Value::Null; 0]);
        let (_, decoded) = api(rpc, &format!("/api/blocks/{}", failed["block"]["number"]));
        assert_eq!((&decoded["hash"], &decoded["transactions"][3]["events"]), (&block, &failed["events"]));
        assert_eq!(amount(&api(rpc, &format!("/api/accounts/{bob}")).1["free"]), before + 4000);

        chain.kill([0]);
        chain.start_nodes([0]);
    }
}
