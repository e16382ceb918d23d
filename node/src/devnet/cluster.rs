//! A devnet's validators, each a child process.
//!
//! A child stops when its stdin closes. Only this process holds the other end, so however this process ends, even
//! by `kill -9`, its children follow.

use std::ffi::OsString;
use std::fs::File;
use std::io::Write;
use std::process::{ExitStatus, Stdio};
use std::sync::Arc;
use std::time::Duration;

use anyhow::{Context, Result, bail, ensure};
use tokio::io::{AsyncBufReadExt, BufReader};
use tokio::process::{Child, ChildStdin, Command};
use tokio::sync::{Notify, mpsc};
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
    members: Vec<Member>,
    reports: mpsc::Receiver<(usize, Report)>,
    /// Only the watchers keep the channel open.
    reporter: mpsc::WeakSender<(usize, Report)>,
    /// Each owns a child, and kills it if dropped.
    watchers: JoinSet<()>,
}

struct Member {
    arguments: Vec<OsString>,
    lifeline: Option<ChildStdin>,
    kill: Arc<Notify>,
}

impl Cluster {
    pub(crate) fn spawn(layout: &Layout, ports: &[Ports]) -> Result<Self> {
        Self::spawn_with(
            layout,
            ports.iter().enumerate().map(|(index, ports)| layout.run_args(index, *ports)).collect(),
        )
    }

    /// With the arguments of each validator.
    pub(crate) fn spawn_with(layout: &Layout, commands: Vec<Vec<OsString>>) -> Result<Self> {
        let ((sender, reports), count) = (mpsc::channel(256), commands.len());
        let member = |arguments| Member { arguments, lifeline: None, kill: Arc::default() };
        let (members, reporter) = (commands.into_iter().map(member).collect(), sender.downgrade());
        let mut cluster = Self { process_ids: vec![0; count], members, reports, reporter, watchers: JoinSet::new() };
        (0..count).try_for_each(|index| cluster.start(layout, index))?;
        Ok(cluster)
    }

    /// Starts a validator that is not running.
    pub(crate) fn start(&mut self, layout: &Layout, index: usize) -> Result<()> {
        let program = std::env::current_exe().context("cannot find this program's own file")?;
        let (member, reporter) =
            (&mut self.members[index], self.reporter.upgrade().context("no validator is running")?);
        let log = File::options().create(true).append(true).open(layout.log(index));
        let log = log.with_context(|| format!("cannot write {}", layout.log(index).display()))?;
        let mut child = Command::new(&program)
            .args(&member.arguments)
            .arg("--exit-with-stdin")
            .stdin(Stdio::piped())
            .stdout(Stdio::null())
            .stderr(Stdio::piped())
            .kill_on_drop(true)
            .spawn()
            .with_context(|| format!("cannot start node{index}"))?;
        self.process_ids[index] = child.id().expect("it has not been waited for");
        member.lifeline = child.stdin.take();
        self.watchers.spawn(watch(index, child, log, member.kill.clone(), reporter));
        Ok(())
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

    /// Waits for `work`, unless a validator exits first.
    pub(crate) async fn during<T>(&mut self, work: impl Future<Output = T>) -> Result<T> {
        tokio::select! {
            biased;
            exit = self.next_exit() => {
                let (index, cause) = exit?;
                bail!("node{index} stopped: {cause}")
            }
            done = work => Ok(done),
        }
    }

    async fn next_exit(&mut self) -> Result<(usize, String)> {
        loop {
            if let (index, Report::Exited(cause)) = self.next().await.context("no validator is running")? {
                return Ok((index, cause));
            }
        }
    }

    /// Does `kill -9` to a running validator, and waits until it is gone.
    pub(crate) async fn kill(&mut self, victim: usize) -> Result<()> {
        self.members[victim].kill.notify_one();
        let (index, cause) = self.next_exit().await?;
        ensure!(index == victim, "node{index} stopped: {cause}");
        Ok(())
    }

    pub(crate) async fn kill_all(self) {
        self.members.iter().for_each(|member| member.kill.notify_one());
        self.stop().await;
    }

    pub(crate) async fn stop(mut self) {
        self.members.clear();
        let _ = timeout(STOP_TIMEOUT, async { while self.next().await.is_some() {} }).await;
    }
}

async fn watch(
    index: usize,
    mut child: Child,
    mut log: File,
    kill: Arc<Notify>,
    reports: mpsc::Sender<(usize, Report)>,
) {
    let mut lines = BufReader::new(child.stderr.take().expect("stderr is piped")).split(b'\n');
    let mut error = None;
    loop {
        let line = tokio::select! {
            line = lines.next_segment() => line,
            () = kill.notified() => child.start_kill().map(|()| None),
        };
        let Ok(Some(line)) = line else { break };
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
