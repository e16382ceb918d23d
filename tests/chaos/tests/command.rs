//! The command itself, with scripts in place of a node.
#![cfg(target_os = "linux")]

use std::fs;
use std::os::unix::fs::PermissionsExt;
use std::path::Path;
use std::process::{Command, Stdio};
use std::time::{Duration, Instant};

use rustix::process::{Pid, Signal, kill_process};
use serde_json::Value;
use tempfile::TempDir;

/// A run of a node that is `script`, with its folders under `folder/runs`.
fn run_of(script: &str, folder: &Path) -> Command {
    let node = folder.join("node");
    fs::write(&node, format!("#!/bin/sh\n{script}\n")).unwrap();
    fs::set_permissions(&node, fs::Permissions::from_mode(0o755)).unwrap();
    fs::create_dir(folder.join("runs")).unwrap();
    let mut command = Command::new(env!("CARGO_BIN_EXE_runoff-chaos"));
    command.args(["run", "--json", "--seeds", "5..7", "--node"]).arg(node).env("TMPDIR", folder.join("runs"));
    command.current_dir(folder).stdout(Stdio::piped()).stderr(Stdio::piped());
    command
}

#[track_caller]
fn wait_until(mut condition: impl FnMut() -> bool) {
    let start = Instant::now();
    while !condition() {
        assert!(start.elapsed() < Duration::from_secs(90), "gave up waiting");
        std::thread::sleep(Duration::from_millis(20));
    }
}

#[test]
fn a_failed_seed_gives_its_reason_and_keeps_its_folder() {
    let folder = TempDir::new().unwrap();
    let output = run_of("echo out of order >&2; exit 1", folder.path()).output().unwrap();
    let report: Value = serde_json::from_slice(&output.stdout).unwrap();
    assert_eq!((output.status.code(), &report["failed"]), (Some(1), &2.into()));
    assert!(report["runs"][1]["failures"][0].as_str().unwrap().ends_with("out of order"), "{report}");
    assert!(Path::new(report["runs"][1]["folder"].as_str().unwrap()).is_dir());
}

#[test]
fn ctrl_c_leaves_no_process_and_no_folder() {
    let folder = TempDir::new().unwrap();
    // The process holds a lock for as long as it lives.
    let run = run_of("exec 9>lock; flock 9; touch started; exec sleep 600", folder.path()).spawn().unwrap();
    wait_until(|| folder.path().join("started").exists());
    kill_process(Pid::from_child(&run), Signal::INT).unwrap();
    assert_eq!(String::from_utf8_lossy(&run.wait_with_output().unwrap().stderr), "error: interrupted\n");
    wait_until(|| fs::File::open(folder.path().join("lock")).unwrap().try_lock().is_ok());
    assert_eq!(fs::read_dir(folder.path().join("runs")).unwrap().count(), 0);
}
