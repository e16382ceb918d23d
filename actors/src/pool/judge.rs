//! The runtime's verdicts, and the worker threads that keep signature checks away from the pool's mailbox.

use actix::{Actor, Handler, Message, SyncContext};
use runoff_primitives::Extrinsic;
use runoff_runtime::{At, Chain, Fault, Refusal, Runtimes, Validity};

use crate::Head;

pub(super) type Verdicts = Result<Vec<Result<Validity, Refusal>>, Fault>;

/// Asks the runtime about transactions. A signature costs only the first time, as `chain` remembers it.
#[derive(Clone)]
pub(super) struct Judge {
    pub(super) runtimes: Runtimes,
    pub(super) chain: Chain,
}

impl Judge {
    pub(super) fn verdicts(&self, head: &Head, extrinsics: &[Extrinsic]) -> Verdicts {
        let at = At { chain: &self.chain, header: &head.header, state: &head.state };
        self.runtimes.at(at.state)?.validate(at, extrinsics)
    }
}

impl Actor for Judge {
    type Context = SyncContext<Self>;
}

pub(super) struct JudgeBatch {
    pub(super) head: Head,
    pub(super) extrinsics: Vec<Extrinsic>,
}

impl Message for JudgeBatch {
    type Result = Verdicts;
}

impl Handler<JudgeBatch> for Judge {
    type Result = Verdicts;

    fn handle(&mut self, batch: JudgeBatch, _: &mut Self::Context) -> Verdicts {
        self.verdicts(&batch.head, &batch.extrinsics)
    }
}
