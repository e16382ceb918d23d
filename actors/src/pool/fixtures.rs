//! Transactions for the pool's tests. The pool trusts the runtime's verdict, so their signatures are blank.

use runoff_primitives::{AccountId, Era, Extrinsic, MultiSignature, Signed, Terms, Transaction};
use runoff_runtime::{Source, Validity, Weight};

pub(super) fn sender(tag: u8) -> AccountId {
    AccountId([tag; 32])
}

pub(super) fn sized(tag: u8, nonce: u32, tip: u128, call_bytes: usize) -> Extrinsic {
    let terms = Terms { era: Era::IMMORTAL, nonce, tip };
    let signed = Signed { signer: sender(tag), signature: MultiSignature::Ed25519([0; 64]), terms };
    Transaction { signed: Some(signed), call: &vec![0; call_bytes] }.to_extrinsic()
}

pub(super) fn tx(tag: u8, nonce: u32, tip: u128) -> Extrinsic {
    sized(tag, nonce, tip, 2)
}

pub(super) fn signed(extrinsic: &Extrinsic) -> Signed {
    Transaction::parse(extrinsic).unwrap().signed.unwrap()
}

pub(super) fn validity(extrinsic: &Extrinsic, account_nonce: u32) -> Validity {
    let Signed { signer: sender, terms: Terms { nonce, tip, .. }, .. } = signed(extrinsic);
    Validity {
        source: Source::Signed { sender, nonce, account_nonce },
        tip,
        fee: tip,
        valid_until: None,
        weight: Weight::default(),
    }
}
