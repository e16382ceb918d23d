//! Finality proofs and the accepted chain.

use std::collections::BTreeMap;
use std::sync::Arc;

use parity_scale_codec::Encode;
use runoff_primitives::{Hash, Height, PeerId, Round};

use super::{blocks, peers, voter};
use crate::budget::Budget;
use crate::checked::VoteRef;
use crate::routing::AcceptanceEngineInput;
use crate::rules::Tally;
use crate::tree::BlockTree;
use crate::wire::MAX_HEADERS;
use crate::{BitSet, Chain, FinalityProof, Machine, Notice, Now, Outbox};

/// How far above the committed block a peer's proof may be, since every block in between is held at once. A node asks
/// while it is less than one step ahead of its disk, and an honest answer goes one step further.
const PROOF_REACH: usize = 2 * MAX_HEADERS;
/// The headers between a proof's block and those that its votes certify. With the votes, that fits in any message.
const MAX_BRANCH_BYTES: usize = 1 << 20;

#[derive(Clone, Debug)]
pub(crate) enum Input {
    TreeChanged(Arc<BlockTree>),
    FloorRaised(Round),
    /// Votes that certify a block in the tree. Admissible or not, a signature counts.
    CountVotes(Vec<VoteRef>),
    /// A proof that was verified.
    ProofReceived {
        peer: PeerId,
        proof: Box<FinalityProof>,
    },
}

/// Accepts a block when a quorum certifies it in one round, or a peer proves that one did.
pub struct AcceptanceEngine {
    chain: Arc<Chain>,
    tree: Arc<BlockTree>,
    accepted: Height,
    tally: Tally,
    certifiers: BTreeMap<Round, Vec<VoteRef>>,
    reach: Budget,
    accepted_at_last_tick: Height,
}

impl AcceptanceEngine {
    pub(crate) fn new(chain: &Arc<Chain>, tree: Arc<BlockTree>) -> Self {
        let accepted = tree.committed().height();
        Self {
            chain: chain.clone(),
            tree,
            accepted,
            tally: Tally::default(),
            certifiers: BTreeMap::new(),
            reach: Budget::new(PROOF_REACH),
            accepted_at_last_tick: accepted,
        }
    }

    fn count(&mut self, vote: VoteRef, out: &mut Outbox) {
        let is_news = |block: &Hash| self.tree.height(*block).is_some_and(|height| height > self.accepted);
        let Some(certifies) = vote.certifies().filter(is_news) else { return };
        let (round, voter) = (vote.round, vote.voter);
        self.certifiers.entry(round).or_default().push(vote);
        let accepted = self.tally.add(self.chain.committee(), &self.tree, (round, voter), certifies, self.accepted);
        if let Some(proof) = accepted.and_then(|block| self.proof(round, block)) {
            self.accept(Box::new(proof), None, out);
        }
    }

    /// The proof by the quorum that certifies nearest to `block`. Liars may certify the ends of long branches, and if
    /// it takes too many of those there is none yet: honest votes will follow.
    fn proof(&self, round: Round, block: Hash) -> Option<FinalityProof> {
        let certifiers = self.certifiers.get(&round)?.iter().filter_map(|vote| Some((vote.certifies()?, vote)));
        let mut certifiers = Vec::from_iter(certifiers.filter(|(certifies, _)| self.tree.within(*certifies, block)));
        certifiers.sort_by_key(|(certifies, _)| self.tree.height(*certifies));
        let mut voters = BitSet::default();
        certifiers.retain(|(_, vote)| voters.insert(vote.voter.get()));
        certifiers.truncate(self.chain.committee().quorum());
        certifiers.sort_by_key(|(_, vote)| vote.voter);

        let branches = certifiers.iter().map(|(certifies, _)| self.tree.ancestry(*certifies));
        let between = branches.flat_map(|branch| branch.take_while(|header| header.hash != block));
        let descendants = BTreeMap::from_iter(between.map(|header| ((header.height(), header.hash), &header.header)));
        let bytes: usize = descendants.values().map(|header| header.encoded_size()).sum();
        let header = self.tree.header(block).filter(|_| bytes <= MAX_BRANCH_BYTES)?;
        Some(FinalityProof {
            header: header.header.clone(),
            descendants: descendants.into_values().cloned().collect(),
            votes: certifiers.into_iter().map(|(_, vote)| vote.sent.vote.clone()).collect(),
        })
    }

    fn accept(&mut self, proof: Box<FinalityProof>, from: Option<PeerId>, out: &mut Outbox) {
        self.accepted = proof.header.number;
        out.notice(Notice::Accepted { hash: proof.header.hash(), height: self.accepted });
        out.send(peers::Input::BlockAccepted(self.accepted));
        out.send(voter::Input::BlockAccepted(proof.round()));
        out.send(blocks::Input::BlockAccepted { proof, from });
    }
}

impl Machine for AcceptanceEngine {
    const NAME: &str = "AcceptanceEngine";
    type Input = AcceptanceEngineInput;

    fn handle(&mut self, _now: Now, input: Self::Input, out: &mut Outbox) {
        match input.0 {
            Input::TreeChanged(tree) => self.tree = tree,
            Input::FloorRaised(floor) => {
                self.tally.prune(floor);
                self.certifiers = self.certifiers.split_off(&floor);
            }
            Input::CountVotes(votes) => votes.into_iter().for_each(|vote| self.count(vote, out)),
            Input::ProofReceived { peer, proof } => {
                let gap = proof.header.number.since(self.tree.committed().height());
                if proof.header.number > self.accepted && self.reach.has_room(gap.try_into().unwrap_or(usize::MAX)) {
                    self.accept(proof, Some(peer), out);
                }
            }
        }
    }

    fn tick(&mut self, _now: Now, _out: &mut Outbox) -> Option<u64> {
        let unmoved = std::mem::replace(&mut self.accepted_at_last_tick, self.accepted) == self.accepted;
        // A node that still has accepted blocks to execute is busy, and needs no further proof yet.
        let stuck = unmoved && self.accepted == self.tree.committed().height();
        self.reach.review(stuck, 0);
        Some(self.chain.retry_ms())
    }
}
