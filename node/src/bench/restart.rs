//! How long a validator that is killed under load takes to vote again.

use std::time::Duration;

use anyhow::{Context, Result, ensure};
use tokio::io::{AsyncReadExt, AsyncWriteExt};
use tokio::net::TcpStream;
use tokio::time::{Instant, sleep, timeout};

use crate::devnet::{Cluster, Layout};
use crate::ports::{Ports, loopback};

const POLL_INTERVAL: Duration = Duration::from_millis(100);
const TIME_LIMIT: Duration = Duration::from_secs(300);
/// How far above the last round with a quorum a vote can be, if it was on its way when its voter was killed.
const ROUNDS_IN_FLIGHT: f64 = 2.0;

/// The time from the start of the new process until `witness` sees a vote that the old one cannot have cast.
pub(super) async fn measure(cluster: &mut Cluster, layout: &Layout, victim: usize, witness: Ports) -> Result<Duration> {
    cluster.kill(victim).await?;
    let start = Instant::now();
    cluster.start(layout, victim)?;
    let voting = timeout(TIME_LIMIT, async {
        let old = metric(witness, "runoff_round").await? + ROUNDS_IN_FLIGHT;
        let last_vote = format!(r#"runoff_validator_last_vote_round{{validator="{victim}"}}"#);
        while metric(witness, &last_vote).await? <= old {
            sleep(POLL_INTERVAL).await;
        }
        Ok(start.elapsed())
    });
    cluster.during(voting).await?.with_context(|| format!("node{victim} did not vote in {} s", TIME_LIMIT.as_secs()))?
}

async fn metric(node: Ports, name: &str) -> Result<f64> {
    let (mut stream, mut page) = (TcpStream::connect(loopback(node.rpc)).await?, String::new());
    stream.write_all(b"GET /metrics HTTP/1.0\r\nHost: 127.0.0.1\r\n\r\n").await?;
    ensure!(stream.read_to_string(&mut page).await? > 0, "a node served no metrics");
    let value = page.lines().find_map(|line| line.strip_prefix(name)?.strip_prefix(' '));
    Ok(value.with_context(|| format!("a node has no metric {name}"))?.parse()?)
}
