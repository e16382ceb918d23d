//! Secret URIs: `PHRASE_OR_SEED//hard/soft///password`, read as Substrate's tools read them.

use parity_scale_codec::Encode;
use zeroize::Zeroizing;

use crate::{Scheme, blake2_256, hex};

/// The public phrase behind `//Alice` and the other development keys.
pub const DEV_PHRASE: &str = "bottom drive obey lake curtain smoke basket hold race lonely fit walk";

/// The development accounts; each one's secret URI is `//` and its name.
pub const DEV_NAMES: [&str; 6] = ["Alice", "Bob", "Charlie", "Dave", "Eve", "Ferdie"];

/// Why a secret URI gives no key. No message repeats any part of the secret.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
#[non_exhaustive]
pub enum SecretError {
    /// There is no text at all.
    #[error("bad secret: it is empty")]
    Empty,
    /// The phrase has a length that BIP-39 does not allow.
    #[error(
        "bad secret: expected a phrase of 12, 15, 18, 21 or 24 words (found {0}), a 0x seed, or a name such as //Alice"
    )]
    WordCount(usize),
    /// A word, counted from 1, is not on the English list.
    #[error("bad secret: word {0} of the phrase is not in the BIP-39 English list")]
    UnknownWord(usize),
    /// The words do not add up.
    #[error("bad secret: the phrase's checksum does not match, so a word is wrong or out of place")]
    Checksum,
    /// The seed is not 32 bytes of hex.
    #[error("bad secret: a seed is 0x and 64 hex digits")]
    Seed,
    /// The seed is zero, or too large for secp256k1.
    #[error("bad secret: the seed is outside the range of ecdsa keys")]
    OutOfRange,
    /// A `/` has no name after it.
    #[error("bad secret: a step of the derivation path is empty")]
    EmptyStep,
    /// Only sr25519 has soft derivation.
    #[error("bad secret: {0} keys have only hard steps (//name), not soft ones (/name)")]
    SoftStep(Scheme),
}

/// One step of a derivation path, with its chain code.
#[derive(Clone, Copy)]
pub(crate) enum Step {
    Hard([u8; 32]),
    Soft([u8; 32]),
}

/// A secret URI, taken apart.
pub(crate) struct SecretUri {
    pub(crate) seed: Zeroizing<[u8; 32]>,
    pub(crate) path: Vec<Step>,
}

impl SecretUri {
    pub(crate) fn parse(uri: &str) -> Result<Self, SecretError> {
        if uri.trim().is_empty() {
            return Err(SecretError::Empty);
        }
        let (rest, password) = uri.split_once("///").unwrap_or((uri, ""));
        let (root, path) = rest.split_at(rest.find('/').unwrap_or(rest.len()));
        let path = parse_path(path)?;
        let seed = match root {
            "" => seed_of_phrase(DEV_PHRASE, password)?,
            // As in Substrate, a password has no effect on a seed.
            _ if root.starts_with("0x") => Zeroizing::new(hex::decode_array(root).map_err(|_| SecretError::Seed)?),
            _ => seed_of_phrase(root, password)?,
        };
        Ok(Self { seed, path })
    }
}

fn parse_path(mut path: &str) -> Result<Vec<Step>, SecretError> {
    let mut steps = Vec::new();
    while let Some(rest) = path.strip_prefix('/') {
        let hard = rest.strip_prefix('/');
        let rest = hard.unwrap_or(rest);
        let (name, later) = rest.split_at(rest.find('/').unwrap_or(rest.len()));
        if name.is_empty() {
            return Err(SecretError::EmptyStep);
        }
        steps.push(if hard.is_some() { Step::Hard(chain_code(name)) } else { Step::Soft(chain_code(name)) });
        path = later;
    }
    Ok(steps)
}

fn chain_code(name: &str) -> [u8; 32] {
    let encoded = name.parse::<u64>().map_or_else(|_| name.encode(), |number| number.encode());
    let mut code = [0; 32];
    match code.get_mut(..encoded.len()) {
        Some(start) => start.copy_from_slice(&encoded),
        None => code = blake2_256(&encoded).0,
    }
    code
}

/// Substrate stretches the phrase's entropy, where BIP-39 stretches its words.
fn seed_of_phrase(phrase: &str, password: &str) -> Result<Zeroizing<[u8; 32]>, SecretError> {
    let mnemonic = bip39::Mnemonic::parse_in(bip39::Language::English, phrase).map_err(|error| match error {
        bip39::Error::BadWordCount(count) => SecretError::WordCount(count),
        bip39::Error::UnknownWord(index) => SecretError::UnknownWord(index + 1),
        _ => SecretError::Checksum,
    })?;
    let entropy = Zeroizing::new(mnemonic.to_entropy());
    let salt = Zeroizing::new(format!("mnemonic{password}"));
    let mut seed = Zeroizing::new([0; 32]);
    pbkdf2::pbkdf2_hmac::<sha2::Sha512>(&entropy, salt.as_bytes(), 2048, &mut *seed);
    Ok(seed)
}
