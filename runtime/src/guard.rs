//! The boundary around pallets' code: what it catches, and what it lets them see.
//!
//! Two things unwind through a pallet. Its own panic happens alike on every node, and fails its call. A failure to
//! read the state happens on this node alone, so it passes every call's guard and comes out as a [`Fault`]. That is
//! why storage reads return plain values.

use std::any::Any;
use std::cell::{Cell, RefCell};
use std::panic::{self, AssertUnwindSafe};
use std::sync::{Arc, Once};

use runoff_state::StateError;

use crate::table::Table;
use crate::{Failure, Fault, Result};

#[cfg(panic = "abort")]
compile_error!("a pallet's panic must fail only its own call: remove `panic = \"abort\"` from the profile");

thread_local! {
    /// The runtime at work. SCALE's traits carry no context, and a nested call's shape depends on the runtime.
    static RUNNING: RefCell<Option<Arc<Table>>> = const { RefCell::new(None) };
    static CATCHING: Cell<bool> = const { Cell::new(false) };
}

/// Whether a panic on this thread, now, would be caught by a runtime. A panic hook that exits should ask first.
pub fn is_catching_panics() -> bool {
    CATCHING.get()
}

/// Has panics that will be caught logged as one line, and others reported as before.
pub(crate) fn log_caught_panics() {
    static INSTALLED: Once = Once::new();
    INSTALLED.call_once(|| {
        let previous = panic::take_hook();
        panic::set_hook(Box::new(move |info| match info.location() {
            Some(at) if is_catching_panics() => {
                tracing::warn!("a pallet panicked at {at}: {:?}", message(info.payload()))
            }
            _ => previous(info),
        }));
    });
}

/// Runs `work` as the runtime `table`.
pub(crate) fn enter<T>(table: &Arc<Table>, work: impl FnOnce() -> T) -> Result<T, Fault> {
    let outer = RUNNING.replace(Some(table.clone()));
    let result = catch(work);
    RUNNING.set(outer);
    result.map_err(|payload| match payload.downcast::<StateError>() {
        Ok(error) => Fault::State(*error),
        Err(other) => Fault::ForeignState(message(&*other)),
    })
}

/// The runtime at work on this thread.
pub(crate) fn running() -> Option<Arc<Table>> {
    RUNNING.with_borrow(Clone::clone)
}

/// Runs a pallet's code, and turns its panic into a failure.
pub(crate) fn pallet_code<T>(work: impl FnOnce() -> Result<T>) -> Result<T> {
    catch(work).unwrap_or_else(|payload| {
        if payload.is::<StateError>() {
            panic::resume_unwind(payload);
        }
        Err(Failure::Panicked(message(&*payload)))
    })
}

/// The value read, or a jump out to [`enter`].
pub(crate) fn readable<T>(read: Result<T, StateError>) -> T {
    read.unwrap_or_else(|error| panic::resume_unwind(Box::new(error)))
}

fn catch<T>(work: impl FnOnce() -> T) -> std::thread::Result<T> {
    let outer = CATCHING.replace(true);
    // Whatever the work left half done is in a context, which its caller rolls back or drops.
    let result = panic::catch_unwind(AssertUnwindSafe(work));
    CATCHING.set(outer);
    result
}

fn message(payload: &(dyn Any + Send)) -> String {
    let text = payload.downcast_ref::<&str>().copied().or(payload.downcast_ref::<String>().map(String::as_str));
    text.unwrap_or("no message").into()
}
