//! Start-up: executing the accepted blocks that the saved state lacks. It is safe to cut short and to repeat.

use std::time::{Duration, Instant};

use runoff_runtime::{BlockError, Chain, Executed, Runtimes};
use runoff_storage::Storage;

use super::SaveSchedule;
use crate::recent::RecentStates;
use crate::{Head, Limits, NodeError};

const PROGRESS_INTERVAL: Duration = Duration::from_secs(3);

/// The states from the saved one to the end of the block log, as far as `limits` let them stay.
pub(crate) fn replay(
    storage: &mut Storage,
    runtimes: &Runtimes,
    chain: &Chain,
    limits: Limits,
    saves: &mut SaveSchedule,
) -> Result<RecentStates, NodeError> {
    let (log, end) = (storage.blocks.reader(), storage.blocks.height());
    let saved = Head::new(log.accepted_header(storage.state.height())?, storage.state.state().clone());
    let (mut recent, mut last_logged) = (RecentStates::new(saved, limits), Instant::now());
    while recent.newest().header.number < end {
        let parent = recent.newest();
        if saves.is_due() {
            storage.state.save(&parent.header, &parent.state)?;
            saves.restart();
        }
        let height = parent.header.number.next();
        let block = log.accepted_block(height)?;
        let Executed { state, .. } = super::execute(runtimes, chain, parent, &block).map_err(|error| match error {
            BlockError::Invalid(reason) => {
                NodeError::Replay { hash: block.header.hash(), height, reason: reason.into() }
            }
            BlockError::Fault(fault) => fault.into(),
        })?;
        saves.count(&state);
        recent.push(Head::new(block.header, state), Instant::now());
        if last_logged.elapsed() >= PROGRESS_INTERVAL {
            tracing::info!("Rebuilding the state from the block log: at height {height} of {end}");
            last_logged = Instant::now();
        }
    }
    // A binary that cannot run the next block should say so now.
    runtimes.at(&recent.newest().state)?;
    Ok(recent)
}
