//! Utility: several calls in one transaction.
//!
//! Each call runs in order, with the batch's own origin. Batches nest at most
//! [`MAX_NESTING`](runoff_runtime::MAX_NESTING) (8) deep, and a transaction holds at most
//! [`MAX_CALLS`](runoff_runtime::MAX_CALLS) (1,024) calls, batches included. Past either it is refused.
//!
//! ```
//! use runoff_testing::{ALICE, BOB, TestChain};
//! use runoff_utility::{Call, Event, Utility};
//!
//! let mut chain = TestChain::with::<Utility>();
//! let pay = chain.nest(runoff_balances::Call::TransferKeepAlive { dest: BOB.into(), value: 5 });
//! chain.call(ALICE, Call::BatchAll { calls: vec![pay.clone(), pay] })?;
//! assert_eq!(chain.events::<Event>(), [Event::ItemCompleted, Event::ItemCompleted, Event::BatchCompleted]);
//! # Ok::<(), runoff_runtime::Failure>(())
//! ```
#![allow(missing_docs, reason = "a variant's doc comment explains its fields")]

#[cfg(test)]
mod tests;

use runoff_runtime::prelude::*;

pallet! {
    /// Several calls in one transaction.
    pub struct Utility;
}

#[derive(Clone, Debug, PartialEq, Eq, Encode, Decode, TypeInfo)]
pub enum Call {
    /// Runs `calls` until one fails. Those before it stay done, and the batch itself succeeds.
    #[codec(index = 0)]
    Batch { calls: Vec<RuntimeCall> },
    /// Runs all of `calls` or none: if one fails, the batch fails with its error.
    #[codec(index = 2)]
    BatchAll { calls: Vec<RuntimeCall> },
    /// Runs every one of `calls`, whichever fail.
    #[codec(index = 4)]
    ForceBatch { calls: Vec<RuntimeCall> },
}

#[derive(Clone, Debug, PartialEq, Eq, Encode, Decode, TypeInfo)]
pub enum Event {
    /// A `batch` stopped at the call with this index.
    #[codec(index = 0)]
    BatchInterrupted { index: u32, error: DispatchError },
    /// Every call of a batch succeeded.
    #[codec(index = 1)]
    BatchCompleted,
    /// A `force_batch` ended, and some of its calls failed.
    #[codec(index = 2)]
    BatchCompletedWithErrors,
    /// One call of a batch succeeded.
    #[codec(index = 3)]
    ItemCompleted,
    /// One call of a `force_batch` failed.
    #[codec(index = 4)]
    ItemFailed { error: DispatchError },
}

impl Call {
    fn calls(&self) -> &[RuntimeCall] {
        let (Self::Batch { calls } | Self::BatchAll { calls } | Self::ForceBatch { calls }) = self;
        calls
    }
}

impl Pallet for Utility {
    type Call = Call;
    type Event = Event;
    type Error = Never;

    fn call(ctx: &mut Context, batch: Call) -> Result {
        let mut ending = Event::BatchCompleted;
        for (index, call) in (0..).zip(batch.calls()) {
            let Err(failure) = ctx.dispatch(ctx.origin(), call) else {
                Self::emit(ctx, Event::ItemCompleted);
                continue;
            };
            let error = ctx.dispatch_error(&failure);
            match batch {
                Call::BatchAll { .. } => return Err(failure),
                Call::Batch { .. } => {
                    ending = Event::BatchInterrupted { index, error };
                    break;
                }
                Call::ForceBatch { .. } => {
                    Self::emit(ctx, Event::ItemFailed { error });
                    ending = Event::BatchCompletedWithErrors;
                }
            }
        }
        Self::emit(ctx, ending);
        Ok(())
    }

    fn weight(batch: &Call) -> Weight {
        let step = Weight::from_micros(5);
        step + batch.calls().iter().map(|call| step + call.weight()).sum()
    }
}
