//! Turning a key's bytes into a point is a sixth of a check, and the same accounts sign again and again.

use std::collections::HashMap;
use std::sync::{LazyLock, Mutex, PoisonError};

/// As many as fill a table of 6 MB. The memory then starts afresh.
const MAX_POINTS: usize = 28_672;

/// Points that were decompressed before, each as a `P`.
pub struct PointMemory<P>(LazyLock<Mutex<HashMap<[u8; 32], P>>>);

impl<P: Copy> PointMemory<P> {
    /// An empty one.
    #[expect(clippy::new_without_default, reason = "it is only made for statics")]
    pub const fn new() -> Self {
        Self(LazyLock::new(Mutex::default))
    }

    /// Each of `points`, with `decompress` making those that are not remembered. It runs outside the lock, so that
    /// threads check batches side by side.
    pub fn recall(
        &self,
        points: &[[u8; 32]],
        decompress: impl FnOnce(&[[u8; 32]]) -> Option<Vec<P>>,
    ) -> Option<Vec<P>> {
        let memory = || self.0.lock().unwrap_or_else(PoisonError::into_inner);
        let known = {
            let memory = memory();
            Vec::from_iter(points.iter().map(|point| memory.get(point).copied()))
        };
        let unknown = points.iter().zip(&known).filter(|(_, known)| known.is_none());
        let unknown = Vec::from_iter(unknown.map(|(point, _)| *point));
        let learnt = decompress(&unknown)?;
        {
            let mut memory = memory();
            if memory.len() + learnt.len() > MAX_POINTS {
                memory.clear();
            }
            memory.extend(unknown.into_iter().zip(learnt.iter().copied()).take(MAX_POINTS));
        }
        let mut learnt = learnt.into_iter();
        known.into_iter().map(|known| known.or_else(|| learnt.next())).collect()
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn only_new_points_are_decompressed_and_the_memory_is_bounded() {
        let memory = PointMemory::new();
        let point = |number: usize| std::array::from_fn(|at| (number >> (8 * (at % 4))) as u8);
        let recall = |numbers: &[usize], new: usize| {
            let points = Vec::from_iter(numbers.iter().copied().map(point));
            let recalled = memory.recall(&points, |unknown| (unknown.len() == new).then(|| unknown.to_vec()));
            assert_eq!(recalled, Some(points));
        };
        recall(&[1, 2], 2);
        recall(&[3, 2, 4, 1], 2);
        assert_eq!(memory.recall(&[point(1), point(5)], |_| None), None);
        recall(&Vec::from_iter(5..MAX_POINTS + 10), MAX_POINTS + 5);
        assert_eq!(memory.0.lock().unwrap().len(), MAX_POINTS);
        recall(&[1, 5], 1);
    }
}
