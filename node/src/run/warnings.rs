//! What an operator must hear of: a chain that has stopped, and a wrong clock.

use std::convert::Infallible;
use std::time::{Duration, Instant};

use runoff_actors::{Client, Health, Status};
use tracing::{info, warn};

use super::status::validators;

const CHECK_INTERVAL: Duration = Duration::from_millis(500);
const REPEAT_INTERVAL: Duration = Duration::from_secs(60);
/// From here on, a node's blocks come too early or too late to be voted for.
const MAX_CLOCK_ERROR_MS: u64 = 500;

/// A trouble that is logged when it starts, now and then while it lasts, and when it ends.
#[derive(Default)]
struct Trouble {
    last_warning: Option<Instant>,
}

impl Trouble {
    fn update(&mut self, problem: Option<String>, relief: &str) {
        match problem {
            Some(problem) if self.last_warning.is_none_or(|last| last.elapsed() >= REPEAT_INTERVAL) => {
                self.last_warning = Some(Instant::now());
                warn!("{problem}");
            }
            None if self.last_warning.take().is_some() => info!("{relief}"),
            _ => {}
        }
    }
}

pub(super) async fn log_for_ever(client: Client) -> Infallible {
    let (mut stall, mut skew) = (Trouble::default(), Trouble::default());
    loop {
        tokio::time::sleep(CHECK_INTERVAL).await;
        stall.update(describe_stall(&client.status(), &client.health()), "The chain is moving again");
        if let Some(lead_ms) = client.network().clock_lead_ms() {
            skew.update(describe_skew(lead_ms), "This machine's clock agrees with its peers' again");
        }
    }
}

fn describe_stall(status: &Status, health: &Health) -> Option<String> {
    let cause = match (status.peers, health.silent.is_empty()) {
        (0, _) => "This node has no peers: check its boot nodes, reserved nodes and firewall".to_owned(),
        (_, true) => "No validator is known to owe a vote: check the validators' clocks and logs".to_owned(),
        (_, false) => format!(
            "Silent validators: {}. Finality needs {} of {}",
            validators(&health.silent, usize::MAX),
            health.committee.quorum(),
            health.committee.size(),
        ),
    };
    Some(format!("No block after #{} has become final for {} s. {cause}", status.height, health.stalled_for?.as_secs()))
}

fn describe_skew(lead_ms: i64) -> Option<String> {
    let (seconds, side) = (lead_ms.unsigned_abs() as f64 / 1000.0, if lead_ms > 0 { "ahead of" } else { "behind" });
    (lead_ms.unsigned_abs() > MAX_CLOCK_ERROR_MS).then(|| {
        format!("This machine's clock is {seconds:.1} s {side} its peers'. That is safe but slows finality: check NTP")
    })
}
