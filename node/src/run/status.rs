//! The line that a node logs every few seconds.

use std::convert::Infallible;
use std::time::{Duration, Instant};

use runoff_actors::{Client, Status};
use runoff_primitives::ValidatorIndex;

use crate::terminal::counted;

const INTERVAL: Duration = Duration::from_secs(5);
const MAX_NAMED_VALIDATORS: usize = 8;

pub(super) async fn log_for_ever(client: Client) -> Infallible {
    let (mut before, mut then) = (client.status(), Instant::now());
    loop {
        tokio::time::sleep(INTERVAL).await;
        let now = client.status();
        tracing::info!("{}", line(&before, &now, then.elapsed()));
        (before, then) = (now, Instant::now());
    }
}

fn line(before: &Status, now: &Status, elapsed: Duration) -> String {
    let rate = |count: u64| count as f64 / elapsed.as_secs_f64();
    let mut line = format!(
        "{} #{} ({:#}), {:.1} blocks/s, {:.1} tx/s, round {}, {}",
        if now.syncing { "Syncing" } else { "Final" },
        now.height,
        now.hash,
        rate(now.height.since(before.height)),
        rate(now.transactions.saturating_sub(before.transactions)),
        now.round,
        counted(now.peers, "peer"),
    );
    if !now.silent.is_empty() {
        line += &format!(", silent validators: {}", validators(&now.silent, MAX_NAMED_VALIDATORS));
    }
    line
}

/// "2 3 5 and 4 more".
pub(super) fn validators(indices: &[ValidatorIndex], max_named: usize) -> String {
    let named = Vec::from_iter(indices.iter().take(max_named).map(ToString::to_string)).join(" ");
    match indices.len().saturating_sub(max_named) {
        0 => named,
        more => format!("{named} and {more} more"),
    }
}
