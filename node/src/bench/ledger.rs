//! The benchmark's own books, kept from the final blocks and checked against the chain once a load is over.
//!
//! They take every final transfer to have succeeded. One that failed would leave two balances wrong.

use std::collections::hash_map::Entry;
use std::collections::{BTreeSet, HashMap};

use anyhow::{Context, Result, ensure};
use runoff_metadata::Metadata;
use runoff_primitives::{Hash, Pair, blake2_256, hex};
use serde::Deserialize;
use serde_json::{Value, json};

use super::load::{Draw, Transfer};
use super::machine::on_all_cores;
use super::progress::Progress;
use crate::wallet::{Connection, Wallet};

/// A node's default limit.
const KEYS_PER_CALL: usize = 4096;

pub(super) struct Ledger {
    /// The last block entered.
    pub(super) height: u64,
    pub(super) nonces: Vec<u32>,
    balances: Vec<u128>,
    /// The accounts that have changed since the last audit.
    changed: BTreeSet<usize>,
    /// By a transfer's length, as nothing else that sets a fee differs between them.
    fees: HashMap<usize, u128>,
}

impl Ledger {
    /// For a chain on which all of `keys` still have the same funds.
    pub(super) async fn open(wallet: &mut Wallet, keys: &[Pair]) -> Result<Self> {
        let head = wallet.head().await?;
        let account = wallet.account(&keys[0].account(), head).await?;
        let funds = account["free"].as_str().context("an account has no free balance")?.parse()?;
        let (nonces, balances) = (vec![0; keys.len()], vec![funds; keys.len()]);
        Ok(Self { height: 0, nonces, balances, changed: BTreeSet::new(), fees: HashMap::new() })
    }

    /// Enters the next block, and gives the indices of its transfers. They are taken out of `awaited`.
    pub(super) async fn enter_block(
        &mut self,
        connection: &mut Connection,
        transfers: &[Transfer],
        awaited: &mut HashMap<Hash, usize>,
    ) -> Result<Vec<usize>> {
        self.height += 1;
        let block: Value = {
            let hash = self.block_hash(connection).await?;
            connection.call("chain_getBlock", json!([hash])).await?
        };
        let mut indices = Vec::new();
        for digits in Vec::<&str>::deserialize(&block["block"]["extrinsics"])? {
            let hash = blake2_256(&hex::decode(digits)?);
            let index = awaited.remove(&hash).with_context(|| format!("{hash} is final twice, or was never sent"))?;
            let fee = match self.fees.entry(digits.len()) {
                Entry::Occupied(known) => *known.get(),
                Entry::Vacant(unknown) => {
                    let info: Value = connection.call("payment_queryInfo", json!([digits])).await?;
                    *unknown.insert(info["partialFee"].as_str().context("a node gave no fee")?.parse()?)
                }
            };
            let Draw { from, to, amount, .. } = transfers[index].draw;
            let left = self.balances[from].checked_sub(fee + u128::from(amount));
            self.balances[from] = left.with_context(|| format!("{hash} is final, but its sender had too little"))?;
            self.balances[to] += u128::from(amount);
            self.nonces[from] += 1;
            self.changed.extend([from, to]);
            indices.push(index);
        }
        Ok(indices)
    }

    async fn block_hash(&self, connection: &mut Connection) -> Result<Hash> {
        let hash: Option<Hash> = connection.call("chain_getBlockHash", json!([self.height])).await?;
        hash.with_context(|| format!("a node lacks block {}", self.height))
    }

    /// Checks that the nodes at `urls` agree on the last block entered, and that it has the books' balances and nonces.
    pub(super) async fn audit(&mut self, urls: &[String], keys: &[Pair], progress: &Progress) -> Result<()> {
        let Wallet { connection, metadata } = &mut Wallet::connect(&urls[0]).await?;
        let block = self.block_hash(connection).await?;
        for url in &urls[1..] {
            let other = self.block_hash(&mut Connection::open(url).await?).await?;
            ensure!(other == block, "the nodes disagree: block {} is both {other} and {block}", self.height);
        }
        let changed = Vec::from_iter(std::mem::take(&mut self.changed));
        for (place, accounts) in changed.chunks(KEYS_PER_CALL).enumerate() {
            progress.show(format_args!("checking balances: {} of {}", place * KEYS_PER_CALL, changed.len()));
            let key = |index: usize| metadata.account_key(&keys[accounts[index]].account()).map(hex::encode);
            let storage_keys = on_all_cores(0..accounts.len(), key).into_iter().collect::<Result<Vec<_>, _>>()?;
            let answer: Value = connection.call("state_queryStorageAt", json!([storage_keys, block])).await?;
            let stored: HashMap<_, _> =
                Vec::<(&str, Option<&str>)>::deserialize(&answer[0]["changes"])?.into_iter().collect();
            let check = |index: usize| {
                let digits = stored.get(&*storage_keys[index]).copied().flatten();
                let checked = self.check(accounts[index], metadata, digits);
                checked.with_context(|| format!("the account {} is wrong", keys[accounts[index]].account()))
            };
            on_all_cores(0..accounts.len(), check).into_iter().collect::<Result<()>>()?;
        }
        Ok(())
    }

    fn check(&self, account: usize, metadata: &Metadata, digits: Option<&str>) -> Result<()> {
        let stored = hex::decode(digits.context("it is gone")?)?;
        let entry = metadata.pallet("System")?.item("Account")?.value(Some(&stored))?;
        let (free, nonce) = (&entry["data"]["free"], &entry["nonce"]);
        let (balance, sent) = (self.balances[account], self.nonces[account]);
        ensure!(*free == balance.to_string(), "it holds {free}, but its transfers add up to {balance}");
        ensure!(*nonce == sent, "its nonce is {nonce}, but {sent} of its transfers are final");
        Ok(())
    }
}

#[cfg(all(test, feature = "standard"))]
mod tests {
    use parity_scale_codec::Encode;
    use runoff_runtime::{Runtime, RuntimeBuilder};
    use runoff_system::{AccountInfo, System};

    use super::*;

    #[test]
    fn an_account_must_have_the_balance_and_the_nonce_in_the_books() {
        let metadata = Metadata::decode(RuntimeBuilder::new::<System>("test", 1).build().metadata()).unwrap();
        let (changed, fees) = Default::default();
        let ledger = Ledger { height: 1, nonces: vec![3], balances: vec![500], changed, fees };
        let check = |nonce, free| {
            let mut account = AccountInfo::default();
            (account.nonce, account.data.free) = (nonce, free);
            ledger.check(0, &metadata, Some(&hex::encode(account.encode()))).map_err(|error| error.to_string())
        };
        assert_eq!(check(3, 500), Ok(()));
        assert!(check(3, 564).unwrap_err().contains("add up to 500"));
        assert!(check(2, 500).unwrap_err().contains("nonce is 2"));
        assert!(ledger.check(0, &metadata, None).is_err());
    }
}
