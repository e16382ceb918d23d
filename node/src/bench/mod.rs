//! `bench`: a load of transfers on a fresh devnet, whose validators run exactly as `devnet`'s do.

mod joining;
mod load;
mod machine;
mod observe;
mod report;
mod trial;

use std::time::Duration;

use anyhow::{Result, bail, ensure};
use clap::value_parser;
use indicatif::ProgressBar;
use runoff_primitives::Pair;
use runoff_runtime::Runtimes;

use self::report::{Report, tenths};
use self::trial::Trial;
use crate::devnet::{Cluster, Layout, Plan};
use crate::ports::Ports;
use crate::terminal::{block_on, print, stop_signal};

/// All are signed beforehand and held in memory.
const MAX_TRANSFERS: u64 = 10_000_000;
/// Halvings of the range from nothing to the signature bound, which leave about 3% of it.
const SEARCH_STEPS: usize = 5;

#[derive(clap::Args)]
pub(crate) struct Bench {
    #[command(flatten)]
    plan: Plan,
    /// How long to hold a rate
    #[arg(long, value_name = "S", default_value_t = 10, value_parser = value_parser!(u32).range(1..))]
    seconds: u32,
    /// Transfers a second [default: search for the highest rate that is all final with a p99 under 1 s]
    #[arg(long, value_name = "TPS", value_parser = value_parser!(u32).range(1..))]
    rate: Option<u32>,
    /// How many accounts send and receive
    #[arg(long, value_name = "N", default_value_t = 10_000, value_parser = value_parser!(u32).range(2..=2_000_000))]
    accounts: u32,
    /// After the load, time a new node joining by full sync, and another by fast sync
    #[arg(long, requires = "rate")]
    sync: bool,
    /// Print one JSON value
    #[arg(long)]
    json: bool,
}

impl Bench {
    pub(crate) fn run(self, runtimes: &Runtimes) -> Result<()> {
        let progress = ProgressBar::new_spinner().with_message("measuring the signature bound");
        progress.enable_steady_tick(Duration::from_millis(250));
        let report = block_on(async {
            let stop = stop_signal()?;
            tokio::select! {
                biased;
                () = stop => bail!("interrupted"),
                report = self.measure(runtimes, &progress) => report,
            }
        });
        progress.finish_and_clear();
        if self.json { print(serde_json::to_string(&report?)?) } else { print(report?) }
    }

    async fn measure(&self, runtimes: &Runtimes, progress: &ProgressBar) -> Result<Report> {
        // Every validator checks every signature, and they all share this machine.
        let bound = (machine::signature_checks_per_second() / self.plan.size() as f64).round();
        let keys = Vec::from_iter((0..self.accounts as usize).map(|index| machine::ed25519_key("account", index)));
        let attempt = |rate| self.on_fresh_devnet(runtimes, &keys, rate, bound, progress);
        if let Some(rate) = self.rate {
            return attempt(rate).await;
        }
        let (mut low, mut high) = (0, bound as u32);
        let mut best = attempt(u32::midpoint(low, high).max(1)).await?;
        let mut sustained = best.figures.sustained;
        for _ in 1..SEARCH_STEPS {
            let tried = u32::midpoint(low, high);
            *(if sustained { &mut low } else { &mut high }) = tried;
            let report = attempt(u32::midpoint(low, high).max(1)).await?;
            sustained = report.figures.sustained;
            if sustained || !best.figures.sustained {
                best = report;
            }
        }
        Ok(best)
    }

    async fn on_fresh_devnet(
        &self,
        runtimes: &Runtimes,
        keys: &[Pair],
        rate: u32,
        signature_bound_tps: f64,
        progress: &ProgressBar,
    ) -> Result<Report> {
        let (seconds, validators) = (self.seconds, self.plan.size());
        ensure!(
            u64::from(rate) * u64::from(seconds) <= MAX_TRANSFERS,
            "{rate} a second for {seconds} s is more than {MAX_TRANSFERS} transfers: lower --rate or --seconds"
        );
        progress.set_message(format!("{rate} a second: starting the validators"));
        let (spec, secrets) = self.plan.deal(runtimes, keys.iter().map(Pair::account).collect())?;
        let ((layout, _temporary), ports) = (Layout::at(None)?, Ports::any_free(validators)?);
        layout.create(spec, &secrets, &ports)?;
        let mut cluster = Cluster::spawn(&layout, &ports)?;
        cluster.ready().await?;

        let trial = Trial { urls: ports.iter().map(|ports| ports.url()).collect(), keys, rate, seconds, progress };
        let figures = tokio::select! {
            biased;
            error = cluster.first_exit() => Err(error),
            figures = trial.run() => figures,
        };
        let is_wanted = self.sync && figures.is_ok();
        let sync = if is_wanted { Some(joining::measure(&layout, &ports[0].url(), progress).await?) } else { None };
        let peak = cluster.process_ids.iter().filter_map(|id| machine::peak_rss_mb(*id)).reduce(f64::max);
        cluster.stop().await;
        let (cores, peak_rss_mb_per_node) = (machine::cores(), peak.map(tenths));
        Ok(Report { validators, cores, seconds, figures: figures?, signature_bound_tps, peak_rss_mb_per_node, sync })
    }
}
