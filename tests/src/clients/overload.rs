//! More transactions than the chain can take.

use super::*;
use crate::harness::{account, wait_until};

#[test]
fn a_long_backlog_refuses_more_of_the_same_unchecked_and_loses_nothing_that_it_took() {
    const BACKLOG: u32 = 8192;
    let mut chain = Chain::create(2, &[]);
    chain.start_with(0, &["--pool-sender-limit", "9000", "--rpc-max-batch-request-len", "512"]);
    let rpc = chain.rpc(0);
    let (alice, context) = (Pair::from_uri(Scheme::Ed25519, "//Alice").unwrap(), rpc.signing_context());
    let call = rpc.transfer_call("//Bob", 1000);
    let transfer = |nonce, tip| Transaction::sign(&alice, &call, Terms { tip, ..Terms::immortal(nonce) }, &context);

    let mut socket = Socket::open(rpc);
    for first in (0..BACKLOG).step_by(512) {
        let calls = (first..first + 512).map(|nonce| {
            let params = as_params(&transfer(nonce, 0).to_extrinsic());
            json!({ "jsonrpc": "2.0", "id": nonce, "method": "author_submitExtrinsic", "params": params })
        });
        let replies = socket.exchange(Value::from_iter(calls));
        assert!(replies.as_array().unwrap().iter().all(|reply| reply["result"].is_string()), "{replies}");
    }

    let submit = |transaction: Transaction| rpc.submit(transaction.to_extrinsic().encoded());
    let forged = Transaction { call: &rpc.transfer_call("//Bob", 1), ..transfer(BACKLOG, 0) };
    for refusal in [transfer(BACKLOG, 0), forged].map(|transaction| submit(transaction).unwrap_err()) {
        assert_eq!(refusal["code"], 1016);
        assert!(refusal["data"].as_str().unwrap().contains("overloaded, with 8192 transactions waiting"), "{refusal}");
    }
    assert_eq!(submit(transfer(0, 0)).unwrap_err()["code"], 1013);
    rpc.submit(signed(rpc, "//Charlie", &call, Terms::immortal(0)).encoded()).expect("a modest sender gets in");
    submit(transfer(BACKLOG, 1)).expect("and so does a tip");

    let before = rpc.stored_balance("//Bob");
    chain.start_with(1, &["--pool-sender-limit", "9000"]);
    wait_until("all to be final", || rpc.stored_balance("//Bob") == before + 1000 * u128::from(BACKLOG + 2));
    assert_eq!(rpc.next_nonce(account("//Charlie")), 1);
    wait_until("the chain to take more", || submit(transfer(BACKLOG + 1, 0)).is_ok());
}
