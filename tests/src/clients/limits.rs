//! Greedy and slow clients.

use std::io::{Read, Write};
use std::net::TcpStream;

use parity_scale_codec::Encode;
use tokio_tungstenite::tungstenite::Message;
use tokio_tungstenite::tungstenite::protocol::frame::Frame;
use tokio_tungstenite::tungstenite::protocol::frame::coding::{Data, OpCode};

use super::*;
use crate::harness::{PATIENCE, runoff, wait_until};

#[test]
fn each_limit_has_its_flag_and_its_error() {
    let flags = "--rpc-max-connections 1 --rpc-max-request-size 1 --rpc-max-response-size 1 --rpc-max-keys 3 \
                 --rpc-max-batch-request-len 50 --rpc-max-subscriptions-per-connection 2 --pool-sender-limit 3 --pool-limit 1";
    let (_chain, rpc) = lone_node(&Vec::from_iter(flags.split_whitespace()));
    let mut socket = Socket::open(rpc);
    let balance = || runoff(["balance", "//Bob", "--url", &rpc.url()]);
    balance().fails_with(&["Too many connections: the limit is 1"]);

    let mut code = |method, params| socket.try_call(method, params).err().map(|error| error["code"].as_i64().unwrap());
    assert_eq!(code("state_getKeysPaged", json!(["0x", 4])), Some(4002));
    assert_eq!(code("state_subscribeStorage", json!([["0x01", "0x02"]])), None);
    assert_eq!(code("state_subscribeStorage", json!([["0x01", "0x02"]])), Some(4002));
    assert_eq!(code("chain_subscribeNewHeads", json!([])), None);
    assert_eq!(code("author_submitAndWatchExtrinsic", as_params(&alices(rpc, 1, 0))), Some(-32006));
    assert_eq!(code("author_submitExtrinsic", as_params(&alices(rpc, 3, 0))), Some(1016));
    assert_eq!(code("author_submitExtrinsic", as_params(&alices(rpc, 1, 0))), None);
    assert_eq!(code("author_submitExtrinsic", as_params(&alices(rpc, 2, 0))), Some(1016));
    assert_eq!([true, false].map(|_| socket.call("state_unsubscribeStorage", json!(["1"]))), [true, false]);
    socket.call("state_subscribeStorage", json!([["0x01", "0x02"]]));

    let batch = |calls| json!(vec![json!({ "jsonrpc": "2.0", "id": 1, "method": "state_getMetadata" }); calls]);
    assert_eq!(socket.exchange(batch(51))["error"]["code"], -32010);
    let replies = socket.exchange(batch(50));
    assert_eq!(
        (&replies[0]["result"], &replies[49]["error"]["code"]),
        (&rpc.call("state_getMetadata", json!([])), &json!(-32008))
    );

    assert_eq!(socket.exchange(" ".repeat((1 << 20) + 1))["error"]["code"], -32007);
    drop(socket);
    wait_until("the connection's place to be free", || balance().spawn().wait().success());
}

#[test]
fn limits_hold_however_a_request_is_framed() {
    let (chain, rpc) = lone_node(&["--rpc-max-request-size", "1"]);
    let mut socket = Socket::open(rpc);
    let mut in_fragments = |parts: [&str; 2]| {
        for (part, kind, is_last) in [(parts[0], Data::Text, false), (parts[1], Data::Continue, true)] {
            socket.raw.send(Message::Frame(Frame::message(part.to_owned(), OpCode::Data(kind), is_last))).unwrap();
        }
        serde_json::from_str::<Value>(socket.raw.read().unwrap().to_text().unwrap()).unwrap()
    };
    assert!(in_fragments([r#"{"jsonrpc": "2.0", "id": 1, "#, r#""method": "system_name"}"#])["result"].is_string());
    assert_eq!(in_fragments([&" ".repeat(1 << 20), " "])["error"]["code"], -32007);

    // No body follows any of these, and the node must not wait for one.
    for (head, status) in [
        ("POST / HTTP/1.1\r\nContent-Length: 1048577", "413"),
        ("GET /health HTTP/1.1\r\nTransfer-Encoding: chunked", "200"),
        ("not HTTP", "400"),
    ] {
        let (mut stream, mut answer) = (TcpStream::connect(("127.0.0.1", rpc.0)).unwrap(), String::new());
        stream.set_read_timeout(Some(PATIENCE)).unwrap();
        stream.write_all(format!("{head}\r\nHost: localhost\r\n\r\n").as_bytes()).unwrap();
        stream.read_to_string(&mut answer).unwrap();
        assert_eq!(answer.split(' ').nth(1), Some(status), "{head}");
    }
    chain.assert_no_warnings();
}

#[test]
fn a_subscriber_that_does_not_read_is_told_so_and_holds_up_nobody() {
    let (chain, rpc) = lone_node(&["--rpc-max-subscriber-lag", "2"]);
    let (mut slow, mut quick) = (Socket::open(rpc), Socket::open(rpc));
    slow.call("chain_subscribeNewHeads", json!([]));
    // Far more replies than the sockets' buffers hold, so that the node's next write has to wait.
    let request = json!({ "jsonrpc": "2.0", "id": 1, "method": "state_getMetadata" });
    slow.raw.send(Message::text(json!(vec![request; 200]).to_string())).unwrap();
    slow.raw.get_ref().peek(&mut [0; 1]).unwrap();

    let heads = quick.call("chain_subscribeNewHeads", json!([]));
    let mut height = || {
        let number = quick.next_of(&heads)["result"]["number"].take();
        u64::from_str_radix(&number.as_str().unwrap()[2..], 16).unwrap()
    };
    let mut sender = Socket::open(rpc);
    let first = height();
    for nonce in 0..8 {
        let watch = sender.watch(&signed(rpc, "//Alice", &(0u8, 0u8, vec![7u8]).encode(), Terms::immortal(nonce)));
        sender.finalized(&watch);
        assert_eq!(height(), first + u64::from(nonce) + 1);
    }
    let reason = loop {
        if let Message::Close(frame) = slow.raw.read().unwrap() {
            break frame.unwrap();
        }
    };
    assert!(u16::from(reason.code) == 1008 && reason.reason.contains("too far behind"), "{reason}");
    chain.assert_no_warnings();
}
