//! The metrics. All but the times to finality are read afresh for each scrape, so none can go stale.

use std::fs;
use std::path::Path;
use std::time::Duration;

use prometheus::{CounterVec, GaugeVec, Histogram, HistogramOpts, Opts, Registry, Result, TextEncoder};
use runoff_actors::{Client, Health, Status};
use runoff_network::{Channel, Stats};
use tokio::sync::broadcast::error::RecvError;

use crate::service::Service;

const FINALITY_BUCKETS: [f64; 14] = [0.01, 0.025, 0.05, 0.075, 0.1, 0.15, 0.2, 0.3, 0.5, 1.0, 2.0, 5.0, 10.0, 30.0];
/// A pool too busy to answer in this time is left out, so that the other metrics still arrive.
const POOL_TIMEOUT: Duration = Duration::from_secs(2);

/// How long blocks took to become final.
pub(crate) struct FinalityTimes(Histogram);

impl Default for FinalityTimes {
    fn default() -> Self {
        let help = "Time from the start of a block's slot until it was final and durable here, once in sync.";
        let options = HistogramOpts::new("finality_seconds", help).buckets(FINALITY_BUCKETS.into());
        Self(Histogram::with_opts(options).expect("the name is valid and the buckets rise"))
    }
}

impl FinalityTimes {
    pub(crate) async fn record(&self, client: &Client) {
        let (mut accepted, started) = (client.subscribe(), std::time::Instant::now());
        loop {
            match accepted.recv().await {
                Ok(accepted) => {
                    // A block from before the node started says nothing of the chain's speed.
                    let age = client.age_of(&accepted.block.header).filter(|age| *age < started.elapsed());
                    age.filter(|_| !client.status().syncing).inspect(|age| self.0.observe(age.as_secs_f64()));
                }
                Err(RecvError::Lagged(_)) => {}
                Err(RecvError::Closed) => return,
            }
        }
    }
}

/// One scrape. A name that ends in `_total` is a counter, and any other a gauge.
struct Scrape(Registry);

impl Scrape {
    fn one(&self, name: &str, help: &str, value: impl Into<Option<f64>>) -> Result<()> {
        self.family(name, help, [], value.into().map(|value| ([], value)))
    }

    fn by<'a>(
        &self,
        name: &str,
        help: &str,
        label: &str,
        rows: impl IntoIterator<Item = (&'a str, f64)>,
    ) -> Result<()> {
        self.family(name, help, [label], rows.into_iter().map(|(label, value)| ([label], value)))
    }

    fn family<'a, const N: usize>(
        &self,
        name: &str,
        help: &str,
        labels: [&str; N],
        rows: impl IntoIterator<Item = ([&'a str; N], f64)>,
    ) -> Result<()> {
        if name.ends_with("_total") {
            let family = CounterVec::new(Opts::new(name, help), &labels)?;
            rows.into_iter().for_each(|(labels, value)| family.with_label_values(&labels).inc_by(value));
            self.0.register(Box::new(family))
        } else {
            let family = GaugeVec::new(Opts::new(name, help), &labels)?;
            rows.into_iter().for_each(|(labels, value)| family.with_label_values(&labels).set(value));
            self.0.register(Box::new(family))
        }
    }

    fn chain(&self, client: &Client, status: &Status, health: &Health) -> Result<()> {
        self.one("finalized_height", "Height of the last final block.", status.height.0 as f64)?;
        self.one("best_known_height", "Greatest final height heard of.", status.best_known.0 as f64)?;
        self.one("oldest_block_height", "Lowest height whose block is kept.", client.oldest_block().0 as f64)?;
        self.one("oldest_state_height", "Lowest height whose state is kept.", client.oldest_state().0 as f64)?;
        let age = health.block_age.map(|age| age.as_secs_f64());
        self.one("last_block_age_seconds", "Time since the last final block's slot began.", age)?;
        self.one("transactions_total", "Transactions in final blocks.", status.transactions as f64)?;
        self.one("ready", "1 if /health/readiness answers 200.", f64::from(health.readiness.is_ok()))?;
        self.one("syncing", "1 while the node is well behind.", f64::from(status.syncing))?;
        self.one("stalled", "1 while a final block is overdue.", f64::from(health.stalled_for.is_some()))
    }

    fn consensus(&self, status: &Status, health: &Health) -> Result<()> {
        let Health { committee, counts, last_votes, silent, .. } = health;
        self.one("round", "Highest round with a quorum of votes.", status.round.0 as f64)?;
        self.one("validators", "Validators of the chain.", committee.size() as f64)?;
        self.one("quorum", "Validators that finality needs.", committee.quorum() as f64)?;
        self.one("coin_flips_total", "Coins learnt; only a fallback flips them.", counts.coins as f64)?;

        let names = Vec::from_iter((0..committee.size()).map(|index| index.to_string()));
        let names = || names.iter().map(String::as_str);
        let rounds = last_votes.iter().map(|round| round.unwrap_or_default().0 as f64);
        self.by("validator_last_vote_round", "Round of the latest vote seen.", "validator", names().zip(rounds))?;
        let silent = (0..).map(|index| f64::from(silent.iter().any(|silent| silent.get() == index)));
        self.by("validator_silent", "1 while the validator owes a vote.", "validator", names().zip(silent))?;

        let faults = [
            ("rejected_message", counts.rejected_messages),
            ("invalid_block", counts.invalid_blocks),
            ("non_compliant_vote", counts.non_compliant_votes),
            ("double_signing", counts.offences),
        ];
        self.by("faults_total", "Misbehaviour seen in others.", "kind", faults.map(|(kind, n)| (kind, n as f64)))?;
        if health.is_validator {
            self.one(
                "signing",
                "0 once another copy of this validator is seen.",
                f64::from(status.validator.is_some()),
            )?;
            self.one("votes_total", "Rounds that this validator voted in.", counts.votes as f64)?;
            self.one("fallback_votes_total", "Rounds that it voted in under fallback.", counts.fallback_votes as f64)?;
            self.one("in_fallback", "1 if its last vote was under fallback.", f64::from(counts.in_fallback))?;
        }
        Ok(())
    }

    fn network(&self, client: &Client, status: &Status) -> Result<()> {
        self.one("peers", "Peers linked now.", status.peers as f64)?;
        let lead = client.network().clock_lead_ms().map(|lead| lead as f64 / 1000.0);
        self.one("clock_lead_seconds", "How far this clock is ahead of most known peers' clocks.", lead)?;
        let channels = Channel::ALL.map(|channel| (channel.name(), client.network().stats(channel)));
        let each = |name, help, value: fn(Stats) -> f64| {
            self.by(name, help, "channel", channels.map(|(channel, stats)| (channel, value(stats))))
        };
        each("network_sent_bytes_total", "Bytes of messages sent.", |stats| stats.sent_bytes as f64)?;
        each("network_received_bytes_total", "Bytes of messages received.", |stats| stats.received_bytes as f64)?;
        each("network_outgoing_queue_bytes", "Bytes waiting to be sent.", |stats| stats.outgoing_bytes as f64)?;
        each("network_incoming_queue_bytes", "Bytes read and not yet handled.", |stats| stats.incoming_bytes as f64)?;
        each("network_dropped_messages_total", "Messages that a full queue dropped.", |s| s.dropped_messages as f64)
    }

    async fn pool(&self, client: &Client) -> Result<()> {
        let Ok(Ok(size)) = tokio::time::timeout(POOL_TIMEOUT, client.pool().size()).await else { return Ok(()) };
        let states = [("ready", size.ready as f64), ("future", size.future as f64)];
        self.by("pool_transactions", "Transactions in the pool.", "state", states)?;
        self.one("pool_bytes", "Bytes of the transactions in the pool.", size.bytes as f64)?;
        self.one("pool_dropped_total", "Transactions evicted, expired or no longer valid.", size.dropped as f64)
    }

    /// What cannot be read is left out.
    fn disk(&self, folder: &Path) -> Result<()> {
        let size = |entry: fs::DirEntry| {
            let metadata = entry.metadata().ok().filter(fs::Metadata::is_file)?;
            Some((entry.file_name().into_string().ok()?, metadata.len() as f64))
        };
        let files = Vec::from_iter(fs::read_dir(folder).into_iter().flatten().flatten().filter_map(size));
        let files = files.iter().map(|(name, bytes)| (name.as_str(), *bytes));
        self.by("database_bytes", "Length of each database file.", "file", files)?;
        let Ok(disk) = rustix::fs::statvfs(folder) else { return Ok(()) };
        let [available, size] = [disk.f_bavail, disk.f_blocks].map(|blocks| blocks as f64 * disk.f_frsize as f64);
        self.one("disk_available_bytes", "Room left on the database's file system.", available)?;
        self.one("disk_size_bytes", "Size of the database's file system.", size)
    }
}

/// Every metric, in Prometheus's text format.
pub(super) async fn render(service: &Service) -> Result<String> {
    let Service { client, config, .. } = service;
    let (status, health) = (client.status(), client.health());
    let scrape = Scrape(Registry::new_custom(Some("runoff".into()), None)?);
    let role = if health.is_validator { "validator" } else { "follower" };
    let build = [env!("CARGO_PKG_VERSION"), &config.chain_name, &config.node_name, role];
    scrape.family("build_info", "Always 1.", ["version", "chain", "name", "role"], [(build, 1.0)])?;
    scrape.0.register(Box::new(service.finality_times.0.clone()))?;
    scrape.chain(client, &status, &health)?;
    scrape.consensus(&status, &health)?;
    scrape.network(client, &status)?;
    scrape.pool(client).await?;
    config.data_dir.iter().try_for_each(|folder| scrape.disk(folder))?;
    let dropped_reads = health.counts.dropped_reads as f64;
    scrape.one("disk_dropped_reads_total", "Peers' questions dropped as the disk was behind.", dropped_reads)?;
    let sockets = config.limits.max_connections - service.sockets.available_permits();
    scrape.one("rpc_websockets", "Open WebSockets.", sockets as f64)?;
    TextEncoder::new().encode_to_string(&scrape.0.gather())
}
