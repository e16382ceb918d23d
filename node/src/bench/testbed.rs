//! The devnet that a benchmark runs on, with its delay and its faults.

use std::time::Duration;

use anyhow::{Result, ensure};
use clap::value_parser;
use runoff_network::Endpoint;
use runoff_primitives::{Hash, Pair};
use runoff_runtime::Runtimes;
use serde_json::json;
use tempfile::TempDir;
use tokio::sync::Notify;
use tokio::time::{Instant, sleep};

use super::ledger::Ledger;
use super::load::Phase;
use super::progress::Progress;
use super::relay::Relay;
use super::trial::{Outcome, Trial};
use super::{machine, restart};
use crate::devnet::{Cluster, Layout, Plan};
use crate::ports::{Ports, loopback};
use crate::wallet::{Connection, Wallet};

const START_LIMIT: Duration = Duration::from_secs(180);

#[derive(clap::Args)]
pub(super) struct Setup {
    #[command(flatten)]
    pub(super) plan: Plan,
    /// Delay everything between validators by this much, each way
    #[arg(long, value_name = "MS", default_value_t = 0, value_parser = value_parser!(u64).range(..=1000))]
    pub(super) delay_ms: u64,
    /// Kill this many validators before the load
    #[arg(long, value_name = "N", default_value_t = 0)]
    pub(super) down: u16,
    /// Halfway through the load, kill -9 a validator, start it again, and time how soon it votes
    #[arg(long, requires = "rate")]
    restart: bool,
}

impl Setup {
    /// How many validators run throughout. Only they are sent transfers.
    pub(super) fn steady(&self) -> Result<usize> {
        let (size, lost) = (self.plan.size(), usize::from(self.down) + usize::from(self.restart));
        let spare = (size - 1) / 3;
        ensure!(
            lost <= spare,
            "--down and --restart stop {lost} of {size} validators, and the chain can spare {spare}"
        );
        Ok(size - lost)
    }
}

pub(super) struct Testbed<'a> {
    setup: &'a Setup,
    keys: &'a [Pair],
    cluster: Cluster,
    ports: Vec<Ports>,
    ledger: Ledger,
    /// Of the validators that run throughout.
    pub(super) urls: Vec<String>,
    pub(super) layout: Layout,
    _relays: Vec<Relay>,
    _folder: Option<TempDir>,
}

impl<'a> Testbed<'a> {
    /// A new chain that funds `keys`, once it is moving.
    pub(super) async fn start(setup: &'a Setup, runtimes: &Runtimes, keys: &'a [Pair]) -> Result<Self> {
        let (spec, secrets) = setup.plan.deal(runtimes, keys.iter().map(Pair::account).collect())?;
        let ((layout, _folder), (ports, held)) = (Layout::at(None)?, Ports::hold_free(setup.plan.size())?);
        // Each validator is known to the others only by the address of a relay in front of it.
        let (mut relays, mut public, mut commands) = (Vec::new(), ports.clone(), Vec::new());
        for (index, own) in ports.iter().enumerate() {
            let mut arguments = layout.run_args(index, *own);
            if setup.delay_ms > 0 {
                let relay = Relay::to(loopback(own.peer), Duration::from_millis(setup.delay_ms))?;
                arguments.extend(["--public-addr".into(), Endpoint::from(relay.address).to_string().into()]);
                public[index].peer = relay.address.port();
                relays.push(relay);
            }
            commands.push(arguments);
        }
        layout.create(spec, &secrets, &public)?;
        drop(held);
        let mut cluster = Cluster::spawn_with(&layout, commands)?;
        cluster.ready().await?;

        let mut urls = Vec::from_iter(ports.iter().map(|ports| ports.url()));
        cluster.during(until_moving(&urls)).await??;
        for index in urls.len() - usize::from(setup.down)..urls.len() {
            cluster.kill(index).await?;
        }
        urls.truncate(setup.steady()?);
        let ledger = Ledger::open(&mut Wallet::connect(&urls[0]).await?, keys).await?;
        Ok(Self { setup, keys, cluster, ports, ledger, urls, layout, _relays: relays, _folder })
    }

    /// Also gives the time that a restart took, if the setup has one.
    pub(super) async fn run(
        &mut self,
        phases: &[Phase],
        gives_up: bool,
        progress: &Progress,
    ) -> Result<(Outcome, Option<Duration>)> {
        let Self { setup, keys, cluster, ports, ledger, urls, layout, .. } = self;
        let (process_ids, started) = (&cluster.process_ids[..urls.len()].to_vec(), &Notify::new());
        let trial = Trial { urls, process_ids, keys, phases, gives_up, started, progress };
        let over = Notify::new();
        let load = async {
            let outcome = trial.run(ledger).await;
            over.notify_one();
            outcome
        };
        let faults = async {
            let mut restart = None;
            if setup.restart {
                let halfway = async {
                    started.notified().await;
                    sleep(phases[0].length() / 2).await;
                };
                cluster.during(halfway).await?;
                restart = Some(restart::measure(cluster, layout, urls.len(), ports[0]).await?);
            }
            cluster.during(over.notified()).await?;
            Ok(restart)
        };
        futures::future::try_join(faults, load).await.map(|(restart, outcome)| (outcome, restart))
    }

    /// The highest of any validator that is running.
    pub(super) fn peak_rss_mb(&self) -> Option<f64> {
        let running = self.cluster.process_ids.len() - usize::from(self.setup.down);
        self.cluster.process_ids[..running].iter().filter_map(|id| machine::peak_rss_mb(*id)).reduce(f64::max)
    }

    /// Nothing of the chain is kept, so the validators get no time to write their files out.
    pub(super) async fn discard(self) {
        self.cluster.kill_all().await;
    }
}

/// Waits until each node has a block and a link to every other.
async fn until_moving(urls: &[String]) -> Result<()> {
    let start = Instant::now();
    for url in urls {
        let mut node = Connection::open(url).await?;
        while node.call::<Option<Hash>>("chain_getBlockHash", json!([1])).await?.is_none()
            || node.call::<Vec<serde_json::Value>>("system_peers", json!([])).await?.len() + 1 < urls.len()
        {
            ensure!(start.elapsed() < START_LIMIT, "the chain did not start in {} s", START_LIMIT.as_secs());
            sleep(Duration::from_millis(50)).await;
        }
    }
    Ok(())
}
