//! Random hostile runs.

use std::collections::BTreeMap;
use std::ops::Range;

use rand::seq::{IndexedRandom, SliceRandom};
use rand::{RngExt, SeedableRng};
use rand_chacha::ChaCha8Rng;
use runoff_consensus::{Committee, Params, Spread};
use runoff_primitives::ValidatorIndex;

use crate::{Cut, Failure, Fault, Lie, Load, Milestone, Outcome, Scenario, Topology, parallel};

/// What a range of seeds came to.
#[derive(Clone, Debug, Default)]
pub struct FuzzReport {
    /// How many ran.
    pub runs: u64,
    /// In how many runs each milestone was reached.
    pub reached: BTreeMap<Milestone, u64>,
    /// For each seed that failed, when in milliseconds and why.
    pub failures: BTreeMap<u64, (u64, Failure)>,
}

impl FuzzReport {
    /// Runs [`Scenario::hostile`] for each of `seeds`, on every core. `progress` sees the report after each run.
    pub fn of(seeds: Range<u64>, mut progress: impl FnMut(&Self)) -> Self {
        let mut report = Self::default();
        let run = |seed| Scenario::hostile(seed).run().expect("a hostile scenario is within every limit");
        parallel::for_each(seeds, run, |seed, outcome| {
            report.add(seed, outcome);
            progress(&report);
        });
        report
    }

    /// Counts one run.
    pub fn add(&mut self, seed: u64, outcome: Outcome) {
        self.runs += 1;
        outcome.reached.into_iter().for_each(|milestone| *self.reached.entry(milestone).or_default() += 1);
        self.failures.extend(outcome.failure.map(|failure| (seed, failure)));
    }

    /// The percentage of runs that reached `milestone`.
    pub fn percent(&self, milestone: Milestone) -> f64 {
        100.0 * self.reached.get(&milestone).copied().unwrap_or(0) as f64 / self.runs.max(1) as f64
    }
}

fn pick<T: Copy>(rng: &mut ChaCha8Rng, options: &[T]) -> T {
    options[rng.random_range(0..options.len())]
}

impl Scenario {
    /// The fuzzer's run for `seed`: 4 to 10 validators in any mode, up to f of them faulty, and several faults.
    pub fn hostile(seed: u64) -> Self {
        let rng = &mut ChaCha8Rng::seed_from_u64(seed);
        // The run draws from the same seed, and its choices must not follow these.
        rng.set_stream(1);
        let least_delay_ms = pick(rng, &[5, 10, 20, 35, 50]);
        let mut scenario = Self {
            seed,
            validators: pick(rng, &[4, 4, 4, 4, 4, 4, 4, 4, 5, 5, 6, 7, 7, 8, 9, 10]),
            followers: pick(rng, &[0, 0, 0, 0, 1, 2]),
            params: Params {
                slot_ms: pick(rng, &[50, 100, 100, 100, 200]),
                leaders_per_slot: pick(rng, &[1, 1, 2, 3]),
                max_unaccepted: pick(rng, &[2, 8, 256, 256]),
                spread: pick(rng, &Spread::ALL),
                ..Params::default()
            },
            slots: if rng.random_ratio(1, 5) { rng.random_range(50..=90) } else { rng.random_range(15..=35) },
            demand_progress: true,
            delay_ms: least_delay_ms..=least_delay_ms + pick(rng, &[0, 5, 10, 40, 80]),
            disk_ms: pick(rng, &[0, 2, 10]),
            execution_ms: pick(rng, &[0, 2, 5]),
            skew_ms: pick(rng, &[0, 10, 100]),
            load: Load::Constant { bytes: pick(rng, &[32, 32, 4200]) },
            interleave: rng.random(),
            ..Self::default()
        };
        scenario.choose_the_faulty(rng);
        if scenario.params.spread == Spread::Gossip && scenario.liars.is_empty() && rng.random() {
            scenario.topology = Topology::Ring;
        }
        let has_twins = scenario.liars.values().any(|lies| lies.contains(&Lie::Twins));
        // The hostile scheduler gets furthest when little else slows the rounds.
        let duel = rng.random_ratio(1, 5);
        scenario.faults.extend(duel.then_some((0..u64::MAX, Fault::HostileScheduler)));
        let count = if duel { rng.random_range(0..=1) } else { rng.random_range(1..=4) };
        let mut faults = Vec::from_iter((0..count).map(|_| scenario.random_fault(rng)));
        faults.extend(has_twins.then(|| scenario.random_partition(rng)));
        faults.extend(rng.random_ratio(1, 5).then_some(Fault::HostileScheduler));
        faults.into_iter().for_each(|fault| scenario.add_at_random(rng, fault));
        if rng.random_ratio(1, 8) {
            scenario.cut_the_power(rng);
        }
        scenario
    }

    fn choose_the_faulty(&mut self, rng: &mut ChaCha8Rng) {
        let most = Committee::new(self.validators).map_or(0, Committee::faulty);
        let count = if rng.random_ratio(3, 5) { most } else { rng.random_range(0..=most) };
        let mut validators = Vec::from_iter(0..self.validators);
        validators.shuffle(rng);
        // These two make a run many times slower, and more so the more nodes there are.
        let heavy = rng.random_ratio(1, self.validators as u32 - 2);
        let lies = Vec::from_iter(Lie::ALL.iter().filter(|lie| heavy || !matches!(lie, Lie::Flood | Lie::LongChains)));
        let random_lies = |rng: &mut ChaCha8Rng| {
            let count = rng.random_range(1..=3);
            let sharp = pick(rng, &[None, None, None, Some(Lie::Echo), Some(Lie::Twins)]);
            Vec::from_iter(lies.sample(rng, count).map(|lie| **lie).chain(sharp))
        };
        let shared = rng.random::<bool>().then(|| random_lies(rng));
        for node in validators.into_iter().take(count) {
            if rng.random_ratio(1, 12) {
                self.add_at_random(rng, Fault::Wipe { node });
            } else {
                self.liars.insert(ValidatorIndex(node as u16), shared.clone().unwrap_or_else(|| random_lies(rng)));
            }
        }
    }

    fn random_partition(&self, rng: &mut ChaCha8Rng) -> Fault {
        let side = (0..self.validators + self.followers).filter(|_| rng.random_ratio(2, 5)).collect();
        Fault::Partition { side, cut: pick(rng, &[Cut::Disconnect, Cut::BothWays, Cut::OneWay]) }
    }

    fn random_fault(&self, rng: &mut ChaCha8Rng) -> Fault {
        let (node, slot_ms) = (rng.random_range(0..self.validators + self.followers), self.params.slot_ms);
        match rng.random_range(0..12) {
            0 => Fault::Delay { node, ms: rng.random_range(1..=20) * slot_ms },
            1 => Fault::Bursts { node, period_ms: rng.random_range(2..=20) * slot_ms },
            2 => Fault::Loss { percent: pick(rng, &[1, 3, 10, 25, 50]) },
            3 => Fault::Duplication { percent: rng.random_range(1..=50) },
            4 => Fault::Reordering { ms: rng.random_range(1..=5 * slot_ms) },
            5 | 6 => self.random_partition(rng),
            7 => Fault::ClockJump { node, ms: rng.random_range(-40..=40) * slot_ms as i64 },
            8 => Fault::SlowDisk { node, ms: rng.random_range(1..=10 * slot_ms) },
            _ => Fault::Crash { node },
        }
    }

    fn add_at_random(&mut self, rng: &mut ChaCha8Rng, fault: Fault) {
        let end_ms = self.length_ms();
        let from_ms = rng.random_range(0..end_ms);
        // While rounds stand still little else is tested, so the faults that can stop them are mostly short.
        let mild = matches!(fault, Fault::HostileScheduler | Fault::Duplication { .. } | Fault::ClockJump { .. });
        let when = match rng.random_range(if mild { 4..12 } else { 0..8 }) {
            0..2 => from_ms..from_ms + rng.random_range(1..=3 * self.params.slot_ms),
            2..5 => from_ms..from_ms + rng.random_range(1..=20 * self.params.slot_ms),
            5 => from_ms..from_ms + rng.random_range(1..=end_ms),
            6 => from_ms..end_ms,
            _ => from_ms / 8..end_ms,
        };
        // A crash matters most while writes are under way.
        if let Fault::Crash { node } = fault
            && rng.random()
        {
            self.faults.push((when.start.saturating_sub(500)..when.start + 1, Fault::SlowDisk { node, ms: 200 }));
        }
        self.faults.push((when, fault));
    }

    /// Every node crashes at once, so that only the disks remember anything.
    fn cut_the_power(&mut self, rng: &mut ChaCha8Rng) {
        let at_ms = rng.random_range(0..self.length_ms());
        for node in 0..self.validators + self.followers {
            self.faults.push((at_ms..at_ms + rng.random_range(1..=1000), Fault::Crash { node }));
        }
    }
}
