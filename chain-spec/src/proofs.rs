//! Checking what a node says of the state against nothing but the chain spec.

use std::sync::Arc;

use parity_scale_codec::{Decode, DecodeAll, Encode};
use runoff_consensus::{Chain, FinalityProof};
use runoff_primitives::Header;
use runoff_state::Proof;

use crate::{ChainSpec, Genesis};

/// What `runoff_getFinalityProof` gives. The variant's index is the format's version.
#[derive(Clone, Debug, PartialEq, Eq, Encode, Decode)]
pub enum BlockProof {
    /// `None` stands for genesis, which the spec itself vouches for.
    #[codec(index = 1)]
    V1(Option<FinalityProof>),
}

/// Why proofs show nothing.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
#[expect(missing_docs, reason = "each message says it")]
#[non_exhaustive]
pub enum VerifyError {
    #[error("the {0} proof cannot be decoded")]
    Malformed(&'static str),
    #[error("the finality proof does not hold on this chain: {0}")]
    Finality(#[from] runoff_consensus::ProofError),
    #[error("the storage proof does not hold: {0}")]
    Storage(#[from] runoff_state::ProofError),
}

/// A value that the state of a final block is proven to hold.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Proven {
    /// The block. Nothing shows that it is the latest, so look at its time.
    pub header: Header,
    /// `None` if the key is proven absent.
    pub value: Option<Vec<u8>>,
}

/// Checks proofs for one chain. It trusts the spec's validators, of whom fewer than a third may lie, and no node.
pub struct Verifier(Arc<Chain>);

impl Verifier {
    /// A verifier for the chain of `spec`, whose `genesis` is what [`ChainSpec::build_genesis`] gave.
    pub fn new(spec: &ChainSpec, genesis: Genesis) -> Self {
        let keys = spec.consensus.keys.clone();
        Self(Chain::new(genesis.header, spec.consensus.params.clone(), keys.committee(), Arc::new(keys)))
    }

    /// The value of `key`, by the `proof` of `runoff_getFinalityProof` and one of `runoff_getStorageProof`.
    pub fn verify(
        &self,
        mut finality_proof: &[u8],
        mut storage_proof: &[u8],
        key: &[u8],
    ) -> Result<Proven, VerifyError> {
        let header =
            match BlockProof::decode_all(&mut finality_proof).map_err(|_| VerifyError::Malformed("finality"))? {
                BlockProof::V1(Some(proof)) => proof.verify(&self.0).map(|()| proof.header)?,
                BlockProof::V1(None) => self.0.genesis().clone(),
            };
        let proof = Proof::decode_all(&mut storage_proof).map_err(|_| VerifyError::Malformed("storage"))?;
        Ok(Proven { value: proof.verify(header.state_root, key)?.map(Vec::from), header })
    }
}
