//! The flags of `run` that say how a node gets the chain, how much of it stays, and where it stops.

use runoff_actors::{History, Keep, SyncMode};
use runoff_primitives::Height;

/// Clients and peers ask about a block some time after they hear of it.
const MIN_KEPT: u32 = 16;

#[derive(Clone, Copy, clap::ValueEnum)]
enum Mode {
    /// Execute every block
    Full,
    /// Start from a peer's recent state, if this node has no blocks or its peers have pruned the next one
    Fast,
}

#[derive(clap::Args)]
pub(crate) struct HistoryFlags {
    /// How to catch up with the chain
    #[arg(long, value_name = "MODE", default_value = "full")]
    sync: Mode,
    /// How many states clients can read, or `archive` [default: those of the last 5 minutes, or an existing archive]
    #[arg(long, alias = "pruning", value_name = "N", value_parser = keep)]
    state_pruning: Option<Keep>,
    /// How many blocks to keep, or `archive`
    #[arg(long, value_name = "N", value_parser = keep, default_value = "archive")]
    blocks_pruning: Keep,
    /// Make and vote for no block above this height, and exit once it is final
    #[arg(long, value_name = "HEIGHT")]
    halt_at: Option<u64>,
}

fn keep(text: &str) -> Result<Keep, String> {
    match (text, text.parse()) {
        ("archive" | "archive-canonical", _) => Ok(Keep::All),
        (_, Ok(count @ MIN_KEPT..)) => Ok(Keep::Last(count)),
        _ => Err(format!("give `archive`, or a number from {MIN_KEPT} to {}", u32::MAX)),
    }
}

impl HistoryFlags {
    pub(crate) fn get(&self) -> History {
        let sync = match self.sync {
            Mode::Full => SyncMode::Full,
            Mode::Fast => SyncMode::Fast,
        };
        History { sync, states: self.state_pruning, blocks: self.blocks_pruning, halt_at: self.halt_at.map(Height) }
    }
}
