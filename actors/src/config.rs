//! What a node is started with.

use std::path::PathBuf;
use std::sync::Arc;
use std::time::Duration;

use runoff_consensus::Params;
use runoff_consensus::crypto::{PublicKeys, Signer};
use runoff_primitives::Header;
use runoff_runtime::Runtimes;
use runoff_state::State;

use crate::pool::PoolLimits;

/// One node of one chain.
pub struct NodeConfig {
    /// Where the node's files go. It is made if it is not there, and locked.
    pub data_dir: PathBuf,
    /// The chain's first header.
    pub genesis: Header,
    /// The state that it commits to. It is read only if the node's files hold no state yet.
    pub genesis_state: State,
    /// The chain's consensus parameters.
    pub params: Params,
    /// The chain's validators.
    pub validators: PublicKeys,
    /// This node's keys if it is one of them. Without keys it only follows.
    pub signer: Option<Arc<dyn Signer>>,
    /// The versions of the runtime that this binary holds.
    pub runtimes: Runtimes,
    /// The network. Its message limits are raised where the chain needs more.
    pub network: runoff_network::Config,
    /// What the node may hold.
    pub limits: Limits,
    /// How it gets the chain, how much of it stays, and where it stops.
    pub history: crate::History,
}

/// How much a node holds in memory, and for how long.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Limits {
    /// How much of the saved state stays in memory. An account takes about 220 bytes.
    pub state_cache_bytes: usize,
    /// How many states clients can read, however old or large they are.
    pub recent_states: usize,
    /// How long clients can read the state of a block once it is accepted.
    pub recent_state_age: Duration,
    /// How much memory those states may take. Under heavy load this ends them sooner.
    pub recent_state_bytes: usize,
    /// The state is saved at least this often while blocks come.
    pub save_interval: Duration,
    /// The state is saved by the time that blocks have made this much of it anew. Both bound what a restart replays.
    pub unsaved_state_bytes: usize,
    /// The state is also saved after this many blocks.
    pub unsaved_blocks: u64,
    /// The transaction pool's limits.
    pub pool: PoolLimits,
}

impl Default for Limits {
    fn default() -> Self {
        Self {
            state_cache_bytes: 320 << 20,
            // Clients ask about a block and its parent some time after they hear of it.
            recent_states: 16,
            recent_state_age: Duration::from_secs(300),
            recent_state_bytes: 32 << 20,
            save_interval: Duration::from_secs(10),
            unsaved_state_bytes: 64 << 20,
            unsaved_blocks: 10_000,
            pool: PoolLimits::default(),
        }
    }
}
