//! The states of the last few minutes.

use std::collections::VecDeque;
use std::time::Instant;

use runoff_primitives::{Hash, Height};
use runoff_state::State;
use runoff_storage::{SavedHeight, StateFile, StorageError};

use crate::{Head, Limits};

/// The last accepted blocks with their states, oldest first. Never empty.
pub(crate) struct RecentStates {
    heads: VecDeque<(Head, Instant)>,
    added_bytes: usize,
    limits: Limits,
    /// On a node with an archive, a state stays until it is in there.
    archived: Option<SavedHeight>,
}

impl RecentStates {
    pub(crate) fn new(head: Head, limits: Limits) -> Self {
        Self { added_bytes: head.state.added_bytes(), heads: [(head, Instant::now())].into(), limits, archived: None }
    }

    /// Starts from the state that `file` holds, which is that of `head`.
    pub(crate) fn following(file: &StateFile, head: Head, limits: Limits) -> Self {
        Self { archived: file.archive().map(|_| file.saved_height()), ..Self::new(head, limits) }
    }

    /// Forgets every state for that of a much later block.
    pub(crate) fn restart_from(&mut self, head: Head) {
        *self = Self::new(head, self.limits);
    }

    /// The states below `height` that an archive has yet to take.
    pub(crate) fn unarchived_below(&self, height: Height) -> Vec<State> {
        let Some(archived) = self.archived.as_ref().map(SavedHeight::get) else { return Vec::new() };
        let heads = (archived.next().0..height.0).filter_map(|height| self.at_height(Height(height)));
        heads.map(|head| head.state.clone()).collect()
    }

    pub(crate) fn save_newest(&self, file: &mut StateFile) -> Result<(), StorageError> {
        let Head { header, state, .. } = self.newest();
        file.save_after(&self.unarchived_below(header.number), header, state)
    }

    pub(crate) fn newest(&self) -> &Head {
        &self.heads.back().expect("it is never empty").0
    }

    pub(crate) fn oldest_height(&self) -> Height {
        self.heads[0].0.header.number
    }

    pub(crate) fn at_height(&self, height: Height) -> Option<&Head> {
        let index = height.0.checked_sub(self.oldest_height().0)?;
        self.heads.get(usize::try_from(index).ok()?).map(|(head, _)| head)
    }

    pub(crate) fn find(&self, hash: &Hash) -> Option<&Head> {
        self.heads.iter().rev().map(|(head, _)| head).find(|head| head.hash == *hash)
    }

    /// Adds the child of the newest. Returns those that left, so that the caller can free them outside any lock.
    pub(crate) fn push(&mut self, head: Head, now: Instant) -> Vec<Head> {
        assert_eq!(head.header.parent_hash, self.newest().hash, "blocks are accepted in order");
        self.added_bytes += head.state.added_bytes();
        self.heads.push_back((head, now));
        let mut left = Vec::new();
        while self.heads.len() > self.limits.recent_states.max(1)
            && self.archived.as_ref().is_none_or(|archived| self.oldest_height() <= archived.get())
            && let Some((head, _)) = self.heads.pop_front_if(|(_, since)| {
                self.added_bytes > self.limits.recent_state_bytes || now - *since > self.limits.recent_state_age
            })
        {
            self.added_bytes -= head.state.added_bytes();
            left.push(head);
        }
        left
    }
}

#[cfg(test)]
mod tests {
    use std::time::Duration;

    use runoff_primitives::Header;
    use runoff_state::Changes;

    use super::*;

    #[test]
    fn states_leave_by_age_or_by_size_but_the_last_few_stay() {
        let limits = Limits { recent_state_bytes: 1 << 20, ..Limits::default() };
        let genesis = Header::genesis(Hash::default(), Hash::default());
        let (mut recent, start) =
            (RecentStates::new(Head::new(genesis.clone(), State::empty()), limits), Instant::now());
        let mut kept_after = |blocks: usize, value_bytes: usize, seconds: u64| {
            for _ in 0..blocks {
                let parent = recent.newest();
                let header =
                    Header { parent_hash: parent.hash, number: parent.header.number.next(), ..genesis.clone() };
                let state = parent.state.apply(&Changes::from([(vec![], Some(vec![0; value_bytes]))])).unwrap();
                recent.push(Head::new(header, state), start + Duration::from_secs(seconds));
            }
            recent.newest().header.number.since(recent.oldest_height()) + 1
        };
        assert_eq!(kept_after(100, 10, 200), 101);
        assert_eq!(kept_after(1, 10, 400), 101);
        assert_eq!(kept_after(20, 10, 600), 21);
        assert!((48..=52).contains(&kept_after(100, 20_000, 600)));
        assert_eq!(kept_after(20, 200_000, 600), limits.recent_states as u64);
    }
}
