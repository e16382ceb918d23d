//! A queue that shares one thread's time evenly between peers, so that a flood delays mostly its own sender.

use std::collections::{BTreeMap, VecDeque};
use std::time::Duration;

use runoff_primitives::PeerId;

struct Line<T> {
    /// The time spent on this peer, counted from where the others stood when its line began.
    spent: Duration,
    waiting: VecDeque<T>,
}

/// Keeps each peer's items in order. Whoever fills it bounds it.
pub(crate) struct Turns<T> {
    lines: BTreeMap<PeerId, Line<T>>,
    /// What had been spent on the peer that was served last.
    level: Duration,
}

impl<T> Turns<T> {
    pub(crate) fn new() -> Self {
        Self { lines: BTreeMap::new(), level: Duration::ZERO }
    }

    pub(crate) fn is_empty(&self) -> bool {
        self.lines.is_empty()
    }

    pub(crate) fn push(&mut self, peer: PeerId, item: T) {
        self.lines.entry(peer).or_insert(Line { spent: self.level, waiting: VecDeque::new() }).waiting.push_back(item);
    }

    /// The next item of the peer that has had the least time. Follow it with [`Self::charge`] or [`Self::clear`].
    pub(crate) fn pop(&mut self) -> Option<(PeerId, T)> {
        let (peer, line) = self.lines.iter_mut().min_by_key(|(_, line)| line.spent)?;
        self.level = line.spent;
        Some((*peer, line.waiting.pop_front()?))
    }

    pub(crate) fn charge(&mut self, peer: PeerId, time: Duration) {
        match self.lines.get_mut(&peer) {
            Some(line) if !line.waiting.is_empty() => line.spent += time,
            _ => self.clear(peer),
        }
    }

    pub(crate) fn clear(&mut self, peer: PeerId) {
        self.lines.remove(&peer);
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_peer_with_cheap_items_passes_a_flood_of_costly_ones() {
        let (flooder, honest, mut turns) = (PeerId([0; 32]), PeerId([1; 32]), Turns::new());
        (0..1000).for_each(|item| turns.push(flooder, item));
        let serve = |turns: &mut Turns<i32>| {
            let (peer, item) = turns.pop().unwrap();
            turns.charge(peer, Duration::from_micros(if peer == flooder { 3000 } else { 50 }));
            item
        };
        assert_eq!([(); 2].map(|()| serve(&mut turns)), [0, 1]);
        [-1, -2, -3].into_iter().for_each(|item| turns.push(honest, item));
        assert_eq!([(); 4].map(|()| serve(&mut turns)), [-1, -2, -3, 2]);
        turns.clear(flooder);
        assert!(turns.is_empty());
    }
}
