//! What is inside an [`Extrinsic`]: Substrate's version 4 envelope around a call.

use parity_scale_codec::{Decode, Encode};

use crate::{AccountId, Era, Extrinsic, Hash, MultiAddress, MultiSignature, Pair, SignatureCheck, blake2_256};

/// The version of the envelope.
pub const EXTRINSIC_VERSION: u8 = 4;

const SIGNED_BIT: u8 = 0x80;

/// A longer payload is hashed before it is signed.
const MAX_UNHASHED_PAYLOAD_BYTES: usize = 256;

/// The terms that a signer sends along with a call.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Encode, Decode)]
pub struct Terms {
    /// When it may run.
    pub era: Era,
    /// How many transactions the signer has made before.
    #[codec(compact)]
    pub nonce: u32,
    /// What the signer pays above the fee, to go first.
    #[codec(compact)]
    pub tip: u128,
}

impl Terms {
    /// No expiry and no tip.
    pub const fn immortal(nonce: u32) -> Self {
        Self { era: Era::IMMORTAL, nonce, tip: 0 }
    }
}

/// What a signature covers but a transaction does not carry. It ties the transaction to one chain and one runtime.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Encode, Decode)]
pub struct SigningContext {
    /// The runtime's `specVersion`.
    pub spec_version: u32,
    /// The runtime's `transactionVersion`.
    pub transaction_version: u32,
    /// The hash of the chain's first block.
    pub genesis_hash: Hash,
    /// The hash of the block at [`Era::birth`]: genesis, if immortal.
    pub birth_hash: Hash,
}

impl SigningContext {
    /// The bytes that are signed for `call` on `terms`.
    pub fn payload(&self, call: &[u8], terms: &Terms) -> Vec<u8> {
        let mut payload = Vec::with_capacity(call.len() + size_of::<Terms>() + size_of::<Self>());
        payload.extend_from_slice(call);
        (terms, self).encode_to(&mut payload);
        if payload.len() > MAX_UNHASHED_PAYLOAD_BYTES { blake2_256(&payload).0.to_vec() } else { payload }
    }
}

/// Who is said to have signed a transaction, and on what terms. Nothing here is checked yet.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Signed {
    /// The sender.
    pub signer: AccountId,
    /// The signature on [`SigningContext::payload`].
    pub signature: MultiSignature,
    /// The era, nonce and tip.
    pub terms: Terms,
}

/// An [`Extrinsic`], taken apart.
///
/// ```
/// use runoff_primitives::{Hash, Pair, Scheme, SigningContext, Terms, Transaction};
///
/// let genesis_hash = Hash([7; 32]);
/// let context = SigningContext { spec_version: 1, transaction_version: 1, genesis_hash, birth_hash: genesis_hash };
/// let alice = Pair::from_uri(Scheme::Sr25519, "//Alice")?;
/// let extrinsic = Transaction::sign(&alice, &[0, 0, 0], Terms::immortal(0), &context).to_extrinsic();
///
/// let transaction = Transaction::parse(&extrinsic)?;
/// assert!(transaction.signature_check(&context).is_some_and(|check| check.verify()));
/// # Ok::<(), Box<dyn std::error::Error>>(())
/// ```
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Transaction<'a> {
    /// `None` if it is unsigned.
    pub signed: Option<Signed>,
    /// The pallet's index, the call's index, and the arguments.
    pub call: &'a [u8],
}

/// Why an extrinsic's bytes are not a transaction.
#[derive(Clone, Copy, Debug, PartialEq, Eq, thiserror::Error)]
#[non_exhaustive]
pub enum EnvelopeError {
    /// The first byte names another format.
    #[error("the extrinsic has version {0}, and only version 4 is supported")]
    Version(u8),
    /// The sender is cut short, or is not a `MultiAddress::Id`.
    #[error("the sender cannot be decoded as a 32-byte account id")]
    Signer,
    /// The signature is cut short, or of an unknown scheme.
    #[error("the signature cannot be decoded as ed25519, sr25519 or ecdsa")]
    Signature,
    /// The era, nonce or tip is malformed.
    #[error("the era, nonce and tip cannot be decoded")]
    Terms,
    /// There is no room for a pallet's index and a call's.
    #[error("the extrinsic ends before its call")]
    NoCall,
}

impl<'a> Transaction<'a> {
    /// Opens the envelope. It checks neither the signature nor the call.
    pub fn parse(extrinsic: &'a Extrinsic) -> Result<Self, EnvelopeError> {
        let (&version, mut rest) = extrinsic.content().split_first().ok_or(EnvelopeError::NoCall)?;
        if version & !SIGNED_BIT != EXTRINSIC_VERSION {
            return Err(EnvelopeError::Version(version & !SIGNED_BIT));
        }
        let signed = if version & SIGNED_BIT == 0 {
            None
        } else {
            Some(Signed {
                signer: MultiAddress::decode(&mut rest).map_err(|_| EnvelopeError::Signer)?.account(),
                signature: Decode::decode(&mut rest).map_err(|_| EnvelopeError::Signature)?,
                terms: Decode::decode(&mut rest).map_err(|_| EnvelopeError::Terms)?,
            })
        };
        if rest.len() < 2 { Err(EnvelopeError::NoCall) } else { Ok(Self { signed, call: rest }) }
    }

    /// `call` with no sender.
    pub const fn unsigned(call: &'a [u8]) -> Self {
        Self { signed: None, call }
    }

    /// `call`, signed by `pair`.
    pub fn sign(pair: &Pair, call: &'a [u8], terms: Terms, context: &SigningContext) -> Self {
        let signature = pair.sign(&context.payload(call, &terms));
        Self { signed: Some(Signed { signer: pair.account(), signature, terms }), call }
    }

    /// The check that its signature must pass under `context`; `None` if it is unsigned.
    pub fn signature_check(&self, context: &SigningContext) -> Option<SignatureCheck> {
        let Signed { signer, signature, terms } = self.signed?;
        Some(SignatureCheck { signer, signature, message: context.payload(self.call, &terms) })
    }

    /// The bytes that travel.
    pub fn to_extrinsic(&self) -> Extrinsic {
        let mut content = match self.signed {
            None => vec![EXTRINSIC_VERSION],
            Some(Signed { signer, signature, terms }) => {
                (EXTRINSIC_VERSION | SIGNED_BIT, MultiAddress::Id(signer), signature, terms).encode()
            }
        };
        content.extend_from_slice(self.call);
        Extrinsic::from_content(&content)
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::{Height, Scheme};

    const CONTEXT: SigningContext = SigningContext {
        spec_version: 1,
        transaction_version: 2,
        genesis_hash: Hash([3; 32]),
        birth_hash: Hash([4; 32]),
    };

    fn signed(scheme: Scheme, call: &[u8]) -> Transaction<'_> {
        let terms = Terms { era: Era::mortal(64, Height(42)), nonce: 5, tip: 6 };
        Transaction::sign(&Pair::from_seed(scheme, &[1; 32]).unwrap(), call, terms, &CONTEXT)
    }

    #[test]
    fn the_payload_has_substrates_layout_and_is_hashed_above_256_bytes() {
        let terms = Terms { era: Era::IMMORTAL, nonce: 5, tip: 6 };
        let after_call = [&[0, 5 << 2, 6 << 2, 1, 0, 0, 0, 2, 0, 0, 0][..], &[3; 32], &[4; 32]].concat();
        assert_eq!(CONTEXT.payload(&[9; 181], &terms), [&[9; 181][..], &after_call].concat());
        assert_eq!(CONTEXT.payload(&[9; 182], &terms), blake2_256(&[&[9; 182][..], &after_call].concat()).0);
    }

    #[test]
    fn a_signature_holds_on_its_own_chain_only() {
        for scheme in Scheme::ALL {
            let sent = signed(scheme, &[1, 2, 3]);
            let extrinsic = sent.to_extrinsic();
            let received = Transaction::parse(&extrinsic).unwrap();
            assert_eq!(received, sent);
            assert!(received.signature_check(&CONTEXT).unwrap().verify());
            let elsewhere = SigningContext { genesis_hash: Hash([5; 32]), ..CONTEXT };
            assert!(!received.signature_check(&elsewhere).unwrap().verify());
        }
    }

    #[test]
    fn an_unsigned_transaction_is_a_version_and_a_call() {
        let extrinsic = Transaction::unsigned(&[1, 2]).to_extrinsic();
        assert_eq!(extrinsic.encoded(), [12, 4, 1, 2]);
        assert_eq!(Transaction::parse(&extrinsic), Ok(Transaction::unsigned(&[1, 2])));
    }

    #[test]
    fn each_fault_is_named() {
        let whole = signed(Scheme::Ed25519, &[1, 2]).to_extrinsic();
        let fault = |content: &[u8]| Transaction::parse(&Extrinsic::from_content(content)).unwrap_err();
        assert_eq!(fault(&[0x85, 0, 0]), EnvelopeError::Version(5));
        assert_eq!(fault(&whole.content()[..20]), EnvelopeError::Signer);
        assert_eq!(fault(&whole.content()[..60]), EnvelopeError::Signature);
        assert_eq!(fault(&whole.content()[..101]), EnvelopeError::Terms);
        assert_eq!(fault(&whole.content()[..104]), EnvelopeError::NoCall);
    }
}
