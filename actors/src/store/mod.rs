//! The Store: an actor and a thread for each file's writes, and one for peers' reads, so that none waits for another.

mod journal;
mod peer_reads;
mod state;

use std::sync::Arc;

use actix::Addr;
use runoff_consensus::StoreRequest;
use runoff_storage::{BlockLog, LogWrite, SigningRecord};
use tokio::sync::Semaphore;

pub(crate) use journal::JournalWriter;
pub(crate) use peer_reads::PeerReader;
pub(crate) use state::{SaveState, StateWriter};

use journal::Append;
use peer_reads::AnswerQuery;

use crate::health::Vitals;

/// Questions beyond this many are dropped, and their peers ask someone else.
const MAX_WAITING_READS: usize = 256;

/// Where consensus's requests for the disk go. The budgets of consensus bound the writes that can wait.
pub(crate) struct Store {
    signing: Addr<JournalWriter<SigningRecord>>,
    blocks: Addr<JournalWriter<BlockLog>>,
    reader: Addr<PeerReader>,
    reads: Arc<Semaphore>,
}

impl Store {
    pub(crate) fn new(
        signing: Addr<JournalWriter<SigningRecord>>,
        blocks: Addr<JournalWriter<BlockLog>>,
        reader: Addr<PeerReader>,
    ) -> Self {
        Self { signing, blocks, reader, reads: Arc::new(Semaphore::new(MAX_WAITING_READS)) }
    }

    pub(crate) fn send(&self, request: StoreRequest, vitals: &Vitals) {
        match request {
            StoreRequest::WriteRecord { write, then } => self.signing.do_send(Append { write, then }),
            StoreRequest::SaveBlock { block, then } => {
                self.blocks.do_send(Append { write: LogWrite::Save(block), then: Some(then) });
            }
            StoreRequest::Accept { blocks, proof, then } => {
                self.blocks.do_send(Append { write: LogWrite::Accept { blocks, proof }, then: Some(then) });
            }
            StoreRequest::Read(query) => match self.reads.clone().try_acquire_owned() {
                Ok(place) => self.reader.do_send(AnswerQuery { query, _place: place }),
                Err(_) => {
                    vitals.seen().counts.dropped_reads += 1;
                    tracing::debug!("Dropped a peer's question, as {MAX_WAITING_READS} wait for the disk");
                }
            },
        }
    }
}
