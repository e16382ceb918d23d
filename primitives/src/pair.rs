//! Accounts' key pairs.

mod export;

use std::fmt;

use parity_scale_codec::Encode;
use schnorrkel::derive::{ChainCode, Derivation};
use schnorrkel::{ExpansionMode, MiniSecretKey};
use zeroize::Zeroizing;

use crate::secret_uri::{SecretUri, Step};
use crate::signature::{SR25519_CONTEXT, ecdsa_account};
use crate::{AccountId, MultiSignature, Scheme, SecretError, blake2_256};

/// An account's secret key. It is wiped when dropped, and prints only its address.
///
/// ```
/// use runoff_primitives::{Pair, Scheme};
///
/// let alice = Pair::from_uri(Scheme::Sr25519, "//Alice")?;
/// assert_eq!(alice.account().to_string(), "5GrwvaEF5zXb26Fz9rcQpDWS57CtERHpNehXCPcNoHGKutQY");
/// assert!(alice.sign(b"hello").verify(b"hello", &alice.account()));
/// # Ok::<(), runoff_primitives::SecretError>(())
/// ```
#[derive(Clone)]
pub struct Pair(Secret);

#[derive(Clone)]
enum Secret {
    Ed25519(ed25519_dalek::SigningKey),
    Sr25519(schnorrkel::Keypair),
    Ecdsa(k256::ecdsa::SigningKey),
}

impl Pair {
    /// The key of a secret URI: a BIP-39 phrase or a `0x` seed, then `//hard` and `/soft` steps, then `///password`.
    /// With no phrase or seed, as in `//Alice`, it starts from [`DEV_PHRASE`](crate::DEV_PHRASE).
    pub fn from_uri(scheme: Scheme, uri: &str) -> Result<Self, SecretError> {
        let SecretUri { seed, path } = SecretUri::parse(uri)?;
        path.into_iter().try_fold(Self::from_seed(scheme, &seed)?, |pair, step| pair.derive(step))
    }

    /// The key of a seed. Only ECDSA refuses any seeds.
    pub fn from_seed(scheme: Scheme, seed: &[u8; 32]) -> Result<Self, SecretError> {
        Ok(Self(match scheme {
            Scheme::Ed25519 => Secret::Ed25519(ed25519_dalek::SigningKey::from_bytes(seed)),
            Scheme::Sr25519 => {
                let mini = MiniSecretKey::from_bytes(seed).map_err(|_| SecretError::Seed)?;
                Secret::Sr25519(mini.expand_to_keypair(ExpansionMode::Ed25519))
            }
            Scheme::Ecdsa => {
                Secret::Ecdsa(k256::ecdsa::SigningKey::from_slice(seed).map_err(|_| SecretError::OutOfRange)?)
            }
        }))
    }

    fn derive(&self, step: Step) -> Result<Self, SecretError> {
        let hashed =
            |label: &str, seed: [u8; 32], code: [u8; 32]| blake2_256(&Zeroizing::new((label, seed, code).encode())).0;
        let seed = Zeroizing::new(match (&self.0, step) {
            (Secret::Ed25519(key), Step::Hard(code)) => hashed("Ed25519HDKD", key.to_bytes(), code),
            (Secret::Ecdsa(key), Step::Hard(code)) => hashed("Secp256k1HDKD", key.to_bytes().into(), code),
            (Secret::Sr25519(key), Step::Hard(code)) => {
                key.hard_derive_mini_secret_key(Some(ChainCode(code)), b"").0.to_bytes()
            }
            (Secret::Sr25519(key), Step::Soft(code)) => {
                return Ok(Self(Secret::Sr25519(key.derived_key_simple(ChainCode(code), b"").0)));
            }
            (_, Step::Soft(_)) => return Err(SecretError::SoftStep(self.scheme())),
        });
        Self::from_seed(self.scheme(), &seed)
    }

    /// The scheme that it signs in.
    pub const fn scheme(&self) -> Scheme {
        match self.0 {
            Secret::Ed25519(_) => Scheme::Ed25519,
            Secret::Sr25519(_) => Scheme::Sr25519,
            Secret::Ecdsa(_) => Scheme::Ecdsa,
        }
    }

    /// The account that it controls.
    pub fn account(&self) -> AccountId {
        match &self.0 {
            Secret::Ed25519(key) => AccountId(key.verifying_key().to_bytes()),
            Secret::Sr25519(key) => AccountId(key.public.to_bytes()),
            Secret::Ecdsa(key) => ecdsa_account(key.verifying_key()),
        }
    }

    /// Signs `message`.
    pub fn sign(&self, message: &[u8]) -> MultiSignature {
        match &self.0 {
            Secret::Ed25519(key) => MultiSignature::Ed25519(ed25519_dalek::Signer::sign(key, message).to_bytes()),
            Secret::Sr25519(key) => MultiSignature::Sr25519(key.sign_simple(SR25519_CONTEXT, message).to_bytes()),
            Secret::Ecdsa(key) => {
                let (signature, recovery) = key.sign_prehash_recoverable(&blake2_256(message).0);
                let mut bytes = [recovery.to_byte(); 65];
                bytes[..64].copy_from_slice(&signature.to_bytes());
                MultiSignature::Ecdsa(bytes)
            }
        }
    }
}

impl fmt::Debug for Pair {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{} key of {}", self.scheme(), self.account())
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::DEV_PHRASE;

    fn address(scheme: Scheme, uri: &str) -> String {
        Pair::from_uri(scheme, uri).unwrap().account().to_string()
    }

    #[test]
    fn addresses_are_those_of_substrates_tools() {
        const PHRASE: &str = "legal winner thank year wave sausage worth useful legal winner thank yellow";
        const ALICES_SEED: &str = "0xe5be9a5092b81bca64be81d212e7f2f9eba183bb7a90954f7b76361f6edb5c0a";
        for (scheme, uri, expected) in [
            (Scheme::Sr25519, "//Alice", "5GrwvaEF5zXb26Fz9rcQpDWS57CtERHpNehXCPcNoHGKutQY"),
            (Scheme::Sr25519, ALICES_SEED, "5GrwvaEF5zXb26Fz9rcQpDWS57CtERHpNehXCPcNoHGKutQY"),
            (Scheme::Sr25519, "//Bob", "5FHneW46xGXgs5mUiveU4sbTyGBzmstUspZC92UhjJM694ty"),
            (Scheme::Sr25519, "//Alice//stash", "5GNJqTPyNqANBkUVMN1LPPrxXnFouWXoe2wNSmmEoLctxiZY"),
            (Scheme::Sr25519, DEV_PHRASE, "5DfhGyQdFobKM8NsWvEeAKk5EQQgYe9AydgJ7rMB6E1EqRzV"),
            (Scheme::Ed25519, "//Alice", "5FA9nQDVg267DEd8m1ZypXLBnvN7SFxYwV7ndqSYGiN9TTpu"),
            (Scheme::Ecdsa, "//Alice", "5C7C2Z5sWbytvHpuLTvzKunnnRwQxft1jiqrLD5rhucQ5S9X"),
            (Scheme::Sr25519, "//Alice/soft", "5C8PhJPLE54x23RjmqBcEEnALryCDWdTJM5xLaoL9W8XEpnt"),
            (
                Scheme::Sr25519,
                &format!("{PHRASE}//1/2//three///pass/word"),
                "5HKfJFkT6HY1ooHi5MBvxeJfDNxyCTxSAiQK7tTmBEThv6Bb",
            ),
            (Scheme::Sr25519, "//Alice///secret", "5CG3XDcCtcNkdzTHbNqL1nwesNYqTWHbsq1PzuAkAcQf2BDU"),
            (
                Scheme::Sr25519,
                "//a-step-whose-name-is-longer-than-a-chain-code",
                "5HjZjtMrZFRMmBwS5PhAs72hyrvDE5pYPrsvV3rPenSK3wVn",
            ),
            (Scheme::Ed25519, &format!("{PHRASE}//7//x///secret"), "5DnDfqcMEKZnDmBzZYoMp4YsfBWxfP4gGgEMHpSiDnTnhyLJ"),
            (Scheme::Ecdsa, &format!("{PHRASE}//7//x///secret"), "5CdYf3hBQbzUnR8KqZi7ekEDTzvufUuBKUkBk3G24vWpfVGc"),
            (Scheme::Ed25519, &format!("0x{}//x", "11".repeat(32)), "5CzmDeVYdQLKJ1ZrMgcuVfBfSn1bV7AKXgy1mBJhZKJJuAhZ"),
        ] {
            assert_eq!(address(scheme, uri), expected, "{scheme} {uri}");
        }
    }

    #[test]
    fn each_fault_is_named() {
        let fault = |uri: &str| Pair::from_uri(Scheme::Ecdsa, uri).unwrap_err();
        assert_eq!(fault(" "), SecretError::Empty);
        assert_eq!(fault("Alice"), SecretError::WordCount(1));
        assert_eq!(fault(&DEV_PHRASE.replace("obey", "obay")), SecretError::UnknownWord(3));
        assert_eq!(fault(&DEV_PHRASE.replace("obey", "lake")), SecretError::Checksum);
        assert_eq!(fault("0x12"), SecretError::Seed);
        assert_eq!(fault(&format!("0x{}", "00".repeat(32))), SecretError::OutOfRange);
        assert_eq!(fault("//Alice/"), SecretError::EmptyStep);
        assert_eq!(fault("/Alice"), SecretError::SoftStep(Scheme::Ecdsa));
    }
}
