//! The experiments of the paper, run again on Runoff's rules. `docs/paper.md` says where the measures differ.

mod convergence;
mod plot;
mod report;

use runoff_consensus::Params;
use serde::Serialize;

use crate::{Failure, Fault, Figures, Lie, Load, Scenario, ScenarioError, parallel};

/// The slow validator's messages arrive this often in the bad case.
const BAD_CASE_PERIOD_MS: u64 = 10_000;
const LOAD: Load = Load::Batches { count: 1000, bytes: 256, period_ms: 5000 };
const RIVALS: [usize; 7] = [2, 3, 5, 10, 20, 50, 100];

/// How large the experiments are.
#[derive(Clone, Copy, Debug, Serialize)]
pub struct Setup {
    /// N, of which f lie.
    pub validators: usize,
    /// The length of each run. A run of the bad case has one round in ten seconds, so it lasts at least
    /// twice this many seconds.
    pub slots: u64,
    /// The runs for each number of rival blocks.
    pub repeats: u64,
    /// Seeds them all.
    pub seed: u64,
}

/// How the network behaves.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize)]
#[serde(rename_all = "snake_case")]
pub enum Case {
    /// Every message takes from 80 to 290 ms.
    Good,
    /// Besides, one honest validator is heard only every ten seconds.
    Bad,
}

/// What the paper reports for one experiment. It gives times and data for some, and only rounds for the rest.
#[derive(Clone, Copy, Debug, Default, Serialize)]
#[allow(missing_docs, reason = "the names say it")]
pub struct Published {
    pub acceptance_s: Option<f64>,
    pub kilobytes: Option<f64>,
    pub inclusion_rate: f64,
    pub rounds: Option<u64>,
}

/// One experiment, and its result here.
#[derive(Clone, Debug, Serialize)]
#[allow(missing_docs, reason = "the names say it")]
pub struct Experiment {
    pub case: Case,
    pub interval_ms: u64,
    pub leaders: u16,
    pub paper: Published,
    pub ours: Figures,
}

/// How soon all validators vote for one of several rival blocks.
#[derive(Clone, Copy, Debug, Serialize)]
pub struct Convergence {
    /// How many blocks there are.
    pub rivals: usize,
    /// The first round in which all votes are for one block, on average. The random votes are round 1.
    pub mean_round: f64,
    /// The same, in the slowest run.
    pub latest_round: u64,
}

/// The results of all experiments. `Display` gives them as Markdown tables.
#[derive(Clone, Debug, Serialize)]
#[allow(missing_docs, reason = "the names say it")]
pub struct Report {
    pub setup: Setup,
    pub experiments: Vec<Experiment>,
    pub convergence: Vec<Convergence>,
}

/// Why the experiments have no result.
#[derive(Clone, Debug, thiserror::Error)]
#[allow(missing_docs, reason = "each message says it")]
pub enum PaperError {
    #[error(transparent)]
    Setup(#[from] ScenarioError),
    #[error("an experiment broke a check: {0}")]
    Failed(#[from] Failure),
    #[error("the votes for {0} rival blocks never converged")]
    NoConvergence(usize),
}

const fn timed(acceptance_s: f64, kilobytes: f64, inclusion_rate: f64) -> Published {
    Published { acceptance_s: Some(acceptance_s), kilobytes: Some(kilobytes), inclusion_rate, rounds: None }
}

const fn counted(rounds: u64) -> Published {
    Published { acceptance_s: None, kilobytes: None, inclusion_rate: 1.0, rounds: Some(rounds) }
}

/// The case, the interval in milliseconds, the leaders, and the paper's figures.
const EXPERIMENTS: [(Case, u64, u16, Published); 12] = [
    (Case::Good, 5000, 1, timed(10.83, 825.0, 0.709)),
    (Case::Good, 3000, 1, timed(6.36, 825.0, 0.910)),
    (Case::Good, 1000, 1, counted(2)),
    (Case::Good, 500, 1, counted(7)),
    (Case::Good, 5000, 2, timed(13.7, 1120.0, 0.9094)),
    (Case::Good, 5000, 3, timed(15.68, 1450.0, 0.9731)),
    (Case::Bad, 5000, 1, timed(23.42, 2030.0, 0.713)),
    (Case::Bad, 3000, 1, timed(20.68, 3210.0, 0.909)),
    (Case::Bad, 1000, 1, counted(21)),
    (Case::Bad, 500, 1, counted(41)),
    (Case::Bad, 5000, 2, timed(30.35, 2160.0, 0.9104)),
    (Case::Bad, 5000, 3, timed(40.55, 2960.0, 0.9698)),
];

impl Default for Setup {
    fn default() -> Self {
        Self { validators: 100, slots: 100, repeats: 5, seed: 0 }
    }
}

impl Setup {
    /// How many runs there are in all.
    pub fn runs(&self) -> u64 {
        EXPERIMENTS.len() as u64 + RIVALS.len() as u64 * self.repeats
    }

    /// Runs every experiment, on every core. `progress` is called after each run.
    pub fn run(self, mut progress: impl FnMut()) -> Result<Report, PaperError> {
        let (mut experiments, mut rounds) = (vec![None; EXPERIMENTS.len()], Vec::new());
        let experiment = |place: u64| self.experiment(EXPERIMENTS[place as usize]);
        parallel::for_each(0..EXPERIMENTS.len() as u64, experiment, |place, result| {
            experiments[place as usize] = Some(result);
            progress();
        });
        let experiments = experiments.into_iter().flatten().collect::<Result<_, _>>()?;

        let rivals_of = |run: u64| RIVALS[run as usize % RIVALS.len()];
        let converge = |run| convergence::first_unanimous_round(self.base(run), rivals_of(run));
        parallel::for_each(0..RIVALS.len() as u64 * self.repeats, converge, |run, round| {
            rounds.push(round.map(|round| (rivals_of(run), round.0)));
            progress();
        });
        let rounds = rounds.into_iter().collect::<Result<Vec<_>, _>>()?;
        let convergence = RIVALS.map(|rivals| {
            let rounds = || rounds.iter().filter(|(of, _)| *of == rivals).map(|(_, round)| *round);
            let mean_round = rounds().sum::<u64>() as f64 / self.repeats.max(1) as f64;
            Convergence { rivals, mean_round, latest_round: rounds().max().unwrap_or(0) }
        });
        Ok(Report { setup: self, experiments, convergence: convergence.into() })
    }

    fn base(&self, run: u64) -> Scenario {
        let (seed, validators) = (self.seed.wrapping_add(run), self.validators);
        Scenario { seed, validators, slots: self.slots, delay_ms: 80..=290, ..Scenario::default() }
    }

    fn experiment(&self, row: (Case, u64, u16, Published)) -> Result<Experiment, PaperError> {
        let (case, interval_ms, leaders, paper) = row;
        let params = Params { slot_ms: interval_ms, leaders_per_slot: leaders, ..Params::default() };
        let faulty = self.validators.saturating_sub(1) / 3;
        // As in the paper, a liar tries to fork when it leads, and is otherwise of no help.
        let lies = [Lie::DoubleBlock, Lie::Abstain];
        let mut scenario = Scenario { params, load: LOAD, ..self.base(0) }.with_liars(faulty, &lies);
        if case == Case::Bad {
            scenario.slots = scenario.slots.max(self.slots.saturating_mul(2000) / interval_ms);
            scenario.faults.push((0..u64::MAX, Fault::Bursts { node: 0, period_ms: BAD_CASE_PERIOD_MS }));
        }
        let outcome = scenario.run()?;
        let experiment = Experiment { case, interval_ms, leaders, paper, ours: outcome.figures };
        outcome.failure.map_or(Ok(experiment), |(_, failure)| Err(failure.into()))
    }
}
