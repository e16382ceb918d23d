//! One load on the running validators, and an audit of what they did.

use std::cell::RefCell;
use std::collections::{BTreeMap, HashMap};
use std::time::Duration;

use anyhow::{Result, ensure};
use futures::future::try_join_all;
use runoff_primitives::{Pair, hex};
use serde_json::json;
use tokio::sync::Notify;
use tokio::time::{Instant, sleep};

use super::latency::LIMIT;
use super::ledger::Ledger;
use super::load::{self, Phase, Transfer};
use super::machine::cpu_time;
use super::observe::{self, Announcements};
use super::progress::Progress;
use super::sender::{Refusals, Sender, Sent};
use crate::wallet::{Connection, Wallet};

const POLL_INTERVAL: Duration = Duration::from_millis(200);
/// Blocks are read back only when none has brought transactions for this long, so as not to slow the last ones.
const QUIET: Duration = Duration::from_millis(700);
/// How long a quiet chain is given to produce transfers that it took: if it took all, and if it has failed anyway.
const PATIENCE: Duration = Duration::from_secs(30);
const PATIENCE_AFTER_FAILURE: Duration = Duration::from_secs(2);
const DRAIN_LIMIT: Duration = Duration::from_secs(180);
/// A load is hopeless once transfers have been late for this share of it, and for a second: three times what a p99 allows.
const HOPELESS_SHARE: f64 = 0.03;

pub(super) struct Trial<'a> {
    /// The nodes that are sent transfers, and their processes.
    pub(super) urls: &'a [String],
    pub(super) process_ids: &'a [u32],
    pub(super) keys: &'a [Pair],
    pub(super) phases: &'a [Phase],
    /// Whether to stop sending once the rate can no longer be sustained.
    pub(super) gives_up: bool,
    /// Told when the load begins.
    pub(super) started: &'a Notify,
    pub(super) progress: &'a Progress,
}

/// What became of a load. Times are from its start.
pub(super) struct Outcome {
    /// When each turn was due, and when the transfer that was sent in it was final.
    pub(super) turns: Vec<(Duration, Option<Duration>)>,
    pub(super) submitted: usize,
    pub(super) refusals: BTreeMap<i32, Refusals>,
    /// Transfers that a node took and that never became final, though their senders' earlier ones did.
    pub(super) dropped: usize,
    /// Whether all that the nodes took is final, which leaves their pools empty.
    pub(super) is_settled: bool,
    /// For each block with transactions, at each node.
    pub(super) proposal_to_final: Vec<Duration>,
    /// The CPU time of the mean node, and of this process.
    pub(super) cpu: Option<(Duration, Duration)>,
}

impl Outcome {
    pub(super) fn latencies(&self) -> Vec<Option<Duration>> {
        self.turns.iter().map(|(due, end)| Some(end.as_ref()?.saturating_sub(*due))).collect()
    }
}

impl Trial<'_> {
    pub(super) async fn run(&self, ledger: &mut Ledger) -> Result<Outcome> {
        let mut wallet = Wallet::connect(&self.urls[0]).await?;
        let transfers = load::sign(&mut wallet, self.keys, &ledger.nonces, self.phases, self.progress).await?;
        let sent = RefCell::new(Sent::new(transfers.len()));
        let announced = Vec::from_iter(self.urls.iter().map(|_| Announcements::default()));
        let sender = Sender::connect(self.urls).await?;
        let subscriptions = try_join_all(self.urls.iter().map(|url| observe::subscribe(url))).await?;

        let (cpu_before, start) = (self.cpu(), Instant::now());
        self.started.notify_one();
        let work = async {
            tokio::select! {
                done = sender.send(self.phases, &transfers, start, &sent) => done?,
                failed = self.watch(&mut wallet, &transfers, start, &sent) => failed?,
            }
            self.quiet(&announced, Instant::now()).await?;
            let cpu = self.cpu().zip(cpu_before).map(|(after, before)| (after.0 - before.0, after.1 - before.1));
            let sent = sent.take();
            anyhow::Ok((self.read_back(ledger, &transfers, &sent, &announced).await?, sent, cpu))
        };
        let notes = announced.iter().zip(subscriptions).map(|(announced, subscription)| announced.note(subscription));
        let (heights, sent, cpu) = tokio::select! {
            Err(error) = try_join_all(notes) => Err(error),
            done = work => done,
        }?;
        ledger.audit(self.urls, self.keys, self.progress).await?;

        let mut turns = Vec::from_iter(transfers.iter().map(|transfer| (transfer.draw.due, None)));
        let (mut dropped, mut is_settled) = (0, true);
        for ((Transfer { draw, .. }, turn), height) in transfers.iter().zip(sent.turns).zip(heights) {
            let Some(turn) = turn else { continue };
            let end = height.and_then(|height| announced[draw.node(announced.len())].time_of(height));
            turns[turn].1 = end.map(|end| end - start);
            is_settled &= end.is_some();
            dropped += usize::from(draw.nonce == ledger.nonces[draw.from]);
        }
        let all_announcements = announced.into_iter().flat_map(|announced| announced.0.into_inner());
        let proposal_to_final = all_announcements.filter_map(|announcement| announcement.since_proposal).collect();
        let Sent { submitted, refusals, .. } = sent;
        Ok(Outcome { turns, submitted, refusals, dropped, is_settled, proposal_to_final, cpu })
    }

    fn cpu(&self) -> Option<(Duration, Duration)> {
        let nodes = self.process_ids.iter().map(|id| cpu_time(*id)).sum::<Option<Duration>>()?;
        Some((nodes / self.process_ids.len() as u32, cpu_time(std::process::id())?))
    }

    /// Shows progress, and gives a hopeless load up, by looking at one transfer now and then. It ends only in an error.
    async fn watch(
        &self,
        wallet: &mut Wallet,
        transfers: &[Transfer],
        start: Instant,
        sent: &RefCell<Sent>,
    ) -> Result<()> {
        let length: Duration = self.phases.iter().map(Phase::length).sum();
        let (hopeless, mut late_for) = (length.mul_f64(HOPELESS_SHARE).max(LIMIT), Duration::ZERO);
        loop {
            sleep(POLL_INTERVAL).await;
            let now = start.elapsed();
            let overdue = transfers.partition_point(|transfer| transfer.draw.due + LIMIT <= now);
            let Some(Transfer { draw, .. }) = transfers[..overdue].last() else { continue };
            let account = self.keys[draw.from].account();
            let key = json!([hex::encode(wallet.metadata.account_key(&account)?)]);
            // A node that is too busy to answer is late too.
            let stored = wallet.connection.call_for_bytes("state_getStorage", key).await.unwrap_or_default();
            let nonce = wallet.metadata.account(&account, stored.as_deref())?["nonce"].as_u64();
            let is_late = nonce <= Some(draw.nonce.into());
            late_for += if is_late { POLL_INTERVAL } else { Duration::ZERO };

            let mut sent = sent.borrow_mut();
            sent.is_given_up = self.gives_up && (late_for >= hopeless || sent.refused() > 0);
            let pace = if is_late { "over 1 s behind" } else { "keeping up" };
            let (count, refused) = (sent.submitted, sent.refused());
            self.progress.show(format_args!("{now:.0?} of {length:?}: {count} sent, {refused} refused, {pace}"));
        }
    }

    /// Waits until every node has the last block with transactions, and there has been none for a while. Gives its height.
    async fn quiet(&self, announced: &[Announcements], since: Instant) -> Result<u64> {
        self.progress.show("waiting for the last transfers");
        loop {
            sleep(POLL_INTERVAL).await;
            let lasts = Vec::from_iter(announced.iter().map(|announced| announced.last_busy().unwrap_or((0, since))));
            if lasts.iter().all(|(height, at)| *height == lasts[0].0 && since.max(*at).elapsed() >= QUIET) {
                return Ok(lasts[0].0);
            }
            ensure!(
                since.elapsed() < DRAIN_LIMIT,
                "the nodes were still busy {} s after the load",
                DRAIN_LIMIT.as_secs()
            );
        }
    }

    /// Enters the final blocks in the ledger, and gives the height of each transfer that is in one.
    async fn read_back(
        &self,
        ledger: &mut Ledger,
        transfers: &[Transfer],
        sent: &Sent,
        announced: &[Announcements],
    ) -> Result<Vec<Option<u64>>> {
        let taken = transfers.iter().enumerate().filter(|(index, _)| sent.turns[*index].is_some());
        let mut awaited: HashMap<_, _> = taken.map(|(index, transfer)| (transfer.hash, index)).collect();
        let patience = if sent.is_given_up || sent.refused() > 0 { PATIENCE_AFTER_FAILURE } else { PATIENCE };
        let (connection, mut heights) = (&mut Connection::open(&self.urls[0]).await?, vec![None; transfers.len()]);
        let mut last_news = Instant::now();
        while !awaited.is_empty() && last_news.elapsed() < patience {
            let last = self.quiet(announced, last_news - QUIET).await?;
            while ledger.height < last {
                self.progress.show(format_args!("reading block {} of {last}", ledger.height));
                for index in ledger.enter_block(connection, transfers, &mut awaited).await? {
                    heights[index] = Some(ledger.height);
                }
                last_news = Instant::now();
            }
        }
        Ok(heights)
    }
}
