//! Executing a block. The pool, the leader and the checker all go through [`Execution`], so they cannot disagree.

mod building;
mod transaction;

use std::sync::Arc;

pub(crate) use building::Builder;
use parity_scale_codec::Encode;
use runoff_primitives::{Body, Extrinsic, Hash, Header, Height, SigningContext, SlotClaim, sha256, twox_128};
use runoff_state::Changes;
pub use transaction::{BASE_WEIGHT, TransactionInfo};
use transaction::{Unverified, Verified};

use crate::table::{Entry, Table};
use crate::{
    At, BlockLimits, Context, Executed, InvalidBlock, Origin, PalletDigests, Phase, Receipt, Refusal, Result, Source,
    Validity, Weight, guard,
};

/// A block in progress. Use it only inside [`guard::enter`].
pub(crate) struct Execution {
    pub(crate) ctx: Context,
    table: Arc<Table>,
    limits: BlockLimits,
    weight: Weight,
    bytes: usize,
    receipts: Vec<Receipt>,
}

impl Execution {
    /// Starts a child of `parent`, and runs the pallets' first hooks.
    pub(crate) fn start(table: &Arc<Table>, parent: At<'_>, claim: SlotClaim) -> Result<Self, InvalidBlock> {
        let mut ctx = Context::after(table, parent, claim);
        ctx.migrate_if_due()?;
        run_hooks(&mut ctx, table.pallets.iter(), |pallet| pallet.start_block)?;
        let mut limits = (table.system.limits)(&ctx);
        limits.bytes = limits.bytes.min(parent.chain.max_block_bytes());
        Ok(Self { ctx, table: table.clone(), limits, weight: Weight::ZERO, bytes: 0, receipts: Vec::new() })
    }

    /// Checks all that does not depend on the order of the block's transactions.
    fn verify(&self, extrinsics: &[Extrinsic]) -> Vec<Result<Verified, Refusal>> {
        transaction::verify(&self.ctx.chain, extrinsics.iter().map(|extrinsic| self.open(extrinsic)).collect())
    }

    fn verify_one(&self, extrinsic: &Extrinsic) -> Result<Verified, Refusal> {
        self.verify(std::slice::from_ref(extrinsic)).remove(0)
    }

    fn open(&self, extrinsic: &Extrinsic) -> Result<Unverified, Refusal> {
        let (bytes, limit) = (extrinsic.encoded().len(), self.limits.bytes as usize);
        if bytes > limit {
            return Err(Refusal::TooLong { bytes, limit });
        }
        let (envelope, info) = TransactionInfo::read(extrinsic)?;
        if info.weight() > self.limits.weight {
            return Err(Refusal::TooHeavy { weight: info.weight(), limit: self.limits.weight });
        }
        let birth = envelope.signed.map(|signed| signed.terms.era.birth(self.height()));
        let context = birth.map(|birth| self.signing_context(birth)).transpose()?;
        Ok(Unverified::new(&self.ctx.chain, extrinsic.hash(), envelope, info, context))
    }

    fn signing_context(&self, birth: Height) -> Result<SigningContext, Refusal> {
        let (version, genesis_hash) = (&self.table.version, self.ctx.chain.genesis_hash());
        let birth_hash = match birth {
            Height(0) => genesis_hash,
            _ => (self.table.system.block_hash)(&self.ctx, birth.0).ok_or(Refusal::UnknownBirth { birth })?,
        };
        let (spec_version, transaction_version) = (version.spec_version, version.transaction_version);
        Ok(SigningContext { spec_version, transaction_version, genesis_hash, birth_hash })
    }

    fn height(&self) -> Height {
        Height(self.ctx.height())
    }

    /// Says whose the transaction is, unless it can never run.
    fn source(&mut self, transaction: &Verified) -> Result<Source, Refusal> {
        let Some((sender, terms)) = transaction.signed else {
            let tag = self.ctx.attempt(|ctx| Ok(transaction.info.call.unsigned_tag(ctx)));
            return tag.ok().flatten().map(|tag| Source::Unsigned { tag }).ok_or(Refusal::Unsigned);
        };
        match (terms.nonce, (self.table.system.nonce)(&self.ctx, &sender)) {
            (nonce, next) if nonce < next => Err(Refusal::StaleNonce { nonce, next }),
            (u32::MAX, _) => Err(Refusal::NoncesExhausted),
            (nonce, account_nonce) => Ok(Source::Signed { sender, nonce, account_nonce }),
        }
    }

    /// Uses the nonce, takes the fee and applies the pallets' rules. Returns the fee. If it refuses, roll back.
    fn admit(&mut self, info: &TransactionInfo, source: Source) -> Result<u128, Refusal> {
        let Self { ctx, table, .. } = self;
        ctx.phase = Phase::ApplyExtrinsic(self.receipts.len() as u32);
        ctx.origin = info.signer.map_or(Origin::Unsigned, Origin::Signed);
        if let Source::Signed { sender, nonce, .. } = source {
            (table.system.set_nonce)(ctx, &sender, nonce + 1);
        }
        let charge = |ctx: &mut Context| {
            table.pallets.iter().try_fold(0, |fee: u128, pallet| Ok(fee.saturating_add((pallet.admit)(ctx, info)?)))
        };
        let fee = ctx.attempt(charge).map_err(|failure| Refusal::NotAdmitted(failure.to_string()))?;
        let rule = |ctx: &mut Context| {
            info.call.validate(ctx)?;
            // Nobody pays for an unsigned call, so it gets into a block only by succeeding.
            if info.signer.is_none() { info.call.run(ctx) } else { Ok(()) }
        };
        ctx.attempt(rule).map_err(|failure| Refusal::Rule(failure.to_string()))?;
        Ok(fee)
    }

    /// Judges each transaction for the pool, as the block's first.
    pub(crate) fn validate(&mut self, extrinsics: &[Extrinsic]) -> Vec<Result<Validity, Refusal>> {
        let verified = self.verify(extrinsics);
        let mut judge = |extrinsic: &Extrinsic, transaction: Verified| {
            let (source, mark) = (self.source(&transaction)?, self.ctx.mark());
            // Nobody pays for this check, so a call is run only if it has spoilt a block and may never fit one.
            let fee = if self.ctx.chain.spoilers().contains(&extrinsic.hash()) {
                self.run(&transaction.info, source).and_then(|receipt| self.try_ending().map(|()| receipt.fee))
            } else {
                self.admit(&transaction.info, source)
            };
            self.ctx.roll_back(mark);
            let death = transaction.signed.and_then(|(_, terms)| terms.era.death(self.height()));
            let (tip, weight) = (transaction.info.tip, transaction.info.weight());
            Ok(Validity { source, fee: fee?, tip, valid_until: death.map(|death| death.minus(1)), weight })
        };
        extrinsics.iter().zip(verified).map(|(extrinsic, transaction)| judge(extrinsic, transaction?)).collect()
    }

    /// Executes the block's next transaction, or refuses it and changes nothing.
    pub(crate) fn push(&mut self, extrinsic: &Extrinsic) -> Result<&Receipt, Refusal> {
        let transaction = self.verify_one(extrinsic)?;
        self.apply(&transaction, false)
    }

    /// With `must_end`, the transaction is also refused if the block could not end after it.
    fn apply(&mut self, transaction: &Verified, must_end: bool) -> Result<&Receipt, Refusal> {
        let info = &transaction.info;
        let source = self.source(transaction)?;
        if let Source::Signed { nonce, account_nonce: next, .. } = source
            && nonce > next
        {
            return Err(Refusal::FutureNonce { nonce, next });
        }
        let (weight, bytes) = (self.weight + info.weight(), self.bytes + info.bytes);
        if weight > self.limits.weight || bytes > self.limits.bytes as usize {
            return Err(Refusal::BlockFull);
        }
        self.ctx.overlay.forget_journal();
        let mark = self.ctx.mark();
        let receipt = self
            .run(info, source)
            .and_then(|receipt| if must_end { self.try_ending().map(|()| receipt) } else { Ok(receipt) });
        let receipt = receipt.inspect_err(|_| self.ctx.roll_back(mark))?;
        (self.weight, self.bytes) = (weight, bytes);
        Ok(self.receipts.push_mut(receipt))
    }

    fn run(&mut self, info: &TransactionInfo, source: Source) -> Result<Receipt, Refusal> {
        let first_event = self.ctx.events.len();
        let fee = self.admit(info, source)?;
        let outcome = if info.signer.is_some() { self.ctx.attempt(|ctx| info.call.run(ctx)) } else { Ok(()) };
        let shown = outcome.as_ref().copied().map_err(|failure| self.table.dispatch_error(failure));
        (self.table.system.note_outcome)(&mut self.ctx, info.dispatch_info(), shown);
        Ok(Receipt { signer: info.signer, fee, outcome, events: first_event..self.ctx.events.len() })
    }

    fn try_ending(&mut self) -> Result<(), Refusal> {
        let mark = self.ctx.mark();
        // The system pallet only stores the events, which would copy them all for each transaction.
        let ending = self.end(1);
        self.ctx.roll_back(mark);
        ending.map_err(|rejection| {
            let reason = rejection.to_string();
            if self.receipts.is_empty() { Refusal::Rule(reason) } else { Refusal::SpoilsBlock(reason) }
        })
    }

    /// Runs the last hooks of the pallets from the `first` on.
    fn end(&mut self, first: usize) -> Result<(), InvalidBlock> {
        (self.ctx.phase, self.ctx.origin) = (Phase::Finalization, Origin::Unsigned);
        run_hooks(&mut self.ctx, self.table.pallets[first..].iter().rev(), |pallet| pallet.end_block)
    }

    /// Runs the pallets' last hooks, and gives the header that the block must have.
    pub(crate) fn finish(mut self, body: &Body) -> Result<(Header, Executed), InvalidBlock> {
        self.end(0)?;
        let (parent_hash, number, digest) = (self.ctx.parent_hash(), self.height(), self.ctx.digest());
        let (parent, changes) = self.ctx.overlay.into_parts();
        let state = guard::readable(parent.apply(&changes));
        let header = Header { parent_hash, number, state_root: state.root(), extrinsics_root: body.root(), digest };
        Ok((header, Executed { state, changes, events: self.ctx.events, receipts: self.receipts }))
    }

    /// Executes someone else's block.
    pub(crate) fn check(
        table: &Arc<Table>,
        parent: At<'_>,
        header: &Header,
        body: &Body,
    ) -> Result<Executed, InvalidBlock> {
        let mut execution = Self::start(table, parent, header.claim().ok_or(InvalidBlock::Header("slot claim"))?)?;
        for (index, transaction) in execution.verify(body).into_iter().enumerate() {
            let applied = transaction.and_then(|transaction| execution.apply(&transaction, false).map(drop));
            applied.map_err(|refusal| InvalidBlock::Transaction { index, refusal })?;
        }
        let (expected, executed) = execution.finish(body)?;
        let Header { parent_hash, number, state_root, extrinsics_root, digest } = header.unsealed();
        let fields = [
            ("parent hash", parent_hash == expected.parent_hash),
            ("height", number == expected.number),
            ("extrinsics root", extrinsics_root == expected.extrinsics_root),
            ("digest", digest == expected.digest),
        ];
        if let Some((field, _)) = fields.into_iter().find(|(_, matches)| !matches) {
            return Err(InvalidBlock::Header(field));
        }
        if state_root != expected.state_root {
            let digests = pallet_digests(table, &executed.changes);
            return Err(InvalidBlock::StateRoot { claimed: state_root, computed: expected.state_root, digests });
        }
        Ok(executed)
    }
}

fn run_hooks<'a>(
    ctx: &mut Context,
    mut pallets: impl Iterator<Item = &'a Entry>,
    hook: fn(&Entry) -> fn(&mut Context) -> Result,
) -> Result<(), InvalidBlock> {
    pallets.try_for_each(|pallet| {
        let outcome = ctx.attempt(hook(pallet));
        outcome.map_err(|failure| InvalidBlock::Rejected { pallet: pallet.name, reason: failure.to_string() })
    })
}

fn pallet_digests(table: &Table, changes: &Changes) -> PalletDigests {
    let digest = |pallet: &Entry| -> Option<(&'static str, Hash)> {
        let prefix = twox_128(pallet.name.as_bytes());
        let own = Vec::from_iter(changes.iter().filter(|(key, _)| key.starts_with(&prefix)));
        (!own.is_empty()).then(|| (pallet.name, sha256(&[&own.encode()])))
    };
    PalletDigests(table.pallets.iter().filter_map(digest).collect())
}
