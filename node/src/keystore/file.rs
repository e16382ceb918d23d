//! One secret in one small JSON file. No error repeats any of a file's text, as that may be the secret.

use std::io::ErrorKind;
use std::os::unix::fs::PermissionsExt;
use std::path::{Path, PathBuf};

use anyhow::{Context, Result, bail, ensure};
use runoff_chain_spec::{SpecError, document};
use runoff_primitives::hex;
use serde_json::{Value, json};
use zeroize::Zeroizing;

use super::Seed;
use super::cipher::{Cipher, Sealed};
use crate::secrets::Secret;

const VERSION: u64 = 1;

pub(super) struct KeyFile {
    pub(super) path: PathBuf,
    /// The key that the secret is under.
    name: &'static str,
}

impl KeyFile {
    pub(super) fn node(folder: &Path) -> Self {
        Self { path: folder.join("node.json"), name: "nodeKey" }
    }

    pub(super) fn signing(folder: &Path) -> Self {
        Self { path: folder.join("validator.json"), name: "signingKey" }
    }

    /// Each coin has its own file, so that a later ceremony never replaces the share of a chain that still runs.
    pub(super) fn coin(folder: &Path, group_key: &[u8; 96]) -> Self {
        Self { path: folder.join(format!("coin-{}.json", &hex::encode(&group_key[..8])[2..])), name: "coinShare" }
    }

    /// Those that are in `folder`.
    pub(super) fn all(folder: &Path) -> Result<Vec<Self>> {
        let mut files = Vec::from_iter([Self::signing, Self::node].map(|file| file(folder)));
        files.retain(|file| file.path.exists());
        let names = match folder.read_dir() {
            Err(error) if error.kind() == ErrorKind::NotFound => Ok(Vec::new()),
            entries => entries.and_then(|entries| entries.map(|entry| Ok(entry?.file_name())).collect()),
        };
        let names = names.with_context(|| format!("cannot read the keystore {}", folder.display()))?;
        let coins = names.iter().filter_map(|name| name.to_str());
        let coins = coins.filter(|name| name.starts_with("coin-") && name.ends_with(".json"));
        files.extend(coins.map(|name| Self { path: folder.join(name), name: "coinShare" }));
        Ok(files)
    }

    pub(super) fn contents(&self, secret: &[u8; 32], cipher: Option<&Cipher>) -> Result<Secret> {
        let value = match cipher.map(|cipher| cipher.seal(self.name, secret)).transpose()? {
            None => hex::encode(secret).into(),
            Some(Sealed { salt, nonce, ciphertext, tag }) => json!({
                "salt": hex::encode(salt),
                "nonce": hex::encode(nonce),
                "ciphertext": hex::encode(ciphertext),
                "tag": hex::encode(tag),
            }),
        };
        Ok(Zeroizing::new(format!("{:#}\n", json!({ "version": VERSION, self.name: value }))))
    }

    /// `None` if there is no such file.
    pub(super) fn read(&self, cipher: Option<&Cipher>) -> Result<Option<Seed>> {
        let secret = match document::read(&self.path, 1) {
            Err(SpecError::Io(error)) if error.kind() == ErrorKind::NotFound => return Ok(None),
            bytes => bytes.map_err(Into::into).and_then(|bytes| self.decode(&Zeroizing::new(bytes), cipher)),
        };
        let secret = secret.with_context(|| format!("cannot use the key file {}", self.path.display()))?;
        if self.path.metadata()?.permissions().mode() & 0o077 != 0 {
            tracing::warn!("Other users can reach the key file {}: set its mode to 600", self.path.display());
        }
        Ok(Some(secret))
    }

    pub(super) fn decode(&self, bytes: &[u8], cipher: Option<&Cipher>) -> Result<Seed> {
        let contents = document::parse(bytes).context("it is not JSON, so restore it from a backup")?;
        let version = contents["version"].as_u64().context("it has no version number")?;
        ensure!(version == VERSION, "it has version {version}, and this binary reads only {VERSION}");
        match (contents[self.name].is_object().then_some(&contents[self.name]), cipher) {
            (None, None) => Ok(Zeroizing::new(in_hex(&contents, self.name)?)),
            (None, Some(_)) => {
                bail!("it is not encrypted: leave the password out, or set one with `key change-password`")
            }
            (Some(_), None) => bail!("it is encrypted: give --password-filename or --password-interactive"),
            (Some(parts), Some(cipher)) => {
                let (salt, nonce) = (in_hex(parts, "salt")?, in_hex(parts, "nonce")?);
                let (ciphertext, tag) = (in_hex(parts, "ciphertext")?, in_hex(parts, "tag")?);
                cipher.open(self.name, &Sealed { salt, nonce, ciphertext, tag })
            }
        }
    }
}

fn in_hex<const N: usize>(object: &Value, name: &str) -> Result<[u8; N]> {
    let bytes = object[name].as_str().and_then(|digits| hex::decode_array(digits.trim()).ok());
    bytes.with_context(|| format!("{name} must be {N} bytes in hex"))
}
