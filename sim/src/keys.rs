//! Keys for a run: the real ones, or hashes of the same sizes.

use std::sync::Arc;

use runoff_consensus::crypto::{Coin, CoinShare, PublicKeys, Signature, Signer, Verifier};
use runoff_consensus::{BitSet, Committee};
use runoff_primitives::{ValidatorIndex, sha256};

pub(crate) struct Keys {
    pub(crate) verifier: Arc<dyn Verifier>,
    pub(crate) signers: Vec<Arc<dyn Signer>>,
}

impl Keys {
    pub(crate) fn real(committee: Committee, seed: u64) -> Self {
        let (keys, secrets) = PublicKeys::deal(committee, &seed.to_le_bytes());
        let signers = secrets.iter().map(|secret| keys.signer(secret).expect("they were dealt together")).collect();
        Self { verifier: Arc::new(keys), signers }
    }

    /// Anyone could forge these. The simulated liars sign only with their own.
    pub(crate) fn cheap(committee: Committee) -> Self {
        let signers = committee.validators().map(|index| Arc::new(CheapSigner(index)) as Arc<dyn Signer>).collect();
        Self { verifier: Arc::new(CheapVerifier(committee)), signers }
    }
}

struct CheapSigner(ValidatorIndex);
struct CheapVerifier(Committee);

fn padded<const N: usize>(start: &[u8]) -> [u8; N] {
    std::array::from_fn(|at| start.get(at).copied().unwrap_or(0))
}

impl Signer for CheapSigner {
    fn index(&self) -> ValidatorIndex {
        self.0
    }

    fn sign(&self, message: &[u8]) -> Signature {
        Signature(padded(&sha256(&[&self.0.0.to_le_bytes(), message]).0))
    }

    /// The coin, followed by the signer's number.
    fn share(&self, message: &[u8]) -> CoinShare {
        CoinShare(padded(&[&sha256(&[message]).0[..], &self.0.0.to_le_bytes()].concat()))
    }
}

impl Verifier for CheapVerifier {
    fn verify(&self, validator: ValidatorIndex, message: &[u8], signature: &Signature) -> bool {
        CheapSigner(validator).sign(message) == *signature
    }

    fn verify_share(&self, validator: ValidatorIndex, message: &[u8], share: &CoinShare) -> bool {
        CheapSigner(validator).share(message) == *share
    }

    fn verify_coin(&self, message: &[u8], coin: &Coin) -> bool {
        coin.0 == padded(&sha256(&[message]).0)
    }

    fn combine(&self, shares: &[(ValidatorIndex, CoinShare)]) -> Option<Coin> {
        let signers = BitSet::from_iter(shares.iter().map(|(validator, _)| validator.get()));
        (signers.len() > self.0.faulty()).then(|| Coin(padded(&shares[0].1.0[..32])))
    }
}
