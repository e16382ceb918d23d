//! How long a new node takes to reach the chain that a trial has left.

use std::process::Stdio;
use std::time::{Duration, Instant};

use anyhow::{Result, ensure};
use runoff_primitives::Height;
use serde::{Deserialize, Serialize};
use serde_json::json;
use tokio::process::Command;
use tokio::time::sleep;

use super::latency::tenths;
use super::machine;
use super::progress::Progress;
use crate::devnet::Layout;
use crate::ports::Ports;
use crate::wallet::Wallet;

const POLL_INTERVAL: Duration = Duration::from_millis(20);
const TIME_LIMIT: Duration = Duration::from_secs(900);

#[derive(Serialize)]
pub(super) struct Joined {
    mode: &'static str,
    blocks: Height,
    /// From the start of the process. It includes building genesis from the spec.
    total_s: f64,
    /// From when the node serves RPC.
    sync_s: f64,
    peak_rss_mb: Option<f64>,
}

impl std::fmt::Display for Joined {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        let Self { mode, blocks, total_s, sync_s, .. } = self;
        write!(f, "{mode} sync to block {blocks}: {sync_s} s, or {total_s} s with start-up")
    }
}

async fn height(wallet: &mut Wallet) -> Result<Height> {
    #[derive(Deserialize)]
    #[serde(rename_all = "camelCase")]
    struct SyncState {
        current_block: Height,
    }
    Ok(wallet.connection.call::<SyncState>("system_syncState", json!([])).await?.current_block)
}

pub(super) async fn measure(layout: &Layout, url: &str, progress: &Progress) -> Result<Vec<Joined>> {
    let (blocks, mut joined) = (height(&mut Wallet::connect(url).await?).await?, Vec::new());
    for mode in ["full", "fast"] {
        progress.show(format_args!("joining by {mode} sync"));
        joined.push(join(layout, mode, blocks).await?);
    }
    Ok(joined)
}

async fn join(layout: &Layout, mode: &'static str, blocks: Height) -> Result<Joined> {
    let (ports, started) = (Ports::any_free(1)?[0], Instant::now());
    let mut child = Command::new(std::env::current_exe()?)
        .args(["run", "--exit-with-stdin", "--sync", mode])
        .args(["--rpc-port", &ports.rpc.to_string(), "--port", &ports.peer.to_string()])
        .args(["--chain".into(), layout.spec(), "--base-path".into(), layout.0.join(mode)])
        .stdin(Stdio::piped())
        .stderr(Stdio::null())
        .kill_on_drop(true)
        .spawn()?;
    let mut serving = None;
    loop {
        ensure!(child.try_wait()?.is_none() && started.elapsed() < TIME_LIMIT, "a node did not join by {mode} sync");
        if let Some((wallet, since)) = &mut serving {
            if height(wallet).await? >= blocks {
                let [total_s, sync_s] = [started, *since].map(|start: Instant| tenths(start.elapsed().as_secs_f64()));
                let peak_rss_mb = child.id().and_then(machine::peak_rss_mb).map(tenths);
                return Ok(Joined { mode, blocks, total_s, sync_s, peak_rss_mb });
            }
        } else {
            serving = Wallet::connect(&ports.url()).await.ok().map(|wallet| (wallet, Instant::now()));
        }
        sleep(POLL_INTERVAL).await;
    }
}
