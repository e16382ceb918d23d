//! One run from start to verdict.

use std::cell::{Cell, RefCell};
use std::fs::File;
use std::io::Write;
use std::path::PathBuf;
use std::time::{Duration, SystemTime};

use anyhow::{Context, Result, ensure};
use futures::future::{join_all, try_join_all};
use serde::{Deserialize, Serialize};
use tokio::time::{Instant, sleep, sleep_until, timeout};

use crate::bank::Bank;
use crate::check::check;
use crate::clients::{CLIENTS, Client};
use crate::cluster::Cluster;
use crate::history::{Crash, Evidence, History};
use crate::machine::Machine;
use crate::plan::{CALM, Kind, Plan};
use crate::report::Outcome;
use crate::usage::{self, Peaks};

/// How long a run waits for anything before it gives up.
const PATIENCE: Duration = Duration::from_secs(90);
const ACCOUNTS: usize = 2000;

#[derive(Clone, Copy, Serialize, Deserialize)]
pub(crate) enum Mode {
    Chaos { move_within: u32 },
    Soak { blocks_pruning: u64 },
}

#[derive(Clone, Serialize, Deserialize)]
pub(crate) struct Job {
    pub(crate) node: PathBuf,
    pub(crate) machine: Machine,
    pub(crate) folder: PathBuf,
    pub(crate) seed: u64,
    pub(crate) validators: usize,
    pub(crate) seconds: u32,
    pub(crate) rate: u32,
    pub(crate) mode: Mode,
}

pub(crate) struct Run<'a> {
    pub(crate) job: &'a Job,
    pub(crate) bank: Bank,
    pub(crate) cluster: Cluster,
    pub(crate) history: RefCell<History>,
    /// The height and time of the block that each node last gave as its latest.
    pub(crate) heads: Vec<Cell<(u64, u64)>>,
    start: Instant,
    load_start: Cell<Instant>,
    load_end: Cell<Option<Instant>>,
    timeline: File,
}

pub(crate) async fn run(job: &Job) -> Result<Outcome> {
    let kinds = Vec::from_iter(Kind::ALL.into_iter().filter(|kind| job.machine.lacks(*kind).is_none()));
    let (plan, move_within) = match job.mode {
        Mode::Chaos { move_within } => (Plan::new(job.seed, job.validators, job.seconds, &kinds), move_within),
        Mode::Soak { .. } => (Plan::default(), 0),
    };
    let bank = Bank::new(ACCOUNTS);
    let run = Run {
        job,
        cluster: Cluster::create(job, &plan, &bank).await?,
        bank,
        history: RefCell::default(),
        heads: vec![Cell::default(); job.validators],
        start: Instant::now(),
        load_start: Cell::new(Instant::now()),
        load_end: Cell::new(None),
        timeline: File::create(job.folder.join("faults.log"))?,
    };
    let mut outcome = Outcome::of(job);
    let driven = tokio::select! {
        driven = run.drive(&plan, &mut outcome) => driven,
        _ = join_all((0..job.validators).map(|node| run.keep_reading(node))) => Ok(()),
    };
    outcome.failures.extend(driven.err().map(|error| format!("{error:#}")));
    for node in 0..job.validators {
        let copied = timeout(PATIENCE, run.copy_node(node)).await.context("it does not answer").flatten();
        outcome.failures.extend(copied.err().map(|error| format!("node {node} cannot be read: {error:#}")));
    }

    let history = run.finish_history();
    let violations = check(&history, Duration::from_secs(move_within.into()));
    outcome.failures.splice(..0, violations.iter().map(ToString::to_string));
    outcome.failures.extend(outcome.peaks.iter().filter(|peaks| peaks.grew()).map(|peaks| format!("growth: {peaks}")));
    let last_final = history.reports.last().map(|(_, answer)| run.start + answer.heard - run.load_start.get());
    outcome.load_seconds = run.load_time().as_secs_f64();
    outcome.transfers = history.reports.len();
    outcome.transfers_per_second =
        outcome.transfers as f64 / last_final.unwrap_or(PATIENCE).max(run.load_time()).as_secs_f64();
    outcome.reads = history.reads.len();
    outcome.seconds_to_move = history.stalls.iter().map(Duration::as_secs_f64).collect();
    outcome.evidence = history.evidence.into_iter().collect();
    Ok(outcome)
}

/// Says whether `condition` came to hold within `limit`.
pub(crate) async fn wait_until(limit: Duration, mut condition: impl FnMut() -> bool) -> bool {
    let start = Instant::now();
    while !condition() {
        if start.elapsed() >= limit {
            return false;
        }
        sleep(Duration::from_millis(50)).await;
    }
    true
}

fn unix_ms() -> u64 {
    SystemTime::UNIX_EPOCH.elapsed().unwrap_or_default().as_millis() as u64
}

impl Run<'_> {
    pub(crate) fn elapsed(&self) -> Duration {
        self.start.elapsed()
    }

    pub(crate) fn load_time(&self) -> Duration {
        self.load_end.get().unwrap_or_else(Instant::now) - self.load_start.get()
    }

    pub(crate) fn load_has_ended(&self) -> bool {
        self.load_end.get().is_some()
    }

    /// Adds a line to `faults.log`, with the time of day as the nodes' logs have it.
    pub(crate) fn note(&self, what: std::fmt::Arguments<'_>) {
        let (ms, heights) = (unix_ms(), Vec::from_iter(self.heights()));
        let time = format!("{:02}:{:02}:{:02}.{:03}", ms / 3_600_000 % 24, ms / 60_000 % 60, ms / 1000 % 60, ms % 1000);
        drop((&self.timeline).write_all(format!("{time} {heights:?} {what}\n").as_bytes()));
    }

    fn heights(&self) -> impl Iterator<Item = u64> {
        self.heads.iter().map(|head| head.get().0)
    }

    fn start_all(&self) -> Result<()> {
        (0..self.job.validators).try_for_each(|node| self.cluster.start(node))
    }

    async fn drive(&self, plan: &Plan, outcome: &mut Outcome) -> Result<()> {
        self.start_all()?;
        let has_crashed = || (0..self.job.validators).any(|node| !self.cluster.is_running(node));
        let has_started = || self.heights().all(|height| height > 0);
        wait_until(PATIENCE, || has_started() || has_crashed()).await;
        ensure!(has_started(), "the chain did not start");
        let context = self.signing_context().await?;
        self.history.borrow_mut().genesis = context.genesis_hash;

        self.load_start.set(Instant::now());
        let clients = join_all((0..CLIENTS).map(|index| Client::new(self, index, context).pay()));
        let load = async {
            let held = self.hold_load(plan, outcome).await;
            self.load_end.set(Some(Instant::now()));
            self.note(format_args!("the load ends"));
            held?;
            sleep(PATIENCE).await;
            anyhow::bail!("the clients were still waiting {} s after the load ended", PATIENCE.as_secs())
        };
        let copying = async {
            let Mode::Soak { .. } = self.job.mode else { return std::future::pending().await };
            self.keep_copying_blocks().await.context("cannot follow the first node's chain")
        };
        tokio::select! {
            _ = clients => {}
            failed = load => return failed,
            Err(error) = copying => return Err(error),
        }
        self.note(format_args!("every transfer is final"));

        // The heights were read a moment ago.
        sleep(CALM).await;
        let top = self.heights().max().unwrap_or_default();
        let caught_up = wait_until(PATIENCE, || self.heights().all(|height| height >= top)).await;
        ensure!(caught_up, "not every node caught up: their heights are {:?}", Vec::from_iter(self.heights()));
        Ok(())
    }

    async fn hold_load(&self, plan: &Plan, outcome: &mut Outcome) -> Result<()> {
        let end = self.load_start.get() + Duration::from_secs(self.job.seconds.into());
        if let Mode::Soak { .. } = self.job.mode {
            outcome.peaks = Peaks::of(&usage::sample_until(end, &self.cluster, self.job).await?);
        }
        for episode in &plan.0 {
            let fired = try_join_all(episode.iter().map(|fault| self.inject(fault))).await?;
            for (fault, _) in episode.iter().zip(fired).filter(|(_, fired)| *fired) {
                *outcome.fired.entry(fault.kind).or_default() += 1;
            }
            self.start_all()?;
            let (healed, healed_ms, top) = (Instant::now(), unix_ms(), self.heights().max().unwrap_or_default());
            let is_new = |(height, time_ms)| height > top && time_ms >= healed_ms;
            let moved = wait_until(PATIENCE, || self.heads.iter().map(Cell::get).any(is_new)).await;
            self.history.borrow_mut().stalls.push(healed.elapsed());
            ensure!(moved, "the chain never moved again");
            self.note(format_args!("moved again after {:.1?}", healed.elapsed()));
            sleep(CALM).await;
        }
        sleep_until(end).await;
        Ok(())
    }

    pub(crate) fn evidence_in_logs(&self) -> impl Iterator<Item = (usize, Evidence)> {
        let keys = (0..self.job.validators).chain(self.history.borrow().twinned);
        keys.enumerate().flat_map(|(host, key)| Vec::from_iter(Evidence::in_log(&self.cluster.log(host), key)))
    }

    fn finish_history(&self) -> History {
        let evidence = self.evidence_in_logs().collect();
        let mut history = History { evidence, crashes: self.cluster.take_crashes(), ..self.history.take() };
        let slashed = history.states.iter().flat_map(|state| &state.slashed);
        history.evidence.extend(slashed.map(|key| (*key, Evidence::Slashed)));
        for node in 0..=self.job.validators {
            let panic = self.cluster.log(node).lines().find(|line| line.contains("panicked")).map(str::to_owned);
            history.crashes.extend(panic.map(|how| Crash { node, how }));
        }
        history
    }
}
