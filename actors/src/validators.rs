//! The validators' keys, as the network needs them to know validators' nodes from strangers.

use std::sync::Arc;

use runoff_consensus::crypto::{PublicKeys, Signature, Signer, Verifier};
use runoff_primitives::ValidatorIndex;

pub(crate) struct ValidatorKeys {
    pub(crate) public: Arc<PublicKeys>,
    pub(crate) own: Option<Arc<dyn Signer>>,
}

impl runoff_network::Validators for ValidatorKeys {
    fn verify(&self, validator: ValidatorIndex, message: &[u8], signature: &[u8; 64]) -> bool {
        self.public.committee().contains(validator) && self.public.verify(validator, message, &Signature(*signature))
    }

    fn own_index(&self) -> Option<ValidatorIndex> {
        self.own.as_ref().map(|signer| signer.index())
    }

    fn sign(&self, message: &[u8]) -> Option<[u8; 64]> {
        self.own.as_ref().map(|signer| signer.sign(message).0)
    }
}
