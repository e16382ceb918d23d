//! Verdicts on a vote graph that is written out by name, from the same code that judges a running chain.

use std::collections::BTreeMap;
use std::sync::Arc;

use parity_scale_codec::Encode;
use runoff_primitives::{Hash, Header, Height, Round, Slot, ValidatorIndex, sha256};
use serde::de::IgnoredAny;
use serde::{Deserialize, Serialize};

use crate::checked::{CheckedHeader, HeaderRef};
use crate::rules::{Node, Position, Tally};
use crate::tree::BlockTree;
use crate::{BitSet, Committee, ComplianceValidator};

/// The name of the genesis block.
pub const GENESIS: &str = "G";

/// A vote graph. Every block counts as valid and held, and every vote as signed and as carrying its coin.
#[derive(Clone, Debug, Default, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Case {
    /// N.
    pub validators: usize,
    /// Each block's name, and its parent's.
    pub blocks: BTreeMap<String, String>,
    /// The validator that each round's coin elects.
    #[serde(default)]
    pub coins: BTreeMap<Round, ValidatorIndex>,
    /// The votes, each after those that it links or extends.
    pub votes: Vec<CaseVote>,
    /// A case file may hold the right verdict, which is never read.
    #[serde(default)]
    pub expect: IgnoredAny,
}

/// One vote of a [`Case`]. It need not be well formed.
#[derive(Clone, Debug, Default, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct CaseVote {
    /// Its name.
    pub id: String,
    /// Who votes.
    pub voter: ValidatorIndex,
    /// In which round.
    pub round: Round,
    /// For which block.
    pub block: String,
    /// The votes that it links.
    #[serde(default)]
    pub links: Vec<String>,
    /// The opening vote that it extends.
    pub extends: Option<String>,
    /// The block that it certifies.
    pub certifies: Option<String>,
    /// Whether it says `stalled`.
    #[serde(default)]
    pub stalled: bool,
}

/// What the rules make of a [`Case`].
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Verdict {
    /// The admissible votes, in the order of the case.
    pub admissible: Vec<String>,
    /// The highest accepted block.
    pub accepted: String,
}

/// Why a [`Case`] is not a vote graph at all.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
#[allow(missing_docs, reason = "each message says it")]
pub enum CaseError {
    #[error("validators: {0} is not from 1 to {max}", max = crate::MAX_VALIDATORS)]
    Validators(usize),
    #[error("block {0:?} does not descend from genesis, which is \"G\"")]
    Detached(String),
    #[error("vote {vote:?} names the block {block:?}, which is not listed")]
    UnknownBlock { vote: String, block: String },
    #[error("vote {vote:?} refers to {other:?}, which is not an earlier vote")]
    UnknownVote { vote: String, other: String },
    #[error("vote {vote:?} is by voter {voter}, who is not a validator")]
    UnknownVoter { vote: String, voter: ValidatorIndex },
    #[error("two votes are named {0:?}")]
    RepeatedId(String),
}

pub(crate) fn block_hash(name: &str) -> Hash {
    sha256(&[name.as_bytes()])
}

fn header(name: &str, parent: Hash, height: Height) -> HeaderRef {
    let header = Header { parent_hash: parent, number: height, ..Header::genesis(Hash::default(), Hash::default()) };
    Arc::new(CheckedHeader { hash: block_hash(name), slot: Slot(height.0), author: None, header })
}

impl Case {
    /// Judges every vote, and finds the highest accepted block.
    pub fn judge(&self) -> Result<Verdict, CaseError> {
        self.judge_in_order(0..self.votes.len())
    }

    /// As [`Self::judge`], with the votes arriving in `order`, which must not matter.
    pub(crate) fn judge_in_order(&self, order: impl Iterator<Item = usize>) -> Result<Verdict, CaseError> {
        let committee = Committee::new(self.validators).ok_or(CaseError::Validators(self.validators))?;
        let tree = Arc::new(self.tree()?);
        let (places, nodes) = self.nodes(committee, &tree)?;
        let mut validator = ComplianceValidator::new(committee, block_hash(GENESIS), tree.clone());
        let mut admissible: BTreeMap<Round, BitSet> = BTreeMap::new();
        let (mut tally, mut accepted) = (Tally::default(), tree.root().clone());
        for (vote, node) in order.filter_map(|index| self.votes.get(index).zip(nodes.get(index))) {
            for (round, position) in validator.judge(Vec::from_iter(node.clone())).admissible {
                admissible.entry(round).or_default().insert(position);
            }
            if let Some(certifies) = vote.certifies.as_ref().filter(|_| vote.extends.is_none()) {
                let seat = (vote.round, vote.voter);
                let higher = tally.add(committee, &tree, seat, block_hash(certifies), accepted.height());
                accepted = higher.and_then(|block| tree.header(block)).unwrap_or(&accepted).clone();
            }
        }
        let admitted = |(vote, position): &(&CaseVote, Position)| {
            admissible.get(&vote.round).is_some_and(|round| round.contains(*position))
        };
        Ok(Verdict {
            admissible: self.votes.iter().zip(places).filter(admitted).map(|(vote, _)| vote.id.clone()).collect(),
            accepted: self.blocks.keys().find(|name| block_hash(name) == accepted.hash).map_or(GENESIS, |n| n).into(),
        })
    }

    pub(crate) fn tree(&self) -> Result<BlockTree, CaseError> {
        let mut children: BTreeMap<&str, Vec<&str>> = BTreeMap::new();
        for (name, parent) in self.blocks.iter().filter(|(name, _)| *name != GENESIS) {
            children.entry(parent).or_default().push(name);
        }
        let mut tree = BlockTree::new(header(GENESIS, Hash::default(), Height(0)));
        let mut parents = vec![(GENESIS, Height(0))];
        while let Some((parent, height)) = parents.pop() {
            for name in children.remove(parent).unwrap_or_default() {
                tree.attach(&header(name, block_hash(parent), height.next()));
                parents.push((name, height.next()));
            }
        }
        children.into_values().flatten().next().map_or(Ok(tree), |name| Err(CaseError::Detached(name.into())))
    }

    /// Each vote's position in its round, and its node. A vote that is not well formed has none: on the wire it
    /// would be refused or its links never found, and so nothing whose window holds it can be judged compliant.
    pub(crate) fn nodes(
        &self,
        committee: Committee,
        tree: &BlockTree,
    ) -> Result<(Vec<Position>, Vec<Option<Node>>), CaseError> {
        let mut indices: BTreeMap<&str, usize> = BTreeMap::new();
        let mut taken: BTreeMap<Round, Position> = BTreeMap::new();
        let (mut places, mut nodes) = (Vec::new(), Vec::<Option<Node>>::new());
        for (index, vote) in self.votes.iter().enumerate() {
            let id = || vote.id.clone();
            let earlier = |other: &String| {
                indices
                    .get(&**other)
                    .copied()
                    .ok_or_else(|| CaseError::UnknownVote { vote: id(), other: other.clone() })
            };
            let known = |block: &String| match tree.header(block_hash(block)) {
                Some(header) => Ok(header.hash),
                None => Err(CaseError::UnknownBlock { vote: id(), block: block.clone() }),
            };
            if !committee.contains(vote.voter) {
                return Err(CaseError::UnknownVoter { vote: id(), voter: vote.voter });
            }
            let links = vote.links.iter().map(earlier).collect::<Result<Vec<_>, _>>()?;
            let position = *taken.entry(vote.round).and_modify(|last| *last += 1).or_default();
            let node = Node {
                hash: sha256(&[&vote.id.encode()]),
                round: vote.round,
                position,
                voter: vote.voter,
                block: known(&vote.block)?,
                opening: position,
                certifies: vote.certifies.as_ref().map(known).transpose()?,
                stalled: vote.stalled,
                elected: Some(self.coins.get(&vote.round).copied().unwrap_or_default()),
                links: Some(links.iter().map(|link| places[*link]).collect()),
            };
            nodes.push(match vote.extends.as_ref().map(earlier).transpose()? {
                Some(opening) => {
                    let bare = links.is_empty() && vote.certifies.is_none() && !vote.stalled;
                    let same_seat = |o: &&Node| o.is_opening() && (o.voter, o.round) == (vote.voter, vote.round);
                    nodes[opening].as_ref().filter(same_seat).filter(|_| bare).map(|opening| Node {
                        opening: opening.position,
                        certifies: opening.certifies,
                        stalled: opening.stalled,
                        links: None,
                        ..node
                    })
                }
                None => self.links_are_well_formed(committee, vote.round, &links).then_some(node),
            });
            places.push(position);
            if indices.insert(&vote.id, index).is_some() {
                return Err(CaseError::RepeatedId(id()));
            }
        }
        Ok((places, nodes))
    }

    fn links_are_well_formed(&self, committee: Committee, round: Round, links: &[usize]) -> bool {
        let voters = BitSet::from_iter(links.iter().map(|link| self.votes[*link].voter.get()));
        let one_round_down = links.iter().all(|link| self.votes[*link].round.next() == round);
        match round {
            Round(1) => links.is_empty(),
            _ => voters.len() == links.len() && links.len() >= committee.quorum() && one_round_down,
        }
    }
}
