//! The pallet framework: a chain's rules as a list of plain Rust modules, called pallets.
//!
//! A pallet is six things: storage, a call enum, an event enum, an error enum, the [`Pallet`] trait and a
//! [`Context`]. [`RuntimeBuilder`] lists pallets, and the node sees the result only as a [`Runtime`].
//!
//! - Building a block and checking it give the same state on every node.
//! - A call that fails or panics leaves none of its writes or events. It still pays its fee and uses its nonce.
//! - Clients get metadata V14, made from the pallets' types and doc comments.
//!
//! Pallets are native code and are trusted: they must be deterministic, and must finish within their weight.
//! `docs/pallets.md` is the tutorial.
//!
//! ```
//! use runoff_runtime::prelude::*;
//!
//! pallet! {
//!     pub struct Counter;
//!     /// The sum of everything added.
//!     static TOTAL: Value<u64>;
//! }
//!
//! #[derive(Encode, Decode, TypeInfo)]
//! pub enum Call {
//!     /// Adds to the total.
//!     Add { amount: u64 },
//! }
//!
//! impl Pallet for Counter {
//!     type Call = Call;
//!     type Event = Never;
//!     type Error = Never;
//!
//!     fn call(ctx: &mut Context, Call::Add { amount }: Call) -> Result {
//!         let total = TOTAL.get(ctx).checked_add(amount).ok_or(Failure::Overflow)?;
//!         TOTAL.set(ctx, &total);
//!         Ok(())
//!     }
//! }
//! assert_eq!(TOTAL.storage_key().len(), 32);
//! ```

mod builder;
mod built_in;
mod call;
mod context;
mod declare;
mod events;
mod execution;
mod failure;
mod functions;
mod genesis;
mod guard;
mod interface;
mod metadata;
mod names;
mod pallet;
mod pallet_runtime;
mod relaunch;
mod storage;
mod table;
mod upgrade;
mod weight;

pub use builder::RuntimeBuilder;
pub use call::{MAX_CALLS, MAX_NESTING, RuntimeCall};
pub use context::{Context, Origin};
pub use declare::{Constant, Declarations, Declared, Item};
pub use events::{Events, Phase, StoredEvents};
pub use execution::{BASE_WEIGHT, TransactionInfo};
pub use failure::{ArithmeticError, DispatchError, Failure, ModuleError, PalletError, Result, TransactionalError};
pub use functions::Functions;
pub use genesis::{Amount, Section};
pub use guard::is_catching_panics;
pub use interface::{
    ApiError, At, BlockBuilder, BlockError, Built, CODE_KEY, Chain, Development, Executed, Fault, GenesisError,
    InvalidBlock, PalletDigests, Receipt, Refusal, Runtime, Runtimes, Source, ValidatorKey, Validity, Version,
};
pub use pallet::{BlockLimits, Never, Pallet, SystemPallet};
pub use pallet_runtime::PalletRuntime;
pub use runoff_primitives as primitives;
pub use storage::{Absent, DoubleMap, FastHashed, Hashed, KeyLayout, Map, OrDefault, OrNone, Sorted, Storable, Value};
pub use upgrade::{Migration, Upgrade};
pub use weight::{DispatchClass, DispatchInfo, Pays, Weight};

/// What a pallet needs: `use runoff_runtime::prelude::*`.
pub mod prelude {
    pub use parity_scale_codec::{Decode, Encode};
    pub use runoff_primitives::{AccountId, Hash, MultiAddress};
    pub use scale_info::TypeInfo;
    pub use serde_json::{Value as Json, json};

    pub use crate::{
        Amount, Balance, Constant, Context, Declared, Development, DispatchError, DoubleMap, Failure, Functions,
        GenesisError, Map, Never, OrDefault, OrNone, Origin, Pallet, Result, RuntimeCall, Section, Sorted,
        TransactionInfo, Value, Weight, ensure, pallet,
    };
}

/// An amount of a token, in its smallest unit.
pub type Balance = u128;

/// Fails with `error` unless `condition` holds: `ensure(amount > 0, Error::Empty)?`.
pub fn ensure(condition: bool, error: impl Into<Failure>) -> Result {
    if condition { Ok(()) } else { Err(error.into()) }
}
