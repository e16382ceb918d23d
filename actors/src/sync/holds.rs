//! The states that stay readable for peers' fast syncs while the chain moves on.
//!
//! A hold belongs to a state and not to a peer, and any number may share it. So whoever fills the places cannot keep
//! a newcomer from being offered a recent state.

use std::time::{Duration, Instant};

use runoff_primitives::Hash;

/// Each can cost the disk a copy of the state.
const MAX_HOLDS: usize = 8;
/// Of those, the states that peers named. They may be of any age, so they are offered to nobody.
const MAX_NAMED: usize = 4;
/// A hold outlasts its last use by this much, so that a restart can resume.
const IDLE: Duration = Duration::from_secs(600);
/// When all places are taken, a hold that has been idle for this long gives way…
const IDLE_WHEN_FULL: Duration = Duration::from_secs(20);
/// …and the oldest offer does, once even the newest has this age.
const STALE: Duration = Duration::from_secs(300);
/// However busy it is.
const LIFE: Duration = Duration::from_secs(6 * 3600);

struct Hold<S> {
    block: Hash,
    state: S,
    is_offer: bool,
    since: Instant,
    last_used: Instant,
}

/// Oldest first.
pub(super) struct Holds<S>(Vec<Hold<S>>);

impl<S> Holds<S> {
    pub(super) fn new() -> Self {
        Self(Vec::new())
    }

    pub(super) fn get(&mut self, block: Hash, now: Instant) -> Option<&S> {
        let hold = self.0.iter_mut().find(|hold| hold.block == block)?;
        hold.last_used = now;
        Some(&hold.state)
    }

    /// Holds a state that a peer named, if there is room.
    pub(super) fn add_named(&mut self, block: Hash, state: S, now: Instant) {
        let is_full =
            |all: &[Hold<S>]| all.len() >= MAX_HOLDS || all.iter().filter(|h| !h.is_offer).count() >= MAX_NAMED;
        if is_full(&self.0) {
            self.drop_idle(IDLE_WHEN_FULL, now);
        }
        if !is_full(&self.0) {
            self.0.push(Hold { block, state, is_offer: false, since: now, last_used: now });
        }
    }

    /// Holds the latest state if there is room. It returns the block to offer, which is held in any case.
    pub(super) fn add_offer(&mut self, block: Hash, state: S, now: Instant) -> Hash {
        self.0.retain(|hold| hold.block != block);
        if self.0.len() >= MAX_HOLDS {
            self.drop_idle(IDLE_WHEN_FULL, now);
        }
        if self.0.len() >= MAX_HOLDS {
            if let Some(newest) = self.0.iter_mut().rfind(|hold| hold.is_offer && now - hold.since < STALE) {
                newest.last_used = now;
                return newest.block;
            }
            self.0.remove(self.0.iter().position(|hold| hold.is_offer).unwrap_or(0));
        }
        self.0.push(Hold { block, state, is_offer: true, since: now, last_used: now });
        block
    }

    fn drop_idle(&mut self, idle: Duration, now: Instant) {
        self.0.retain(|hold| now - hold.last_used < idle && now - hold.since < LIFE);
    }

    pub(super) fn review(&mut self, now: Instant) {
        self.drop_idle(IDLE, now);
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_crowd_that_keeps_every_hold_fresh_leaves_a_recent_state_on_offer() {
        let (mut holds, start, block) = (Holds::new(), Instant::now(), |n| Hash([n; 32]));
        (0..20).for_each(|n| holds.add_named(block(n), (), start));
        (20..40).for_each(|n| _ = holds.add_offer(block(n), (), start));
        assert_eq!(holds.add_offer(block(40), (), start), block(23));

        let later = start + STALE;
        assert_eq!((0..=40).filter(|n| holds.get(block(*n), later).is_some()).count(), MAX_HOLDS);
        assert_eq!([41, 42].map(|n| holds.add_offer(block(n), (), later)), [block(41); 2]);
        assert!(holds.get(block(20), later).is_none() && holds.0.len() == MAX_HOLDS);
    }
}
