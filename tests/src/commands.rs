//! `devnet`, `run --dev`, `spec check` and `bench`, as a user meets them.

use std::fs;
use std::path::Path;

use rustix::process::{Pid, Signal, kill_process};
use serde_json::json;

use crate::harness::{Chain, Ports, Process, Rpc, read_json, runoff, wait_until};

const BANNER_END: &str = "Ctrl-C stops every validator";

/// The first word after each `marker` in what `process` has printed.
fn words_after(process: &Process, marker: &str) -> Vec<String> {
    let first_word = |rest: &str| rest.split([' ', ')', '\n']).find(|word| !word.is_empty()).unwrap().to_owned();
    process.stdout().split(marker).skip(1).map(first_word).collect()
}

fn all_down(ports: &Ports) -> bool {
    (0..4).all(|index| !Rpc(ports.rpc(index)).is_listening())
}

#[test]
fn devnet_runs_four_processes_and_ctrl_c_leaves_nothing_behind() {
    let ports = Ports::reserve();
    let mut devnet = runoff(["devnet"]).args(ports.flags(0)).spawn_as_job();
    devnet.wait_for_output(BANNER_END);
    let nodes = [0, 1, 2, 3].map(|index| Rpc(ports.rpc(index)));
    assert!(nodes.iter().all(|node| devnet.stdout().contains(&node.url())));
    let folder = words_after(&devnet, "Spec and logs:").remove(0);
    assert!(Path::new(&folder).join("node3/keystore").is_dir());

    let before = nodes[0].balance("//Bob");
    let banner = devnet.stdout();
    let suggested = banner.lines().find_map(|line| line.split_once(" transfer ")).unwrap().1;
    let printed = runoff(["transfer"]).args(suggested.split(' ')).succeeds();
    assert!(printed.contains(&nodes[0].transactions()[0].0.to_string()), "{printed:?} does not name the block");
    wait_until("every node to show it", || nodes.iter().all(|node| node.balance("//Bob") == before + 1000));
    devnet.wait_for_output("Final #");

    let last_validator = words_after(&devnet, "(process")[3].parse().unwrap();
    kill_process(Pid::from_raw(last_validator).unwrap(), Signal::KILL).unwrap();
    devnet.wait_for_output("node3 has stopped");
    nodes[1].transfer("//Alice", "//Bob", 1).succeeds();

    devnet.press_ctrl_c();
    devnet.succeeds();
    assert!(all_down(&ports) && !Path::new(&folder).exists());
}

#[test]
fn devnet_leaves_no_orphans_however_it_ends_and_resumes() {
    let chain = Chain::create(4, &[]);
    let other_ports = Ports::reserve();
    let mut expected = None;
    for (signal, ports) in [(Signal::TERM, &chain.ports), (Signal::KILL, &other_ports), (Signal::INT, &chain.ports)] {
        let mut devnet = runoff(["devnet"]).flag("--base-path", chain.folder.path()).args(ports.flags(0)).spawn();
        devnet.wait_for_output(BANNER_END);
        let node = Rpc(ports.rpc(0));
        let before = *expected.get_or_insert_with(|| node.balance("//Bob"));
        node.transfer("//Alice", "//Bob", 1000).succeeds();
        assert_eq!(node.balance("//Bob"), before + 1000);
        expected = Some(before + 1000);

        devnet.signal(signal);
        assert_eq!(devnet.wait().success(), signal != Signal::KILL);
        if signal == Signal::KILL {
            let is_unlocked =
                |index| fs::File::open(chain.base_path(index).join("db/LOCK")).unwrap().try_lock().is_ok();
            wait_until("the validators to follow", || (0..4).all(is_unlocked));
        }
        assert!(all_down(ports));
    }
}

#[test]
fn a_development_node_takes_transfers_and_stops_cleanly_on_either_signal() {
    let ports = Ports::reserve();
    for signal in [Signal::INT, Signal::TERM] {
        let mut node = runoff(["run", "--dev"]).args(ports.flags(0)).spawn();
        node.wait_for_output("Serving JSON-RPC");
        let rpc = Rpc(ports.rpc(0));
        assert!(rpc.transactions().is_empty(), "the last run's chain was kept");
        rpc.transfer("//Alice", "//Bob", 1).succeeds();
        node.signal(signal);
        node.succeeds();
        assert!(node.stderr().lines().last().unwrap().contains("Stopped at block"));
    }
}

#[test]
fn the_genesis_hash_covers_state_and_consensus_but_not_names_or_boot_nodes() {
    let chain = Chain::start(1, &[]);
    let original = json!(chain.rpc(0).block_hash(0));
    let hash_with = |pointer, value| {
        let (mut spec, path) = (read_json(&chain.spec()), chain.folder.path().join("edited.json"));
        *spec.pointer_mut(pointer).unwrap() = value;
        fs::write(&path, spec.to_string()).unwrap();
        runoff(["spec", "check"]).args([path]).json()["genesis_hash"].take()
    };
    assert_eq!(hash_with("/name", json!("Another name")), original);
    assert_eq!(hash_with("/bootNodes", json!([])), original);
    assert_ne!(hash_with("/consensus/maxIdleMs", json!(5000)), original);
    assert_ne!(hash_with("/genesis/balances/balances/0/1", json!("123456789012345678901")), original);
}

#[test]
fn bootnodes_joins_a_chain_whose_spec_lists_none() {
    let mut chain = Chain::create(1, &[]);
    let mut spec = read_json(&chain.spec());
    let address = std::mem::replace(&mut spec["bootNodes"], json!([]))[0].take();
    fs::write(chain.spec(), spec.to_string()).unwrap();

    // The follower starts first, so its first dials fail.
    let mut follower = chain.run(1).args(chain.ports.flags(1)).flag("--bootnodes", address.as_str().unwrap()).spawn();
    follower.wait_for_output("Serving JSON-RPC");
    chain.start_nodes([0]);
    chain.rpc(1).transfer("//Alice", "//Bob", 1).succeeds();
}

#[test]
fn bench_counts_the_transfers_that_it_sent() {
    let report = runoff(["bench", "--validators", "2", "--seconds", "2", "--rate", "20", "--accounts", "10"]).json();
    assert_eq!([&report["submitted"], &report["succeeded"]], [40, 40]);
    let figures =
        ["/finalized_tps", "/latency_ms/p50", "/latency_ms/p99", "/signature_bound_tps", "/peak_rss_mb_per_node"];
    let [tps, p50, p99, bound, memory] = figures.map(|figure| report.pointer(figure).unwrap().as_f64().unwrap());
    assert!(0.0 < tps && tps <= 20.0 && 0.0 < p50 && p50 <= p99 && bound > 0.0 && memory > 0.0, "{report}");
}

#[test]
fn bench_delays_every_link_and_times_a_restart() {
    let load = ["--seconds", "2", "--rate", "20", "--accounts", "10"];
    let report = runoff(["bench", "--delay-ms", "150", "--slot-ms", "600", "--restart"]).args(load).json();
    assert_eq!(report["succeeded"], 40);
    let figure = |pointer| report.pointer(pointer).unwrap().as_f64().unwrap();
    // Finality takes three trips, and a new link at least as many.
    assert!(figure("/proposal_to_final_ms/p50") >= 450.0 && figure("/restart_to_vote_s") >= 0.4, "{report}");
}
