//! The votes of one round, and how a vote's links are found among them.

use runoff_primitives::{Hash, PeerId, ValidatorIndex};
use smallvec::SmallVec;

use crate::BitSet;
use crate::checked::VoteRef;
use crate::rules::Position;
use crate::wire::{Opening, links_digest};

#[derive(Debug)]
pub(super) struct Held {
    pub(super) vote: VoteRef,
    /// Positions in the round before, once they match the digest.
    pub(super) links: Option<BitSet>,
    /// The hashes that it links, if a peer had to list them and some are still missing.
    pub(super) listed: Option<Vec<Hash>>,
    /// Whether its blocks are in the tree, and it went to be judged.
    pub(super) placed: bool,
    pub(super) from: Option<PeerId>,
    /// The voter on whose budget it was fetched, if it is over its own voter's allowance.
    pub(super) sponsor: Option<ValidatorIndex>,
}

#[derive(Debug, Default)]
pub(super) struct RoundVotes {
    /// Never reordered, since positions name votes in every machine and on disk.
    pub(super) votes: Vec<Held>,
    seats: Vec<SmallVec<[Position; 2]>>,
    /// Voters with any vote here.
    pub(super) voters: BitSet,
    pub(super) admissible: BitSet,
    pub(super) admissible_voters: BitSet,
    /// Opening votes whose links are not known.
    pub(super) unlinked: Vec<Position>,
    pub(super) unplaced: Vec<Position>,
    /// Votes that changed since the signing record was last written.
    pub(super) unrecorded: BitSet,
    /// The blocks that placed votes name.
    pub(super) blocks: Vec<Hash>,
}

impl RoundVotes {
    pub(super) fn push(&mut self, held: Held) -> Position {
        let (position, voter) = (self.votes.len(), held.vote.voter.get());
        self.seats.resize(self.seats.len().max(voter + 1), SmallVec::new());
        self.seats[voter].push(position);
        self.voters.insert(voter);
        self.unrecorded.insert(position);
        self.unplaced.push(position);
        if held.vote.opening().is_some() && held.links.is_none() {
            self.unlinked.push(position);
        }
        self.votes.push(held);
        position
    }

    /// One voter's votes, in the order in which they came.
    pub(super) fn seat(&self, voter: usize) -> impl DoubleEndedIterator<Item = (Position, &Held)> {
        self.seats.get(voter).into_iter().flatten().map(|position| (*position, &self.votes[*position]))
    }

    pub(super) fn find(&self, voter: usize, hash: Hash) -> Option<Position> {
        self.seat(voter).find(|(_, held)| held.vote.hash == hash).map(|(position, _)| position)
    }

    /// The votes here that `held`, a vote of the next round, links. None unless they match its digest.
    pub(super) fn resolve(&self, held: &Held, opening: &Opening) -> Option<BitSet> {
        if !opening.voters.is_subset(&self.voters) {
            return None;
        }
        let (mut links, mut hashes) = (BitSet::default(), Vec::with_capacity(opening.voters.len()));
        for (nth, voter) in opening.voters.iter().enumerate() {
            let (position, link) = self.seat(voter).find(|(_, link)| match (&held.listed, &held.vote.sent.filter) {
                (Some(listed), _) => listed.get(nth) == Some(&link.vote.hash),
                // The digest tells sooner than the filter whether the only candidate is the right one.
                _ if self.seats[voter].len() == 1 => true,
                (None, Some(filter)) => filter.may_contain(&link.vote.hash),
                // Its voter held just one vote from each of those it links, and that can only be an opening vote.
                (None, None) => link.vote.opening().is_some(),
            })?;
            links.insert(position);
            hashes.push(link.vote.hash);
        }
        (links_digest(&hashes) == opening.digest).then_some(links)
    }

    /// The hashes of the votes at `links`, in the order of their voters.
    pub(super) fn list(&self, links: &BitSet) -> Vec<Hash> {
        let mut votes = Vec::from_iter(links.iter().filter_map(|position| self.votes.get(position)));
        votes.sort_by_key(|held| held.vote.voter);
        votes.into_iter().map(|held| held.vote.hash).collect()
    }

    /// What a peer that lacks `voter` is sent: its first and last vote, admissible ones if there are any.
    pub(super) fn sample(&self, voter: usize) -> impl Iterator<Item = &VoteRef> {
        let choosy = self.admissible_voters.contains(voter);
        let mut votes = self.seat(voter).filter(move |(position, _)| !choosy || self.admissible.contains(*position));
        [votes.next(), votes.next_back()].into_iter().flatten().map(|(_, held)| &held.vote)
    }
}
