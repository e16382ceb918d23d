//! Starting each run as a process of its own, and clearing up after it.

use std::os::unix::process::CommandExt;
use std::process::{Command, Stdio};

use anyhow::{Context, Result, ensure};
use futures::{StreamExt, future, stream};
use tempfile::TempDir;
use tokio::signal::unix::{SignalKind, signal};
use tokio::sync::watch;

use crate::machine::UNSHARE;
use crate::report::Outcome;
use crate::run::Job;

/// Runs `jobs`, and says on stderr how each went. Only the folders of failed ones stay, unless `keep` is set.
pub(crate) async fn run(jobs: impl Iterator<Item = Job>, at_once: usize, keep: bool) -> Result<Vec<Outcome>> {
    let (stop, stopped) = watch::channel(false);
    for kind in [SignalKind::interrupt(), SignalKind::terminate(), SignalKind::hangup()] {
        let (mut signal, stop) = (signal(kind)?, stop.clone());
        tokio::spawn(async move { signal.recv().await.map(|()| stop.send(true)) });
    }
    let jobs = stream::iter(jobs).take_while(|_| future::ready(!*stopped.borrow()));
    let runs = jobs.map(|job| run_in_folder(job, keep, stopped.clone())).buffer_unordered(at_once);
    let mut outcomes = runs.collect::<Vec<_>>().await.into_iter().collect::<Result<Vec<_>>>()?;
    outcomes.sort_by_key(|outcome| outcome.seed);
    Ok(outcomes)
}

async fn run_in_folder(job: Job, keep: bool, stopped: watch::Receiver<bool>) -> Result<Outcome> {
    let folder = TempDir::with_prefix(format!("runoff-chaos-{}-", job.seed)).context("cannot make a folder")?;
    let job = Job { folder: folder.path().to_owned(), ..job };
    let outcome = run_process(&job, stopped.clone()).await;
    ensure!(!*stopped.borrow(), "interrupted");
    let unfinished = |error| Outcome { failures: vec![format!("the run broke off: {error:#}")], ..Outcome::of(&job) };
    let mut outcome = outcome.unwrap_or_else(unfinished);
    if keep || !outcome.failures.is_empty() {
        outcome.folder = Some(folder.keep());
    }
    eprintln!("{outcome}");
    Ok(outcome)
}

async fn run_process(job: &Job, mut stopped: watch::Receiver<bool>) -> Result<Outcome> {
    let mut command = Command::new(if job.machine.has_namespaces { UNSHARE[0] } else { "env" });
    command.args(UNSHARE[1..].iter().filter(|_| job.machine.has_namespaces));
    command.arg(std::env::current_exe()?).arg("job").arg(serde_json::to_string(job)?);
    // A group of its own keeps Ctrl-C from it, so that it ends in one way only: when its stdin does.
    command.process_group(0).stdin(Stdio::piped()).stdout(Stdio::piped()).stderr(Stdio::piped());
    let mut child = tokio::process::Command::from(command).spawn()?;
    let stdin = child.stdin.take();
    let close_stdin = async {
        drop(stopped.wait_for(|stopped| *stopped).await);
        drop(stdin);
        future::pending().await
    };
    let output = tokio::select! {
        output = child.wait_with_output() => output?,
        never = close_stdin => never,
    };
    let message = String::from_utf8_lossy(&output.stderr);
    ensure!(output.status.success(), "{}", message.trim().trim_start_matches("error: "));
    Ok(serde_json::from_slice(&output.stdout)?)
}
