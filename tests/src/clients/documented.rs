//! `docs/rpc.md` against a running node.

use std::collections::BTreeSet;

use super::*;
use crate::harness::{account, runoff};

const PAGE: &str = include_str!("../../../docs/rpc.md");

/// The code spans in the first cell of each table row, and those in the rest of it.
fn rows() -> impl Iterator<Item = (Vec<&'static str>, Vec<&'static str>)> {
    let spans = |cells: &'static str| Vec::from_iter(cells.split('`').skip(1).step_by(2));
    PAGE.lines()
        .filter_map(|line| line.strip_prefix("| ")?.split_once('|'))
        .map(move |(first, rest)| (spans(first), spans(rest)))
}

#[test]
fn every_method_route_and_limit_is_documented_and_every_example_works() {
    let (_chain, rpc) = lone_node(&[]);
    let (mut socket, mut subscription) = (Socket::open(rpc), Value::Null);
    let sent = rpc.transfer("//Bob", "//Alice", 1000).json();
    let filled = |example: &str, subscription: &Value| {
        let extrinsic = example.contains("$EXTRINSIC").then(|| alices(rpc, rpc.next_nonce(account("//Alice")), 0));
        example
            .replace("$BLOCK", sent["block_hash"].as_str().unwrap())
            .replace("$HASH", sent["transaction_hash"].as_str().unwrap())
            .replace("$ADDRESS", &account("//Alice").to_string())
            .replace("$KEY", EVENTS_KEY)
            .replace("$EXTRINSIC", &extrinsic.map(|extrinsic| hex::encode(extrinsic.encoded())).unwrap_or_default())
            .replace("$ID", subscription.as_str().unwrap_or_default())
    };

    let (mut methods, mut routes) = (BTreeSet::new(), BTreeSet::new());
    for (names, rest) in rows().filter(|(names, _)| !names.is_empty()) {
        if names[0].starts_with("/api/") {
            let example = rest.iter().find(|span| span.starts_with("/api/")).expect("an example");
            assert_eq!(api(rpc, &filled(example, &subscription)).0, 200, "{example}");
            routes.extend(names.into_iter().map(Value::from).map(|route| route.to_string()));
        } else if names[0].contains('_') {
            let example = rest.iter().find(|span| span.starts_with('[')).expect("an example");
            for name in names {
                let result = socket.call(name, serde_json::from_str(&filled(example, &subscription)).unwrap());
                assert_ne!(result, Value::Null, "{name}");
                if name.contains("subscribe") && result.is_string() || name.contains("AndWatch") {
                    assert!(!socket.next_of(&result)["result"].is_null(), "{name} sends the current value");
                    subscription = result;
                }
                methods.insert(json!(name).to_string());
            }
        }
    }
    let listed = |list: &Value| BTreeSet::from_iter(list.as_array().unwrap().iter().map(Value::to_string));
    assert_eq!(methods, listed(&rpc.call("rpc_methods", json!([]))["methods"]));
    assert_eq!(routes, listed(&api(rpc, "/api/").1["routes"]));

    let (help, pages) = (runoff(["run", "--help"]).succeeds(), [PAGE, include_str!("../../../docs/pool.md")].concat());
    let flags = Vec::from_iter(
        help.split_whitespace().filter(|word| word.starts_with("--rpc-") || word.starts_with("--pool-")),
    );
    assert!(flags.len() > 10);
    for flag in flags {
        assert!(pages.contains(&format!("`{flag}")), "{flag} is not documented");
    }
}
