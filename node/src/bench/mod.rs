//! `bench`: a load of transfers on a fresh devnet, whose validators run exactly as `devnet`'s do.

mod joining;
mod latency;
mod ledger;
mod load;
mod machine;
mod observe;
mod overload;
mod progress;
mod relay;
mod report;
mod restart;
mod search;
mod sender;
mod testbed;
mod trial;

use anyhow::{Result, bail};
use clap::value_parser;
use runoff_primitives::Pair;
use runoff_runtime::Runtimes;

use self::latency::tenths;
use self::load::Phase;
use self::progress::Progress;
use self::report::{Figures, Report};
use self::search::{PROBE_SECONDS, Search, Step};
use self::testbed::{Setup, Testbed};
use crate::terminal::{block_on, print, stop_signal};

#[derive(clap::Args)]
pub(crate) struct Bench {
    /// Transfers a second [default: search for the highest rate that is all final with a p99 under 1 s]
    #[arg(long, value_name = "TPS", value_parser = value_parser!(u32).range(1..))]
    rate: Option<u32>,
    /// Where the search starts [default: half of the signature bound]
    #[arg(long, value_name = "TPS", conflicts_with = "rate", value_parser = value_parser!(u32).range(1..))]
    start_rate: Option<u32>,
    /// How long to hold a rate
    #[arg(long, value_name = "S", default_value_t = 10, value_parser = value_parser!(u32).range(1..=86_400))]
    seconds: u32,
    /// How many accounts send and receive
    #[arg(long, value_name = "N", default_value_t = 10_000, value_parser = value_parser!(u32).range(2..=2_000_000))]
    accounts: u32,
    #[command(flatten)]
    setup: Setup,
    /// Take --rate as the most that the chain can finalise: offer three times that, between spells of a quarter of it
    #[arg(long, requires = "rate", conflicts_with = "restart")]
    overload: bool,
    /// After the load, time a new node joining by full sync, and another by fast sync
    #[arg(long, requires = "rate")]
    sync: bool,
    /// Print one JSON value
    #[arg(long)]
    json: bool,
}

impl Bench {
    pub(crate) fn run(self, runtimes: &Runtimes) -> Result<()> {
        self.setup.steady()?;
        let report = block_on(async {
            let (stop, progress) = (stop_signal()?, Progress::start());
            progress.show("measuring the signature bound");
            let bound = machine::signature_bound_tps(self.setup.plan.size());
            let measure = async {
                let keys = &progress.work("making keys", self.accounts as usize, load::account_key).await;
                let run = Run { flags: &self, runtimes, keys, bound, progress: &progress };
                if let Some(rate) = self.rate { run.hold(rate).await } else { run.search().await }
            };
            tokio::select! {
                biased;
                () = stop => bail!("interrupted"),
                report = measure => report,
            }
        })?;
        if self.json { print(serde_json::to_string(&report)?) } else { print(report) }
    }
}

struct Run<'a> {
    flags: &'a Bench,
    runtimes: &'a Runtimes,
    keys: &'a [Pair],
    bound: f64,
    progress: &'a Progress,
}

impl<'a> Run<'a> {
    async fn search(&self) -> Result<Report> {
        let (mut search, mut probed) = (Search::new(self.flags.start_rate, self.bound), None);
        let note = |what: &str, rate: u32, passed: bool, figures: &Figures| {
            let verdict = if passed { "passed" } else { "failed" };
            self.progress.note(format_args!("{what} at {rate} a second {verdict}: {}", figures.summary()));
        };
        loop {
            match search.step() {
                Step::Probe(rate) => {
                    let figures = self.probe(rate, &mut probed).await?;
                    let passed = figures.sustained && figures.is_steady;
                    note("A probe", rate, passed, &figures);
                    search.goes_on(passed);
                }
                Step::Hold(rate) => {
                    if let Some(testbed) = probed.take() {
                        testbed.discard().await;
                    }
                    let report = self.hold(rate).await?;
                    note("The hold", rate, report.figures.sustained, &report.figures);
                    if !search.goes_on(report.figures.sustained) {
                        return Ok(report);
                    }
                }
            }
        }
    }

    /// Probes share the devnet that is `kept`, until one leaves transfers behind in its pools.
    async fn probe(&self, rate: u32, kept: &mut Option<Testbed<'a>>) -> Result<Figures> {
        let mut testbed = match kept.take() {
            Some(testbed) => testbed,
            None => self.testbed().await?,
        };
        let phases = self.steady_load(rate, self.flags.seconds.min(PROBE_SECONDS));
        let (outcome, _) = testbed.run(&phases, true, self.progress).await?;
        if outcome.is_settled {
            *kept = Some(testbed);
        } else {
            testbed.discard().await;
        }
        Ok(Figures::new(&phases, outcome))
    }

    /// On a devnet of its own, whose peak memory is then that of this rate.
    async fn hold(&self, rate: u32) -> Result<Report> {
        let Bench { seconds, accounts, ref setup, .. } = *self.flags;
        let phases = match self.flags.overload {
            true => overload::phases(rate, seconds, self.keys.len()),
            false => self.steady_load(rate, seconds),
        };
        let mut testbed = self.testbed().await?;
        let (outcome, restart) = testbed.run(&phases, self.flags.rate.is_none(), self.progress).await?;
        let peak_rss_mb_per_node = testbed.peak_rss_mb().map(tenths);
        let sync = match self.flags.sync {
            true => Some(joining::measure(&testbed.layout, &testbed.urls[0], self.progress).await?),
            false => None,
        };
        testbed.discard().await;
        Ok(Report {
            validators: setup.plan.size(),
            down: setup.down,
            delay_ms: setup.delay_ms,
            accounts,
            cores: machine::cores(),
            seconds,
            figures: Figures::new(&phases, outcome),
            signature_bound_tps: self.bound,
            peak_rss_mb_per_node,
            restart_to_vote_s: restart.map(|time| tenths(time.as_secs_f64())),
            sync,
        })
    }

    fn steady_load(&self, rate: u32, seconds: u32) -> Vec<Phase> {
        vec![Phase { rate, seconds, senders: 0..self.keys.len(), is_overload: false }]
    }

    async fn testbed(&self) -> Result<Testbed<'a>> {
        self.progress.show("starting the validators");
        Testbed::start(&self.flags.setup, self.runtimes, self.keys).await
    }
}
