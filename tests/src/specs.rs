//! `spec check` and `spec show` on what would endanger a chain, and `--chain dev`.

use runoff_primitives::{Pair, Scheme, hex};
use serde_json::{Value, json};

use crate::harness::{Folder, Ports, Rpc, account};

/// A folder with `live.json`, which gives no warning.
fn with_a_sound_spec() -> Folder {
    let folder = Folder::new();
    folder.runoff("devnet --init-only --base-path .").succeeds();
    folder.edit("chain-spec.json", "live.json", |spec| {
        let owner = account("//Owner");
        let bond = |validator| json!({ "validator": validator, "account": owner, "amount": "1000" });
        spec["chainType"] = json!("Live");
        spec["bootNodes"] = spec["bootNodes"].to_string().replace("127.0.0.1", "192.0.2.1").parse().unwrap();
        spec["genesis"] = json!({
            "balances": { "balances": [[owner, "1000000000"]] },
            "sudo": { "key": owner },
            "offences": { "bonds": ([0, 1, 2, 3].map(bond)) },
        });
    });
    assert_eq!(folder.runoff("spec check --strict live.json").json()["warnings"], json!([]));
    folder
}

fn set(folder: &Folder, pointer: &str, value: Value) {
    folder.edit("live.json", "edited.json", |spec| *spec.pointer_mut(pointer).unwrap() = value);
}

#[test]
fn a_live_spec_with_a_development_key_or_a_known_coin_is_refused() {
    let folder = with_a_sound_spec();
    let bob = hex::encode(Pair::from_uri(Scheme::Ed25519, "//Bob").unwrap().account());
    let balances = json!([[account("//Owner"), "1000000000"], [account("//Eve//stash").to_ss58(0), "1000"]]);
    let dev = folder.runoff("spec show dev").json()["consensus"].take();
    let mut undivided = folder.json("live.json")["consensus"].take();
    (0..4).for_each(|index| undivided["validators"][index]["coinKey"] = undivided["coinGroupKey"].clone());
    let mut known = undivided.clone();
    (0..4).for_each(|index| known["validators"][index]["coinKey"] = dev["coinGroupKey"].clone());
    known["coinGroupKey"] = dev["coinGroupKey"].clone();
    for (pointer, value, cause) in [
        ("/consensus/validators/2/signingKey", json!(bob), "validators[2].signingKey: it is a development key"),
        ("/consensus/validators/0/signingKey", dev["validators"][0]["signingKey"].clone(), "validators[0].signingKey"),
        ("/genesis/sudo/key", json!(account("//Alice")), "genesis.sudo.key: 5Grw"),
        ("/genesis/balances/balances", balances, "genesis.balances.balances[1][0]"),
        ("/consensus", undivided, "coinGroupKey: it is shared so that faulty validators could flip"),
        ("/consensus", known, "coinGroupKey: it is the development key"),
    ] {
        set(&folder, pointer, value);
        folder.runoff("spec check edited.json").fails_with(&[cause]);
    }
    // With no boot nodes, so that even a node that wrongly started would dial nobody.
    folder.edit("edited.json", "edited.json", |spec| spec["bootNodes"] = json!([]));
    folder.runoff("run --chain edited.json --base-path new --port 0 --rpc-port 0").fails_with(&["development key"]);
    assert!(!folder.path().join("new").exists());
}

#[test]
fn each_risk_gives_one_warning_that_names_its_field() {
    let folder = with_a_sound_spec();
    let fees = |fees: Value| {
        let mut genesis = folder.json("live.json")["genesis"].take();
        genesis["transactionPayment"] = fees;
        genesis
    };
    for (pointer, value, start) in [
        ("/bootNodes", json!([folder.json("live.json")["bootNodes"][0]]), "bootNodes: list at least 2"),
        ("/bootNodes/0", folder.json("chain-spec.json")["bootNodes"][0].take(), "bootNodes: 1 node on loopback"),
        ("/properties/ss58Format", json!(7), "properties.ss58Format"),
        ("/consensus/slotMs", json!(5), "consensus.slotMs"),
        ("/consensus/maxIdleMs", json!(100), "consensus.maxIdleMs"),
        ("/consensus/maxUnaccepted", json!(4096), "consensus.maxUnaccepted"),
        ("/genesis/sudo", json!({}), "genesis.sudo"),
        ("/genesis/offences/bonds/1/amount", json!("0"), "genesis.offences: 3 of 4"),
        (
            "/genesis",
            fees(json!({ "baseFee": "0", "byteFee": "0", "microsecondFee": "0" })),
            "genesis.transactionPayment",
        ),
        ("/genesis", fees(json!({ "baseFee": "2000000000" })), "genesis.transactionPayment"),
    ] {
        set(&folder, pointer, value);
        let warnings = folder.runoff("spec check edited.json").json()["warnings"].take();
        assert!(
            warnings[0].as_str().is_some_and(|text| text.starts_with(start)) && warnings[1].is_null(),
            "{warnings}"
        );
    }
    set(&folder, "/genesis", json!({}));
    assert!(folder.runoff("spec show edited.json").succeeds().contains("warning: genesis.balances: no account"));
    folder.runoff("spec check --strict edited.json").fails_with(&["3 warnings"]);
}

#[test]
fn chain_dev_is_one_chain_for_every_command() {
    let (folder, ports) = (Folder::new(), Ports::reserve());
    let hash = folder.runoff("spec check dev").json()["genesis_hash"].take();
    folder.write("saved.json", folder.runoff("spec show dev --json").succeeds());
    assert_eq!(folder.runoff("spec check saved.json").json()["genesis_hash"], hash);

    let mut node = folder.runoff("run --exit-with-stdin --chain dev --base-path node").args(ports.flags(0)).spawn();
    node.wait_for_output("Serving JSON-RPC");
    let rpc = Rpc(ports.rpc(0));
    assert_eq!(json!(rpc.block_hash(0)), hash);
    rpc.transfer("//Alice", "//Bob", 1).succeeds();
    let export = |flags: &str| folder.runoff(&format!("spec export --chain dev --base-path node {flags}"));
    export("--output out.json").fails_with(&["in use"]);
    drop(node);

    export("--at 1000000 --output out.json").fails_with(&["1000000"]);
    export("--output saved.json").fails_with(&["saved.json", "exists"]);
    let exported = export("--output out.json").json();
    let checked = folder.runoff("spec check out.json").json();
    assert!(checked["relaunched_from"] == exported && checked["genesis_hash"] != hash);

    // Only root's key can bar an exported state from going live.
    folder.runoff("devnet --init-only --base-path other").succeeds();
    folder.edit("out.json", "live.json", |spec| {
        (spec["chainType"], spec["consensus"]) =
            (json!("Live"), folder.json("other/chain-spec.json")["consensus"].take());
    });
    folder.runoff("spec check live.json").fails_with(&["genesis.sudo.key", "development account"]);
    folder.edit("live.json", "live.json", |spec| spec["genesis"]["sudo"] = json!({ "key": account("//Owner") }));
    folder.runoff("spec check live.json").succeeds();

    folder.edit("out.json", "forged.json", |spec| spec["genesis"]["relaunch"]["state"]["0x01"] = json!("0x02"));
    folder.runoff("spec check forged.json").fails_with(&["genesis.relaunch.state", "it was changed"]);
    folder.edit("out.json", "minted.json", |spec| spec["genesis"]["balances"] = json!({ "balances": [] }));
    folder.runoff("spec check minted.json").fails_with(&["genesis.balances", "keeps its exported state"]);
}
