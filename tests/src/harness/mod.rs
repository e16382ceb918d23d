//! Starting real nodes and using them from outside.
//!
//! Tests wait on conditions, never for a time. Whatever a test starts is killed when it ends, and if it fails, the
//! end of each process's output is printed. Set `RUNOFF_BIN` to test another binary, such as a release build.

mod chain;
mod folder;
mod http;
mod ports;
mod process;
mod rpc;

use std::thread::sleep;
use std::time::{Duration, Instant};

pub(crate) use chain::{Chain, files_in, read_json};
pub(crate) use folder::Folder;
pub(crate) use ports::{Ports, Turn};
pub(crate) use process::{Invocation, Process, runoff, runoff_upgraded};
pub(crate) use rpc::{Rpc, account};

/// How long anything may take. It is far beyond need, so that a loaded machine fails no test.
pub(crate) const PATIENCE: Duration = Duration::from_secs(90);

/// Asks `probe` until it has an answer.
#[track_caller]
pub(crate) fn wait_for<T>(what: &str, mut probe: impl FnMut() -> Option<T>) -> T {
    let start = Instant::now();
    loop {
        if let Some(answer) = probe() {
            return answer;
        }
        assert!(start.elapsed() < PATIENCE, "gave up waiting for {what}");
        sleep((start.elapsed() / 10).clamp(Duration::from_millis(5), Duration::from_millis(200)));
    }
}

/// Waits until `condition` holds.
#[track_caller]
pub(crate) fn wait_until(what: &str, mut condition: impl FnMut() -> bool) {
    wait_for(what, || condition().then_some(()));
}
