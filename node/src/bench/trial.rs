//! One rate, held against the running validators, and an audit of what they did.

use std::cell::RefCell;
use std::collections::HashMap;
use std::time::Duration;

use anyhow::{Context, Result, ensure};
use futures::future::{FutureExt, try_join_all};
use indicatif::ProgressBar;
use runoff_primitives::{Hash, Pair};
use serde_json::json;
use tokio::time::{Instant, sleep};

use super::load::{self, AMOUNT, Refusals, Sender, Transfer};
use super::observe::{self, Announced, FinalBlock};
use super::report::Figures;
use crate::wallet::Wallet;

/// How long after the last transfer was due the chain may go on working through them.
const DRAIN_LIMIT: Duration = Duration::from_secs(15);
const START_LIMIT: Duration = Duration::from_secs(180);

pub(super) struct Trial<'a> {
    pub(super) urls: Vec<String>,
    pub(super) keys: &'a [Pair],
    pub(super) rate: u32,
    pub(super) seconds: u32,
    pub(super) progress: &'a ProgressBar,
}

struct Observed {
    start: Instant,
    blocks: Vec<FinalBlock>,
    announced: Vec<Announced>,
    refusals: Refusals,
}

impl Trial<'_> {
    pub(super) async fn run(&self) -> Result<Figures> {
        self.say("signing");
        let mut wallet = Wallet::connect(&self.urls[0]).await?;
        let first_block = Self::first_block(&mut wallet).await?;
        let funds = free_balance(&mut wallet, &self.keys[0], first_block).await?;
        let transfers = load::sign(&mut wallet, self.keys, self.urls.len(), self.rate, self.seconds).await?;
        let Observed { start, blocks, announced, refusals } = self.apply(&mut wallet, &transfers).await?;

        self.say("checking");
        let mut waiting: HashMap<_, _> =
            transfers.iter().map(|transfer| (transfer.extrinsic.hash(), transfer)).collect();
        let (mut balances, mut latencies, mut last_final) = (vec![funds; self.keys.len()], Vec::new(), Duration::ZERO);
        for block in &blocks {
            for (hash, outcome) in block.transactions.iter().zip(block.outcomes(&wallet.metadata)?) {
                let transfer =
                    waiting.remove(hash).with_context(|| format!("{hash} is final twice, or was never sent"))?;
                balances[transfer.from] -= outcome.fee.parse::<u128>()?;
                if !outcome.success {
                    continue;
                }
                balances[transfer.from] -= AMOUNT;
                balances[transfer.to] += AMOUNT;
                if let Some(time) = announced[transfer.node].borrow().get(block.height) {
                    latencies.push((*time - start).saturating_sub(transfer.due));
                    last_final = last_final.max(*time - start);
                }
            }
        }
        if let Some(last) = blocks.last() {
            self.audit(last, &announced, &balances).await?;
        }
        let elapsed = last_final.max(Duration::from_secs(self.seconds.into()));
        Ok(Figures::new(self.rate, transfers.len(), refusals, latencies, elapsed))
    }

    /// The clock starts only on a chain that is moving.
    async fn first_block(wallet: &mut Wallet) -> Result<Hash> {
        let start = Instant::now();
        loop {
            if let Some(hash) = wallet.connection.call("chain_getBlockHash", json!([1])).await? {
                return Ok(hash);
            }
            ensure!(start.elapsed() < START_LIMIT, "the chain made no block in {} s", START_LIMIT.as_secs());
            sleep(Duration::from_millis(50)).await;
        }
    }

    async fn apply(&self, wallet: &mut Wallet, transfers: &[Transfer]) -> Result<Observed> {
        let subscriptions = try_join_all(self.urls.iter().map(|url| observe::subscribe(url))).await?;
        let senders = try_join_all(self.urls.iter().map(|url| Sender::connect(url))).await?;
        let announced = Vec::from_iter(self.urls.iter().map(|_| Announced::default()));
        let (blocks, refusals) = (RefCell::<Vec<FinalBlock>>::default(), RefCell::<Refusals>::default());

        let start = Instant::now();
        let mut work = vec![observe::read_blocks(wallet, &announced[0], &blocks).boxed_local()];
        for (node, (subscription, sender)) in subscriptions.into_iter().zip(senders).enumerate() {
            let own = transfers.iter().filter(move |transfer| transfer.node == node);
            work.push(sender.send(own, start, &refusals).boxed_local());
            work.push(observe::note_announcements(subscription, &announced[node]).boxed_local());
        }
        let settled = async {
            while start.elapsed() < Duration::from_secs(self.seconds.into()) + DRAIN_LIMIT {
                sleep(Duration::from_millis(100)).await;
                let included: usize = blocks.borrow().iter().map(|block| block.transactions.len()).sum();
                self.say(&format!("{} s, {included} of {} final", start.elapsed().as_secs(), transfers.len()));
                let all_caught_up = announced.iter().all(|times| times.borrow().len() > blocks.borrow().len());
                if included + refusals.borrow().count >= transfers.len() && all_caught_up {
                    break;
                }
            }
        };
        tokio::select! {
            failed = try_join_all(work) => drop(failed?),
            () = settled => {}
        }
        Ok(Observed { start, blocks: blocks.into_inner(), announced, refusals: refusals.into_inner() })
    }

    /// Checks that the nodes which have reached `last` agree on it, and that each balance is what the transfers imply.
    async fn audit(&self, last: &FinalBlock, announced: &[Announced], balances: &[u128]) -> Result<()> {
        let mut wallet = None;
        for (url, _) in self.urls.iter().zip(announced).filter(|(_, times)| times.borrow().len() > last.height) {
            let connection = &mut wallet.insert(Wallet::connect(url).await?).connection;
            let hash: Hash = connection.call("chain_getBlockHash", json!([last.height])).await?;
            ensure!(hash == last.hash, "the nodes disagree: block {} is both {hash} and {}", last.height, last.hash);
        }
        let mut wallet = wallet.context("no node has the last block")?;
        for (key, expected) in self.keys.iter().zip(balances) {
            let found = free_balance(&mut wallet, key, last.hash).await?;
            ensure!(found == *expected, "{} holds {found}, but its transfers add up to {expected}", key.account());
        }
        Ok(())
    }

    fn say(&self, what: &str) {
        self.progress.set_message(format!("{} a second: {what}", self.rate));
    }
}

async fn free_balance(wallet: &mut Wallet, key: &Pair, at: Hash) -> Result<u128> {
    Ok(wallet.account(&key.account(), at).await?["free"].as_str().context("an account has no free balance")?.parse()?)
}
