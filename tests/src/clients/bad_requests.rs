//! Malformed requests, and requests from strangers' pages.

use std::io::{Read, Write};
use std::net::TcpStream;

use super::*;
use crate::harness::account;

#[test]
fn each_bad_request_gets_its_code_and_its_cause() {
    let (_chain, rpc) = lone_node(&[]);
    let (unknown, mistyped) = (format!("0x{}", "77".repeat(32)), account("//Alice").to_string().replace("QY", "QZ"));
    let mut socket = Socket::open(rpc);
    for (method, params, code, cause) in [
        ("chain_nothing", json!([]), -32601, "chain_nothing"),
        ("state_getStorage", json!([]), -32602, "key is missing"),
        ("state_getStorage", json!(["0xzz"]), -32602, "key: bad hex: 'z'"),
        ("state_getStorage", json!(["0x00", "0x12"]), -32602, "hash: bad hex: expected 32 bytes"),
        ("state_getStorage", json!(["0x00", unknown]), 4003, "Unknown block"),
        ("chain_getBlockHash", json!([-1]), -32602, "-1 is not a block number"),
        ("system_accountNextIndex", json!([mistyped]), -32602, "checksum"),
        ("state_call", json!(["No_such", "0x"]), 4003, "No_such"),
        ("author_submitExtrinsic", json!(["0x1084"]), 1001, "cannot be decoded"),
        ("runoff_getFinalityProof", json!([unknown]), 4003, "Unknown block"),
        ("runoff_getAccountHistory", json!([account("//Bob"), 0]), -32602, "limit"),
        ("runoff_getAccountHistory", json!([account("//Bob"), 5, "x"]), -32602, "before"),
    ] {
        let error = rpc.try_call(method, params.clone()).unwrap_err();
        assert!(error["code"] == code && error["message"].as_str().unwrap().contains(cause), "{method}: {error}");
        assert_eq!(socket.try_call(method, params), Err(error));
    }
    assert_eq!(socket.exchange("{\"jsonrpc\":")["error"]["code"], -32700);
    assert_eq!(rpc.try_call("chain_subscribeNewHeads", json!([])).unwrap_err()["code"], -32601);
    assert_eq!(socket.call("chain_getHeader", json!([unknown])), Value::Null);
    let code_key = |key| rpc.call("state_getStorage", json!({ "key": key }));
    assert!(code_key("0x3a636f6465").is_string() && code_key("0x3A636F6465") == code_key("0x3a636f6465"));

    for (route, status, cause) in [
        ("/api/nothing".to_owned(), 404, "no such route"),
        ("/api/blocks/99999999".to_owned(), 404, "Unknown block"),
        (format!("/api/blocks/{unknown}"), 404, "Unknown block"),
        ("/api/transactions/0x12".to_owned(), 400, "expected 32 bytes"),
        (format!("/api/accounts/{mistyped}"), 400, "checksum"),
        ("/api/blocks/0?limt=1".to_owned(), 400, "limt"),
        ("/api/storage/System/Nothing".to_owned(), 400, "there are: "),
        ("/api/storage/System/Account".to_owned(), 400, "needs each of its keys"),
    ] {
        let (found, body) = api(rpc, &route);
        assert!(
            found == status && body["error"]["message"].as_str().unwrap().contains(cause),
            "{route}: {found} {body}"
        );
    }
}

/// The head of the response to a request with these `headers`.
fn head_of(address: &str, rpc: Rpc, method: &str, headers: &str) -> String {
    let body = r#"{"jsonrpc":"2.0","id":1,"method":"system_name"}"#;
    let mut socket = TcpStream::connect((address, rpc.0)).unwrap();
    let request = format!(
        "{method} / HTTP/1.1\r\n{headers}\r\nConnection: close\r\nContent-Length: {}\r\n\r\n{body}",
        body.len()
    );
    socket.write_all(request.as_bytes()).unwrap();
    let mut response = String::new();
    socket.read_to_string(&mut response).unwrap();
    response.split("\r\n\r\n").next().unwrap().to_lowercase()
}

#[test]
fn strangers_are_kept_out_until_the_operator_lets_them_in() {
    const WALLET_PAGE: &str = "Host: localhost\r\nOrigin: https://wallet.example";
    // Another address of the loopback interface, which a server on 127.0.0.1 does not hear.
    const ELSEWHERE: &str = "127.0.0.2";
    let (mut chain, rpc) = lone_node(&[]);
    let status = |method, headers| head_of("127.0.0.1", rpc, method, headers)[9..12].to_owned();
    assert_eq!(status("POST", "Host: localhost\r\nOrigin: http://localhost:3000"), "200");
    for method in ["POST", "GET", "OPTIONS"] {
        assert_eq!([status(method, WALLET_PAGE), status(method, "Host: rebound.example")], ["403", "403"]);
    }
    assert!(!cfg!(target_os = "linux") || TcpStream::connect((ELSEWHERE, rpc.0)).is_err());

    chain.kill([0]);
    chain.start_with(0, &["--rpc-external", "--rpc-cors", "https://wallet.example"]);
    for method in ["OPTIONS", "POST"] {
        assert!(
            head_of("127.0.0.1", rpc, method, WALLET_PAGE)
                .contains("access-control-allow-origin: https://wallet.example")
        );
    }
    assert_eq!(status("POST", "Host: localhost\r\nOrigin: https://other.example"), "403");
    assert!(!cfg!(target_os = "linux") || head_of(ELSEWHERE, rpc, "POST", "Host: node.example").contains(" 200 "));
}
