//! Reading from nodes: their latest block all through a run, and their chain and state at its end.

use std::convert::Infallible;
use std::ops::RangeInclusive;
use std::time::Duration;

use anyhow::{Context, Result};
use parity_scale_codec::{Decode, Encode};
use runoff_primitives::{Digest, Extrinsic, Hash, Header, Height, SigningContext, Transaction, hex, twox_64, twox_128};
use serde::Deserialize;
use serde_json::{Value, json};
use tokio::time::sleep;

use crate::bank::{WITNESS, decode_account};
use crate::history::{Answer, Block, Read, Source, State};
use crate::rpc::Connection;
use crate::run::{Mode, Run};

const READ_INTERVAL: Duration = Duration::from_millis(100);
/// Short, so that a restarted node is read before it can catch up.
const RECONNECT_INTERVAL: Duration = Duration::from_millis(20);

#[derive(Deserialize)]
#[serde(rename_all = "camelCase")]
struct SyncState {
    current_block: u64,
    oldest_block: u64,
}

#[derive(Deserialize)]
struct Stored {
    block: Hash,
    changes: Vec<(String, Option<String>)>,
}

impl Stored {
    async fn read(connection: &mut Connection, keys: &[String]) -> Result<Self> {
        let [stored] = connection.call::<[Self; 1]>("state_queryStorageAt", json!([keys])).await?;
        Ok(stored)
    }

    fn value(&self, place: usize) -> Option<Vec<u8>> {
        hex::decode(self.changes.get(place)?.1.as_ref()?).ok()
    }
}

fn parse_header(header: &Value) -> Result<Header> {
    let hash = |field: &str| Hash::deserialize(&header[field]);
    let number = u64::from_str_radix(<&str>::deserialize(&header["number"])?.trim_start_matches("0x"), 16)?;
    let logs = Vec::<&str>::deserialize(&header["digest"]["logs"])?.into_iter();
    let logs = logs.map(|log| Decode::decode(&mut &hex::decode(log).ok()?[..]).ok()).collect::<Option<_>>();
    Ok(Header {
        parent_hash: hash("parentHash")?,
        number: Height(number),
        state_root: hash("stateRoot")?,
        extrinsics_root: hash("extrinsicsRoot")?,
        digest: Digest { logs: logs.context("a digest item cannot be decoded")? },
    })
}

impl Run<'_> {
    pub(crate) async fn connect(&self, node: usize) -> Result<(Connection, Source)> {
        let connection = Connection::open(self.cluster.network.rpc_address(node)).await?;
        Ok((connection, Source { node, disk: self.cluster.disk(node) }))
    }

    pub(crate) async fn signing_context(&self) -> Result<SigningContext> {
        let (mut connection, _) = self.connect(0).await?;
        let genesis_hash = connection.call("chain_getBlockHash", json!([0])).await?;
        let version: Value = connection.call("state_getRuntimeVersion", json!([])).await?;
        let spec_version = u32::deserialize(&version["specVersion"])?;
        let transaction_version = u32::deserialize(&version["transactionVersion"])?;
        Ok(SigningContext { spec_version, transaction_version, genesis_hash, birth_hash: genesis_hash })
    }

    /// Reads the node's latest header and the witness's balance in turn, through all its restarts.
    pub(crate) async fn keep_reading(&self, node: usize) -> Infallible {
        loop {
            drop(self.read_while_connected(node).await);
            sleep(RECONNECT_INTERVAL).await;
        }
    }

    async fn read_while_connected(&self, node: usize) -> Result<Infallible> {
        let (mut connection, source) = self.connect(node).await?;
        let witness = [self.bank.storage_key(WITNESS)];
        let note = |asked, block, balance| {
            let answer = Answer { source, block, heard: self.elapsed() };
            self.history.borrow_mut().reads.push(Read { asked, answer, balance });
        };
        loop {
            let asked = self.elapsed();
            let header = parse_header(&connection.call("chain_getHeader", json!([])).await?)?;
            note(asked, header.hash(), None);
            self.heads[node].set((header.number.0, header.claim().map_or(0, |claim| claim.time_ms)));

            let asked = self.elapsed();
            let stored = Stored::read(&mut connection, &witness).await?;
            let account = stored.value(0).and_then(|value| decode_account(&value)).unwrap_or_default();
            note(asked, stored.block, Some(account.total));
            sleep(READ_INTERVAL).await;
        }
    }

    /// Copies the first node's blocks before it prunes them.
    pub(crate) async fn keep_copying_blocks(&self) -> Result<Infallible> {
        let ((mut connection, _), mut copied) = (self.connect(0).await?, 0);
        loop {
            let (height, _) = self.heads[0].get();
            self.copy_blocks(&mut connection, 0, copied + 1..=height).await?;
            copied = height;
            sleep(Duration::from_secs(1)).await;
        }
    }

    async fn copy_blocks(&self, connection: &mut Connection, node: usize, heights: RangeInclusive<u64>) -> Result<()> {
        for height in heights {
            let hash: Hash = connection.call("chain_getBlockHash", json!([height])).await?;
            let served = &connection.call::<Value>("chain_getBlock", json!([hash])).await?["block"];
            let header = parse_header(&served["header"])?;
            let mut block = Block { height, hash: header.hash(), parent: header.parent_hash, transfers: Vec::new() };
            for digits in Vec::<&str>::deserialize(&served["extrinsics"])? {
                let extrinsic = Extrinsic::from_encoded(&hex::decode(digits)?).ok().context("a malformed extrinsic")?;
                block.transfers.extend(Transaction::parse(&extrinsic)?.signed.map(|_| extrinsic.hash()));
            }
            self.history.borrow_mut().blocks.push((node, block));
        }
        Ok(())
    }

    /// Copies the node's latest state, and then its blocks.
    pub(crate) async fn copy_node(&self, node: usize) -> Result<()> {
        let ((mut connection, _), accounts) = (self.connect(node).await?, self.bank.size());
        let report_key = |key: u16| (twox_128(b"Offences"), twox_128(b"Reports"), twox_64(&key.encode()), key).encode();
        let mut keys = Vec::from_iter((0..accounts).map(|account| self.bank.storage_key(account)));
        keys.push(hex::encode((twox_128(b"Balances"), twox_128(b"TotalIssuance")).encode()));
        keys.extend((0..self.job.validators as u16).map(report_key).map(hex::encode));
        let stored = Stored::read(&mut connection, &keys).await?;
        let account = |place| stored.value(place).and_then(|value| decode_account(&value)).unwrap_or_default();
        self.history.borrow_mut().states.push(State {
            node,
            block: stored.block,
            accounts: (0..accounts).map(account).collect(),
            issuance: stored.value(accounts).and_then(|value| Decode::decode(&mut &value[..]).ok()).unwrap_or_default(),
            slashed: (0..self.job.validators).filter(|key| stored.value(accounts + 1 + key).is_some()).collect(),
        });

        let SyncState { current_block, oldest_block } = connection.call("system_syncState", json!([])).await?;
        // The oldest blocks of a pruning node could go before they are read.
        let first = match self.job.mode {
            Mode::Soak { blocks_pruning } => current_block.saturating_sub(blocks_pruning / 2),
            Mode::Chaos { .. } => oldest_block,
        };
        self.copy_blocks(&mut connection, node, first.max(1)..=current_block).await
    }
}
