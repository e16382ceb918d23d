//! A copy of the vote graph for viewers. Consensus does nothing for them until one asks.

use actix::{Context, Handler, Message, MessageResult};
use runoff_consensus::ComplianceValidator;

use crate::Client;
use crate::protocol::Protocol;

struct CopyVotes;

impl Message for CopyVotes {
    type Result = ComplianceValidator;
}

impl Handler<CopyVotes> for Protocol<ComplianceValidator> {
    type Result = MessageResult<CopyVotes>;

    fn handle(&mut self, CopyVotes: CopyVotes, _: &mut Context<Self>) -> Self::Result {
        MessageResult(self.machine.clone())
    }
}

impl Client {
    /// The votes and blocks that consensus holds, to be read with [`runoff_consensus::watch`]; none during a fast
    /// sync. The copy shares nearly all its memory, but takes a turn on the thread of consensus: ask only a few times
    /// a second.
    pub async fn votes(&self) -> Option<ComplianceValidator> {
        self.vitals().judge_of_votes.get()?.send(CopyVotes).await.ok()
    }
}
