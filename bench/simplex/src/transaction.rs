//! A signed transaction of the size of a Runoff transfer: a key, a signature, and a body that starts with its id.

use ed25519_zebra::{Signature, SigningKey, VerificationKeyBytes, batch};

pub(crate) const BYTES: usize = 141;
const BODY_START: usize = 32 + 64;
/// What a transfer signs beyond the bytes that it carries.
const CONTEXT: [u8; 67] = [7; 67];

pub(crate) type Transaction = [u8; BYTES];

pub(crate) fn sign(key: &SigningKey, id: usize) -> Transaction {
    let mut transaction = [0; BYTES];
    transaction[..32].copy_from_slice(VerificationKeyBytes::from(key).as_ref());
    transaction[BODY_START..][..8].copy_from_slice(&(id as u64).to_le_bytes());
    let signature = key.sign(&message(&transaction));
    transaction[32..BODY_START].copy_from_slice(&signature.to_bytes());
    transaction
}

pub(crate) fn id(transaction: &Transaction) -> usize {
    u64::from_le_bytes(field(transaction, BODY_START)) as usize
}

/// Checks them as one batch.
pub(crate) fn are_signed(transactions: &[Transaction]) -> bool {
    let mut verifier = batch::Verifier::new();
    for transaction in transactions {
        let (key, signature) = (field::<32>(transaction, 0).into(), Signature::from_bytes(&field(transaction, 32)));
        verifier.queue((key, signature, &message(transaction)));
    }
    transactions.is_empty() || verifier.verify(rand::rng()).is_ok()
}

fn message(transaction: &Transaction) -> Vec<u8> {
    [&transaction[BODY_START..], &CONTEXT].concat()
}

pub(crate) fn field<const N: usize>(bytes: &[u8], start: usize) -> [u8; N] {
    *bytes[start..].first_chunk().expect("lengths are checked on the way in")
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn one_changed_bit_fails_the_batch() {
        let good = [1, 2].map(|id| sign(&SigningKey::from([id as u8; 32]), id));
        assert!(are_signed(&good));
        assert_eq!(id(&good[1]), 2);
        for place in [0, 40, BYTES - 1] {
            let mut bad = good;
            bad[1][place] ^= 1;
            assert!(!are_signed(&bad));
        }
    }
}
