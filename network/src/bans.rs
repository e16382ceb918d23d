//! The peers that are kept out for a time, as they sent what no honest node sends.

use std::collections::HashMap;
use std::time::{Duration, Instant};

use runoff_primitives::PeerId;

const GUEST_BAN: Duration = Duration::from_secs(300);
/// The chain may need a validator's node, or one that the operator named, as soon as it is mended.
const KNOWN_BAN: Duration = Duration::from_secs(2);
/// Beyond this, the oldest ban ends early. Whoever has that many keys can make another anyway.
const MAX_BANS: usize = 4096;

/// When each ban began.
#[derive(Default)]
pub(crate) struct Bans(HashMap<PeerId, Instant>);

impl Bans {
    pub(crate) fn add(&mut self, peer: PeerId, now: Instant) {
        self.0.insert(peer, now);
        if self.0.len() > MAX_BANS
            && let Some((&oldest, _)) = self.0.iter().min_by_key(|(_, since)| **since)
        {
            self.0.remove(&oldest);
        }
    }

    pub(crate) fn holds(&self, peer: PeerId, is_known: bool, now: Instant) -> bool {
        self.0.get(&peer).is_some_and(|since| now - *since < if is_known { KNOWN_BAN } else { GUEST_BAN })
    }
}

#[cfg(test)]
mod tests {
    use runoff_primitives::sha256;

    use super::*;

    #[test]
    fn bans_end_and_do_not_pile_up() {
        let (mut bans, start) = (Bans::default(), Instant::now());
        let peer = |n: usize| PeerId(sha256(&[&n.to_le_bytes()]).0);
        bans.add(peer(0), start);
        let holds = |(is_known, after)| bans.holds(peer(0), is_known, start + after);
        assert_eq!([(false, KNOWN_BAN), (true, KNOWN_BAN), (false, GUEST_BAN)].map(holds), [true, false, false]);
        (1..=MAX_BANS).for_each(|n| bans.add(peer(n), start + KNOWN_BAN));
        assert!(bans.0.len() == MAX_BANS && !bans.holds(peer(0), false, start + KNOWN_BAN));
    }
}
