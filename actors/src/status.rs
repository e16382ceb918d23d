//! How a node is doing, for people and health checks. Nothing in consensus depends on it.

use std::time::{Duration, Instant};

use runoff_consensus::Report;
use runoff_primitives::{Hash, Height, Round, ValidatorIndex};

/// A node that keeps up is always a few blocks behind what it has heard of.
const SYNCING_BEYOND_BLOCKS: u64 = 8;
/// A healthy validator may skip the last rounds before the chain falls idle.
const SKIPPABLE_ROUNDS: u64 = 2;
const SILENT_AFTER: Duration = Duration::from_secs(2);

/// A node at one moment.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct Status {
    /// The height of the last accepted block.
    pub height: Height,
    /// Its hash.
    pub hash: Hash,
    /// The greatest accepted height that the node has good reason to believe in.
    pub best_known: Height,
    /// The highest round with a quorum of votes.
    pub round: Round,
    /// How many peers are connected.
    pub peers: usize,
    /// Whether the node is well behind the chain.
    pub syncing: bool,
    /// The validators that have owed a vote for two seconds or more.
    pub silent: Vec<ValidatorIndex>,
    /// The validator that this node signs as, if it does.
    pub validator: Option<ValidatorIndex>,
    /// How many transactions were accepted since the node started.
    pub transactions: u64,
}

/// The last report of consensus, and what only a series of them shows.
#[derive(Default)]
pub(crate) struct Progress {
    pub(crate) report: Report,
    pub(crate) signing_stopped: bool,
    /// The height that a fast sync is under way to.
    pub(crate) fast_sync: Option<Height>,
    /// For each validator, since when it has been behind the others with no new vote.
    owing_since: Vec<Option<Instant>>,
}

impl Progress {
    pub(crate) fn update(&mut self, report: Report, now: Instant) {
        let latest = report.last_votes.iter().flatten().max().copied().unwrap_or_default();
        // A round without a quorum needs every vote that it lacks.
        let due = if latest > report.round { latest } else { latest.minus(SKIPPABLE_ROUNDS) };
        self.owing_since.resize(report.last_votes.len(), None);
        for (index, (last, since)) in report.last_votes.iter().zip(&mut self.owing_since).enumerate() {
            let voted_again = self.report.last_votes.get(index) != Some(last);
            *since = (last.unwrap_or_default() < due).then(|| since.filter(|_| !voted_again).unwrap_or(now));
        }
        self.report = report;
    }

    pub(crate) fn is_far_behind(&self, height: Height) -> bool {
        self.fast_sync.is_some() || self.report.best_known.since(height) > SYNCING_BEYOND_BLOCKS
    }

    pub(crate) fn silent(&self, now: Instant) -> Vec<ValidatorIndex> {
        let silent =
            (0..).zip(&self.owing_since).filter(|(_, since)| since.is_some_and(|since| now - since >= SILENT_AFTER));
        silent.map(|(index, _)| ValidatorIndex(index)).collect()
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_validator_is_silent_only_when_it_has_owed_a_vote_for_a_while() {
        let (mut progress, start) = (Progress::default(), Instant::now());
        let nobody: [usize; 0] = [];
        let mut silent_after = |second: u64, quorum_round: u64, last_votes: [u64; 4]| {
            let last_votes = last_votes.map(|round| (round > 0).then_some(Round(round))).into();
            let now = start + Duration::from_secs(second);
            progress.update(Report { round: Round(quorum_round), last_votes, ..Report::default() }, now);
            Vec::from_iter(progress.silent(now).into_iter().map(ValidatorIndex::get))
        };
        assert_eq!(silent_after(0, 9, [9, 9, 9, 8]), nobody);
        assert_eq!(silent_after(60, 9, [9, 9, 9, 8]), nobody, "the chain is idle");
        assert_eq!(silent_after(61, 20, [20, 20, 20, 8]), nobody);
        assert_eq!(silent_after(64, 30, [30, 30, 30, 8]), [3]);
        assert_eq!(silent_after(65, 40, [40, 40, 40, 35]), nobody, "it is slow, but it votes");
        assert_eq!(silent_after(66, 41, [42, 42, 41, 41]), nobody);
        assert_eq!(silent_after(69, 41, [42, 42, 41, 41]), [2, 3], "the chain waits for them");
    }
}
