//! The hostile scheduler. It cannot forge or lose a message, only choose when each arrives.
//!
//! It makes a split by keeping each block from half of the honest validators until they have voted for a rival.
//! It keeps the split by moving all in step, and giving each the votes of its own branch first and then only as
//! many others as it takes to open the next round. Once it sees a coin, it holds back the elected validator's votes.

use runoff_consensus::wire::Message;
use runoff_consensus::{BitSet, Notice};
use runoff_primitives::{Hash, Round, ValidatorIndex};

use crate::archive::Archive;
use crate::network::Parcel;
use crate::{Event, NodeId};

/// How often it lets messages through.
pub(crate) const TURN_MS: u64 = 10;
/// How long a victim gets to react, before it is given another vote that it may not need.
const SETTLING_MS: u64 = 2 * TURN_MS;
/// Delays are finite: nothing is held for longer than this.
const LONGEST_HOLD_SLOTS: u64 = 6;

struct Held {
    parcel: Parcel,
    since_ms: u64,
    subject: Subject,
}

enum Subject {
    Block(Hash),
    /// Votes of this round and perhaps earlier ones.
    Votes(Round),
}

/// An honest validator.
struct Victim {
    node: NodeId,
    /// Those of its latest vote.
    round: Round,
    block: Hash,
    held: Vec<Held>,
    /// By then it has reacted to all that it was given.
    settled_ms: u64,
}

impl Victim {
    /// How much `held` would help to end the split if it arrived now. None if it is too early for it.
    fn harm(
        &self,
        held: &Held,
        slowest: Round,
        elected: Option<(Round, ValidatorIndex)>,
        honest: &BitSet,
        archive: &Archive,
    ) -> Option<usize> {
        let votes = match (&held.subject, &held.parcel.packet.message) {
            (Subject::Block(hash), _) => return archive.conflict(*hash, self.block).then_some(0),
            (Subject::Votes(round), _) if *round < self.round => return Some(0),
            (Subject::Votes(round), Some(Message::Votes { votes, .. })) if *round <= slowest => votes,
            _ => return None,
        };
        let height = |hash| archive.block(hash).map(|known| known.block.header.number);
        let ballots = votes.iter().map(|sent| &sent.vote.ballot).filter(|ballot| ballot.round == self.round);
        let harms = ballots.map(|ballot| {
            let was_elected = elected.is_some_and(|(round, who)| who == ballot.voter && self.round.since(round) <= 1);
            match archive.conflict(ballot.block, self.block) {
                // It would bind the victim to a block before the victim has a rival to vote for.
                false if honest.contains(ballot.voter.get()) && height(ballot.block) > height(self.block) => None,
                opposed => Some(2 * usize::from(opposed) + usize::from(was_elected)),
            }
        });
        harms.sum()
    }
}

pub(crate) struct Scheduler {
    honest: BitSet,
    victims: Vec<Victim>,
    elected: Option<(Round, ValidatorIndex)>,
    longest_hold_ms: u64,
}

impl Scheduler {
    pub(crate) fn new(honest: BitSet, genesis: Hash, slot_ms: u64) -> Self {
        let victims =
            honest.iter().map(|node| Victim { node, round: Round(0), block: genesis, held: Vec::new(), settled_ms: 0 });
        Self { victims: victims.collect(), honest, elected: None, longest_hold_ms: LONGEST_HOLD_SLOTS * slot_ms }
    }

    fn place(&self, node: NodeId) -> Option<usize> {
        self.victims.binary_search_by_key(&node, |victim| victim.node).ok()
    }

    pub(crate) fn observe(&mut self, event: Event<'_>) {
        match event {
            Event::Noticed { node, notice: &Notice::Voted { round, block, .. } } => {
                if let Some(place) = self.place(node) {
                    (self.victims[place].round, self.victims[place].block) = (round, block);
                }
            }
            Event::Noticed { notice: &Notice::CoinFlipped { round, elected }, .. } => {
                self.elected = self.elected.max(Some((round, elected)));
            }
            _ => {}
        }
    }

    /// Keeps `parcel`, or hands it back if it is of no interest.
    pub(crate) fn intercept(&mut self, parcel: Parcel, now_ms: u64) -> Option<Parcel> {
        let Some(place) = self.place(parcel.to) else { return Some(parcel) };
        let subject = match &parcel.packet.message {
            Some(Message::Block(block)) => block.header.claim().and_then(|claim| {
                let author_side = self.place(claim.author.get()).unwrap_or(claim.author.get()) % 2;
                (author_side != place % 2).then(|| Subject::Block(block.header.hash()))
            }),
            Some(Message::Votes { votes, .. }) => {
                let latest = votes.iter().map(|sent| sent.vote.ballot.round).max();
                latest.filter(|round| *round >= self.victims[place].round).map(Subject::Votes)
            }
            _ => None,
        };
        let Some(subject) = subject else { return Some(parcel) };
        self.victims[place].held.push(Held { parcel, since_ms: now_ms, subject });
        None
    }

    /// What arrives in this turn. It does not wait for validators that are `down`.
    pub(crate) fn release(&mut self, now_ms: u64, archive: &Archive, down: &BitSet) -> Vec<Parcel> {
        let running = self.victims.iter().filter(|victim| !down.contains(victim.node));
        let slowest = running.map(|victim| victim.round).min().unwrap_or_default();
        let mut released = Vec::new();
        for victim in &mut self.victims {
            let overdue = |held: &Held| now_ms >= held.since_ms + self.longest_hold_ms;
            let harm = |held| {
                if overdue(held) { Some(0) } else { victim.harm(held, slowest, self.elected, &self.honest, archive) }
            };
            let harms = Vec::from_iter(victim.held.iter().map(harm));
            let Some(least) = harms.iter().flatten().copied().min() else {
                victim.settled_ms = now_ms + SETTLING_MS;
                continue;
            };
            if least == 0 || now_ms >= victim.settled_ms {
                victim.settled_ms = now_ms + SETTLING_MS;
                let mut harms = harms.into_iter();
                let chosen = victim.held.extract_if(.., |_| harms.next() == Some(Some(least)));
                released.extend(chosen.take(if least == 0 { usize::MAX } else { 1 }).map(|held| held.parcel));
            }
        }
        released
    }

    pub(crate) fn release_all(&mut self) -> Vec<Parcel> {
        self.victims.iter_mut().flat_map(|victim| victim.held.drain(..)).map(|held| held.parcel).collect()
    }
}
