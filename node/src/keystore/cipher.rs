//! Encrypting a secret with a password: Argon2id, then XChaCha20-Poly1305.

use std::cell::RefCell;

use anyhow::{Result, anyhow};
use argon2::{Algorithm, Argon2, Params, Version};
use chacha20poly1305::{AeadInPlace, KeyInit, XChaCha20Poly1305};
use unicode_normalization::UnicodeNormalization;
use zeroize::Zeroizing;

use super::Seed;
use crate::secrets::{Secret, random};

/// RFC 9106's second recommended setting. It is part of the file's version, so no file can ask for less or more.
const MEMORY_KIB: u32 = 64 << 10;
const PASSES: u32 = 3;
const LANES: u32 = 4;

type Salt = [u8; 16];

pub(super) struct Sealed {
    pub(super) salt: Salt,
    pub(super) nonce: [u8; 24],
    pub(super) ciphertext: [u8; 32],
    pub(super) tag: [u8; 16],
}

pub(super) struct Cipher {
    password: Secret,
    /// The files of a keystore share a salt, so opening them all costs one derivation.
    last_key: RefCell<Option<(Salt, XChaCha20Poly1305)>>,
}

impl Cipher {
    pub(super) fn new(password: &str) -> Self {
        // The same on every keyboard, and whether it is typed or in a file.
        Self { password: Zeroizing::new(password.trim().nfc().collect()), last_key: RefCell::default() }
    }

    fn key(&self, salt: Salt) -> Result<XChaCha20Poly1305> {
        if let Some((_, key)) = self.last_key.borrow().as_ref().filter(|(last, _)| *last == salt) {
            return Ok(key.clone());
        }
        let mut bytes = Zeroizing::new([0; 32]);
        let derived = Params::new(MEMORY_KIB, PASSES, LANES, None).and_then(|params| {
            let argon = Argon2::new(Algorithm::Argon2id, Version::V0x13, params);
            argon.hash_password_into(self.password.as_bytes(), &salt, &mut *bytes)
        });
        derived.map_err(|error| anyhow!("cannot derive a key from the password: {error}"))?;
        let key = XChaCha20Poly1305::new((&*bytes).into());
        self.last_key.replace(Some((salt, key.clone())));
        Ok(key)
    }

    /// It opens only under the same `name`, so that one kind of secret cannot stand in for another.
    pub(super) fn seal(&self, name: &str, secret: &[u8; 32]) -> Result<Sealed> {
        let last_salt = self.last_key.borrow().as_ref().map(|(salt, _)| *salt);
        let (salt, nonce, mut ciphertext) = (last_salt.map_or_else(random, Ok)?, random::<24>()?, *secret);
        let tag = self.key(salt)?.encrypt_in_place_detached(&nonce.into(), name.as_bytes(), &mut ciphertext);
        Ok(Sealed { salt, nonce, ciphertext, tag: tag.expect("32 bytes are not too many").into() })
    }

    pub(super) fn open(&self, name: &str, Sealed { salt, nonce, ciphertext, tag }: &Sealed) -> Result<Seed> {
        let mut secret = Zeroizing::new(*ciphertext);
        let opened =
            self.key(*salt)?.decrypt_in_place_detached(nonce.into(), name.as_bytes(), &mut *secret, tag.into());
        opened.map(|()| secret).map_err(|_| anyhow!("the password is wrong, or the file is damaged"))
    }
}

#[cfg(test)]
mod tests {
    use runoff_primitives::hex::decode_array;

    use super::*;

    /// Made with libsodium and Argon2's reference code. If this fails, existing keystores no longer open.
    #[test]
    fn version_1_stays_readable() {
        let sealed = Sealed {
            salt: [1; 16],
            nonce: [2; 24],
            ciphertext: decode_array("0c4e2c405fd3ff688b6ef8955cf351ae3781963be6b520d3ef8d035b94d33055").unwrap(),
            tag: decode_array("17f162fa43c0d33e72d497ce5bb50f90").unwrap(),
        };
        assert_eq!(*Cipher::new("correct horse").open("signingKey", &sealed).unwrap(), [7; 32]);
    }
}
