//! Counting the bytes that wait in a queue.

use std::sync::Arc;

use tokio::sync::{OwnedSemaphorePermit, Semaphore};

/// What a message is charged on top of its length, so that tiny ones cannot pile up for free.
const BOOKKEEPING_BYTES: u32 = 128;

/// Room for so many bytes of messages.
#[derive(Debug)]
pub(crate) struct Budget(Arc<Semaphore>);

impl Budget {
    pub(crate) fn new(bytes: u32, max_message_bytes: u32) -> Self {
        Self(Arc::new(Semaphore::new(bytes.max(cost(max_message_bytes)) as usize)))
    }

    pub(crate) fn try_take(&self, length: u32) -> Option<OwnedSemaphorePermit> {
        self.0.clone().try_acquire_many_owned(cost(length)).ok()
    }

    pub(crate) async fn take(&self, length: u32) -> OwnedSemaphorePermit {
        self.0.clone().acquire_many_owned(cost(length)).await.expect("a budget is never closed")
    }
}

fn cost(length: u32) -> u32 {
    length.saturating_add(BOOKKEEPING_BYTES)
}
