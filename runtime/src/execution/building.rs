//! Filling a block, as its leader.

use std::sync::Arc;

use runoff_primitives::{Block, Body, Extrinsic, Header, SlotClaim};
use runoff_state::State;

use super::Execution;
use crate::table::Table;
use crate::{At, BlockBuilder, BlockError, Built, Chain, Fault, InvalidBlock, Refusal, guard};

pub(crate) struct Builder {
    execution: Execution,
    pushed: Vec<Extrinsic>,
    /// Kept to start again.
    parent: (Chain, Header, State),
}

impl Builder {
    pub(crate) fn start(table: &Arc<Table>, parent: At<'_>, claim: SlotClaim) -> Result<Self, BlockError> {
        let execution = guard::enter(table, || Execution::start(table, parent, claim))??;
        let parent = (parent.chain.clone(), parent.header.clone(), parent.state.clone());
        Ok(Self { execution, pushed: Vec::new(), parent })
    }
}

impl BlockBuilder for Builder {
    fn push(&mut self, extrinsic: &Extrinsic) -> Result<Result<(), Refusal>, Fault> {
        Ok(self.push_all(std::slice::from_ref(extrinsic))?.remove(0))
    }

    fn push_all(&mut self, extrinsics: &[Extrinsic]) -> Result<Vec<Result<(), Refusal>>, Fault> {
        guard::enter(&self.execution.table.clone(), || {
            let verified = self.execution.verify(extrinsics);
            let push = |(extrinsic, transaction): (&Extrinsic, Result<_, _>)| {
                self.execution.apply(&transaction?, false)?;
                self.pushed.push(extrinsic.clone());
                Ok(())
            };
            extrinsics.iter().zip(verified).map(push).collect()
        })
    }

    fn finish(self: Box<Self>) -> Result<Built, BlockError> {
        let Self { execution, pushed, parent: (chain, header, state) } = *self;
        let (table, claim, body) = (execution.table.clone(), execution.ctx.claim(), Body::from(pushed));
        let built = guard::enter(&table, || match execution.finish(&body) {
            Ok((header, executed)) => Ok(Built { block: Block { header, body }, executed, left_out: Vec::new() }),
            Err(_) => {
                sift(Execution::start(&table, At { chain: &chain, header: &header, state: &state }, claim)?, &body)
            }
        });
        Ok(built??)
    }
}

/// Builds a rejected block again, now trying its end after every transaction and leaving out those that spoil it.
/// Otherwise one such transaction in the pool would stop the chain.
fn sift(mut execution: Execution, candidates: &[Extrinsic]) -> Result<Built, InvalidBlock> {
    let (mut kept, mut left_out) = (Vec::new(), Vec::new());
    for extrinsic in candidates {
        match execution.verify_one(extrinsic).and_then(|transaction| execution.apply(&transaction, true).map(drop)) {
            Ok(()) => kept.push(extrinsic.clone()),
            Err(refusal) => {
                execution.ctx.chain.spoilers().insert(extrinsic.hash());
                left_out.push((extrinsic.hash(), refusal));
            }
        }
    }
    let body = Body::from(kept);
    let (header, executed) = execution.finish(&body)?;
    Ok(Built { block: Block { header, body }, executed, left_out })
}
