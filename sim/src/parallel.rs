//! Independent runs, on every core.

use std::num::NonZero;
use std::ops::Range;
use std::sync::{Mutex, PoisonError, mpsc};

/// Runs `job` on each of `numbers`, and gives `take` each result on this thread, in the order in which they end.
pub(crate) fn for_each<T: Send>(numbers: Range<u64>, job: impl Fn(u64) -> T + Sync, mut take: impl FnMut(u64, T)) {
    let threads = std::thread::available_parallelism().map_or(1, NonZero::get);
    let numbers = Mutex::new(numbers);
    let next = || numbers.lock().unwrap_or_else(PoisonError::into_inner).next();
    let (sender, results) = mpsc::sync_channel(threads);
    std::thread::scope(|scope| {
        for sender in vec![sender; threads] {
            let (next, job) = (&next, &job);
            scope.spawn(move || std::iter::from_fn(next).try_for_each(|number| sender.send((number, job(number)))));
        }
        results.into_iter().for_each(|(number, result)| take(number, result));
    });
}
