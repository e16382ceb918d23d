//! Votes, their links, what is missing under them, double votes, and pruning.

mod held;
mod intake;
mod offences;
mod placing;
mod repair;

use std::collections::{BTreeMap, BTreeSet};
use std::sync::Arc;

use runoff_primitives::{Hash, Height, PeerId, Round, ValidatorIndex};

use self::held::RoundVotes;
use super::peers::{self, Progress};
use super::{blocks, voter};
use crate::budget::Budget;
use crate::checked::VoteRef;
use crate::record::{LinkedVote, Restored};
use crate::retry::{Retries, Urgency};
use crate::routing::VoteGraphInput;
use crate::rules::Position;
use crate::tree::BlockTree;
use crate::wire::{Delivery, Message, VoteId};
use crate::{BitSet, Chain, Envelope, Machine, Now, Offence, Outbox, RecordWrite, StoreRequest};

/// The tree is pruned each time the floor of the rounds, or the committed height, has risen this far.
const PRUNE_TREE_EVERY: u64 = 8;

#[derive(Clone, Debug)]
pub(crate) enum Input {
    TreeChanged(Arc<BlockTree>),
    VotesReceived {
        peer: PeerId,
        delivery: Delivery,
        votes: Vec<VoteRef>,
    },
    LinksReceived {
        vote: VoteId,
        links: Vec<Hash>,
    },
    VotesAdmitted(Vec<(Round, Position)>),
    /// Make this node's new vote durable, with all that others need to judge it, and only then let it out.
    /// `tree` is the one that it was chosen from.
    RecordOwnVote {
        own: Box<LinkedVote>,
        tree: Arc<BlockTree>,
    },
    OwnVoteRecorded(Box<LinkedVote>),
    OffenceFound(Box<Offence>),
    ServeRound {
        peer: PeerId,
        round: Round,
        have: BitSet,
    },
    ServeVotes {
        peer: PeerId,
        votes: Vec<VoteId>,
    },
    ServeLinks {
        peer: PeerId,
        vote: VoteId,
    },
}

/// Holds the votes of the last 4W rounds, finds their links, and fetches what they need.
pub struct VoteGraph {
    chain: Arc<Chain>,
    tree: Arc<BlockTree>,
    rounds: BTreeMap<Round, RoundVotes>,
    /// The highest round with admissible votes of q voters.
    quorum: Round,
    /// The highest round in which each validator is known to have signed.
    signed: Vec<Round>,
    /// The highest round that more than f validators have reached, so an honest one too.
    frontier: Round,
    floor: Round,
    /// Each validator's votes that came within its allowance.
    unasked: Vec<usize>,
    /// Votes over their voter's allowance that each validator's votes made this node fetch.
    fetched: Vec<usize>,
    budget: Budget,
    repair: repair::Repair,
    retries: Retries<repair::Missing>,
    offences: offences::Offences,
    /// The prunings of the tree asked for so far. No vote is placed until the last has happened.
    prunings: u64,
    pruned_at: (Round, Height),
    recorded_headers: BTreeSet<Hash>,
    reported: Progress,
}

impl VoteGraph {
    pub(crate) fn new(chain: &Arc<Chain>, tree: Arc<BlockTree>, restored: Restored, out: &mut Outbox) -> Self {
        let size = chain.committee().size();
        let mut graph = Self {
            chain: chain.clone(),
            tree,
            rounds: BTreeMap::new(),
            quorum: Round(0),
            signed: vec![Round(0); size],
            frontier: Round(0),
            floor: restored.floor,
            unasked: vec![0; size],
            fetched: vec![0; size],
            budget: Budget::new(2 * size + 32),
            repair: repair::Repair::default(),
            retries: Retries::new(chain),
            offences: offences::Offences::default(),
            prunings: 0,
            pruned_at: Default::default(),
            recorded_headers: restored.headers.iter().map(|header| header.hash).collect(),
            reported: Progress::default(),
        };
        if graph.floor > Round(0) {
            out.floor_raised(graph.floor);
        }
        for offence in restored.offences {
            graph.offences.restore(offence, out);
        }
        graph.note_signed(restored.votes.iter().chain(&restored.own_vote).map(|row| &row.vote));
        for LinkedVote { vote, links } in restored.votes {
            graph.hold(vote, links, None, None, out);
        }
        graph.rounds.values_mut().for_each(|round| round.unrecorded = BitSet::default());
        if let Some(own) = restored.own_vote {
            graph.hold_own(own, out);
        }
        // The block pool drops headers that no vote is known to name, and this node may be their only holder.
        graph.advance(&graph.rounds.keys().copied().collect(), out);
        graph.want_headers(graph.survey().1, out);
        graph.raise_floor(out);
        graph
    }

    /// The highest round that has a quorum here, or is known to have one at some honest node.
    fn current_round(&self) -> Round {
        self.quorum.max(self.frontier.minus(1))
    }

    fn raise_floor(&mut self, out: &mut Outbox) {
        let floor = self.current_round().minus(4 * self.chain.committee().window());
        if floor > self.floor {
            let kept = self.rounds.split_off(&floor);
            let dropped = std::mem::replace(&mut self.rounds, kept).into_values().flat_map(|round| round.votes);
            dropped.for_each(|held| self.account(&held).into_iter().for_each(|count| *count -= 1));
            self.floor = floor;
            out.floor_raised(floor);
        }
        let (floor, committed) = (self.floor, self.tree.committed().height());
        if floor.since(self.pruned_at.0).max(committed.since(self.pruned_at.1)) >= PRUNE_TREE_EVERY {
            self.pruned_at = (floor, committed);
            self.prunings += 1;
            out.send(blocks::Input::Prune(self.rounds.values().flat_map(|round| &round.blocks).copied().collect()));
        }
    }

    fn votes_admitted(&mut self, admitted: Vec<(Round, Position)>, out: &mut Outbox) {
        let before = self.quorum;
        for (round, position) in admitted {
            let Some(votes) = self.rounds.get_mut(&round) else { continue };
            votes.admissible.insert(position);
            votes.admissible_voters.insert(votes.votes[position].vote.voter.get());
            if votes.admissible_voters.len() >= self.chain.committee().quorum() {
                self.quorum = self.quorum.max(round);
            }
        }
        if self.quorum > before {
            out.quorum_formed(self.quorum);
            self.raise_floor(out);
        }
    }

    /// Writes the vote together with every vote and header that is held and not yet written. That is more than
    /// its graph, but each is written only once, and a restart finds all at the positions that they had.
    fn record_own_vote(&mut self, own: Box<LinkedVote>, chosen_from: &BlockTree, out: &mut Outbox) {
        // Its block may die before the vote is placed, and this node may be the only one that holds the header.
        self.rounds.entry(own.vote.round).or_default().blocks.extend(own.vote.named_blocks());
        if chosen_from.prunings != self.prunings {
            out.send(blocks::Input::KeepHeaders(chosen_from.headers().cloned().collect()));
        }
        let mut write = RecordWrite::default();
        write.own_vote(&own);
        write.remove_votes_below(self.floor);
        for round in self.rounds.values_mut() {
            for position in std::mem::take(&mut round.unrecorded).iter() {
                write.vote(position, &round.votes[position].vote, &round.votes[position].links);
            }
        }
        let trees = [&*self.tree, chosen_from];
        for gone in self.recorded_headers.extract_if(.., |hash| trees.iter().all(|tree| tree.header(*hash).is_none())) {
            write.remove_header(gone);
        }
        for header in
            trees.into_iter().flat_map(BlockTree::headers).filter(|header| self.recorded_headers.insert(header.hash))
        {
            write.header(header);
        }
        let then = Some(Box::new(Input::OwnVoteRecorded(own).into()));
        out.send(Envelope::Store(StoreRequest::WriteRecord { write, then }));
    }

    fn find(&self, id: VoteId) -> Option<&held::Held> {
        let round = self.rounds.get(&id.round)?;
        round.find(id.voter.get(), id.hash).map(|position| &round.votes[position])
    }

    fn serve_round(&self, peer: PeerId, round: Round, have: &BitSet, out: &mut Outbox) {
        let Some(votes) = self.rounds.get(&round) else { return };
        let lacking = votes.voters.iter().filter(|voter| !have.contains(*voter));
        out.transmit_votes(&[peer], Delivery::Reply, &Vec::from_iter(lacking.flat_map(|v| votes.sample(v)).cloned()));
    }

    fn serve_links(&self, peer: PeerId, vote: VoteId, out: &mut Outbox) {
        let links = self.find(vote).and_then(|held| held.links.as_ref());
        if let Some((links, below)) = links.zip(self.rounds.get(&vote.round.minus(1))) {
            out.transmit(vec![peer], &Message::Links { vote, links: below.list(links) });
        }
    }

    fn report_progress(&mut self, out: &mut Outbox) {
        let voters = |round| self.rounds.get(&round).map(|votes| votes.admissible_voters.clone()).unwrap_or_default();
        let progress = Progress { quorum: self.quorum, voters: [self.quorum, self.quorum.next()].map(voters) };
        if progress != self.reported {
            self.reported = progress.clone();
            out.send(peers::Input::ProgressMade(Box::new(progress)));
        }
    }

    fn sponsor_has_room(&mut self, sponsor: ValidatorIndex) -> bool {
        self.budget.has_room(self.fetched[sponsor.get()])
    }
}

impl Machine for VoteGraph {
    const NAME: &str = "VoteGraph";
    type Input = VoteGraphInput;

    fn handle(&mut self, now: Now, input: Self::Input, out: &mut Outbox) {
        match input.0 {
            Input::TreeChanged(tree) => {
                self.tree = tree;
                let waiting = self.rounds.iter().filter(|(_, votes)| !votes.unplaced.is_empty());
                self.advance(&waiting.map(|(round, _)| *round).collect(), out);
                self.raise_floor(out);
            }
            Input::VotesReceived { peer, delivery, votes } => {
                if self.take_votes(peer, delivery, votes, out) && delivery == Delivery::Reply {
                    self.repair(now, Urgency::AskNow, out);
                }
            }
            Input::LinksReceived { vote, links } => {
                if self.take_links(vote, links, out) {
                    self.repair(now, Urgency::AskNow, out);
                }
            }
            Input::VotesAdmitted(admitted) => self.votes_admitted(admitted, out),
            Input::RecordOwnVote { own, tree } => self.record_own_vote(own, &tree, out),
            Input::OwnVoteRecorded(own) => {
                let round = own.vote.round;
                out.send(peers::Input::SpreadOwnVote(own.vote.clone()));
                self.note_signed([&own.vote].into_iter());
                self.hold_own(*own, out);
                self.advance(&BTreeSet::from([round]), out);
                out.send(voter::Input::VoteRecorded);
            }
            Input::OffenceFound(offence) => self.offences.report(*offence, out),
            Input::ServeRound { peer, round, have } => self.serve_round(peer, round, &have, out),
            Input::ServeVotes { peer, votes } => {
                let found = votes.into_iter().filter_map(|id| self.find(id)).map(|held| held.vote.clone());
                out.transmit_votes(&[peer], Delivery::Reply, &Vec::from_iter(found));
            }
            Input::ServeLinks { peer, vote } => self.serve_links(peer, vote, out),
        }
    }

    fn tick(&mut self, now: Now, out: &mut Outbox) -> Option<u64> {
        self.review_budget(now);
        self.repair(now, Urgency::MayBeOnItsWay, out);
        self.report_progress(out);
        Some(self.chain.patience_ms())
    }
}
