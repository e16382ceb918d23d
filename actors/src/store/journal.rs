//! The writers that consensus waits for: those of the signing record and of the block log.

use std::sync::Arc;

use actix::{Actor, ActorContext, AsyncContext, Context, Handler, Message};
use runoff_consensus::{Envelope, RecordWrite};
use runoff_storage::{BlockLog, LogWrite, SigningRecord, StorageError};

use crate::error::Alarm;
use crate::protocol::Router;

/// A file that makes several writes durable for the price of one.
pub(crate) trait Journal: Send + Unpin + 'static {
    type Write: Send + Unpin;

    fn commit(&mut self, writes: &[Self::Write]) -> Result<(), StorageError>;
}

impl Journal for SigningRecord {
    type Write = RecordWrite;

    fn commit(&mut self, writes: &[RecordWrite]) -> Result<(), StorageError> {
        self.write(writes)
    }
}

impl Journal for BlockLog {
    type Write = LogWrite;

    fn commit(&mut self, writes: &[LogWrite]) -> Result<(), StorageError> {
        self.write(writes)
    }
}

/// Commits all writes that are waiting as one, and only then sends what follows each.
pub(crate) struct JournalWriter<J: Journal> {
    journal: J,
    writes: Vec<J::Write>,
    once_durable: Vec<Envelope>,
    router: Arc<Router>,
    alarm: Alarm,
}

impl<J: Journal> JournalWriter<J> {
    pub(crate) fn new(journal: J, router: Arc<Router>, alarm: Alarm) -> Self {
        Self { journal, writes: Vec::new(), once_durable: Vec::new(), router, alarm }
    }
}

impl<J: Journal> Actor for JournalWriter<J> {
    type Context = Context<Self>;
}

pub(super) struct Append<J: Journal> {
    pub(super) write: J::Write,
    pub(super) then: Option<Box<Envelope>>,
}

impl<J: Journal> Message for Append<J> {
    type Result = ();
}

impl<J: Journal> Handler<Append<J>> for JournalWriter<J> {
    type Result = ();

    fn handle(&mut self, Append { write, then }: Append<J>, context: &mut Context<Self>) {
        if self.writes.is_empty() {
            // It joins the mailbox behind the writes that are already there.
            context.address().do_send(Commit);
        }
        self.writes.push(write);
        self.once_durable.extend(then.map(|then| *then));
    }
}

struct Commit;
crate::notifications!(Commit);

impl<J: Journal> Handler<Commit> for JournalWriter<J> {
    type Result = ();

    fn handle(&mut self, Commit: Commit, context: &mut Context<Self>) {
        if let Err(error) = self.journal.commit(&self.writes) {
            self.alarm.raise(error);
            return context.stop();
        }
        self.once_durable.drain(..).for_each(|envelope| self.router.route(envelope));
        self.writes.clear();
    }
}
