//! Taking a transaction apart, and checking its signature at most once.

use std::num::NonZero;
use std::sync::LazyLock;
use std::thread;

use parity_scale_codec::{Decode, Encode, Error, Input};
use runoff_primitives::{AccountId, Extrinsic, Hash, SignatureCheck, SigningContext, Terms, Transaction, sha256};

use crate::{Chain, DispatchClass, DispatchInfo, Pays, Refusal, RuntimeCall, Weight};

/// What every transaction weighs besides its call: mostly its signature.
pub const BASE_WEIGHT: Weight = Weight::from_micros(40);

/// The most signatures in one batch. A larger one is hardly faster, and takes more memory.
const MAX_BATCH: usize = 2048;

/// The fewest signatures that get a thread. In smaller batches each costs more.
const MIN_SHARE: usize = 640;

/// A transaction, as [`Pallet::admit`](crate::Pallet::admit) sees it. It decodes from an extrinsic, whose signature is
/// not looked at.
#[derive(Clone, Debug)]
pub struct TransactionInfo {
    /// Who signed it.
    pub signer: Option<AccountId>,
    /// What the signer offers on top of the fee.
    pub tip: u128,
    /// Its length.
    pub bytes: usize,
    /// Its call.
    pub call: RuntimeCall,
}

impl TransactionInfo {
    pub(super) fn read(extrinsic: &Extrinsic) -> Result<(Transaction<'_>, Self), Refusal> {
        let envelope = Transaction::parse(extrinsic).map_err(|error| Refusal::Undecodable(error.to_string()))?;
        let info = Self {
            signer: envelope.signed.map(|signed| signed.signer),
            tip: envelope.signed.map_or(0, |signed| signed.terms.tip),
            bytes: extrinsic.encoded().len(),
            call: RuntimeCall::parse(envelope.call)?,
        };
        Ok((envelope, info))
    }

    /// Its call's weight and [`BASE_WEIGHT`].
    pub fn weight(&self) -> Weight {
        BASE_WEIGHT + self.call.weight()
    }

    pub(super) fn dispatch_info(&self) -> DispatchInfo {
        let pays_fee = if self.signer.is_some() { Pays::Yes } else { Pays::No };
        DispatchInfo { weight: self.weight(), class: DispatchClass::Normal, pays_fee }
    }
}

impl Decode for TransactionInfo {
    fn decode<I: Input>(input: &mut I) -> Result<Self, Error> {
        let extrinsic = Extrinsic::decode(input)?;
        let (_, info) = Self::read(&extrinsic).map_err(|why| Error::from("bad transaction").chain(why.to_string()))?;
        Ok(info)
    }
}

/// A well-formed transaction whose signature, if it has one, is good.
pub(super) struct Verified {
    pub(super) info: TransactionInfo,
    pub(super) signed: Option<(AccountId, Terms)>,
}

/// A well-formed transaction, with the signature check that it has yet to pass.
pub(super) struct Unverified {
    transaction: Verified,
    check: Option<(Hash, SignatureCheck)>,
}

impl Unverified {
    /// `context` is `None` for an unsigned transaction.
    pub(super) fn new(
        chain: &Chain,
        hash: Hash,
        envelope: Transaction<'_>,
        info: TransactionInfo,
        context: Option<SigningContext>,
    ) -> Self {
        // The same bytes may be good on one fork or runtime version and bad on another, so the context counts too.
        let check = context.and_then(|context| {
            let fingerprint = context.using_encoded(|context| sha256(&[&hash.0, context]));
            let known = chain.verified().contains(&fingerprint);
            if known { None } else { Some((fingerprint, envelope.signature_check(&context)?)) }
        });
        let signed = envelope.signed.map(|signed| (signed.signer, signed.terms));
        Self { transaction: Verified { info, signed }, check }
    }
}

/// The verdict on each, in order, whatever the number of cores.
fn on_all_cores(checks: &[&(Hash, SignatureCheck)]) -> Vec<bool> {
    static CORES: LazyLock<usize> = LazyLock::new(|| thread::available_parallelism().map_or(1, NonZero::get));
    let in_batches = |share: &[&(Hash, SignatureCheck)]| {
        let batches = share.chunks(share.len().div_ceil(share.len().div_ceil(MAX_BATCH).max(1)).max(1));
        Vec::from_iter(batches.flat_map(|batch| SignatureCheck::verify_batch(batch.iter().map(|(_, check)| check))))
    };
    let threads = (checks.len() / MIN_SHARE).min(*CORES);
    if threads <= 1 {
        return in_batches(checks);
    }
    thread::scope(|scope| {
        let start = |share| (share, thread::Builder::new().spawn_scoped(scope, move || in_batches(share)));
        let started = Vec::from_iter(checks.chunks(checks.len().div_ceil(threads)).map(start));
        // A thread that the system refuses must not change the verdicts.
        let finished = started.into_iter().flat_map(|(share, thread)| {
            thread.ok().and_then(|thread| thread.join().ok()).unwrap_or_else(|| in_batches(share))
        });
        finished.collect()
    })
}

/// Checks the signatures that `chain` does not remember, in batches, and has it remember the good ones.
pub(super) fn verify(chain: &Chain, opened: Vec<Result<Unverified, Refusal>>) -> Vec<Result<Verified, Refusal>> {
    let checks = Vec::from_iter(opened.iter().flatten().filter_map(|unverified| unverified.check.as_ref()));
    let mut verdicts = on_all_cores(&checks).into_iter();
    let mut settle = |Unverified { transaction, check }| {
        if let Some((fingerprint, _)) = check {
            if verdicts.next() != Some(true) {
                return Err(Refusal::BadSignature);
            }
            chain.verified().insert(fingerprint);
        }
        Ok(transaction)
    };
    opened.into_iter().map(|opened| opened.and_then(&mut settle)).collect()
}
