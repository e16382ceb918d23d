//! The two ends that an executor does not go past: `--halt-at`, and a runtime that the binary lacks.
//!
//! Blocks beyond an end are neither built nor judged, so this node gives them no vote. It goes on until the last block
//! before the end is accepted.

use std::time::{Duration, Instant};

use actix::{AsyncContext, Context};
use runoff_primitives::{Block, Height};
use runoff_runtime::{Fault, Runtimes, Upgrade};

use super::Executor;
use crate::{Head, NodeError};

/// How long a node stays up at its end, so that its peers get the last votes and the proof.
const LINGER: Duration = Duration::from_secs(2);
/// How often blocks that wait beyond an end are looked at.
pub(super) const REVIEW_INTERVAL: Duration = Duration::from_secs(1);
/// How long the chain must stand still before the last blocks under an end are given up.
const STANDSTILL: Duration = Duration::from_secs(3);
const REMINDER_INTERVAL: Duration = Duration::from_secs(600);

/// Why no block may follow `head` on this node, if none may.
pub(crate) fn end_after(head: &Head, runtimes: &Runtimes, halt_at: Option<Height>) -> Option<NodeError> {
    let height = head.header.number;
    if halt_at.is_some_and(|last| height >= last) {
        return Some(NodeError::Halted { height });
    }
    // Any other fault shows itself when the state is used.
    let fault = runtimes.at(&head.state).err().filter(|fault| matches!(fault, Fault::MissingRuntime { .. }))?;
    Some(NodeError::UpgradeNeeded { height: height.next(), fault })
}

pub(super) struct Halting {
    pub(super) halt_at: Option<Height>,
    /// Blocks beyond an end, parents first, whose checks are not answered. The budgets of consensus bound them.
    pub(super) waiting: Vec<Block>,
    /// Others have accepted a block above `halt_at`, and its proof may be the only one that covers that height.
    overtaken: bool,
    pub(super) reached: bool,
    pub(super) last_commit: Instant,
    announced: Option<(Upgrade, Instant)>,
}

impl Halting {
    pub(super) fn new(halt_at: Option<Height>) -> Self {
        let last_commit = Instant::now();
        Self { halt_at, waiting: Vec::new(), overtaken: false, reached: false, last_commit, announced: None }
    }
}

impl Executor {
    pub(super) fn end_after(&self, head: &Head) -> Option<NodeError> {
        end_after(head, self.client.runtimes(), self.halting.halt_at)
    }

    fn end_before(&self, block: &Block) -> Option<NodeError> {
        let halt_at = self.halting.halt_at.filter(|_| !self.halting.overtaken);
        end_after(&self.forks.get(&block.header.parent_hash)?, self.client.runtimes(), halt_at)
    }

    pub(super) fn is_beyond_end(&self, block: &Block) -> bool {
        self.end_before(block).is_some()
            || self.halting.waiting.iter().rev().any(|waiting| waiting.header.hash() == block.header.parent_hash)
    }

    pub(super) fn halt(&mut self, reason: NodeError, context: &mut Context<Self>) {
        self.halting.reached = true;
        context.run_later(LINGER, |executor, _| executor.alarm.raise(reason));
    }

    pub(super) fn review_waiting(&mut self, context: &mut Context<Self>) {
        if self.halting.reached || self.halting.waiting.is_empty() {
            return;
        }
        self.halting.overtaken = self.halting.halt_at.is_some_and(|last| self.client.status().best_known > last);
        for block in std::mem::take(&mut self.halting.waiting) {
            self.answer_check(block, context);
        }
        // The last block of the old runtime may have no proof of its own, and then this node can never accept it.
        if self.halting.last_commit.elapsed() >= STANDSTILL
            && let Some(reason @ NodeError::UpgradeNeeded { .. }) =
                self.halting.waiting.iter().find_map(|block| self.end_before(block))
        {
            self.halt(reason, context);
        }
    }

    /// Tells the operator of an upgrade ahead, and again and again if the binary cannot follow it.
    pub(super) fn announce_upgrade(&mut self, head: &Head) -> Result<(), Fault> {
        let runtimes = self.client.runtimes();
        let Some(upgrade) = runtimes.at(&head.state)?.pending_upgrade(head.at(self.client.chain()))? else {
            self.halting.announced = None;
            return Ok(());
        };
        let (Upgrade { spec_version, height }, is_held) = (upgrade, runtimes.holds(upgrade.spec_version));
        let is_fresh =
            |(known, since): (Upgrade, Instant)| known == upgrade && (is_held || since.elapsed() < REMINDER_INTERVAL);
        if self.halting.announced.is_some_and(is_fresh) {
            return Ok(());
        }
        self.halting.announced = Some((upgrade, Instant::now()));
        if is_held {
            tracing::info!("Runtime version {spec_version} takes over at block {height}, and this binary holds it");
        } else {
            tracing::warn!(
                "Runtime version {spec_version} takes over at block {height}, and this binary lacks it. \
                 Replace the binary before then, or this node will halt"
            );
        }
        Ok(())
    }
}
