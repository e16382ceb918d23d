//! The search for the highest rate that is sustained. The Simplex harness compiles this file too.

/// How long a probe lasts, at most.
pub(super) const PROBE_SECONDS: u32 = 4;
/// Probing ends when the lowest rate that failed is within this factor of the highest that passed.
const PRECISION: f64 = 1.06;
/// The first step away from a rate that the user expects, and from one that is only a guess. Each step is then twice
/// the last, on a logarithmic scale, up to the largest.
const STEP_FROM_HINT: f64 = 1.05;
const STEP_FROM_GUESS: f64 = 1.25;
const LARGEST_STEP: f64 = 2.0;
/// Each hold that fails is followed by one at this share of its rate.
const STEPS_DOWN: [f64; 8] = [0.96, 0.95, 0.93, 0.9, 0.85, 0.8, 0.7, 0.5];
const LOWEST_RATE: f64 = 10.0;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Step {
    /// Try this rate briefly. It passes if it is sustained and steady.
    Probe(u32),
    /// Try this rate for the whole time. It passes if it is sustained.
    Hold(u32),
}

pub(super) struct Search {
    step: Step,
    factor: f64,
    highest_passed: Option<f64>,
    lowest_failed: Option<f64>,
    failed_holds: usize,
}

impl Search {
    /// Starts at `hint`, or else at half of the signature bound.
    pub(super) fn new(hint: Option<u32>, signature_bound_tps: f64) -> Self {
        let guess = ((signature_bound_tps / 2.0).max(LOWEST_RATE) as u32, STEP_FROM_GUESS);
        let (rate, factor) = hint.map_or(guess, |rate| (rate, STEP_FROM_HINT));
        Self { step: Step::Probe(rate), factor, highest_passed: None, lowest_failed: None, failed_holds: 0 }
    }

    pub(super) fn step(&self) -> Step {
        self.step
    }

    /// Takes the result of [`Self::step`], and says whether there is another. The last is always a hold.
    pub(super) fn goes_on(&mut self, passed: bool) -> bool {
        self.step = match self.step {
            Step::Probe(rate) => self.after_probe(rate.into(), passed),
            Step::Hold(rate) => {
                let Some(share) = STEPS_DOWN.get(self.failed_holds).filter(|_| !passed) else { return false };
                self.failed_holds += 1;
                Step::Hold((f64::from(rate) * share).ceil() as u32)
            }
        };
        true
    }

    fn after_probe(&mut self, rate: f64, passed: bool) -> Step {
        *(if passed { &mut self.highest_passed } else { &mut self.lowest_failed }) = Some(rate);
        let factor = self.factor;
        self.factor = (factor * factor).min(LARGEST_STEP);
        match (self.highest_passed, self.lowest_failed) {
            (Some(low), Some(high)) if high <= (low * PRECISION).ceil() => Step::Hold(low as u32),
            (Some(low), Some(high)) => Step::Probe((low * high).sqrt().ceil() as u32),
            (Some(_), None) => Step::Probe((rate * factor).ceil() as u32),
            (None, _) if rate <= LOWEST_RATE => Step::Hold(rate as u32),
            (None, _) => Step::Probe((rate / factor) as u32),
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// The last rate held and the number of steps, on a chain that keeps up with `burst` briefly and `lasting` for long.
    fn search(hint: Option<u32>, burst: u32, lasting: u32) -> (u32, usize) {
        let mut search = Search::new(hint, 16_000.0);
        for steps in 1..100 {
            let (rate, most) = match search.step() {
                Step::Probe(rate) => (rate, burst),
                Step::Hold(rate) => (rate, lasting),
            };
            if !search.goes_on(rate <= most) {
                assert_eq!(search.step(), Step::Hold(rate));
                return (rate, steps);
            }
        }
        panic!("the search does not end");
    }

    #[test]
    fn it_ends_just_under_what_the_chain_can_hold() {
        for capacity in [30, 900, 7_999, 12_345, 40_000] {
            for hint in [None, Some(1), Some(10_000)] {
                let (rate, _) = search(hint, capacity, capacity);
                assert!(capacity * 9 / 10 <= rate && rate <= capacity, "{rate} for {capacity} from {hint:?}");
            }
        }
        assert_eq!(search(Some(10_000), 10_200, 10_200), (10_000, 3));
        assert!((8_000..=9_000).contains(&search(None, 11_000, 9_000).0));
        assert!(search(None, 0, 0).0 <= 10);
    }
}
