//! Watching blocks become final. Decoding waits until the trial is over, so that it takes no time from the nodes.

use std::cell::RefCell;

use anyhow::{Context, Result};
use runoff_metadata::{Metadata, Outcome};
use runoff_primitives::{Hash, blake2_256, hex};
use serde::Deserialize;
use serde_json::{Value, json};
use tokio::sync::watch;
use tokio::time::Instant;

use crate::wallet::{Connection, Wallet};

/// When one node announced each height as final, indexed by height.
pub(super) type Announced = watch::Sender<Vec<Instant>>;

pub(super) async fn subscribe(url: &str) -> Result<Connection> {
    let mut connection = Connection::open(url).await?;
    connection.call::<Value>("chain_subscribeFinalizedHeads", json!([])).await?;
    Ok(connection)
}

/// Notes announcements until dropped.
pub(super) async fn note_announcements(mut subscription: Connection, announced: &Announced) -> Result<()> {
    loop {
        let update = subscription.notification().await?;
        let digits = update["result"]["number"].as_str().context("a header has no number")?;
        let height = usize::from_str_radix(digits.trim_start_matches("0x"), 16)?;
        // One announcement may stand for several blocks.
        announced.send_modify(|times| times.resize(times.len().max(height + 1), Instant::now()));
    }
}

pub(super) struct FinalBlock {
    pub(super) height: usize,
    pub(super) hash: Hash,
    pub(super) transactions: Vec<Hash>,
    events: Vec<u8>,
}

impl FinalBlock {
    /// How each transaction ended, in order.
    pub(super) fn outcomes(&self, metadata: &Metadata) -> Result<Vec<Outcome>> {
        let records = metadata.records(&self.events)?;
        let groups = records.chunk_by(|a, b| a.transaction == b.transaction);
        let outcomes = groups.filter_map(|group| Some(Outcome::of(group, group[0].transaction?)));
        Ok(outcomes.collect::<Result<_, _>>()?)
    }
}

/// Reads each block once it is announced, while the node still has its events, until dropped.
pub(super) async fn read_blocks(
    wallet: &mut Wallet,
    announced: &Announced,
    blocks: &RefCell<Vec<FinalBlock>>,
) -> Result<()> {
    let mut announced = announced.subscribe();
    for height in 1.. {
        announced.wait_for(|times| times.len() > height).await?;
        let hash = wallet.connection.call("chain_getBlockHash", json!([height])).await?;
        let block: Value = wallet.connection.call("chain_getBlock", json!([hash])).await?;
        let extrinsics = Vec::<&str>::deserialize(&block["block"]["extrinsics"])?.into_iter();
        let transactions = extrinsics.map(|digits| Ok(blake2_256(&hex::decode(digits)?))).collect::<Result<_>>()?;
        let events = wallet.storage(&Metadata::events_key(), hash).await?.unwrap_or_default();
        blocks.borrow_mut().push(FinalBlock { height, hash, transactions, events });
    }
    Ok(())
}
