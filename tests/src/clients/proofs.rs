//! `balance --verify`, against an honest node and a lying one.

use std::net::TcpListener;

use tokio_tungstenite::tungstenite::{self, Message};

use super::*;
use crate::harness::{Process, runoff, wait_until};

/// Runs `balance --verify` through a server that gives `answer` to each call.
fn verify(chain: &Chain, who: &str, flags: &[&str], answer: impl Fn(&str, Value) -> Value) -> Process {
    let listener = TcpListener::bind("127.0.0.1:0").unwrap();
    let url = format!("ws://{}", listener.local_addr().unwrap());
    let wallet =
        runoff(["balance", who, "--verify", "--json", "--url", &url]).flag("--chain", chain.spec()).args(flags).spawn();
    listener.set_nonblocking(true).unwrap();
    let (stream, _) = crate::harness::wait_for("the wallet to connect", || listener.accept().ok());
    stream.set_nonblocking(false).unwrap();
    let mut socket = tungstenite::accept(stream).unwrap();
    while let Ok(Message::Text(text)) = socket.read() {
        let mut call: Value = serde_json::from_str(&text).unwrap();
        let (params, method) = (call["params"].take(), call["method"].as_str().unwrap());
        let reply = json!({ "jsonrpc": "2.0", "id": call["id"], "result": answer(method, params) });
        socket.send(Message::text(reply.to_string())).unwrap();
    }
    wallet
}

/// A node's own answers, but for block `height` in place of the latest.
fn as_of(rpc: Rpc, height: u64) -> impl Fn(&str, Value) -> Value {
    move |method, params| {
        rpc.call(method, if method == "runoff_getFinalityProof" { json!([rpc.block_hash(height)]) } else { params })
    }
}

#[test]
fn every_block_has_a_proof_and_a_lying_server_is_caught() {
    const PATIENT: &[&str] = &["--max-age", "3600"];
    let mut chain = Chain::start(4, &[]);
    let before = chain.rpc(0).balance("//Bob");
    for _ in 0..4 {
        chain.rpc(0).transfer("//Alice", "//Bob", 1000).succeeds();
    }
    // A node that catches up accepts many blocks under one proof.
    chain.start_nodes([4]);
    let (rpc, height) = (chain.rpc(4), chain.rpc(0).height());
    wait_until("the follower to catch up", || rpc.height() >= height);
    for height in 1..=height {
        let shown = verify(&chain, "//Bob", PATIENT, as_of(rpc, height)).json();
        assert_eq!(shown["block_hash"], json!(rpc.block_hash(height)));
    }
    let honest = as_of(rpc, height);
    assert_eq!(verify(&chain, "//Bob", PATIENT, &honest).json()["free"], (before + 4000).to_string());
    let absent = verify(&chain, "//Nobody", PATIENT, &honest).json();
    assert_eq!((&absent["free"], &absent["verified"]), (&json!("0"), &json!(true)));

    let caught = |cause: &str, flags: &[&str], lie: &dyn Fn(&str, Value) -> Value| {
        let mut wallet = verify(&chain, "//Bob", flags, lie);
        assert!(!wallet.wait().success() && wallet.stdout().is_empty(), "{cause}");
        assert!(wallet.stderr().contains(cause), "{:?} lacks {cause:?}", wallet.stderr());
    };
    let altered = |from: &str, to: &str| {
        let (from, to, honest) = (from.to_owned(), to.to_owned(), &honest);
        move |method: &str, params| {
            serde_json::from_str(&honest(method, params).to_string().replace(&from, &to)).unwrap()
        }
    };
    let digits = |amount: u128| hex::encode(amount.to_le_bytes())[2..].to_owned();
    caught("storage proof does not hold", PATIENT, &altered(&digits(before + 4000), &digits(before + 9000)));
    caught("storage proof does not hold", PATIENT, &|method, mut params| {
        if params[0][0].as_str().is_some_and(|key| key.len() > 64) {
            params[0][0] = json!(format!("{}00", &params[0][0].as_str().unwrap()[..66]));
        }
        honest(method, params)
    });
    let root = |height| {
        rpc.call("chain_getHeader", json!([rpc.block_hash(height)]))["stateRoot"].as_str().unwrap()[2..].to_owned()
    };
    caught("finality proof does not hold", PATIENT, &altered(&root(height), &root(1)));
    caught("hides the later ones", &["--max-age", "0"], &as_of(rpc, 1));
    caught("proved only genesis", PATIENT, &as_of(rpc, 0));

    let other = tempfile::tempdir().unwrap();
    runoff(["devnet", "--init-only", "--slot-ms", "50"])
        .flag("--base-path", other.path())
        .args(chain.ports.flags(8))
        .succeeds();
    let on_another_chain = runoff(["balance", "//Bob", "--verify", "--url", &rpc.url()])
        .flag("--chain", other.path().join("chain-spec.json"));
    on_another_chain.fails_with(&["another chain", "bad signature"]);
}
