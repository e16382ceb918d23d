//! Every block and vote of a run. The checks, the liars and the hostile scheduler see all of it; honest nodes none.

use std::collections::BTreeMap;

use runoff_consensus::wire::{SentVote, VoteId, links_digest};
use runoff_primitives::{Block, Body, Hash, Header, Round, ValidatorIndex};

use crate::execution::executes;

/// How many choices of links are tried against a digest.
const GUESSES: usize = 64;

pub(crate) struct Known {
    pub(crate) hash: Hash,
    pub(crate) block: Block,
    /// Whether it and all its ancestors execute.
    pub(crate) valid: bool,
    pub(crate) made_ms: u64,
    parent: Option<usize>,
}

pub(crate) struct Archive {
    genesis: Hash,
    /// In the order in which they were made.
    pub(crate) blocks: Vec<Known>,
    places: BTreeMap<Hash, usize>,
    votes: BTreeMap<VoteId, SentVote>,
}

impl Archive {
    pub(crate) fn new(genesis: &Header) -> Self {
        let (hash, block) = (genesis.hash(), Block { header: genesis.clone(), body: Body::default() });
        let blocks = vec![Known { hash, block, valid: true, made_ms: 0, parent: None }];
        Self { genesis: hash, blocks, places: BTreeMap::from([(hash, 0)]), votes: BTreeMap::new() }
    }

    /// Takes a sealed block whose parent is here.
    pub(crate) fn add_block(&mut self, block: &Block, now_ms: u64) -> Hash {
        let hash = block.header.hash();
        if !self.places.contains_key(&hash) {
            let place = self.places[&block.header.parent_hash];
            let parent = &self.blocks[place];
            let valid = parent.valid && executes(&parent.block.header, block);
            self.places.insert(hash, self.blocks.len());
            self.blocks.push(Known { hash, block: block.clone(), valid, made_ms: now_ms, parent: Some(place) });
        }
        hash
    }

    pub(crate) fn block(&self, hash: Hash) -> Option<&Known> {
        self.places.get(&hash).map(|place| &self.blocks[*place])
    }

    /// The block, its parent, and so on down to genesis.
    pub(crate) fn ancestry(&self, hash: Hash) -> impl Iterator<Item = &Known> {
        std::iter::successors(self.block(hash), |known| known.parent.map(|place| &self.blocks[place]))
    }

    /// Whether both are known, and neither descends from the other.
    pub(crate) fn conflict(&self, a: Hash, b: Hash) -> bool {
        let Some((first, second)) = self.block(a).zip(self.block(b)) else { return false };
        let height = first.block.header.number.min(second.block.header.number);
        let foot = |hash| self.ancestry(hash).find(|known| known.block.header.number == height).map(|known| known.hash);
        foot(a) != foot(b)
    }

    pub(crate) fn id(&self, sent: &SentVote) -> VoteId {
        let ballot = &sent.vote.ballot;
        VoteId { round: ballot.round, voter: ballot.voter, hash: ballot.hash(self.genesis) }
    }

    /// Says whether the vote is new.
    pub(crate) fn add_vote(&mut self, sent: &SentVote) -> bool {
        let before = self.votes.len();
        self.votes.entry(self.id(sent)).or_insert_with(|| sent.clone());
        self.votes.len() > before
    }

    pub(crate) fn vote(&self, id: VoteId) -> Option<&SentVote> {
        self.votes.get(&id)
    }

    /// One voter's votes in one round.
    pub(crate) fn seat(&self, round: Round, voter: ValidatorIndex) -> impl Iterator<Item = (Hash, &SentVote)> {
        let id = |byte| VoteId { round, voter, hash: Hash([byte; 32]) };
        self.votes.range(id(0)..=id(u8::MAX)).map(|(id, sent)| (id.hash, sent))
    }

    /// The hashes that `sent` links, if a few guesses find them.
    pub(crate) fn links(&self, sent: &SentVote) -> Option<Vec<Hash>> {
        let (opening, below) = (sent.vote.ballot.opening()?, sent.vote.ballot.round.minus(1));
        let may_be_linked = |(hash, link): &(Hash, &SentVote)| match &sent.filter {
            Some(filter) => filter.may_contain(hash),
            None => link.vote.ballot.opening().is_some(),
        };
        let seats = Vec::from_iter(opening.voters.iter().map(|voter| {
            Vec::from_iter(self.seat(below, ValidatorIndex(voter as u16)).filter(may_be_linked).map(|(hash, _)| hash))
        }));
        let choices = seats.iter().fold(1, |choices, seat| (choices * seat.len()).min(GUESSES));
        let guesses = (0..choices).map(|mut choice| {
            Vec::from_iter(seats.iter().map(|seat| {
                let link = seat[choice % seat.len()];
                choice /= seat.len();
                link
            }))
        });
        guesses.into_iter().find(|links| links_digest(links) == opening.digest)
    }
}
