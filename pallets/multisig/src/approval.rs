//! Gathering approvals for a call.

use runoff_balances::Balances;
use runoff_runtime::Phase;
use runoff_runtime::prelude::*;

use crate::{DEPOSIT_BASE, DEPOSIT_FACTOR, Error, Event, MAX_SIGNATORIES, MULTISIGS, Multisig, Pending, Timepoint};

/// A multisig account, with the signatory who is calling.
pub(crate) struct Group {
    pub(crate) address: AccountId,
    sender: AccountId,
    threshold: u16,
}

impl Group {
    pub(crate) fn of_sender(ctx: &Context, mut signatories: Vec<AccountId>, threshold: u16) -> Result<Self> {
        let sender = ctx.signer()?;
        ensure(signatories.is_sorted_by(|a, b| a < b), Error::SignatoriesOutOfOrder)?;
        ensure(!signatories.contains(&sender), Error::SenderInSignatories)?;
        signatories.push(sender);
        ensure(signatories.len() >= threshold.max(2).into(), Error::TooFewSignatories)?;
        ensure(signatories.len() <= MAX_SIGNATORIES.get(ctx) as usize, Error::TooManySignatories)?;
        Ok(Self { address: Multisig::address(&signatories, threshold), sender, threshold })
    }

    /// Adds the sender's approval, and runs the call if it is given and has enough of them.
    pub(crate) fn approve(
        &self,
        ctx: &mut Context,
        timepoint: Option<Timepoint>,
        call_hash: [u8; 32],
        call: Option<(RuntimeCall, Weight)>,
    ) -> Result {
        let Self { address: multisig, sender: approving, threshold } = *self;
        ensure(threshold >= 2, Error::MinimumThreshold)?;
        let Some(mut pending) = MULTISIGS.get(ctx, &multisig, &call_hash) else {
            ensure(timepoint.is_none(), Error::UnexpectedTimepoint)?;
            return self.open(ctx, call_hash);
        };
        let timepoint = timepoint.ok_or(Error::NoTimepoint)?;
        ensure(timepoint == pending.when, Error::WrongTimepoint)?;
        let newly_approved = pending.approvals.binary_search(&approving).err();
        if let Some(place) = newly_approved {
            pending.approvals.insert(place, approving);
        }
        let event = match call {
            Some((call, max_weight)) if pending.approvals.len() >= threshold.into() => {
                ensure(call.weight().duration() <= max_weight.duration(), Error::MaxWeightTooLow)?;
                // Closed first, so that the call cannot spend its own approvals again.
                self.close(ctx, &call_hash, &pending)?;
                let result =
                    ctx.dispatch(Origin::Signed(multisig), &call).map_err(|failure| ctx.dispatch_error(&failure));
                Event::MultisigExecuted { approving, timepoint, multisig, call_hash, result }
            }
            _ => {
                ensure(newly_approved.is_some(), Error::AlreadyApproved)?;
                MULTISIGS.set(ctx, &multisig, &call_hash, &pending);
                Event::MultisigApproval { approving, timepoint, multisig, call_hash }
            }
        };
        Multisig::emit(ctx, event);
        Ok(())
    }

    pub(crate) fn cancel(&self, ctx: &mut Context, timepoint: Timepoint, call_hash: [u8; 32]) -> Result {
        let Self { address: multisig, sender: cancelling, .. } = *self;
        let pending = MULTISIGS.get(ctx, &multisig, &call_hash).ok_or(Error::NotFound)?;
        ensure(pending.when == timepoint, Error::WrongTimepoint)?;
        ensure(pending.depositor == cancelling, Error::NotOwner)?;
        self.close(ctx, &call_hash, &pending)?;
        Multisig::emit(ctx, Event::MultisigCancelled { cancelling, timepoint, multisig, call_hash });
        Ok(())
    }

    fn open(&self, ctx: &mut Context, call_hash: [u8; 32]) -> Result {
        let Self { address: multisig, sender: approving, threshold } = *self;
        let deposit = DEPOSIT_FACTOR.get(ctx).saturating_mul(threshold.into()).saturating_add(DEPOSIT_BASE.get(ctx));
        Balances::reserve(ctx, &approving, deposit)?;
        let index = if let Phase::ApplyExtrinsic(index) = ctx.phase() { index } else { 0 };
        let when = Timepoint { height: ctx.height(), index };
        let pending = Pending { when, deposit, depositor: approving, approvals: vec![approving] };
        MULTISIGS.set(ctx, &multisig, &call_hash, &pending);
        Multisig::emit(ctx, Event::NewMultisig { approving, multisig, call_hash });
        Ok(())
    }

    fn close(&self, ctx: &mut Context, call_hash: &[u8; 32], pending: &Pending) -> Result {
        MULTISIGS.remove(ctx, &self.address, call_hash);
        Balances::unreserve(ctx, &pending.depositor, pending.deposit)
    }
}
