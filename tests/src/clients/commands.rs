//! `call` and `query`, and the ways to give a secret.

use super::*;
use crate::harness::{account, runoff};

#[test]
fn call_and_query_reach_every_pallet_through_the_metadata() {
    let (chain, rpc) = lone_node(&[]);
    let command = |line: &str| runoff(line.split(' ')).args(["--url", &rpc.url()]);
    assert!(command("call").succeeds().contains("  transfer_keep_alive(dest: address, value: u128)\n"));
    assert!(command("query").json()["System"].as_array().unwrap().iter().any(|item| item["name"] == "Account"));
    assert_eq!(command("query balances existential_deposit").json(), "500");

    let mint = command("call Assets mint 7 //Bob 300 --encode").json();
    let calls = json!([{ "pallet": "Assets", "name": "create", "args": [7, "//Alice", 1] }, mint]);
    let secret = chain.folder.path().join("secret");
    std::fs::write(&secret, "//Alice\r\n").unwrap();
    let receipt = command(&format!("call Utility batch_all {calls}")).flag("--from-file", &secret).json();
    assert!(receipt["events"].as_array().unwrap().iter().any(|event| event["name"] == "BatchCompleted"), "{receipt}");
    let held = command("query Assets Account 7 //Bob").json();
    assert_eq!(held["balance"], "300");
    assert_eq!(command("query Assets Account 7").json(), json!([{ "keys": [7, account("//Bob")], "value": held }]));
    assert_eq!(api(rpc, &format!("/api/storage/Assets/Account/7/{}", account("//Bob"))).1["value"], held);
    assert_eq!(command(&format!("query Assets Account 7 //Bob --at {}", rpc.block_hash(0))).json(), Value::Null);

    command("call Asets").fails_with(&["no pallet named \"Asets\"", "Assets"]);
    command("call Assets mint 7 --from //Bob").fails_with(&["takes 3 arguments, not 1"]);
    command("call Assets mint 7 //Bob -1 --from //Bob").fails_with(&["amount: expected a whole number"]);
    command("call Assets mint 7 //Bob 1 --from //Bob").fails_with(&["Assets.NoPermission"]);
    command("call Assets mint 7 //Bob 1").fails_with(&["--from-file"]);
    command("query System Account --limit 2").fails_with(&["more than 2 entries"]);
}

#[test]
fn an_ecdsa_account_can_spend() {
    let (_chain, rpc) = lone_node(&[]);
    let address = Pair::from_uri(Scheme::Ecdsa, "//Alice").unwrap().account().to_string();
    rpc.transfer("//Alice", &address, 1_000_000).succeeds();
    let fee = rpc.transfer("//Alice", "//Bob", 1000).args(["--scheme", "ecdsa"]).json()["fee"].take();
    assert_eq!(rpc.balance(&address), 999_000 - fee.as_str().unwrap().parse::<u128>().unwrap());
}
