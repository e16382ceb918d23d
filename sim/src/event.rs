//! What a run can be seen to do.

use std::fmt;

use runoff_consensus::wire::Message;
use runoff_consensus::{Notice, Rejection, Usage};
use runoff_primitives::{Hash, Height};

use crate::{Fault, NodeId};

/// One thing that happened. Every figure of a run is worked out from these.
#[derive(Clone, Copy, Debug)]
#[allow(missing_docs, reason = "the variants say what their fields are")]
pub enum Event<'a> {
    /// `node` started, for the first time or `again`, with the chain on its disk at `height`.
    Started { node: NodeId, again: bool, height: Height },
    /// The fault at this place in the scenario's list began.
    FaultBegan(usize, &'a Fault),
    /// The fault at this place in the scenario's list ended.
    FaultEnded(usize, &'a Fault),
    /// The scenario's slots are over, and so is every fault.
    Healed,
    /// An honest leader sealed a block.
    Proposed { node: NodeId, hash: Hash, height: Height, parent: Hash },
    /// `bytes` left one node for others. `message` is none if they cannot be decoded.
    Sent { from: NodeId, to: &'a [NodeId], bytes: usize, message: Option<&'a Message> },
    /// They arrived, and the checker let them in or gave a `rejection`.
    Received { from: NodeId, to: NodeId, bytes: usize, message: Option<&'a Message>, rejection: Option<&'a Rejection> },
    /// The machines of `node` reported something.
    Noticed { node: NodeId, notice: &'a Notice },
    /// A block is accepted, executed and durable at `node`.
    Committed { node: NodeId, hash: Hash, height: Height },
    /// One of the budgets of `node` grew or shrank.
    BudgetChanged { node: NodeId, usage: Usage },
}

/// A message without its signatures and bodies.
struct Brief<'a>(Option<&'a Message>);

impl fmt::Display for Brief<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let Some(message) = self.0 else { return f.write_str("undecodable bytes") };
        match message {
            Message::Status(status) => {
                let (voters, next) = (&status.voters, &status.next_voters);
                write!(f, "status: height {}, round {} {voters:?} then {next:?}", status.accepted, status.quorum)
            }
            Message::Votes { delivery, votes } => {
                write!(f, "votes ({delivery:?}):")?;
                votes.iter().map(|sent| &sent.vote.ballot).try_for_each(|ballot| {
                    let kind = if ballot.opening().is_some() { "" } else { "+" };
                    write!(f, " r{}v{}{kind}={:#}", ballot.round, ballot.voter, ballot.block)
                })
            }
            Message::Links { vote, .. } => write!(f, "links of r{}v{}", vote.round, vote.voter),
            Message::Block(block) => write!(f, "block {:#} at height {}", block.header.hash(), block.header.number),
            Message::Headers(headers) => match headers.first() {
                Some(top) => write!(f, "{} headers from {:#} at height {}", headers.len(), top.hash(), top.number),
                None => f.write_str("no headers"),
            },
            Message::Proof(proof) => write!(f, "proof of height {}", proof.header.number),
            Message::Shares { round, shares } => write!(f, "{} shares of round {round}", shares.len()),
            Message::Signed { .. } => f.write_str("what it signed"),
            Message::Request(request) => write!(f, "request {request:?}"),
        }
    }
}

impl fmt::Display for Event<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match *self {
            Self::Started { node, height, .. } => write!(f, "node {node} starts at height {height}"),
            Self::FaultBegan(_, fault) => write!(f, "begins: {fault:?}"),
            Self::FaultEnded(_, fault) => write!(f, "ends: {fault:?}"),
            Self::Healed => f.write_str("healed"),
            Self::Proposed { node, hash, height, parent } => {
                write!(f, "node {node} proposes {hash:#} at height {height} on {parent:#}")
            }
            Self::Sent { from, to, message, .. } => write!(f, "node {from} sends {to:?} {}", Brief(message)),
            Self::Received { from, to, rejection: Some(why), .. } => write!(f, "node {to} rejects from {from}: {why}"),
            Self::Received { from, to, message, .. } => write!(f, "node {to} gets from {from} {}", Brief(message)),
            Self::Noticed { node, notice: Notice::Offence(offence) } => {
                write!(f, "node {node} has a proof against {:?}", offence.offender())
            }
            Self::Noticed { node, notice } => write!(f, "node {node} notes {notice:?}"),
            Self::Committed { node, hash, height } => write!(f, "node {node} commits {hash:#} at height {height}"),
            Self::BudgetChanged { node, usage } => write!(f, "node {node} allows {} {}", usage.limit, usage.what),
        }
    }
}
