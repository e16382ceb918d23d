//! The Store: an actor and a thread for each file's writes, and one for peers' reads, so that none waits for another.

mod journal;
mod peer_reads;
mod state;

use actix::Addr;
use runoff_consensus::StoreRequest;
use runoff_storage::{BlockLog, LogWrite, SigningRecord};

pub(crate) use journal::JournalWriter;
pub(crate) use peer_reads::PeerReader;
pub(crate) use state::{SaveState, StateWriter};

use journal::Append;
use peer_reads::{AnswerQuery, Places};

use crate::health::Vitals;

/// Where consensus's requests for the disk go. The budgets of consensus bound the writes that can wait.
pub(crate) struct Store {
    signing: Addr<JournalWriter<SigningRecord>>,
    blocks: Addr<JournalWriter<BlockLog>>,
    reader: Addr<PeerReader>,
    reads: Places,
}

impl Store {
    pub(crate) fn new(
        signing: Addr<JournalWriter<SigningRecord>>,
        blocks: Addr<JournalWriter<BlockLog>>,
        reader: Addr<PeerReader>,
    ) -> Self {
        Self { signing, blocks, reader, reads: Places::default() }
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
            StoreRequest::Read(query) => match self.reads.take(query.peer()) {
                Some(place) => self.reader.do_send(AnswerQuery { query, _place: place }),
                None => {
                    vitals.seen().counts.dropped_reads += 1;
                    tracing::debug!("Dropped a peer's question, as too many wait for the disk");
                }
            },
        }
    }
}
