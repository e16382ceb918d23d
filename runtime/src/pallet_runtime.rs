//! A list of pallets, behind the trait that the node uses.

use std::any::TypeId;
use std::sync::Arc;

use parity_scale_codec::{Decode, Encode};
use runoff_primitives::{AccountId, Block, Body, Extrinsic, Header, SlotClaim, Transaction};
use runoff_state::Changes;
use scale_info::MetaType;
use serde_json::Value;

use crate::context::claim_of;
use crate::execution::{Builder, Execution};
use crate::table::{Entry, Table};
use crate::{
    ApiError, At, BlockBuilder, BlockError, Built, Context, Development, DispatchError, Executed, Fault, GenesisError,
    InvalidBlock, Refusal, Result, Runtime, RuntimeCall, Storable, ValidatorKey, Validity, Version, built_in, genesis,
    guard, metadata, names,
};

/// A runtime made of pallets. [`RuntimeBuilder`](crate::RuntimeBuilder) makes one. Cheap to clone.
#[derive(Clone)]
pub struct PalletRuntime {
    table: Arc<Table>,
    metadata: Arc<[u8]>,
}

impl PalletRuntime {
    pub(crate) fn new(table: Table) -> Self {
        guard::log_caught_panics();
        let table = Arc::new(table);
        let metadata =
            guard::enter(&table, || metadata::encode(&table)).expect("the pallets' types describe themselves");
        Self { table, metadata: metadata.into() }
    }

    fn pallet_with<T: 'static>(&self, part: fn(&Entry) -> MetaType) -> Option<&Entry> {
        self.table.pallets.iter().find(|pallet| part(pallet).type_id() == TypeId::of::<T>())
    }

    /// Some pallet's `call`, ready to be signed or put inside another call.
    ///
    /// # Panics
    /// If no listed pallet has calls of that type.
    #[track_caller]
    pub fn call_of<C: Storable>(&self, call: C) -> RuntimeCall {
        if let Some(call) = (&call as &dyn std::any::Any).downcast_ref::<RuntimeCall>() {
            return call.clone();
        }
        let Some(pallet) = self.pallet_with::<C>(|pallet| pallet.calls) else {
            panic!("{} is not the `Call` of a listed pallet", std::any::type_name::<C>())
        };
        RuntimeCall::new(pallet.index, &call, (pallet.weigh_value)(&call))
    }

    /// The events of type `E` in a block, in order.
    ///
    /// # Panics
    /// If no listed pallet has events of that type.
    #[track_caller]
    pub fn events_of<E: Decode + 'static>(&self, executed: &Executed) -> Vec<E> {
        let Some(pallet) = self.pallet_with::<E>(|pallet| pallet.events) else {
            panic!("{} is not the `Event` of a listed pallet", std::any::type_name::<E>())
        };
        let own = executed.events.iter().filter(|(_, index, _)| *index == pallet.index);
        let decoded = guard::enter(&self.table, || own.map(|(_, _, mut event)| E::decode(&mut event)).collect());
        decoded.ok().and_then(Result::ok).expect("an event decodes as it was encoded")
    }

    /// Runs `work` on the state after a block. What it writes is thrown away.
    pub fn inspect<T>(&self, at: At<'_>, work: impl FnOnce(&mut Context) -> T) -> Result<T, Fault> {
        let inspected = guard::enter(&self.table, || {
            let mut ctx = Context::at(&self.table, at);
            // For one block, the state names this version and is still in the shape of the last.
            ctx.migrate_if_due().map(|()| work(&mut ctx))
        });
        inspected?.map_err(|failure| Fault::ForeignState(failure.to_string()))
    }

    /// Makes a block in which `work` takes the place of transactions. Only a test can use it: no node would find it
    /// valid.
    pub fn rehearse<T>(
        &self,
        parent: At<'_>,
        claim: SlotClaim,
        work: impl FnOnce(&mut Context) -> Result<T>,
    ) -> Result<(Result<T>, Built), BlockError> {
        let rehearsal = guard::enter(&self.table, || {
            let mut execution = Execution::start(&self.table, parent, claim)?;
            let (outcome, body) = (execution.ctx.attempt(work), Body::default());
            let (header, executed) = execution.finish(&body)?;
            Ok::<_, InvalidBlock>((outcome, Built { block: Block { header, body }, executed, left_out: Vec::new() }))
        });
        Ok(rehearsal??)
    }

    /// Runs `work` at the start of the block after `at`, whose own slot is not known yet.
    fn before_next_block<T>(
        &self,
        at: At<'_>,
        work: impl FnOnce(&mut Execution) -> T,
    ) -> Result<Result<T, Refusal>, Fault> {
        guard::enter(&self.table, || match Execution::start(&self.table, at, claim_of(at.header)) {
            Ok(mut execution) => Ok(work(&mut execution)),
            Err(rejection) => Err(Refusal::NotAdmitted(format!("no block can start: {rejection}"))),
        })
    }

    /// How `extrinsic` would end as the first of the next block.
    pub(crate) fn dry_run(
        &self,
        at: At<'_>,
        extrinsic: &Extrinsic,
    ) -> Result<Result<Result<(), DispatchError>, Refusal>, Fault> {
        let outcome =
            self.before_next_block(at, |block| block.push(extrinsic).map(|receipt| receipt.outcome.clone()))?;
        Ok(outcome.flatten().map(|outcome| outcome.map_err(|failure| self.table.dispatch_error(&failure))))
    }
}

impl Runtime for PalletRuntime {
    fn version(&self) -> &Version {
        &self.table.version
    }

    fn metadata(&self) -> &[u8] {
        &self.metadata
    }

    fn development_genesis(&self, development: &Development) -> Value {
        let section = |pallet: &Entry| Some((names::section(pallet.name), (pallet.development_genesis)(development)?));
        self.table.pallets.iter().filter_map(section).collect()
    }

    fn genesis(&self, section: &Value, validators: &[ValidatorKey]) -> Result<Changes, GenesisError> {
        genesis::build(&self.table, section, validators)
    }

    fn relaunch(&self, exported: At<'_>, sections: &Value) -> Result<Changes, GenesisError> {
        crate::relaunch::changes(&self.table, exported, sections)
    }

    fn review(&self, genesis: At<'_>) -> Result<Vec<GenesisError>, Fault> {
        crate::relaunch::review(&self.table, genesis)
    }

    fn validate(&self, at: At<'_>, extrinsics: &[Extrinsic]) -> Result<Vec<Result<Validity, Refusal>>, Fault> {
        let verdicts = self.before_next_block(at, |block| block.validate(extrinsics))?;
        Ok(verdicts.unwrap_or_else(|refusal| vec![Err(refusal); extrinsics.len()]))
    }

    fn build_block(&self, parent: At<'_>, claim: SlotClaim) -> Result<Box<dyn BlockBuilder>, BlockError> {
        Ok(Box::new(Builder::start(&self.table, parent, claim)?))
    }

    fn check_block(&self, parent: At<'_>, header: &Header, body: &Body) -> Result<Executed, BlockError> {
        Ok(guard::enter(&self.table, || Execution::check(&self.table, parent, header, body))??)
    }

    fn nonce(&self, at: At<'_>, account: &AccountId) -> Result<u32, Fault> {
        self.inspect(at, |ctx| (self.table.system.nonce)(ctx, account))
    }

    fn pending_upgrade(&self, at: At<'_>) -> Result<Option<crate::Upgrade>, Fault> {
        guard::enter(&self.table, || (self.table.system.pending_upgrade)(&Context::at(&self.table, at)))
    }

    fn rehearse_hand_over(&self, parent: At<'_>, claim: SlotClaim, spec_version: u32) -> Result<Built, BlockError> {
        let hand_over = |ctx: &mut Context| {
            ctx.hand_over_to(spec_version);
            Ok(())
        };
        Ok(self.rehearse(parent, claim, hand_over)?.1)
    }

    fn call(&self, at: At<'_>, name: &str, input: &[u8]) -> Result<Vec<u8>, ApiError> {
        let offered =
            |ctx: &mut Context| self.table.pallets.iter().find_map(|pallet| pallet.functions.run(ctx, name, input));
        self.inspect(at, offered)?.unwrap_or_else(|| built_in::call(self, at, name, input))
    }

    fn report_offence(&self, proof: &[u8]) -> Option<Extrinsic> {
        let (index, call) =
            self.table.pallets.iter().find_map(|pallet| Some((pallet.index, (pallet.report_offence)(proof)?)))?;
        Some(Transaction::unsigned(&[index.encode(), call].concat()).to_extrinsic())
    }
}
