//! A node's secrets: a small file for each, in `keystore/` under its base path. Either all are encrypted with one
//! password, or none is. No secret is ever replaced by another, as a file could be its only copy.

mod cipher;
mod file;
mod flags;
#[cfg(any(test, fuzzing))]
pub mod fuzzing;

use std::path::{Path, PathBuf};
use std::sync::Arc;

use anyhow::{Context, Result, bail, ensure};
use runoff_consensus::crypto::{KeyError, PublicKeys, SecretKeys, Signer};
use runoff_network::NodeKey;
use zeroize::Zeroizing;

use self::cipher::Cipher;
use self::file::KeyFile;
pub(crate) use self::flags::{KeyFlags, KeystoreFlags, read_node_key};
use crate::files;
use crate::secrets::random;

pub(crate) type Seed = Zeroizing<[u8; 32]>;

pub(crate) struct Keystore {
    folder: PathBuf,
    cipher: Option<Cipher>,
}

impl Keystore {
    fn new(folder: PathBuf, password: Option<&str>) -> Self {
        Self { folder, cipher: password.map(Cipher::new) }
    }

    /// One with no password.
    pub(crate) fn in_base_path(base_path: &Path) -> Self {
        Self::new(base_path.join("keystore"), None)
    }

    pub(crate) fn folder(&self) -> &Path {
        &self.folder
    }

    /// The key that names this node on the network. It is made on first use.
    pub(crate) fn node_key(&self) -> Result<NodeKey> {
        if let Some(seed) = self.read(&KeyFile::node(&self.folder))? {
            return Ok(NodeKey::from_seed(*seed));
        }
        let seed = random()?;
        self.insert_node_key(&seed).map(|()| NodeKey::from_seed(seed))
    }

    pub(crate) fn stored_node_key(&self) -> Result<NodeKey> {
        let file = KeyFile::node(&self.folder);
        let seed = self.read(&file)?.with_context(|| format!("no node key: {} does not exist", file.path.display()))?;
        Ok(NodeKey::from_seed(*seed))
    }

    pub(crate) fn signing_seed(&self) -> Result<Seed> {
        let file = KeyFile::signing(&self.folder);
        let seed = self.read(&file)?;
        seed.with_context(|| {
            format!("no signing key: {} does not exist, and `key insert` makes it", file.path.display())
        })
    }

    pub(crate) fn insert_node_key(&self, seed: &[u8; 32]) -> Result<()> {
        self.insert(&KeyFile::node(&self.folder), seed)
    }

    pub(crate) fn insert_signing_key(&self, seed: &[u8; 32]) -> Result<()> {
        self.insert(&KeyFile::signing(&self.folder), seed)
    }

    pub(crate) fn insert_validator(&self, validators: &PublicKeys, secrets: &SecretKeys) -> Result<()> {
        self.insert_signing_key(&secrets.signing_seed)?;
        self.insert(&KeyFile::coin(&self.folder, &validators.group_key()), &secrets.coin_share)
    }

    /// Signs as the one of `validators` whose secrets are here.
    pub(crate) fn signer(&self, validators: &PublicKeys) -> Result<Arc<dyn Signer>> {
        let (signing_seed, coin) = (*self.signing_seed()?, KeyFile::coin(&self.folder, &validators.group_key()));
        let share = self.read(&coin)?;
        let coin_share = share.as_deref().copied().unwrap_or_default();
        let (path, error) = match validators.signer(&SecretKeys { signing_seed, coin_share }) {
            Ok(signer) => return Ok(signer),
            Err(error @ KeyError::NotAValidator(_)) => (KeyFile::signing(&self.folder).path, error),
            Err(error) if share.is_some() => (coin.path, error),
            Err(_) => bail!(
                "no coin share for this chain spec: {} does not exist, and `key ceremony finish` makes it",
                coin.path.display()
            ),
        };
        bail!("the key in {} does not match the chain spec: {error}", path.display())
    }

    /// Encrypts every file with `password`, or with none. If it is cut short, the same call completes it.
    pub(crate) fn change_password(&self, password: Option<&str>) -> Result<usize> {
        let (changed, files) = (Self::new(self.folder.clone(), password), KeyFile::all(&self.folder)?);
        ensure!(!files.is_empty(), "there are no keys in {}", self.folder.display());
        let read = |file| self.read(file).or_else(|error| changed.read(file).map_err(|_| error));
        let secrets = files.iter().map(read).collect::<Result<Vec<_>>>()?;
        for (file, secret) in files.iter().zip(secrets) {
            let secret = secret.with_context(|| format!("{} has just been removed", file.path.display()))?;
            files::replace_secret(&file.path, &file.contents(&secret, changed.cipher.as_ref())?)?;
        }
        Ok(files.len())
    }

    fn read(&self, file: &KeyFile) -> Result<Option<Seed>> {
        file.read(self.cipher.as_ref())
    }

    fn insert(&self, file: &KeyFile, secret: &[u8; 32]) -> Result<()> {
        // A mistyped or forgotten password must not give one keystore two.
        KeyFile::all(&self.folder)?.iter().try_for_each(|other| self.read(other).map(drop))?;
        match self.read(file)? {
            None => files::create_secret(&file.path, &file.contents(secret, self.cipher.as_ref())?),
            Some(held) if *held == *secret => Ok(()),
            Some(_) => {
                bail!("{} holds another key: move that file away first, or use a new folder", file.path.display())
            }
        }
    }
}

#[cfg(test)]
mod tests {
    use std::fs;
    use std::os::unix::fs::PermissionsExt;

    use runoff_consensus::Committee;
    use runoff_primitives::hex;

    use super::*;

    #[track_caller]
    fn assert_says<T>(result: Result<T>, cause: &str) {
        let message = format!("{:#}", result.err().expect("a refusal"));
        assert!(message.contains(cause) && !message.contains("feed"), "{message}");
    }

    #[test]
    fn keys_are_private_kept_and_never_replaced() {
        let folder = tempfile::tempdir().unwrap();
        let keystore = Keystore::in_base_path(&folder.path().join("new/node"));
        assert_eq!(keystore.node_key().unwrap().peer_id(), keystore.node_key().unwrap().peer_id());

        let (validators, secrets) = PublicKeys::deal(Committee::new(2).unwrap(), b"seed");
        keystore.insert_signing_key(&secrets[1].signing_seed).unwrap();
        assert_says(keystore.signer(&validators), "no coin share for this chain spec");
        keystore.insert_validator(&validators, &secrets[1]).unwrap();
        assert_says(keystore.insert_validator(&validators, &secrets[0]), "holds another key");
        assert_eq!(keystore.signer(&validators).unwrap().index().get(), 1);

        let files = fs::read_dir(&keystore.folder).unwrap();
        let modes = files.map(|file| file.unwrap().metadata().unwrap().permissions().mode() & 0o777);
        assert_eq!(Vec::from_iter(modes), [0o600; 3]);
    }

    #[test]
    fn a_damaged_file_is_explained_left_alone_and_not_quoted() {
        let folder = tempfile::tempdir().unwrap();
        let (keystore, path) = (Keystore::new(folder.path().into(), None), KeyFile::node(folder.path()).path);
        for (contents, cause) in [
            ("", "it is not JSON"),
            (r#""0xfeed""#, "no version number"),
            (r#"{"version": 2, "nodeKey": "0xfeed"}"#, "it has version 2"),
            (r#"{"version": 1, "nodeKey": "0xfeed"}"#, "nodeKey must be 32 bytes"),
        ] {
            fs::write(&path, contents).unwrap();
            assert_says(keystore.node_key(), cause);
            assert_eq!(fs::read_to_string(&path).unwrap(), contents);
        }
    }

    #[test]
    fn a_keystore_has_one_password_for_all_its_keys() {
        let folder = tempfile::tempdir().unwrap();
        let with = |password| Keystore::new(folder.path().into(), password);
        let [signing, node] = [KeyFile::signing, KeyFile::node].map(|file| file(folder.path()).path);
        with(Some("café")).insert_signing_key(&[7; 32]).unwrap();
        let sealed = fs::read_to_string(&signing).unwrap();
        assert!(!sealed.contains(&hex::encode([7; 8])[2..]));
        assert_says(with(Some("cafe")).node_key(), "the password is wrong");
        assert_says(with(None).node_key(), "it is encrypted");
        assert!(!node.exists());

        let decomposed = with(Some("cafe\u{301}"));
        fs::write(&node, sealed.replace("signingKey", "nodeKey")).unwrap();
        assert_says(decomposed.node_key(), "the file is damaged");

        // As a change of password leaves them if it is cut short.
        fs::write(&node, &*KeyFile::node(folder.path()).contents(&[8; 32], None).unwrap()).unwrap();
        assert_says(decomposed.node_key(), "it is not encrypted");
        assert_eq!(decomposed.change_password(None).unwrap(), 2);
        assert_eq!(*with(None).signing_seed().unwrap(), [7; 32]);
    }
}
