//! Whether a node is fit to use, and counts of what has happened to it. Nothing in consensus depends on these.

use std::sync::{Mutex, MutexGuard, OnceLock, PoisonError};
use std::time::{Duration, Instant, SystemTime};

use actix::Addr;
use runoff_consensus::{Chain, Committee, ComplianceValidator, Notice};
use runoff_primitives::{Header, Height, Round, ValidatorIndex};

use crate::protocol::Protocol;
use crate::{Client, Status};

/// How late a block may be, on top of the slots that absent leaders can waste.
const GRACE: Duration = Duration::from_secs(10);

/// Why a node should not be sent clients.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
#[allow(missing_docs, reason = "each message says it")]
pub enum NotReady {
    #[error("the node has no peers")]
    NoPeers,
    #[error("the node is syncing: it is at block {height} of {best_known}")]
    Syncing { height: Height, best_known: Height },
    #[error("no block has become final for {} s", .0.as_secs())]
    Stalled(Duration),
    #[error("the node has no final block yet")]
    NoBlocks,
    #[error("the node's last final block is {} s old", .0.as_secs())]
    Behind(Duration),
}

/// A node's health at one moment.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Health {
    /// `Ok` only if the node is in sync and finality is moving, as fast as an idle chain's does or faster.
    pub readiness: Result<(), NotReady>,
    /// How long the node has gone without a new final block, if one is overdue and it knows of none to fetch.
    pub stalled_for: Option<Duration>,
    /// The time since the last final block's slot began.
    pub block_age: Option<Duration>,
    /// The validators that owe a vote; in a stall, also those that this node has never heard.
    pub silent: Vec<ValidatorIndex>,
    /// For each validator, the round of its latest vote that this node has seen.
    pub last_votes: Vec<Option<Round>>,
    /// For each validator, the time since this node learnt of that vote.
    pub last_vote_ages: Vec<Option<Duration>>,
    /// The number of validators, and how many make a quorum.
    pub committee: Committee,
    /// Whether this node has a validator's keys, whether or not it still signs.
    pub is_validator: bool,
    /// What has happened since the node started.
    pub counts: Counts,
}

/// What has happened since the node started.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Counts {
    /// The rounds that this node voted in.
    pub votes: u64,
    /// Those of them that were in fallback.
    pub fallback_votes: u64,
    /// Whether the last of them was.
    pub in_fallback: bool,
    /// The coins that this node learnt.
    pub coins: u64,
    /// Peers' messages that were malformed or falsely signed.
    pub rejected_messages: u64,
    /// Blocks that the runtime refused.
    pub invalid_blocks: u64,
    /// Votes that broke a rule.
    pub non_compliant_votes: u64,
    /// Validators proved to have signed twice.
    pub offences: u64,
    /// Peers' questions dropped because too many waited for the disk.
    pub dropped_reads: u64,
}

/// What [`Health`] is worked out from, besides a [`Status`].
pub(crate) struct Vitals {
    committee: Committee,
    is_validator: bool,
    max_idle: Duration,
    grace: Duration,
    seen: Mutex<Seen>,
    /// Set once consensus runs.
    pub(crate) judge_of_votes: OnceLock<Addr<Protocol<ComplianceValidator>>>,
}

pub(crate) struct Seen {
    pub(crate) counts: Counts,
    /// When the last block was accepted, or else when the node started.
    pub(crate) last_block: Instant,
    /// For each validator, the round of its latest vote, and when that was reported.
    last_votes: Vec<Option<(Round, Instant)>>,
}

impl Vitals {
    pub(crate) fn new(chain: &Chain, is_validator: bool) -> Self {
        let (params, committee) = (chain.params(), chain.committee());
        let wasted_slots = 3 * (committee.faulty() as u64 + 1);
        let last_votes = vec![None; committee.size()];
        Self {
            committee,
            is_validator,
            max_idle: Duration::from_millis(params.max_idle_ms),
            grace: GRACE + Duration::from_millis(params.slot_ms.saturating_mul(wasted_slots)),
            seen: Mutex::new(Seen { counts: Counts::default(), last_block: Instant::now(), last_votes }),
            judge_of_votes: OnceLock::new(),
        }
    }

    pub(crate) fn seen(&self) -> MutexGuard<'_, Seen> {
        self.seen.lock().unwrap_or_else(PoisonError::into_inner)
    }

    pub(crate) fn note(&self, notice: &Notice) {
        let Seen { counts, last_votes, .. } = &mut *self.seen();
        match *notice {
            Notice::Report(ref report) => {
                let now = Instant::now();
                for (last, round) in last_votes.iter_mut().zip(&report.last_votes) {
                    *last = round.map(|round| last.filter(|(before, _)| *before == round).unwrap_or((round, now)));
                }
            }
            Notice::Voted { extension: false, in_fallback, .. } => {
                counts.votes += 1;
                counts.fallback_votes += u64::from(in_fallback);
                counts.in_fallback = in_fallback;
            }
            Notice::CoinFlipped { .. } => counts.coins += 1,
            Notice::InvalidBlock { .. } => counts.invalid_blocks += 1,
            Notice::NonCompliant { .. } => counts.non_compliant_votes += 1,
            Notice::Offence(_) => counts.offences += 1,
            _ => {}
        }
    }

    fn judge(&self, status: Status, block_age: Option<Duration>, now: Instant) -> Health {
        let Status { height, best_known, peers, syncing, mut silent, validator, .. } = status;
        let seen = self.seen();
        let (quiet, longest_gap) = (now.saturating_duration_since(seen.last_block), self.max_idle + self.grace);
        // An idle chain owes no block for a long time, but one that cannot finish a round has stopped.
        let lacks_quorum = silent.len() > self.committee.faulty();
        let is_overdue = quiet > if lacks_quorum { self.grace } else { longest_gap };
        let stalled_for = (is_overdue && !syncing).then_some(quiet);
        if stalled_for.is_some() {
            let unheard = (0..).map(ValidatorIndex).zip(&seen.last_votes).filter(|(_, last)| last.is_none());
            silent.extend(unheard.map(|(index, _)| index).filter(|index| Some(*index) != validator));
            silent.sort_unstable();
            silent.dedup();
        }
        let readiness = match (stalled_for, block_age) {
            _ if peers == 0 && !(self.is_validator && self.committee.size() == 1) => Err(NotReady::NoPeers),
            _ if syncing => Err(NotReady::Syncing { height, best_known }),
            (Some(quiet), _) => Err(NotReady::Stalled(quiet)),
            (_, None) => Err(NotReady::NoBlocks),
            (_, Some(age)) if age > longest_gap => Err(NotReady::Behind(age)),
            _ => Ok(()),
        };
        let Self { committee, is_validator, .. } = *self;
        let aged = seen.last_votes.iter().map(|last| last.map(|(round, at)| (round, now - at)).unzip());
        let ((last_votes, last_vote_ages), counts) = (aged.unzip(), seen.counts);
        Health {
            readiness,
            stalled_for,
            block_age,
            silent,
            last_votes,
            last_vote_ages,
            committee,
            is_validator,
            counts,
        }
    }
}

impl Client {
    /// Whether the node is fit to use, and why not.
    pub fn health(&self) -> Health {
        self.vitals().judge(self.status(), self.age_of(&self.head().header), Instant::now())
    }

    /// The time since `header`'s slot began, by the peers' clocks if this node's is wrong. Genesis has none.
    pub fn age_of(&self, header: &Header) -> Option<Duration> {
        let now_ms = SystemTime::UNIX_EPOCH.elapsed().map_or(0, |time| time.as_millis() as u64);
        let now_ms = now_ms.saturating_sub_signed(self.network().clock_lead_ms().unwrap_or(0));
        header.claim().map(|claim| Duration::from_millis(now_ms.saturating_sub(claim.time_ms)))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    const HOUR: u64 = 3600;

    /// A follower of four validators that make an empty block every hour, `quiet` seconds after it got a block that
    /// is now `age` seconds old. It has never heard validator 0.
    fn health(quiet: u64, age: Option<u64>, change: impl FnOnce(&mut Status)) -> Health {
        let start = Instant::now();
        let last_votes = Vec::from_iter((0..4).map(|validator| (validator > 0).then_some((Round(1), start))));
        let vitals = Vitals {
            committee: Committee::new(4).unwrap(),
            is_validator: false,
            max_idle: Duration::from_secs(HOUR),
            grace: GRACE,
            seen: Mutex::new(Seen { counts: Counts::default(), last_block: start, last_votes }),
            judge_of_votes: OnceLock::new(),
        };
        let mut status = Status { peers: 1, ..Status::default() };
        change(&mut status);
        vitals.judge(status, age.map(Duration::from_secs), start + Duration::from_secs(quiet))
    }

    #[test]
    fn an_idle_chain_is_ready_until_its_empty_block_is_overdue() {
        assert_eq!(health(HOUR + 10, Some(HOUR + 10), |_| {}).readiness, Ok(()));
        let overdue = health(HOUR + 11, Some(HOUR + 11), |_| {});
        assert_eq!(overdue.readiness, Err(NotReady::Stalled(Duration::from_secs(HOUR + 11))));
        assert_eq!(overdue.silent, [ValidatorIndex(0)]);
    }

    #[test]
    fn a_lost_quorum_shows_long_before_that() {
        let silent = |count| move |status: &mut Status| status.silent = (0..count).map(ValidatorIndex).collect();
        assert_eq!(health(11, Some(11), silent(1)).readiness, Ok(()));
        assert_eq!(health(9, Some(9), silent(2)).readiness, Ok(()));
        assert_eq!(health(11, Some(11), silent(2)).readiness, Err(NotReady::Stalled(Duration::from_secs(11))));
    }

    #[test]
    fn a_node_that_is_alone_or_gets_only_old_blocks_is_not_ready() {
        assert_eq!(health(0, Some(0), |status| status.peers = 0).readiness, Err(NotReady::NoPeers));
        assert_eq!(health(0, None, |_| {}).readiness, Err(NotReady::NoBlocks));
        assert_eq!(health(0, Some(2 * HOUR), |_| {}).readiness, Err(NotReady::Behind(Duration::from_secs(2 * HOUR))));
        let syncing = health(2 * HOUR, Some(0), |status| status.syncing = true);
        assert!(matches!(syncing.readiness, Err(NotReady::Syncing { .. })) && syncing.stalled_for.is_none());
    }
}
