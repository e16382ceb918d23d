//! Answers peers from the block log.

use actix::{Actor, Context, Handler};
use runoff_consensus::LogQuery;
use runoff_network::Network;
use runoff_storage::LogReader;
use tokio::sync::OwnedSemaphorePermit;

use crate::error::Alarm;
use crate::protocol::transmit;

pub(crate) struct PeerReader {
    pub(crate) log: LogReader,
    pub(crate) network: Network,
    pub(crate) alarm: Alarm,
}

impl Actor for PeerReader {
    type Context = Context<Self>;
}

pub(super) struct AnswerQuery {
    pub(super) query: LogQuery,
    pub(super) _place: OwnedSemaphorePermit,
}
crate::notifications!(AnswerQuery);

impl Handler<AnswerQuery> for PeerReader {
    type Result = ();

    fn handle(&mut self, question: AnswerQuery, _: &mut Context<Self>) {
        match question.query.answer(&self.log) {
            Ok(Some(answer)) => transmit(&self.network, answer),
            Ok(None) => {}
            Err(error) => self.alarm.raise(error),
        }
    }
}
