//! Taking a transaction apart, and checking its signature at most once.

use parity_scale_codec::{Decode, Encode, Error, Input};
use runoff_primitives::{AccountId, Extrinsic, Hash, SignatureCheck, SigningContext, Terms, Transaction, sha256};

use crate::{Chain, DispatchClass, DispatchInfo, Pays, Refusal, RuntimeCall, Weight};

/// What every transaction weighs besides its call: mostly its signature.
pub const BASE_WEIGHT: Weight = Weight::from_micros(40);

/// The most signatures in one batch. A larger one is no faster, and takes more memory.
const BATCH: usize = 1024;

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

/// Checks the signatures that `chain` does not remember, in batches, and has it remember the good ones.
pub(super) fn verify(chain: &Chain, opened: Vec<Result<Unverified, Refusal>>) -> Vec<Result<Verified, Refusal>> {
    let checks = Vec::from_iter(opened.iter().flatten().filter_map(|unverified| unverified.check.as_ref()));
    let batches = checks.chunks(BATCH).map(|batch| SignatureCheck::verify_batch(batch.iter().map(|(_, check)| check)));
    let mut verdicts = Vec::from_iter(batches.flatten()).into_iter();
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
