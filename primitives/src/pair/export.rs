//! A key in the forms that other tools take.

use schnorrkel::derive::ChainCode;
use zeroize::Zeroizing;

use super::{Pair, Secret};
use crate::secret_uri::{SecretUri, Step};
use crate::{Scheme, SecretError};

impl Pair {
    /// The public key: the account itself, or for ECDSA a compressed point of 33 bytes.
    pub fn public_key(&self) -> Vec<u8> {
        match &self.0 {
            Secret::Ecdsa(key) => key.verifying_key().to_sec1_point(true).as_bytes().into(),
            _ => self.account().0.into(),
        }
    }

    /// The seed from which [`Self::from_seed`] makes the key of `uri`. After a soft step there is none.
    pub fn seed_of_uri(scheme: Scheme, uri: &str) -> Result<Option<Zeroizing<[u8; 32]>>, SecretError> {
        let SecretUri { seed, path } = SecretUri::parse(uri)?;
        let (mut pair, mut seed) = (Self::from_seed(scheme, &seed)?, Some(seed));
        for step in path {
            let derived = pair.derive(step)?;
            seed = match (&derived.0, &pair.0, step) {
                (Secret::Ed25519(key), ..) => Some(key.to_bytes()),
                (Secret::Ecdsa(key), ..) => Some(key.to_bytes().into()),
                (_, Secret::Sr25519(parent), Step::Hard(code)) => {
                    Some(parent.hard_derive_mini_secret_key(Some(ChainCode(code)), b"").0.to_bytes())
                }
                _ => None,
            }
            .map(Zeroizing::new);
            pair = derived;
        }
        Ok(seed)
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::blake2_256;

    #[test]
    fn a_seed_gives_the_key_of_its_uri() {
        for scheme in [Scheme::Sr25519, Scheme::Ed25519, Scheme::Ecdsa] {
            for uri in [crate::DEV_PHRASE, "//Alice//1///password"] {
                let seed = Pair::seed_of_uri(scheme, uri).unwrap().unwrap();
                assert_eq!(
                    Pair::from_seed(scheme, &seed).unwrap().account(),
                    Pair::from_uri(scheme, uri).unwrap().account()
                );
            }
        }
        assert_eq!(Pair::seed_of_uri(Scheme::Sr25519, "//Alice/soft"), Ok(None));
        let ecdsa = Pair::from_uri(Scheme::Ecdsa, "//Alice").unwrap();
        assert_eq!(blake2_256(&ecdsa.public_key()).0, ecdsa.account().0);
    }
}
