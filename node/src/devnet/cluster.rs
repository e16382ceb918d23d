//! A devnet's validators, each a child process.
//!
//! A child stops when its stdin closes. Only this process holds the other end, so however this process ends, even
//! by `kill -9`, its children follow.

use std::fs::File;
use std::io::Write;
use std::process::{ExitStatus, Stdio};
use std::time::Duration;

use anyhow::{Context, Result, anyhow, bail};
use tokio::io::{AsyncBufReadExt, BufReader};
use tokio::process::{Child, ChildStdin, Command};
use tokio::sync::mpsc;
use tokio::task::JoinSet;
use tokio::time::timeout;

use super::Layout;
use crate::cli::ERROR_PREFIX;
use crate::ports::Ports;
use crate::run::READY_MESSAGE;

/// How long validators get to write their files out, before they are killed.
const STOP_TIMEOUT: Duration = Duration::from_secs(20);

pub(crate) enum Report {
    Logged(String),
    Exited(String),
}

pub(crate) struct Cluster {
    pub(crate) process_ids: Vec<u32>,
    lifelines: Vec<ChildStdin>,
    reports: mpsc::Receiver<(usize, Report)>,
    /// Each owns a child, and kills it if dropped.
    _watchers: JoinSet<()>,
}

impl Cluster {
    pub(crate) fn spawn(layout: &Layout, ports: &[Ports]) -> Result<Self> {
        let program = std::env::current_exe().context("cannot find this program's own file")?;
        let (sender, reports) = mpsc::channel(256);
        let (mut process_ids, mut lifelines, mut watchers) = (Vec::new(), Vec::new(), JoinSet::new());
        for (index, ports) in ports.iter().enumerate() {
            let log = File::options().create(true).append(true).open(layout.log(index));
            let log = log.with_context(|| format!("cannot write {}", layout.log(index).display()))?;
            let mut child = Command::new(&program)
                .args(layout.run_args(index, *ports))
                .arg("--exit-with-stdin")
                .stdin(Stdio::piped())
                .stdout(Stdio::null())
                .stderr(Stdio::piped())
                .kill_on_drop(true)
                .spawn()
                .with_context(|| format!("cannot start node{index}"))?;
            process_ids.extend(child.id());
            lifelines.extend(child.stdin.take());
            watchers.spawn(watch(index, child, log, sender.clone()));
        }
        Ok(Self { process_ids, lifelines, reports, _watchers: watchers })
    }

    /// Waits until every validator serves RPC.
    pub(crate) async fn ready(&mut self) -> Result<()> {
        for _ in 0..self.process_ids.len() {
            loop {
                match self.next().await.context("no validator is running")? {
                    (_, Report::Logged(line)) if line.contains(READY_MESSAGE) => break,
                    (_, Report::Logged(_)) => {}
                    (index, Report::Exited(cause)) => bail!("node{index} did not start: {cause}"),
                }
            }
        }
        Ok(())
    }

    /// The next thing that a validator did; `None` once all have exited. Validators wait for this to be called.
    pub(crate) async fn next(&mut self) -> Option<(usize, Report)> {
        self.reports.recv().await
    }

    /// Waits until a validator exits, and gives the cause.
    pub(crate) async fn first_exit(&mut self) -> anyhow::Error {
        while let Some((index, report)) = self.next().await {
            if let Report::Exited(cause) = report {
                return anyhow!("node{index} stopped: {cause}");
            }
        }
        anyhow!("no validator is running")
    }

    pub(crate) async fn stop(mut self) {
        self.lifelines.clear();
        let _ = timeout(STOP_TIMEOUT, async { while self.next().await.is_some() {} }).await;
    }
}

async fn watch(index: usize, mut child: Child, mut log: File, reports: mpsc::Sender<(usize, Report)>) {
    let mut lines = BufReader::new(child.stderr.take().expect("stderr is piped")).split(b'\n');
    let mut error = None;
    while let Ok(Some(line)) = lines.next_segment().await {
        let line = String::from_utf8_lossy(&line).into_owned();
        // The chain matters more than its log.
        let _ = log.write_all(format!("{line}\n").as_bytes());
        if let Some(message) = line.strip_prefix(ERROR_PREFIX) {
            error = Some(message.to_owned());
        }
        let _ = reports.send((index, Report::Logged(line))).await;
    }
    let status = child.wait().await.as_ref().map_or_else(ToString::to_string, ExitStatus::to_string);
    let _ = reports.send((index, Report::Exited(error.unwrap_or(status)))).await;
}
