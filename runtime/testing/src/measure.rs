//! Measuring a call, to choose its weight.

use std::fmt;
use std::time::{Duration, Instant};

use runoff_runtime::{Origin, Storable, Weight};

use crate::{TestChain, valid};

const RUNS: usize = 101;

/// How long a call took, beside what its pallet declares.
#[derive(Clone, Copy, Debug)]
pub struct Measurement {
    /// The median time to run it and hash what it changed, beyond that of an empty block.
    pub measured: Duration,
    /// Its weight.
    pub declared: Weight,
}

impl fmt::Display for Measurement {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "measured {:.1?}, declared {}", self.measured, self.declared)?;
        if cfg!(debug_assertions) { f.write_str(" (a debug build: measure with --release)") } else { Ok(()) }
    }
}

impl TestChain {
    /// Times `call` on the present state, which it leaves as it is. Set up the call's worst case first, and declare
    /// a few times the result: a live chain's state is larger, and partly on disk.
    ///
    /// # Panics
    /// If the call fails.
    #[track_caller]
    pub fn measure(&self, origin: Origin, call: impl Storable) -> Measurement {
        let call = self.nest(call);
        let time_block = |with_call: bool| {
            let start = Instant::now();
            let work =
                |ctx: &mut _| if with_call { runoff_runtime::Context::dispatch(ctx, origin, &call) } else { Ok(()) };
            if let (Err(failure), _) = valid(self.runtime.rehearse(self.at(), self.claim_after(1), work)) {
                panic!("the call to measure fails: {failure}");
            }
            start.elapsed()
        };
        let mut times = [(); RUNS].map(|()| time_block(true).saturating_sub(time_block(false)));
        times.sort_unstable();
        Measurement { measured: times[RUNS / 2], declared: call.weight() }
    }
}
