//! Which slot it is, and which slots this validator has used. Clocks jump, and neither may rest on one alone.

use parity_scale_codec::{Decode, Encode};
use runoff_primitives::Slot;

use crate::{Now, Params};

/// The wall clock, unless the accepted chain is ahead of it.
///
/// Slots only rise, so a chain that was accepted while most clocks were ahead would otherwise stand still until they
/// caught up. Instead its time runs on from the accepted block, at three quarters of the true speed, and they catch
/// up with it. Every node starts afresh from each accepted block, which keeps them in step.
#[derive(Clone, Copy, Debug)]
pub(crate) struct SlotClock {
    slot_ms: u64,
    accepted: Slot,
    /// When this node learnt of it, on the monotonic clock.
    since_ms: u64,
}

impl SlotClock {
    pub(crate) fn new(params: &Params, accepted: Slot, since_ms: u64) -> Self {
        Self { slot_ms: params.slot_ms, accepted, since_ms }
    }

    pub(crate) fn accepted(&self) -> Slot {
        self.accepted
    }

    fn time_ms(&self, now: Now) -> u64 {
        let passed_ms = now.monotonic_ms.saturating_sub(self.since_ms);
        now.unix_ms.max(self.accepted.0.saturating_mul(self.slot_ms).saturating_add(passed_ms - passed_ms / 4))
    }

    /// How far this is ahead of the wall clock.
    pub(crate) fn lead_ms(&self, now: Now) -> u64 {
        self.time_ms(now) - now.unix_ms
    }

    pub(crate) fn slot(&self, now: Now) -> Slot {
        self.slot_in(now, 0)
    }

    pub(crate) fn slot_in(&self, now: Now, ms: u64) -> Slot {
        Slot(self.time_ms(now).saturating_add(ms) / self.slot_ms)
    }

    pub(crate) fn until_next_slot_ms(&self, now: Now) -> u64 {
        let rest_ms = self.slot_ms - self.time_ms(now) % self.slot_ms;
        if self.lead_ms(now) == 0 { rest_ms } else { rest_ms.saturating_add(rest_ms / 3) }
    }
}

/// The slots that this validator must not seal: all that it has sealed, and perhaps some between them.
///
/// The highest alone would do for safety, but one block sealed with the clock far ahead would then silence the
/// validator until that time.
#[derive(Clone, Debug, Default, PartialEq, Eq, Encode, Decode)]
pub(crate) struct UsedSlots {
    /// The first and last slot of each span, in order, with gaps between them.
    spans: Vec<(Slot, Slot)>,
}

impl UsedSlots {
    /// Beyond this, the narrowest gap is given up.
    const MAX_SPANS: usize = 16;

    /// If `slot` is used, the last of the used slots that follow it without a gap.
    pub(crate) fn used_until(&self, slot: Slot) -> Option<Slot> {
        self.spans.iter().find(|(first, last)| (*first..=*last).contains(&slot)).map(|(_, last)| *last)
    }

    pub(crate) fn add(&mut self, slot: Slot) {
        self.add_span(slot, slot);
    }

    pub(crate) fn add_up_to(&mut self, slot: Slot) {
        self.add_span(Slot(0), slot);
    }

    fn add_span(&mut self, first: Slot, last: Slot) {
        self.spans.push((first, last));
        self.spans.sort_unstable();
        let gap_before = |spans: &[(Slot, Slot)], place: usize| spans[place].0.since(spans[place - 1].1);
        while let Some(place) = (1..self.spans.len()).min_by_key(|place| gap_before(&self.spans, *place))
            && (self.spans.len() > Self::MAX_SPANS || gap_before(&self.spans, place) <= 1)
        {
            let (_, last) = self.spans.remove(place);
            self.spans[place - 1].1 = self.spans[place - 1].1.max(last);
        }
    }
}

#[cfg(test)]
mod tests {
    use rand::{RngExt, SeedableRng};
    use rand_chacha::ChaCha8Rng;

    use super::*;

    #[test]
    fn no_used_slot_is_ever_forgotten_and_wide_gaps_stay_free() {
        let (mut used, mut all, mut random) = (UsedSlots::default(), Vec::new(), ChaCha8Rng::seed_from_u64(1));
        for step in 0..500 {
            all.push(Slot(random.random_range(0..5) * 36_000 + random.random_range(0..1000)));
            used.add(all[step]);
            used.add_up_to(Slot(step as u64));
            assert!(used.spans.len() <= UsedSlots::MAX_SPANS);
            assert!(all.iter().all(|slot| used.used_until(*slot) >= Some(*slot)));
        }
        assert_eq!([1000, 35_999, 100_000].map(|slot| used.used_until(Slot(slot))), [None; 3]);
    }

    #[test]
    fn the_wall_clock_catches_up_with_a_chain_that_is_ahead() {
        let clock = SlotClock::new(&Params::default(), Slot(1010), 0);
        let after = |ms| Now { monotonic_ms: ms, unix_ms: 100_000 + ms };
        assert_eq!([0, 2000, 4000, 8000].map(|ms| clock.slot(after(ms)).0), [1010, 1025, 1040, 1080]);
        assert_eq!(clock.slot(after(clock.until_next_slot_ms(after(0)))), Slot(1011));
    }
}
