//! One rate, held against four new validators.

use std::io::{BufRead, BufReader, Write};
use std::net::{Ipv4Addr, TcpListener};
use std::process::{Child, ChildStdin, ChildStdout, Command, Stdio};
use std::sync::mpsc;
use std::time::{Duration, Instant};
use std::{fmt, fs, thread};

use anyhow::{Context, Result, ensure};
use ed25519_zebra::SigningKey;
use rand::rngs::StdRng;
use rand::{RngExt, SeedableRng};
use serde::Serialize;
use tempfile::TempDir;

use crate::chain::FinalBlock;
use crate::latency::{self, Latency, tenths};
use crate::machine::{self, on_all_cores};
use crate::relay::Relay;
use crate::transaction::{self, Transaction};
use crate::{Flags, VALIDATORS};

const ACCOUNTS: usize = 10_000;
/// The longest wait for the next final block.
const PATIENCE: Duration = Duration::from_secs(60);
/// A search gives a load up once this share of it has been late: three times what a p99 allows.
const HOPELESS_SHARE: f64 = 0.03;

#[derive(Serialize)]
struct CpuPerTransfer {
    node: f64,
    bench: f64,
}

#[derive(Serialize)]
pub(crate) struct Report {
    validators: usize,
    block_ms: u64,
    delay_ms: u64,
    cores: usize,
    seconds: u32,
    offered_tps: u32,
    succeeded: usize,
    finalized_tps: f64,
    latency_ms: Option<Latency>,
    proposal_to_final_ms: Option<Latency>,
    cpu_us_per_transfer: Option<CpuPerTransfer>,
    pub(crate) sustained: bool,
    #[serde(skip)]
    pub(crate) is_steady: bool,
    signature_bound_tps: f64,
    peak_rss_mb_per_node: Option<f64>,
}

impl fmt::Display for Report {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{:.0} final a second", self.finalized_tps)?;
        self.latency_ms.iter().try_for_each(|Latency { p50, p99 }| write!(f, ", p50 {p50:.0} ms, p99 {p99:.0} ms"))
    }
}

/// A block that a validator printed, and when.
type Line = Result<(usize, Instant, FinalBlock)>;

struct Validators {
    children: Vec<Child>,
    lines: mpsc::Receiver<Line>,
    /// The digests of the longest chain so far, and how much of it each validator has printed.
    chain: Vec<[u8; 32]>,
    heights: [usize; VALIDATORS],
    _relays: Vec<Relay>,
    _folder: TempDir,
}

impl Validators {
    fn start(flags: &Flags) -> Result<Self> {
        let held =
            (0..VALIDATORS).map(|_| TcpListener::bind((Ipv4Addr::LOCALHOST, 0))).collect::<Result<Vec<_>, _>>()?;
        let own = held.iter().map(TcpListener::local_addr).collect::<Result<Vec<_>, _>>()?;
        let delayed = own.iter().filter(|_| flags.delay_ms > 0);
        let relays = delayed.map(|own| Relay::to(*own, Duration::from_millis(flags.delay_ms)));
        let relays = relays.collect::<Result<Vec<_>, _>>()?;
        let public = |index: usize| relays.get(index).map_or(own[index], |relay| relay.address).to_string();
        let public = Vec::from_iter((0..VALIDATORS).map(public));
        drop(held);

        let (folder, (printed, lines)) = (TempDir::with_prefix("simplex-run-")?, mpsc::channel());
        let mut children = Vec::new();
        for (index, own) in own.iter().enumerate() {
            let folder = folder.path().join(index.to_string());
            fs::create_dir(&folder)?;
            let mut child = Command::new(std::env::current_exe()?)
                .args(["validator".into(), index.to_string().into(), folder])
                .args([flags.block_ms.to_string(), own.to_string()])
                .args(&public)
                .stdin(Stdio::piped())
                .stdout(Stdio::piped())
                .spawn()?;
            let (output, printed) = (child.stdout.take().expect("it is piped"), printed.clone());
            thread::spawn(move || read_lines(index, output, &printed));
            children.push(child);
        }
        let (chain, heights) = (Vec::new(), [0; VALIDATORS]);
        let mut validators = Self { children, lines, chain, heights, _relays: relays, _folder: folder };
        let start = Instant::now();
        while validators.heights.iter().any(|height| *height < VALIDATORS) {
            ensure!(
                start.elapsed() < PATIENCE,
                "not all validators started: their heights are {:?}",
                validators.heights
            );
            validators.next()?;
        }
        Ok(validators)
    }

    /// The next block that any validator prints, which must be the one that the others have at its height.
    fn next(&mut self) -> Result<(Instant, FinalBlock)> {
        let (index, at, block) = self.lines.recv_timeout(PATIENCE).context("no block becomes final")??;
        let height = &mut self.heights[index];
        if *height == self.chain.len() {
            self.chain.push(block.digest);
        }
        ensure!(self.chain[*height] == block.digest, "the validators disagree at height {height}");
        *height += 1;
        Ok((at, block))
    }

    /// That of the mean validator, and of this process.
    fn cpu(&self) -> Option<(Duration, Duration)> {
        let nodes = self.children.iter().map(|child| machine::cpu_time(child.id())).sum::<Option<Duration>>()?;
        Some((nodes / VALIDATORS as u32, machine::cpu_time(std::process::id())?))
    }
}

impl Drop for Validators {
    fn drop(&mut self) {
        self.children.iter_mut().for_each(|child| _ = child.kill());
        self.children.iter_mut().for_each(|child| _ = child.wait());
    }
}

fn read_lines(index: usize, output: ChildStdout, printed: &mpsc::Sender<Line>) {
    for line in BufReader::new(output).lines() {
        let _ = printed.send((|| Ok((index, Instant::now(), serde_json::from_str(&line?)?)))());
    }
    let _ = printed.send(Err(anyhow::anyhow!("validator {index} has stopped")));
}

/// Writes each transaction when its batch leaves. The pipe is given back, as closing it stops the validator.
fn send(mut pipe: ChildStdin, load: &[(Duration, Transaction)], start: Instant, rate: u32) -> ChildStdin {
    let mut rest = load;
    while let Some((next, _)) = rest.first() {
        thread::sleep(latency::batch_time(*next, rate).saturating_sub(start.elapsed()));
        let now = start.elapsed();
        let due;
        (due, rest) = rest.split_at(rest.partition_point(|(due, _)| *due <= now));
        if pipe.write_all(Vec::from_iter(due.iter().map(|(_, transaction)| *transaction)).as_flattened()).is_err() {
            break;
        }
    }
    pipe
}

pub(crate) fn run(flags: &Flags, rate: u32, seconds: u32, signature_bound_tps: f64) -> Result<Report> {
    let (mut random, count) = (StdRng::seed_from_u64(0), rate as usize * seconds as usize);
    let due = |id: usize| Duration::from_secs_f64((id as f64 + random.random::<f64>()) / f64::from(rate));
    let dues = Vec::from_iter((0..count).map(due));
    let senders = Vec::from_iter((0..count).map(|_| random.random_range(0..ACCOUNTS)));
    let keys = on_all_cores(0..ACCOUNTS, |_| SigningKey::new(rand::rng()));
    let mut loads = vec![Vec::new(); VALIDATORS];
    for (id, signed) in on_all_cores(0..count, |id| transaction::sign(&keys[senders[id]], id)).into_iter().enumerate() {
        loads[senders[id] % VALIDATORS].push((dues[id], signed));
    }

    let mut validators = Validators::start(flags)?;
    let (cpu_before, start) = (validators.cpu(), Instant::now());
    let _writers = Vec::from_iter(validators.children.iter_mut().zip(loads).map(|(child, load)| {
        let pipe = child.stdin.take().expect("it is piped");
        thread::spawn(move || send(pipe, &load, start, rate))
    }));
    let (mut latencies, mut since_proposals) = (vec![None; count], Vec::new());
    let (mut succeeded, mut late, mut last_final) = (0, 0, start);
    while succeeded < count && (flags.rate.is_some() || f64::from(late) <= count as f64 * HOPELESS_SHARE) {
        let (at, block) = validators.next()?;
        ensure!(at - last_final < PATIENCE, "only {succeeded} of {count} transactions became final");
        since_proposals.extend(block.since_proposal);
        for id in block.own {
            let latency = (at - start).saturating_sub(dues[id]);
            ensure!(latencies[id].replace(latency).is_none(), "transaction {id} is final twice");
            (succeeded, late, last_final) = (succeeded + 1, late + u32::from(latency >= latency::LIMIT), at);
        }
    }

    let micros_each = |time: Duration| tenths(time.as_secs_f64() * 1e6 / succeeded as f64);
    let least = Duration::from_secs(if succeeded == count { seconds.into() } else { 0 });
    let peaks = validators.children.iter().filter_map(|child| machine::peak_rss_mb(child.id()));
    Ok(Report {
        validators: VALIDATORS,
        block_ms: flags.block_ms,
        delay_ms: flags.delay_ms,
        cores: machine::cores(),
        seconds,
        offered_tps: rate,
        succeeded,
        finalized_tps: tenths(succeeded as f64 / least.max(last_final - start).as_secs_f64()),
        cpu_us_per_transfer: validators.cpu().zip(cpu_before).map(|(after, before)| CpuPerTransfer {
            node: micros_each(after.0 - before.0),
            bench: micros_each(after.1 - before.1),
        }),
        latency_ms: Latency::of(latencies.iter().flatten().copied()),
        proposal_to_final_ms: Latency::of(since_proposals),
        sustained: latency::is_sustained(&latencies),
        is_steady: latency::is_steady(&latencies),
        signature_bound_tps,
        peak_rss_mb_per_node: peaks.reduce(f64::max).map(tenths),
    })
}
