//! This validator's own votes: opening rounds, choosing blocks, extending.

mod conscience;
mod linking;

use std::collections::BTreeMap;
use std::sync::Arc;

use runoff_primitives::{Hash, Round, Slot, ValidatorIndex};

use self::conscience::Conscience;
use super::{blocks, coin, leader, votes};
use crate::checked::{CheckedVote, VoteRef};
use crate::crypto::{Coin, Signer};
use crate::record::{LinkedVote, Restored};
use crate::routing::VoterInput;
use crate::rules::{Graph, Node, Position, Rules};
use crate::tree::{BlockTree, Standing};
use crate::wire::{Ballot, Basis, Bloom, Opening, SentVote, links_digest};
use crate::{BitSet, Chain, Machine, Notice, Now, Outbox};

#[derive(Clone, Debug)]
pub(crate) enum Input {
    TreeChanged(Arc<BlockTree>),
    FloorRaised(Round),
    /// Windows are made of compliant votes, and links of admissible ones.
    VotesJudged {
        compliant: Vec<Node>,
        admissible: Vec<(Round, Position)>,
    },
    /// A block was accepted in this round.
    BlockAccepted(Round),
    CoinFlipped {
        round: Round,
        coin: Coin,
    },
    DoubleVoterFound(ValidatorIndex),
    /// Peers have said what they hold under this node's key.
    RecoveryEnded(Option<VoteRef>),
    /// A peer sent a vote under this node's key.
    OwnVoteSeen(VoteRef),
    VoteRecorded,
    ChooseParent(Slot),
    /// Sent to itself, so that it decides once on all the news that is queued.
    Decide,
}

#[derive(Debug, Default)]
struct Admitted {
    positions: BitSet,
    voters: BitSet,
}

/// Signs this validator's votes, and says on which block it should propose.
pub struct Voter {
    chain: Arc<Chain>,
    signer: Arc<dyn Signer>,
    conscience: Conscience,
    tree: Arc<BlockTree>,
    graph: Graph,
    admitted: BTreeMap<Round, Admitted>,
    double_voters: BitSet,
    coins: BTreeMap<Round, Coin>,
    accepted_in: Round,
    needed_bodies: Vec<Hash>,
    recording: bool,
    deciding: bool,
}

impl Voter {
    pub(crate) fn new(
        chain: &Arc<Chain>,
        signer: Arc<dyn Signer>,
        tree: Arc<BlockTree>,
        accepted_in: Round,
        restored: &Restored,
    ) -> Self {
        Self {
            chain: chain.clone(),
            signer,
            conscience: Conscience::new(restored.own_vote.as_ref().map(|own| own.vote.clone())),
            tree,
            graph: Graph::default(),
            admitted: BTreeMap::new(),
            double_voters: BitSet::default(),
            coins: BTreeMap::new(),
            accepted_in,
            needed_bodies: Vec::new(),
            recording: false,
            deciding: false,
        }
    }

    fn rules(&self) -> Rules<'_> {
        Rules {
            committee: self.chain.committee(),
            genesis: self.chain.genesis_hash(),
            tree: &self.tree,
            graph: &self.graph,
        }
    }

    /// Says whether a round that could be linked has changed.
    fn take_verdicts(&mut self, compliant: Vec<Node>, admissible: Vec<(Round, Position)>) -> bool {
        compliant.into_iter().for_each(|node| self.graph.insert(node));
        let mut linkable = false;
        for (round, position) in admissible {
            let Some(vote) = self.graph.get(round, position) else { continue };
            let admitted = self.admitted.entry(round).or_default();
            admitted.positions.insert(position);
            admitted.voters.insert(vote.voter.get());
            linkable |=
                round >= self.conscience.last_round() && admitted.voters.len() >= self.chain.committee().quorum();
        }
        linkable
    }

    fn has_valid_child(&self, block: Hash) -> bool {
        self.tree.children(block).any(|child| self.tree.standing(child) == Some(Standing::Valid))
    }

    fn decide(&mut self, now: Now, out: &mut Outbox) {
        if self.recording || !self.conscience.may_sign() {
            return;
        }
        let mut needed = Vec::new();
        // With nothing to accept, rounds rest.
        if self.has_valid_child(self.tree.accepted.hash)
            && let Some((own, in_fallback)) = self.open(&mut needed, out).or_else(|| Some((self.extend()?, false)))
        {
            let vote = &own.vote;
            let last = self.conscience.last_vote().filter(|last| self.tree.header(last.block).is_some());
            let switched = last.is_some_and(|last| self.tree.conflict(last.block, vote.block));
            let extension = vote.opening().is_none();
            out.notice(Notice::Voted { round: vote.round, block: vote.block, extension, in_fallback, switched });
            self.conscience.note_signed(vote);
            self.recording = true;
            out.send(votes::Input::RecordOwnVote { own: Box::new(own), tree: self.tree.clone() });
        }
        needed.sort();
        needed.dedup();
        let slot = self.chain.params().slot_at(now.unix_ms);
        if needed.iter().filter_map(|block| self.tree.header(*block)).any(|header| header.slot > slot) {
            out.send(blocks::Input::BlocksAttested(self.attested_and_unchecked()));
        }
        if needed != self.needed_bodies {
            self.needed_bodies = needed.clone();
            out.send(blocks::Input::FetchBodies(needed));
        }
    }

    /// The blocks that an honest validator has validated and this one has not.
    fn attested_and_unchecked(&self) -> Vec<Hash> {
        let place = |block| {
            let header = self.tree.header(block).filter(|_| self.tree.standing(block) == Some(Standing::Unchecked))?;
            Some((header.height(), block, header.parent()))
        };
        let mut support = BTreeMap::<_, BitSet>::new();
        for (place, voter) in self.graph.all().filter_map(|vote| Some((place(vote.block)?, vote.voter))) {
            support.entry(place).or_default().insert(voter.get());
        }
        let mut attested = Vec::new();
        while let Some(((_, block, parent), voters)) = support.pop_last() {
            attested.extend((voters.len() > self.chain.committee().faulty()).then_some(block));
            if let Some(parent) = place(parent) {
                support.entry(parent).or_default().add_all(&voters);
            }
        }
        attested
    }

    /// The vote that opens the next round, if there can be one yet, and whether it is in fallback.
    fn open(&self, needed: &mut Vec<Hash>, out: &mut Outbox) -> Option<(LinkedVote, bool)> {
        let committee = self.chain.committee();
        let (linked_round, links) = self.best_links(self.conscience.last_round(), needed)?;
        let round = linked_round.next();
        let mut linked = Vec::from_iter(self.graph.nodes(linked_round, &links));
        linked.sort_by_key(|link| link.voter);

        // These links may prove a block that the acceptance engine has yet to announce. A round opened for
        // nothing would be under way when the next block comes, and delay it.
        let proven = self.tree.deepest(linked.iter().filter_map(|link| link.certifies), committee.quorum());
        if proven.is_some_and(|block| self.tree.within(block, self.tree.accepted.hash) && !self.has_valid_child(block))
        {
            return None;
        }
        let grounds = self.rules().grounds(round, &links).ok()?;
        let coin = grounds.needs_coin().then(|| self.coins.get(&round).copied());
        if coin == Some(None) {
            out.send(coin::Input::FlipCoin(round));
            return None;
        }
        let coin = coin.flatten();
        let elected = coin.map(|coin| self.chain.elected_by(&coin));
        let block = grounds.choose(elected);
        if !self.tree.counts_as_validated(block) {
            needed.push(block);
            return None;
        }
        assert_eq!(grounds.check(block, grounds.certifies, elected), Ok(()), "an honest choice is compliant");

        let hashes = Vec::from_iter(linked.iter().map(|link| link.hash));
        let opening = Opening {
            voters: linked.iter().map(|link| link.voter.get()).collect(),
            digest: links_digest(&hashes),
            certifies: grounds.certifies,
            stalled: round.since(self.accepted_in) > committee.window(),
            coin,
        };
        let held = self.graph.round(linked_round).filter(|vote| opening.voters.contains(vote.voter.get())).count();
        let ambiguous = held > linked.len() || linked.iter().any(|link| self.double_voters.contains(link.voter.get()));
        let vote = self.sign(round, block, Basis::Opening(opening), ambiguous.then(|| Bloom::of(&hashes)));
        let in_fallback = grounds.in_fallback;
        Some((LinkedVote { vote, links: Some(links) }, in_fallback))
    }

    fn extend(&self) -> Option<LinkedVote> {
        let last = self.conscience.extendable().filter(|last| last.round >= self.graph.floor())?;
        let block = self.tree.best_valid_leaf(last.block);
        let is_news = block != last.block && self.tree.height(block) > Some(self.tree.accepted.height());
        let basis = Basis::Extension(last.opening_hash());
        is_news.then(|| LinkedVote { vote: self.sign(last.round, block, basis, None), links: None })
    }

    fn sign(&self, round: Round, block: Hash, basis: Basis, filter: Option<Bloom>) -> VoteRef {
        let genesis = self.chain.genesis_hash();
        let vote = Ballot { voter: self.signer.index(), round, block, basis }.sign(genesis, &*self.signer);
        CheckedVote::trusted(SentVote { vote, filter }, genesis)
    }

    /// The block that this node would vote for now, as far as a block of `slot` can be built on it.
    fn choose_parent(&self, slot: Slot) -> Option<leader::Input> {
        let (tree, accepted) = (&self.tree, &self.tree.accepted);
        let usable = |block: &Hash| tree.is_executed_tip(*block) && tree.within(*block, accepted.hash);
        let choice = self.best_links(Round(0), &mut Vec::new()).and_then(|(round, links)| {
            let grounds = self.rules().grounds(round.next(), &links).ok()?;
            let coin = self.coins.get(&round.next()).filter(|_| grounds.needs_coin());
            Some(grounds.choose(coin.map(|coin| self.chain.elected_by(coin))))
        });
        let tip = choice.filter(usable).unwrap_or_else(|| tree.best_valid_leaf(accepted.hash));
        let parent = tree.ancestry(tip).find(|header| header.slot < slot).filter(|header| usable(&header.hash))?;
        let room = parent.height().since(accepted.height()) < u64::from(self.chain.params().max_unaccepted);
        room.then_some(leader::Input::ParentChosen { slot, parent: parent.hash, parent_slot: parent.slot })
    }
}

impl Machine for Voter {
    const NAME: &str = "Voter";
    type Input = VoterInput;

    fn handle(&mut self, now: Now, input: Self::Input, out: &mut Outbox) {
        match input.0 {
            Input::Decide => {
                self.deciding = false;
                return self.decide(now, out);
            }
            Input::ChooseParent(slot) => {
                let chosen = self.conscience.may_sign().then(|| self.choose_parent(slot)).flatten();
                return chosen.into_iter().for_each(|chosen| out.send(chosen));
            }
            Input::OwnVoteSeen(vote) => {
                if self.conscience.finds_twin(&vote) {
                    out.notice(Notice::SigningStopped { round: vote.round });
                }
                return;
            }
            Input::FloorRaised(floor) => {
                self.graph.prune(floor);
                self.conscience.prune(floor);
                self.admitted = self.admitted.split_off(&floor);
                self.coins = self.coins.split_off(&floor);
                return;
            }
            Input::BlockAccepted(round) => self.accepted_in = self.accepted_in.max(round),
            Input::DoubleVoterFound(voter) => _ = self.double_voters.insert(voter.get()),
            Input::VotesJudged { compliant, admissible } => {
                if !self.take_verdicts(compliant, admissible) {
                    return;
                }
            }
            Input::TreeChanged(tree) => self.tree = tree,
            Input::CoinFlipped { round, coin } => _ = self.coins.insert(round, coin),
            Input::RecoveryEnded(vote) => self.conscience.adopt(vote),
            Input::VoteRecorded => self.recording = false,
        }
        if !std::mem::replace(&mut self.deciding, true) {
            out.send(Input::Decide);
        }
    }
}
