//! What a run measured and reached, worked out from its events.

use std::collections::{BTreeMap, BTreeSet};

use parity_scale_codec::Encode;
use runoff_consensus::wire::{Message, Request, SentVote};
use runoff_consensus::{BitSet, Notice, Offence, Rejection};
use runoff_primitives::{Height, Round};
use serde::Serialize;

use crate::archive::Archive;
use crate::execution::transactions;
use crate::{Event, Failure, Fault, Load, NodeId};

/// The result of a run.
#[derive(Clone, Debug, Default, PartialEq)]
pub struct Outcome {
    /// The measurements, up to the end of the scenario's slots.
    pub figures: Figures,
    /// What honest nodes went through.
    pub reached: BTreeSet<Milestone>,
    /// The first check that failed, and when in milliseconds.
    pub failure: Option<(u64, Failure)>,
}

/// Measurements over the honest nodes. Traffic counts from the first proposal on, and so leaves out connecting.
#[derive(Clone, Debug, Default, PartialEq, Serialize)]
pub struct Figures {
    /// The height that every honest node reached.
    pub accepted_blocks: u64,
    /// From a block's proposal until it is accepted, executed and durable, over all blocks and honest nodes.
    pub acceptance_ms: Times,
    /// The same, for only the first node to accept each block.
    pub first_acceptance_ms: Times,
    /// Wire bytes that one honest node received for each accepted block.
    pub bytes_per_node_per_block: f64,
    /// Messages that all honest nodes sent for each accepted block.
    pub messages_per_block: f64,
    /// The highest round in which an honest node voted.
    pub rounds: u64,
    /// The rounds whose coin an honest node learned.
    pub coin_flips: usize,
    /// The size of the largest honest vote, without its filter.
    pub vote_bytes: usize,
    /// The share of honest opening votes that carried a Bloom filter.
    pub filter_rate: f64,
    /// Of the transactions that had come when a block was first accepted, the mean share in its fullest chain.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub inclusion_rate: Option<f64>,
}

/// A summary of durations. All are zero if there were none.
#[derive(Clone, Copy, Debug, Default, PartialEq, Serialize)]
#[allow(missing_docs, reason = "the names say it")]
pub struct Times {
    pub mean: f64,
    pub p50: u64,
    pub p99: u64,
}

/// Something that a hostile run should sometimes put honest nodes through.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize)]
#[serde(rename_all = "snake_case")]
pub enum Milestone {
    /// A vote in fallback.
    Fallback,
    /// A coin became known.
    CoinFlip,
    /// A vote for a block that conflicts with that of the voter's last.
    BranchSwitch,
    /// A proof of a double vote.
    DoubleVote,
    /// A proof of a double block.
    DoubleBlock,
    /// A request for a missing vote, header or body by its hash.
    Fetch,
    /// A vote's list of links came on request.
    LinkList,
    /// A finality proof came for a block that the node had not accepted.
    CatchUp,
    /// Old votes were dropped.
    Pruning,
    /// A start after a crash.
    Restart,
    /// A node lost its disk.
    Wipe,
    /// A vote was condemned.
    NonCompliantVote,
    /// A block failed its execution.
    InvalidBlock,
    /// A coin share was refused.
    BadShare,
    /// A budget grew.
    BudgetGrowth,
    /// A budget came back to its base.
    BudgetShrinking,
    /// One fault lasted for 60 rounds or more.
    LongFault,
}

impl Milestone {
    /// All of them.
    pub const ALL: [Self; 17] = [
        Self::Fallback,
        Self::CoinFlip,
        Self::BranchSwitch,
        Self::DoubleVote,
        Self::DoubleBlock,
        Self::Fetch,
        Self::LinkList,
        Self::CatchUp,
        Self::Pruning,
        Self::Restart,
        Self::Wipe,
        Self::NonCompliantVote,
        Self::InvalidBlock,
        Self::BadShare,
        Self::BudgetGrowth,
        Self::BudgetShrinking,
        Self::LongFault,
    ];
}

const LONG_FAULT_ROUNDS: u64 = 60;

fn ratio(total: f64, count: usize) -> f64 {
    if count == 0 { 0.0 } else { total / count as f64 }
}

impl Times {
    fn of(durations: &[u64]) -> Self {
        let mut sorted = durations.to_vec();
        sorted.sort_unstable();
        let percentile = |percent: usize| sorted.get(sorted.len() * percent / 100).copied().unwrap_or(0);
        Self { mean: ratio(sorted.iter().sum::<u64>() as f64, sorted.len()), p50: percentile(50), p99: percentile(99) }
    }
}

pub(crate) struct Meter {
    honest: BitSet,
    load: Load,
    pub(crate) reached: BTreeSet<Milestone>,
    heights: BTreeMap<NodeId, Height>,
    acceptance_ms: Vec<u64>,
    first_acceptance_ms: Vec<u64>,
    inclusion: f64,
    proposed: bool,
    bytes: usize,
    messages: usize,
    round: Round,
    coins: BTreeSet<Round>,
    fault_began_in: BTreeMap<usize, Round>,
    vote_bytes: usize,
    openings: usize,
    filters: usize,
}

impl Meter {
    pub(crate) fn new(honest: BitSet, load: Load) -> Self {
        Self {
            heights: honest.iter().map(|node| (node, Height(0))).collect(),
            honest,
            load,
            reached: BTreeSet::new(),
            acceptance_ms: Vec::new(),
            first_acceptance_ms: Vec::new(),
            inclusion: 0.0,
            proposed: false,
            bytes: 0,
            messages: 0,
            round: Round(0),
            coins: BTreeSet::new(),
            fault_began_in: BTreeMap::new(),
            vote_bytes: 0,
            openings: 0,
            filters: 0,
        }
    }

    /// Takes each honest vote once.
    pub(crate) fn count_vote(&mut self, sent: &SentVote) {
        self.vote_bytes = self.vote_bytes.max(sent.vote.encoded_size());
        self.openings += usize::from(sent.vote.ballot.opening().is_some());
        self.filters += usize::from(sent.filter.is_some());
    }

    pub(crate) fn observe(&mut self, now_ms: u64, event: Event<'_>, archive: &Archive) {
        let milestone = match event {
            Event::Started { node, again, height } if self.honest.contains(node) => {
                self.heights.insert(node, height);
                again.then_some(Milestone::Restart)
            }
            Event::FaultBegan(place, fault) => {
                self.fault_began_in.insert(place, self.round);
                matches!(fault, Fault::Wipe { .. }).then_some(Milestone::Wipe)
            }
            Event::FaultEnded(place, _) => {
                (self.round.since(self.fault_began_in[&place]) >= LONG_FAULT_ROUNDS).then_some(Milestone::LongFault)
            }
            Event::Proposed { .. } => {
                self.proposed = true;
                None
            }
            Event::Sent { from, to, message, .. } if self.honest.contains(from) => {
                self.messages += usize::from(self.proposed) * to.len();
                let by_hash =
                    |request: &_| matches!(request, Request::Votes(_) | Request::Headers { .. } | Request::Block(_));
                matches!(message, Some(Message::Request(request)) if by_hash(request)).then_some(Milestone::Fetch)
            }
            Event::Received { to, bytes, message, rejection, .. } if self.honest.contains(to) => {
                self.bytes += usize::from(self.proposed) * bytes;
                match (message, rejection) {
                    (_, Some(Rejection::BadShare { .. })) => Some(Milestone::BadShare),
                    (Some(Message::Links { .. }), None) => Some(Milestone::LinkList),
                    (Some(Message::Proof(proof)), None) => {
                        (proof.header.number > self.heights[&to]).then_some(Milestone::CatchUp)
                    }
                    _ => None,
                }
            }
            Event::Noticed { node, notice } if self.honest.contains(node) => self.notice(notice),
            Event::Committed { node, hash, height } if self.honest.contains(node) => {
                let Some(known) = archive.block(hash) else { return };
                self.heights.insert(node, height);
                self.acceptance_ms.push(now_ms - known.made_ms);
                if height.0 > self.first_acceptance_ms.len() as u64 {
                    self.first_acceptance_ms.push(now_ms - known.made_ms);
                    let emitted = self.load.emitted(now_ms).unwrap_or(0);
                    let later = archive.blocks.iter().rev().take_while(|other| other.made_ms >= known.made_ms);
                    let on_chain =
                        later.filter(|other| emitted > 0 && other.valid && !archive.conflict(other.hash, hash));
                    let included = on_chain.map(|other| transactions(&other.block.header)).max().unwrap_or(0);
                    self.inclusion += ratio(included as f64, emitted as usize);
                }
                None
            }
            Event::BudgetChanged { usage, .. } if usage.limit > usage.base => Some(Milestone::BudgetGrowth),
            Event::BudgetChanged { .. } => Some(Milestone::BudgetShrinking),
            _ => None,
        };
        self.reached.extend(milestone);
    }

    fn notice(&mut self, notice: &Notice) -> Option<Milestone> {
        match *notice {
            Notice::Voted { round, in_fallback, switched, .. } => {
                self.round = self.round.max(round);
                self.reached.extend(switched.then_some(Milestone::BranchSwitch));
                in_fallback.then_some(Milestone::Fallback)
            }
            Notice::CoinFlipped { round, .. } => self.coins.insert(round).then_some(Milestone::CoinFlip),
            Notice::Offence(ref offence) => Some(match **offence {
                Offence::DoubleVote { .. } => Milestone::DoubleVote,
                Offence::DoubleBlock(_) => Milestone::DoubleBlock,
            }),
            Notice::Pruned(floor) => (floor > Round(1)).then_some(Milestone::Pruning),
            Notice::NonCompliant { .. } => Some(Milestone::NonCompliantVote),
            Notice::InvalidBlock { .. } => Some(Milestone::InvalidBlock),
            _ => None,
        }
    }

    pub(crate) fn figures(&self) -> Figures {
        let accepted_blocks = self.heights.values().min().map_or(0, |height| height.0);
        let blocks = accepted_blocks as usize;
        Figures {
            accepted_blocks,
            acceptance_ms: Times::of(&self.acceptance_ms),
            first_acceptance_ms: Times::of(&self.first_acceptance_ms),
            bytes_per_node_per_block: ratio(self.bytes as f64, blocks * self.honest.len()),
            messages_per_block: ratio(self.messages as f64, blocks),
            rounds: self.round.0,
            coin_flips: self.coins.len(),
            vote_bytes: self.vote_bytes,
            filter_rate: ratio(self.filters as f64, self.openings),
            inclusion_rate: self.load.emitted(0).map(|_| ratio(self.inclusion, self.first_acceptance_ms.len())),
        }
    }
}
