//! What this machine can do, and what a process has used of it.

use std::time::{Duration, Instant};
use std::{fs, thread};

use runoff_primitives::{Pair, Scheme, SignatureCheck, sha256};

const BATCH: usize = 1024;
const SAMPLE_TIME: Duration = Duration::from_secs(1);
/// About the length of what a transfer signs.
const MESSAGE_BYTES: usize = 112;

/// How many ed25519 signatures all cores together check in a second, in batches, each under a different key.
pub(super) fn signature_checks_per_second() -> f64 {
    let check = |index: usize| {
        let pair = ed25519_key("bound", index);
        let message = vec![index as u8; MESSAGE_BYTES];
        SignatureCheck { signer: pair.account(), signature: pair.sign(&message), message }
    };
    let batch = Vec::from_iter((0..BATCH).map(check));
    let rate_of_one_core = || {
        let (start, mut checked) = (Instant::now(), 0);
        while start.elapsed() < SAMPLE_TIME {
            checked += SignatureCheck::verify_batch(&batch).into_iter().filter(|good| *good).count();
        }
        checked as f64 / start.elapsed().as_secs_f64()
    };
    thread::scope(|scope| {
        let workers = Vec::from_iter((0..cores()).map(|_| scope.spawn(rate_of_one_core)));
        workers.into_iter().map(|worker| worker.join().expect("checking never panics")).sum()
    })
}

pub(super) fn cores() -> usize {
    thread::available_parallelism().map_or(1, usize::from)
}

/// The same key for the same `purpose` and `index`. Anyone can derive it.
pub(super) fn ed25519_key(purpose: &str, index: usize) -> Pair {
    let seed = sha256(&[b"runoff bench ", purpose.as_bytes(), &(index as u64).to_le_bytes()]);
    Pair::from_seed(Scheme::Ed25519, &seed.0).expect("ed25519 takes any seed")
}

/// The most memory that a running process has had resident, in megabytes. Only Linux tells.
pub(super) fn peak_rss_mb(process_id: u32) -> Option<f64> {
    let status = fs::read_to_string(format!("/proc/{process_id}/status")).ok()?;
    let kibibytes = status.lines().find_map(|line| line.strip_prefix("VmHWM:"))?.trim().strip_suffix(" kB")?;
    Some(kibibytes.parse::<f64>().ok()? * 1024.0 / 1e6)
}
