//! Signing a call, sending it, and following it until it is final.

use std::fmt;
use std::io::{self, Write};
use std::time::Duration;

use anyhow::{Context, Result, anyhow, bail};
use runoff_metadata::{Metadata, Outcome};
use runoff_primitives::{Era, Extrinsic, Hash, Height, Pair, SigningContext, Terms, Transaction, hex};
use serde::{Deserialize, Serialize};
use serde_json::{Value, json};
use tokio::time::{sleep, timeout};

use super::connection::{RpcError, plain};
use super::secret::Secret;
use super::{Wallet, parse_amount};

/// A transaction that has not run within this many blocks never will.
const ERA_BLOCKS: u64 = 1024;

/// How often to sign again because another program took the account's nonce first.
const MAX_NONCE_RACES: usize = 100;

/// When to tell the user that the wait is unusual.
const SLOW_AFTER: Duration = Duration::from_secs(3);

/// The flags of every command that sends a transaction.
#[derive(clap::Args)]
pub(super) struct Sending {
    #[command(flatten)]
    pub(super) secret: Secret,
    /// What to pay on top of the fee, to go ahead of other transactions
    #[arg(long, value_name = "N", default_value = "0", value_parser = parse_amount)]
    tip: u128,
    /// The nonce to sign with, as when replacing a waiting transaction [default: the account's next]
    #[arg(long, value_name = "N")]
    nonce: Option<u32>,
    /// How long to wait for the transaction to be final
    #[arg(long, value_name = "SECONDS", default_value_t = 60)]
    timeout: u32,
}

/// A transaction that is final, and succeeded.
#[derive(Serialize)]
pub(super) struct Receipt {
    pub(super) transaction_hash: Hash,
    pub(super) block_hash: Hash,
    pub(super) block_number: Height,
    #[serde(flatten)]
    pub(super) outcome: Outcome,
}

impl fmt::Display for Receipt {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        writeln!(f, "Final in block {} ({})", self.block_number, self.block_hash)?;
        write!(f, "Transaction {}", self.transaction_hash)
    }
}

#[derive(Deserialize)]
#[serde(rename_all = "camelCase")]
struct Header {
    parent_hash: Hash,
    number: String,
}

impl Header {
    fn height(&self) -> Result<Height> {
        let height = u64::from_str_radix(self.number.trim_start_matches("0x"), 16);
        height.map(Height).context("the node's header has a malformed number")
    }
}

#[derive(Deserialize)]
struct Block {
    header: Header,
    extrinsics: Vec<String>,
}

impl Sending {
    /// Gives an error unless the call is final and has succeeded.
    pub(super) async fn send(&self, wallet: &mut Wallet, pair: &Pair, call: &[u8]) -> Result<Receipt> {
        let extrinsic = self.submit(wallet, pair, call).await?;
        let hash = extrinsic.hash();
        let limit = Duration::from_secs(self.timeout.into());
        let end = tokio::select! {
            end = timeout(limit, wait_for_end(wallet)) => end,
            never = say_if_slow(hash, self.timeout) => match never {},
        };
        let end = end.unwrap_or_else(|_| Err(anyhow!("it is not final after {} s", self.timeout)));
        let block_hash = end.map_err(|cause| unsettled(hash, &cause))??;
        let receipt = read_receipt(wallet, &extrinsic, block_hash).await;
        let receipt = receipt.with_context(|| {
            format!("transaction {hash} is final in block {block_hash}, but its outcome cannot be read")
        })?;
        if let Receipt { outcome: Outcome { error: Some(error), fee, .. }, block_number, .. } = &receipt {
            bail!(
                "transaction {hash} failed in block {block_number}, and paid a fee of {}: {}",
                plain(fee),
                plain(error)
            );
        }
        Ok(receipt)
    }

    async fn submit(&self, wallet: &mut Wallet, pair: &Pair, call: &[u8]) -> Result<Extrinsic> {
        let (era, context) = mortal_context(wallet).await?;
        let account = json!([pair.account()]);
        let mut nonce = match self.nonce {
            Some(nonce) => nonce,
            None => wallet.connection.call("system_accountNextIndex", account.clone()).await?,
        };
        for _ in 0..MAX_NONCE_RACES {
            let extrinsic = Transaction::sign(pair, call, Terms { era, nonce, tip: self.tip }, &context).to_extrinsic();
            let params = json!([hex::encode(extrinsic.encoded())]);
            rehearse(wallet, params.clone()).await?;
            let refusal = match wallet.connection.call::<Value>("author_submitAndWatchExtrinsic", params).await {
                Ok(_) => return Ok(extrinsic),
                Err(error) => error.downcast::<RpcError>().map_err(|cause| unsettled(extrinsic.hash(), &cause))?,
            };
            // A refused transaction went nowhere, so signing it again cannot pay twice.
            let next = wallet.connection.call("system_accountNextIndex", account.clone()).await?;
            if self.nonce.is_some() || next == nonce {
                bail!("the node refused the transaction (code {}): {refusal}", refusal.code);
            }
            nonce = next;
        }
        bail!("nothing was sent: other transactions keep taking the account's next nonce")
    }
}

fn unsettled(hash: Hash, cause: &anyhow::Error) -> anyhow::Error {
    anyhow!("transaction {hash} was sent, but {cause}. It may still run: look it up before sending it again")
}

/// An era born one block back, which the other validators are sure to have accepted too.
async fn mortal_context(wallet: &mut Wallet) -> Result<(Era, SigningContext)> {
    let context = wallet.signing_context().await?;
    let head: Header = wallet.connection.call("chain_getHeader", json!([])).await?;
    let birth = head.height()?.minus(1);
    let birth_hash = if birth == Height(0) { context.genesis_hash } else { head.parent_hash };
    Ok((Era::mortal(ERA_BLOCKS, birth), SigningContext { birth_hash, ..context }))
}

/// A call that fails still pays its fee, so one that fails in a dry run is not sent.
async fn rehearse(wallet: &mut Wallet, params: Value) -> Result<()> {
    const VALID_BUT_FAILED: [u8; 2] = [0, 1];
    let verdict = wallet.connection.call_for_bytes("system_dryRun", params).await?.unwrap_or_default();
    if let Some(error) = verdict.strip_prefix(&VALID_BUT_FAILED) {
        bail!("nothing was sent, as the call would fail: {}", plain(&wallet.metadata.describe_error(error)?));
    }
    Ok(())
}

/// The block in which the watched transaction is final, or why it left the pool. The outer error is the connection's.
async fn wait_for_end(wallet: &mut Wallet) -> Result<Result<Hash>> {
    loop {
        let update = wallet.connection.notification().await?;
        let status = &update["result"];
        if let Some(block) = status.get("finalized") {
            return Ok(Ok(Hash::deserialize(block)?));
        }
        if let Some(other) = status.get("usurped") {
            return Ok(Err(anyhow!(
                "the transaction was replaced by {}, which has its nonce",
                Hash::deserialize(other)?
            )));
        }
        if status == "dropped" || status == "invalid" {
            let reason = update["reason"].as_str().unwrap_or("it gave no reason");
            return Ok(Err(anyhow!("the node dropped the transaction: {}", plain(reason))));
        }
    }
}

async fn say_if_slow(hash: Hash, limit: u32) -> std::convert::Infallible {
    sleep(SLOW_AFTER).await;
    let _ = writeln!(io::stderr(), "Transaction {hash} is not final yet; waiting for up to {limit} s in all");
    std::future::pending().await
}

async fn read_receipt(wallet: &mut Wallet, extrinsic: &Extrinsic, block_hash: Hash) -> Result<Receipt> {
    let answer: Value = wallet.connection.call("chain_getBlock", json!([block_hash])).await?;
    let block = Block::deserialize(&answer["block"])?;
    let own = hex::encode(extrinsic.encoded());
    let index = block.extrinsics.iter().position(|other| *other == own).context("the block does not hold it")?;
    let events = wallet.storage(&Metadata::events_key(), block_hash).await?.unwrap_or_default();
    let outcome = Outcome::of(&wallet.metadata.records(&events)?, index.try_into()?)?;
    Ok(Receipt { transaction_hash: extrinsic.hash(), block_hash, block_number: block.header.height()?, outcome })
}
