//! Start-up: executing the accepted blocks that the saved state lacks. It is safe to cut short and to repeat.

use std::time::{Duration, Instant};

use runoff_primitives::Block;
use runoff_runtime::{BlockError, Chain, Executed, Runtimes};
use runoff_storage::{StateFile, Storage, StorageError};

use super::SaveSchedule;
use crate::recent::RecentStates;
use crate::{AcceptedBlock, Head, Index, Limits, NodeError};

const PROGRESS_INTERVAL: Duration = Duration::from_secs(3);

/// What follows from the accepted blocks, kept up by one thread while no actor runs.
pub(crate) struct Replayed {
    pub(crate) recent: RecentStates,
    pub(crate) index: Index,
    pub(crate) saves: SaveSchedule,
}

impl Replayed {
    pub(crate) fn push(&mut self, runtimes: &Runtimes, accepted: &AcceptedBlock) -> Result<(), NodeError> {
        let AcceptedBlock { block, state, events, receipts, .. } = accepted;
        self.saves.count(state);
        self.saves.count_body(&block.body);
        self.index.add(runtimes.at(&self.recent.newest().state)?, block, events, receipts);
        self.recent.push(accepted.head(), Instant::now());
        Ok(())
    }

    pub(crate) fn save(&mut self, file: &mut StateFile) -> Result<(), StorageError> {
        self.index.write()?;
        self.saves.restart();
        self.recent.save_newest(file)
    }
}

/// The states from the saved one to the end of the block log, as far as `limits` let them stay.
pub(crate) fn replay(
    storage: &mut Storage,
    runtimes: &Runtimes,
    chain: &Chain,
    limits: Limits,
) -> Result<Replayed, NodeError> {
    let (log, start, end) = (storage.blocks.reader(), storage.state.height(), storage.blocks.height());
    let saved = Head::new(log.accepted_header(start)?, storage.state.state().clone());
    let recent = RecentStates::following(&storage.state, saved, limits);
    let index = Index::open(storage.index.clone(), log.clone())?;
    index.resume_above(start);
    let (mut replayed, mut last_logged) =
        (Replayed { recent, index, saves: SaveSchedule::new(limits) }, Instant::now());
    while replayed.recent.newest().header.number < end {
        if replayed.saves.is_due() {
            replayed.save(&mut storage.state)?;
        }
        let parent = replayed.recent.newest();
        let height = parent.header.number.next();
        replayed.push(runtimes, &execute_accepted(runtimes, chain, parent, log.accepted_block(height)?)?)?;
        if last_logged.elapsed() >= PROGRESS_INTERVAL {
            tracing::info!("Rebuilding the state from the block log: at height {height} of {end}");
            last_logged = Instant::now();
        }
    }
    replayed.index.write()?;
    Ok(replayed)
}

/// Executes a block that is known to be accepted, so that any failure is this node's.
pub(crate) fn execute_accepted(
    runtimes: &Runtimes,
    chain: &Chain,
    parent: &Head,
    block: Block,
) -> Result<AcceptedBlock, NodeError> {
    let (hash, height) = (block.header.hash(), block.header.number);
    match super::execute(runtimes, chain, parent, &block) {
        Ok(Executed { state, events, receipts, .. }) => Ok(AcceptedBlock { hash, block, state, events, receipts }),
        Err(BlockError::Invalid(reason)) => Err(NodeError::Replay { hash, height, reason: reason.into() }),
        Err(BlockError::Fault(fault)) => Err(super::end_after(parent, runtimes, None).unwrap_or(fault.into())),
    }
}
