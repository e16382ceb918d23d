//! `/api/overview`: how the chain is doing. Its cost does not grow with the size of blocks.

use std::collections::VecDeque;
use std::sync::{Arc, Mutex, MutexGuard, OnceLock, PoisonError};
use std::time::{Duration, Instant};

use runoff_actors::{Client, NotReady, Place};
use runoff_primitives::{Block, Hash, Height, ValidatorIndex};
use serde::Serialize;
use serde_json::{Value, json};
use tokio::sync::broadcast::error::RecvError;

use crate::error::RpcResult;
use crate::service::Service;

/// How many of the latest blocks are listed, and how many transactions.
const LISTED: usize = 8;
/// How far the charts go back.
const SECONDS: u64 = 120;

/// The last two minutes, kept whether or not anyone watches.
pub(crate) struct Activity {
    started: Instant,
    recent: Mutex<Recent>,
}

#[derive(Clone, Default)]
struct Recent {
    /// Those in which a block became final, oldest first.
    seconds: VecDeque<Second>,
    blocks: VecDeque<BlockRow>,
    /// Each is decoded when a viewer first needs it.
    transactions: VecDeque<(Place, Arc<OnceLock<Option<Value>>>)>,
}

#[derive(Clone, Default, Serialize)]
#[serde(rename_all = "camelCase")]
struct Second {
    /// Counted from the server's start.
    second: u64,
    blocks: u64,
    transactions: usize,
    /// The blocks whose time to finality is known, and the sum of those times.
    timed: u64,
    finality_ms: u64,
}

#[derive(Clone, Serialize)]
#[serde(rename_all = "camelCase")]
struct BlockRow {
    number: Height,
    hash: Hash,
    time_ms: Option<u64>,
    author: Option<ValidatorIndex>,
    transactions: usize,
}

impl Default for Activity {
    fn default() -> Self {
        Self { started: Instant::now(), recent: Mutex::default() }
    }
}

impl Recent {
    /// Lists a block, unless a later one is listed.
    fn list(&mut self, hash: Hash, Block { header, body }: &Block) {
        let (height, claim) = (header.number, header.claim());
        if self.blocks.front().is_some_and(|newest| newest.number >= height) {
            return;
        }
        let (time_ms, author) = claim.map(|claim| (claim.time_ms, claim.author)).unzip();
        self.blocks.push_front(BlockRow { number: height, hash, time_ms, author, transactions: body.len() });
        for index in body.len().saturating_sub(LISTED)..body.len() {
            self.transactions.push_front((Place { height, index: index as u32 }, Arc::default()));
        }
        self.blocks.truncate(LISTED);
        self.transactions.truncate(LISTED);
    }

    fn count(&mut self, second: u64, transactions: usize, finality: Option<Duration>) {
        while self.seconds.pop_front_if(|oldest| oldest.second + SECONDS < second).is_some() {}
        let mut current = self.seconds.pop_back_if(|last| last.second == second).unwrap_or_default();
        current.second = second;
        current.blocks += 1;
        current.transactions += transactions;
        current.timed += u64::from(finality.is_some());
        current.finality_ms += finality.unwrap_or_default().as_millis() as u64;
        self.seconds.push_back(current);
    }
}

impl Activity {
    fn recent(&self) -> MutexGuard<'_, Recent> {
        self.recent.lock().unwrap_or_else(PoisonError::into_inner)
    }

    pub(crate) async fn record(&self, client: &Client) {
        let (mut accepted, head) = (client.subscribe(), client.head().header.number);
        for height in head.next().minus(LISTED as u64).0..=head.0 {
            // What is pruned is left out.
            let Ok(Some(hash)) = client.block_hash(Height(height)) else { continue };
            if let Ok(Some(block)) = client.block(&hash) {
                self.recent().list(hash, &block);
            }
        }
        loop {
            match accepted.recv().await {
                Ok(accepted) => {
                    let (block, running) = (&accepted.block, self.started.elapsed());
                    // A block that is fetched late says nothing of the chain's speed.
                    let age = client.age_of(&block.header).filter(|age| *age < running && !client.status().syncing);
                    let mut recent = self.recent();
                    recent.list(accepted.hash, block);
                    recent.count(running.as_secs(), block.body.len(), age);
                }
                Err(RecvError::Lagged(_)) => {}
                Err(RecvError::Closed) => return,
            }
        }
    }
}

impl Service {
    pub(crate) fn overview(&self) -> RpcResult {
        let (status, health, activity) = (self.client.status(), self.client.health(), &self.explorer.activity);
        let Recent { seconds, blocks, transactions } = activity.recent().clone();
        let transactions = transactions.iter().filter_map(|(place, row)| row.get_or_init(|| self.row(*place)).as_ref());
        let validators = health.committee.validators().map(|validator| {
            json!({
                "lastRound": health.last_votes.get(validator.get()),
                "lastVoteAgeMs": health.last_vote_ages[validator.get()].map(|age| age.as_millis() as u64),
                "silent": health.silent.contains(&validator),
            })
        });
        let state = match health.readiness {
            Ok(()) => "ready",
            Err(NotReady::NoPeers) => "alone",
            Err(NotReady::Syncing { .. }) => "syncing",
            Err(NotReady::Stalled(_)) => "stalled",
            Err(NotReady::NoBlocks) => "starting",
            Err(NotReady::Behind(_)) => "behind",
        };
        Ok(json!({
            "state": state,
            "reason": health.readiness.as_ref().err().map(NotReady::to_string),
            "genesisHash": self.client.genesis_hash(),
            "specVersion": self.runtime(&self.client.head()).ok().map(|runtime| runtime.version().spec_version),
            "height": status.height,
            "round": status.round,
            "peers": status.peers,
            "quorum": health.committee.quorum(),
            "validator": status.validator,
            "validators": Vec::from_iter(validators),
            "second": activity.started.elapsed().as_secs(),
            "seconds": seconds,
            "blocks": blocks,
            "transactions": Vec::from_iter(transactions),
        }))
    }

    /// A transaction without its arguments, which may be large, but with its first transfer.
    fn row(&self, place: Place) -> Option<Value> {
        let whole = self.decode_entry(&self.entry_at(place).ok()?).ok()?;
        let is_transfer = |event: &&Value| event["pallet"] == "Balances" && event["name"] == "Transfer";
        Some(json!({
            "hash": whole["hash"],
            "height": place.height,
            "signer": whole["signer"],
            "pallet": whole["call"]["pallet"],
            "name": whole["call"]["name"],
            "success": whole["success"],
            "transfer": whole["events"].as_array()?.iter().find(is_transfer).map(|event| &event["fields"]),
        }))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn seconds_add_up_their_blocks_and_old_ones_go() {
        let mut recent = Recent::default();
        for second in (0..1000).flat_map(|second| [second; 2]) {
            recent.count(second, 7, Some(Duration::from_millis(30)));
        }
        recent.count(999, 1, None);
        assert_eq!((recent.seconds.len() as u64, recent.seconds[0].second), (SECONDS + 1, 999 - SECONDS));
        let last = json!({ "second": 999, "blocks": 3, "transactions": 15, "timed": 2, "finalityMs": 60 });
        assert_eq!(json!(recent.seconds.back()), last);
    }
}
