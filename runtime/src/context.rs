//! Everything that a pallet can see and change.

use std::any::TypeId;
use std::sync::Arc;

use runoff_primitives::{AccountId, Hash, Header, Height, SlotClaim};
use runoff_state::State;

use crate::storage::overlay::Overlay;
use crate::table::Table;
use crate::{
    At, Chain, DispatchError, Events, Failure, MAX_NESTING, Pallet, Phase, Result, RuntimeCall, ValidatorKey, guard,
};

/// On whose authority a call runs.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Origin {
    /// An account's.
    Signed(AccountId),
    /// The chain's own.
    Root,
    /// Nobody's.
    Unsigned,
}

/// The state, the block and the caller, as a pallet sees them.
pub struct Context {
    pub(crate) table: Arc<Table>,
    pub(crate) chain: Chain,
    pub(crate) overlay: Overlay,
    pub(crate) events: Events,
    /// Genesis has no events, and may make a million accounts.
    keeps_events: bool,
    pub(crate) phase: Phase,
    pub(crate) origin: Origin,
    nesting: u32,
    height: Height,
    parent_hash: Hash,
    claim: SlotClaim,
}

/// A point that a context can return to.
#[derive(Clone, Copy)]
pub(crate) struct Mark {
    writes: usize,
    events: usize,
}

/// The claim in `header`; all zero for genesis.
pub(crate) fn claim_of(header: &Header) -> SlotClaim {
    header.claim().unwrap_or(SlotClaim { slot: Default::default(), time_ms: 0, author: Default::default() })
}

impl Context {
    /// Within the block `at`, after everything in it.
    pub(crate) fn at(table: &Arc<Table>, at: At<'_>) -> Self {
        Self {
            table: table.clone(),
            chain: at.chain.clone(),
            overlay: Overlay::new(at.state.clone()),
            events: Events::default(),
            keeps_events: true,
            phase: Phase::Initialization,
            origin: Origin::Unsigned,
            nesting: 0,
            height: at.header.number,
            parent_hash: at.header.parent_hash,
            claim: claim_of(at.header),
        }
    }

    /// At the start of a child of `parent`.
    pub(crate) fn after(table: &Arc<Table>, parent: At<'_>, claim: SlotClaim) -> Self {
        Self {
            height: parent.header.number.next(),
            parent_hash: parent.header.hash(),
            claim,
            ..Self::at(table, parent)
        }
    }

    /// Before there is any state.
    pub(crate) fn genesis(table: &Arc<Table>, validators: &[ValidatorKey]) -> Self {
        let chain = Chain::new(Hash::default(), validators.to_vec(), 0);
        let header = Header::genesis(Hash::default(), Hash::default());
        Self { keeps_events: false, ..Self::at(table, At { chain: &chain, header: &header, state: &State::empty() }) }
    }

    /// On whose authority the current call runs.
    pub fn origin(&self) -> Origin {
        self.origin
    }

    /// The account that the current call runs for, or [`Failure::BadOrigin`].
    pub fn signer(&self) -> Result<AccountId> {
        if let Origin::Signed(signer) = self.origin { Ok(signer) } else { Err(Failure::BadOrigin) }
    }

    /// Fails with [`Failure::BadOrigin`] unless the current call runs as root.
    pub fn require_root(&self) -> Result {
        if self.origin == Origin::Root { Ok(()) } else { Err(Failure::BadOrigin) }
    }

    /// The block's height.
    pub fn height(&self) -> u64 {
        self.height.0
    }

    /// The block's slot, time and author. For the pool, which cannot know them yet, those of the block before.
    pub fn claim(&self) -> SlotClaim {
        self.claim
    }

    /// The hash of the block before.
    pub fn parent_hash(&self) -> Hash {
        self.parent_hash
    }

    /// Where in the block this is.
    pub fn phase(&self) -> Phase {
        self.phase
    }

    /// The block's events so far.
    pub fn events(&self) -> &Events {
        &self.events
    }

    /// The hash of block 0.
    ///
    /// # Panics
    /// While genesis is being built, as the hash commits to the result.
    pub fn genesis_hash(&self) -> Hash {
        let hash = self.chain.genesis_hash();
        assert!(hash != Hash::default(), "the genesis hash is not known until genesis is built");
        hash
    }

    /// The validators' signing keys, in the spec's order.
    pub fn validators(&self) -> &[ValidatorKey] {
        self.chain.validators()
    }

    /// Runs `work`, and undoes its writes and events if it fails or panics. Needed only to carry on after a failure.
    pub fn attempt<T>(&mut self, work: impl FnOnce(&mut Self) -> Result<T>) -> Result<T> {
        let mark = self.mark();
        guard::pallet_code(|| work(self)).map_err(|failure| {
            self.roll_back(mark);
            self.table.attribute(failure)
        })
    }

    /// Runs any pallet's `call` as `origin`, all or nothing. The caller's weight must include the call's.
    pub fn dispatch(&mut self, origin: Origin, call: &RuntimeCall) -> Result {
        if self.nesting >= MAX_NESTING {
            return Err(Failure::TooDeep);
        }
        let outer = std::mem::replace(&mut self.origin, origin);
        self.nesting += 1;
        let outcome = self.attempt(|ctx| call.validate(ctx).and_then(|()| call.run(ctx)));
        self.nesting -= 1;
        self.origin = outer;
        outcome
    }

    /// `failure` in the form that an event can carry.
    pub fn dispatch_error(&self, failure: &Failure) -> DispatchError {
        self.table.dispatch_error(failure)
    }

    pub(crate) fn emit<P: Pallet>(&mut self, event: &P::Event) {
        let Some(pallet) = self.table.pallets.iter().find(|pallet| pallet.id == TypeId::of::<P>()) else {
            panic!("{} is used, but the runtime does not list it", P::NAME)
        };
        if self.keeps_events {
            self.events.push(self.phase, pallet.index, event);
        }
    }

    pub(crate) fn mark(&self) -> Mark {
        Mark { writes: self.overlay.mark(), events: self.events.len() }
    }

    pub(crate) fn roll_back(&mut self, mark: Mark) {
        self.overlay.roll_back(mark.writes);
        self.events.truncate(mark.events);
    }
}
