//! A chain as a wallet knows it: through one node, and by that node's metadata.

use anyhow::{Context, Result};
use parity_scale_codec::Decode;
use runoff_metadata::Metadata;
use runoff_primitives::{AccountId, Hash, SigningContext, hex};
use runoff_runtime::Version;
use serde_json::{Value, json};

use super::Connection;

/// A connection to a node, with what is needed to read its state and to sign for it.
pub(crate) struct Wallet {
    pub(crate) connection: Connection,
    pub(crate) metadata: Metadata,
}

impl Wallet {
    pub(crate) async fn connect(url: &str) -> Result<Self> {
        Self::connect_at(url, None).await
    }

    /// With the metadata of an earlier block.
    pub(super) async fn connect_at(url: &str, block: Option<Hash>) -> Result<Self> {
        let mut connection = Connection::open(url).await?;
        let metadata = connection.call_for_bytes("state_getMetadata", json!([block])).await?;
        Ok(Self { connection, metadata: Metadata::decode(&metadata.unwrap_or_default())? })
    }

    /// What an immortal transaction signs besides its own bytes.
    pub(crate) async fn signing_context(&mut self) -> Result<SigningContext> {
        let genesis_hash = self.connection.call("chain_getBlockHash", json!([0])).await?;
        // From the metadata, so that a call is never signed for another runtime than it was encoded for.
        let version = self.metadata.pallet("System")?.constant("Version")?;
        let Version { spec_version, transaction_version, .. } =
            Version::decode(&mut version.bytes()).context("the node's System.Version is malformed")?;
        Ok(SigningContext { spec_version, transaction_version, genesis_hash, birth_hash: genesis_hash })
    }

    /// The call that sends `amount` to `to`, and fails if that would empty the sender's account.
    pub(crate) fn transfer_call(&self, to: &AccountId, amount: u128) -> Result<Vec<u8>> {
        self.balances_call("transfer_keep_alive", to, amount)
    }

    pub(super) fn balances_call(&self, name: &str, to: &AccountId, amount: u128) -> Result<Vec<u8>> {
        Ok(self.metadata.pallet("Balances")?.call(name)?.encode(&[hex::encode(to), amount.to_string()])?)
    }

    pub(crate) async fn head(&mut self) -> Result<Hash> {
        self.connection.call("chain_getFinalizedHead", json!([])).await
    }

    pub(crate) async fn storage(&mut self, key: &[u8], at: Hash) -> Result<Option<Vec<u8>>> {
        self.connection.call_for_bytes("state_getStorage", json!([hex::encode(key), at])).await
    }

    /// `account`'s entry in `System.Account`.
    pub(crate) async fn account(&mut self, account: &AccountId, at: Hash) -> Result<Value> {
        let key = self.metadata.account_key(account)?;
        let stored = self.storage(&key, at).await?;
        Ok(self.metadata.account(account, stored.as_deref())?)
    }
}
