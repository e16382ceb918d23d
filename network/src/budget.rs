//! Counting the bytes that wait in a queue.

use std::sync::Arc;

use tokio::sync::{OwnedSemaphorePermit, Semaphore};

/// What a message is charged on top of its length, so that tiny ones cannot pile up for free.
const BOOKKEEPING_BYTES: u32 = 128;

/// Room for so many bytes of messages.
#[derive(Debug)]
pub(crate) struct Budget {
    room: Arc<Semaphore>,
    size: usize,
}

impl Budget {
    pub(crate) fn new(bytes: u32, max_message_bytes: u32) -> Self {
        let size = bytes.max(cost(max_message_bytes)) as usize;
        Self { room: Arc::new(Semaphore::new(size)), size }
    }

    pub(crate) fn used(&self) -> usize {
        self.size - self.room.available_permits()
    }

    pub(crate) fn try_take(&self, length: u32) -> Option<OwnedSemaphorePermit> {
        self.room.clone().try_acquire_many_owned(cost(length)).ok()
    }

    pub(crate) async fn take(&self, length: u32) -> OwnedSemaphorePermit {
        self.room.clone().acquire_many_owned(cost(length)).await.expect("a budget is never closed")
    }
}

fn cost(length: u32) -> u32 {
    length.saturating_add(BOOKKEEPING_BYTES)
}
