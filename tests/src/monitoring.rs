//! Metrics, health and logs tell an operator the truth.

use std::collections::BTreeSet;
use std::time::{Duration, SystemTime};

use runoff_network::{Config, Joining, Limits, Network, NodeKey};
use serde_json::{Value, json};

use crate::harness::{Chain, Rpc, wait_for, wait_until};

const ALERTS: &str = include_str!("../../monitoring/alerts.yml");
const DASHBOARD: &str = include_str!("../../monitoring/dashboard.json");
const MANUAL: &str = include_str!("../../docs/monitoring.md");

fn metric_names(text: &str) -> BTreeSet<&str> {
    let words = text.split(|c: char| !c.is_ascii_alphanumeric() && c != '_');
    words.filter(|word| word.starts_with("runoff_")).collect()
}

fn readiness(node: Rpc) -> (u16, Value) {
    let (status, body) = node.get("/health/readiness");
    (status, serde_json::from_str(&body).unwrap())
}

#[test]
fn the_metrics_follow_the_chain_and_are_those_that_the_alerts_dashboard_and_manual_name() {
    let mut chain = Chain::create(2, &[]);
    chain.start_with(0, &["--name", r#"a "quoted" \ name"#]);
    chain.start_nodes([1]);
    let node = chain.rpc(0);
    node.transfer("//Alice", "//Bob", 1).succeeds();
    let (low, shown, high) = (node.height(), node.metric("runoff_finalized_height").unwrap(), node.height());
    assert!(low > 0 && (low..=high).contains(&(shown as u64)));
    assert_eq!(node.metric("runoff_transactions_total"), Some(1.0));
    for series in [
        "runoff_ready",
        "runoff_peers",
        "runoff_round",
        "runoff_votes_total",
        "runoff_finality_seconds_count",
        "runoff_disk_available_bytes",
        r#"runoff_validator_last_vote_round{validator="1"}"#,
        r#"runoff_network_sent_bytes_total{channel="transactions"}"#,
    ] {
        wait_until(series, || node.metric(series).is_some_and(|value| value >= 1.0));
    }
    wait_until("clocks to be compared", || node.metric("runoff_clock_lead_seconds").is_some());

    let (_, text) = node.get("/metrics");
    assert!(text.contains(r#"name="a \"quoted\" \\ name""#));
    let served = metric_names(&text);
    for used in [ALERTS, DASHBOARD].map(metric_names) {
        assert!(used.len() > 10);
        assert_eq!(&used - &served, BTreeSet::new(), "these are not served");
    }
    let declared = BTreeSet::from_iter(text.lines().filter_map(|line| line.strip_prefix("# TYPE ")?.split(' ').next()));
    let table = Vec::from_iter(MANUAL.lines().filter(|line| line.starts_with("| `runoff_"))).join("\n");
    assert_eq!(metric_names(&table), declared);
}

#[test]
fn a_chain_that_loses_its_quorum_says_who_is_silent_and_recovers() {
    let mut chain = Chain::start(4, &[]);
    let node = chain.rpc(0);
    node.transfer("//Alice", "//Bob", 1).succeeds();
    wait_until("readiness", || readiness(node).0 == 200);

    chain.kill([1, 3]);
    let mut transfer = node.transfer("//Alice", "//Bob", 1).spawn();
    chain.node(0).process.wait_for_output("Silent validators: 1 3. Finality needs 3 of 4");
    let (status, body) = readiness(node);
    assert_eq!((status, &body["silentValidators"]), (503, &json!([1, 3])));
    assert!(body["reason"].as_str().unwrap().starts_with("no block has become final"));
    assert_eq!(node.get("/health"), (200, node.call("system_health", json!([])).to_string()));
    let series = ["stalled", "ready", r#"validator_silent{validator="3"}"#, r#"validator_silent{validator="2"}"#];
    assert_eq!(series.map(|name| node.metric(&format!("runoff_{name}")).unwrap()), [1.0, 0.0, 1.0, 0.0]);

    chain.start_nodes([1]);
    transfer.succeeds();
    chain.node(0).process.wait_for_output("The chain is moving again");
    wait_until("readiness", || readiness(node).0 == 200);
}

#[test]
fn a_node_without_peers_is_alive_but_not_ready() {
    let mut chain = Chain::create(1, &[]);
    chain.start_nodes([1]);
    assert_eq!(chain.rpc(1).get("/health").0, 200);
    let alone = json!({ "ready": false, "reason": "the node has no peers", "silentValidators": [] });
    assert_eq!(readiness(chain.rpc(1)), (503, alone));
    chain.start_nodes([0]);
    wait_until("readiness", || (0..2).all(|node| readiness(chain.rpc(node)).0 == 200));
}

#[test]
fn a_clock_that_differs_from_its_peers_is_a_warning_and_no_ban() {
    let mut chain = Chain::start(1, &[]);
    let config = Config {
        key: NodeKey::from_seed([9; 32]),
        genesis_hash: chain.rpc(0).block_hash(0),
        listen: ([127, 0, 0, 1], 0).into(),
        boot_nodes: Vec::new(),
        joining: Joining { clock: || SystemTime::now() + Duration::from_secs(3600), ..Joining::default() },
        limits: Limits::default(),
    };
    let (fast, _events) = Network::start(config).unwrap();
    chain.start_with(1, &["--reserved-only", "--reserved-nodes", &fast.address().to_string()]);
    chain.node(1).process.wait_for_output("s behind its peers'");
    assert!((-3601.0..-3500.0).contains(&chain.rpc(1).metric("runoff_clock_lead_seconds").unwrap()));
    assert_eq!(fast.peers().len(), 1);
}

#[test]
fn logs_can_be_json_with_a_level_for_each_module() {
    let mut chain = Chain::create(1, &[]);
    chain.start_with(0, &["--log-format", "json", "-l", "error,node=info", "-lconsensus=debug"]);
    chain.start_nodes([1]);
    chain.rpc(1).transfer("//Alice", "//Bob", 1).succeeds();
    let log = wait_for("a block's line", || {
        Some(chain.node(0).process.stderr()).filter(|log| log.contains("Accepted block") && log.ends_with('\n'))
    });
    for line in log.lines().map(|line| serde_json::from_str::<Value>(line).unwrap()) {
        let [_, level, target, _] = ["timestamp", "level", "target", "message"].map(|key| line[key].as_str().unwrap());
        let is_asked_for =
            target.starts_with("runoff_actors::") || (target.starts_with("runoff_node") && level == "INFO");
        assert!(is_asked_for && level != "TRACE", "{line}");
    }
}
