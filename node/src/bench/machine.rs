//! What this machine can do, and what a process has used of it. The Simplex harness compiles this file too.

use std::ops::Range;
use std::time::{Duration, Instant};
use std::{fs, thread};

use ed25519_zebra::{SigningKey, VerificationKeyBytes, batch};

const BATCH: usize = 1024;
const SAMPLE_TIME: Duration = Duration::from_secs(1);
/// About the length of what a transfer signs.
const MESSAGE_BYTES: usize = 112;
/// The unit of the times in `/proc`, on every kernel.
const CLOCK_TICK: Duration = Duration::from_millis(10);

/// The most transactions a second that `validators` could take if they shared this machine and did nothing but check
/// each signature. It calls ed25519-zebra itself, so that no change to a node can move it.
pub(super) fn signature_bound_tps(validators: usize) -> f64 {
    let signed = on_all_cores(0..BATCH, |index| {
        let (key, message) = (SigningKey::new(rand::rng()), [index as u8; MESSAGE_BYTES]);
        (VerificationKeyBytes::from(&key), key.sign(&message), message)
    });
    let rates = on_all_cores(0..cores(), |_| {
        let (start, mut checked) = (Instant::now(), 0);
        while start.elapsed() < SAMPLE_TIME {
            let mut verifier = batch::Verifier::new();
            signed.iter().for_each(|(key, signature, message)| verifier.queue((*key, *signature, message)));
            verifier.verify(rand::rng()).expect("they were just signed");
            checked += BATCH;
        }
        checked as f64 / start.elapsed().as_secs_f64()
    });
    (rates.iter().sum::<f64>() / validators as f64).round()
}

pub(super) fn cores() -> usize {
    thread::available_parallelism().map_or(1, usize::from)
}

/// What `work` makes of each index, in order.
pub(super) fn on_all_cores<T: Send>(indices: Range<usize>, work: impl Fn(usize) -> T + Sync) -> Vec<T> {
    let (share, end, work) = (indices.len().div_ceil(cores()).max(1), indices.end, &work);
    thread::scope(|scope| {
        let spawn = |first: usize| scope.spawn(move || Vec::from_iter((first..end.min(first + share)).map(work)));
        let workers = Vec::from_iter(indices.step_by(share).map(spawn));
        workers.into_iter().flat_map(|worker| worker.join().expect("the work does not panic")).collect()
    })
}

/// The most memory that a running process has had resident, in megabytes. Only Linux tells.
pub(super) fn peak_rss_mb(process_id: u32) -> Option<f64> {
    let status = fs::read_to_string(format!("/proc/{process_id}/status")).ok()?;
    let kibibytes = status.lines().find_map(|line| line.strip_prefix("VmHWM:"))?.trim().strip_suffix(" kB")?;
    Some(kibibytes.parse::<f64>().ok()? * 1024.0 / 1e6)
}

/// The user and system time of all of a running process's threads so far. Only Linux tells.
pub(super) fn cpu_time(process_id: u32) -> Option<Duration> {
    let stat = fs::read_to_string(format!("/proc/{process_id}/stat")).ok()?;
    // The program's name comes first, in brackets, and may hold anything.
    let times = stat.rsplit_once(')')?.1.split_whitespace().skip(11).take(2);
    times.map(|ticks| Some(CLOCK_TICK * ticks.parse().ok()?)).sum()
}
