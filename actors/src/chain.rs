//! The accepted chain as the rest of the node sees it.

use std::sync::Arc;

use runoff_primitives::{Block, Hash, Header};
use runoff_runtime::{At, Chain, Events, Receipt};
use runoff_state::State;

/// An accepted block's header, with the state after it.
#[derive(Clone, Debug)]
pub struct Head {
    /// The block's hash.
    pub hash: Hash,
    /// Its header.
    pub header: Arc<Header>,
    /// The state after it.
    pub state: State,
}

impl Head {
    pub(crate) fn new(header: Header, state: State) -> Self {
        Self { hash: header.hash(), header: Arc::new(header), state }
    }

    /// This block as a runtime takes it.
    pub fn at<'a>(&'a self, chain: &'a Chain) -> At<'a> {
        At { chain, header: &self.header, state: &self.state }
    }
}

/// A block that is final and durable.
#[derive(Clone, Debug)]
pub struct AcceptedBlock {
    /// The block's hash.
    pub hash: Hash,
    /// The block.
    pub block: Block,
    /// The state after it.
    pub state: State,
    /// Its events.
    pub events: Events,
    /// How each of its transactions ended.
    pub receipts: Vec<Receipt>,
}

impl AcceptedBlock {
    /// The block without its body.
    pub fn head(&self) -> Head {
        Head { hash: self.hash, header: Arc::new(self.block.header.clone()), state: self.state.clone() }
    }
}
