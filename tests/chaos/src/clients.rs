//! A client that pays at a steady rate, and follows each transfer until a node reports it final.
//!
//! It does what a careful wallet would. If its node fails or is slow it moves to the next. It looks up each transfer
//! whose fate it does not know, and sends the same bytes again if the node has never heard of it.

use std::collections::{BTreeMap, BTreeSet, HashMap};
use std::time::Duration;

use anyhow::{Result, ensure};
use runoff_primitives::{Extrinsic, Hash, SigningContext, hex};
use serde::Deserialize;
use serde_json::json;
use tokio::time::{Instant, MissedTickBehavior, interval, sleep, timeout};

use crate::bank::Payer;
use crate::history::{Answer, Source};
use crate::rpc::{Connection, Incoming};
use crate::run::Run;

pub(crate) const CLIENTS: usize = 4;
const TICK: Duration = Duration::from_millis(40);
/// How long a client stays with a node on which its oldest transfer does not become final.
const LOYALTY: Duration = Duration::from_secs(4);
/// Within a node's default limit on one connection's subscriptions.
const MAX_WATCHED: usize = 1000;
const MAX_LOOKUPS: usize = 32;
const LOOKUP_PAUSE: Duration = Duration::from_millis(300);

/// A transfer's place in its client's order, which is also the order of each sender's nonces.
type Number = u64;

pub(crate) struct Client<'a> {
    run: &'a Run<'a>,
    payer: Payer<'a>,
    node: usize,
    signed: Number,
    unsettled: BTreeMap<Number, Extrinsic>,
}

enum Question {
    Submit,
    LookUp,
}

/// What a client has under way with one node.
struct Session {
    source: Source,
    to_submit: BTreeSet<Number>,
    to_look_up: BTreeSet<Number>,
    next_lookup: Instant,
    asked: HashMap<u64, (Question, Number)>,
    watched: HashMap<String, Number>,
}

#[derive(Deserialize)]
struct Lookup {
    status: String,
    block: Option<Place>,
}

#[derive(Deserialize)]
struct Place {
    hash: Hash,
}

impl<'a> Client<'a> {
    pub(crate) fn new(run: &'a Run<'a>, index: usize, context: SigningContext) -> Self {
        let payer = run.bank.payer(run.job.seed, index, CLIENTS, context);
        Self { run, payer, node: index, signed: 0, unsettled: BTreeMap::new() }
    }

    /// Ends when the load has ended and every transfer is final.
    pub(crate) async fn pay(mut self) {
        while self.use_node().await.is_err() {
            self.node = (self.node + 1) % self.run.job.validators;
            sleep(TICK).await;
        }
    }

    async fn use_node(&mut self) -> Result<()> {
        let (mut connection, source) = timeout(LOYALTY, self.run.connect(self.node)).await??;
        let mut session = Session {
            source,
            // A node refuses those that it has, in its pool or its chain, and they are then looked up.
            to_submit: self.unsettled.keys().copied().collect(),
            to_look_up: BTreeSet::new(),
            next_lookup: Instant::now(),
            asked: HashMap::new(),
            watched: HashMap::new(),
        };
        let (mut ticks, mut oldest, mut oldest_since) = (interval(TICK), None, Instant::now());
        ticks.set_missed_tick_behavior(MissedTickBehavior::Skip);
        loop {
            tokio::select! {
                incoming = connection.receive() => self.hear(&mut session, incoming?)?,
                _ = ticks.tick() => {
                    self.sign_what_is_due(&mut session);
                    let first = self.unsettled.keys().next().copied();
                    if first.is_none() && self.run.load_has_ended() {
                        return Ok(());
                    }
                    if first.is_none() || first != oldest {
                        (oldest, oldest_since) = (first, Instant::now());
                    }
                    ensure!(oldest_since.elapsed() < LOYALTY, "the node is slow");
                    timeout(LOYALTY, self.ask(&mut session, &mut connection)).await??;
                }
            }
        }
    }

    fn sign_what_is_due(&mut self, session: &mut Session) {
        let due = self.run.load_time().as_secs_f64() * f64::from(self.run.job.rate) / CLIENTS as f64;
        while self.signed < due as Number {
            let (transfer, extrinsic) = self.payer.sign_next();
            self.run.history.borrow_mut().sent.insert(extrinsic.hash(), transfer);
            self.unsettled.insert(self.signed, extrinsic);
            session.to_submit.insert(self.signed);
            self.signed += 1;
        }
    }

    async fn ask(&self, session: &mut Session, connection: &mut Connection) -> Result<()> {
        for _ in 0..MAX_LOOKUPS.saturating_sub(session.lookups_under_way()) {
            let is_time = session.next_lookup <= Instant::now();
            let Some(number) = is_time.then(|| session.to_look_up.pop_first()).flatten() else { break };
            let id = connection.request("runoff_getTransaction", json!([self.unsettled[&number].hash()])).await?;
            session.asked.insert(id, (Question::LookUp, number));
        }
        while session.asked.len() + session.watched.len() < MAX_WATCHED
            && let Some(number) = session.to_submit.pop_first()
        {
            let params = json!([hex::encode(self.unsettled[&number].encoded())]);
            let id = connection.request("author_submitAndWatchExtrinsic", params).await?;
            session.asked.insert(id, (Question::Submit, number));
        }
        connection.flush().await
    }

    fn hear(&mut self, session: &mut Session, incoming: Incoming) -> Result<()> {
        if let Some(update) = &incoming.params {
            let block = update.result.get("finalized").map(Hash::deserialize).transpose()?;
            let is_over = block.is_some() || update.result == "dropped" || update.result == "invalid";
            match (is_over.then(|| session.watched.remove(&update.subscription)).flatten(), block) {
                (Some(number), Some(block)) => self.settle(number, session.source, block),
                (Some(number), None) => _ = session.to_look_up.insert(number),
                (None, _) => {}
            }
            return Ok(());
        }
        match incoming.id.and_then(|id| session.asked.remove(&id)) {
            Some((Question::Submit, number)) => match incoming.result() {
                Ok(subscription) => _ = session.watched.insert(subscription, number),
                Err(_) => _ = session.to_look_up.insert(number),
            },
            Some((Question::LookUp, number)) => match incoming.result()? {
                Lookup { block: Some(block), .. } => self.settle(number, session.source, block.hash),
                Lookup { status, .. } => {
                    if status == "pending" { &mut session.to_look_up } else { &mut session.to_submit }.insert(number);
                    session.next_lookup = Instant::now() + LOOKUP_PAUSE;
                }
            },
            None => {}
        }
        Ok(())
    }

    fn settle(&mut self, number: Number, source: Source, block: Hash) {
        if let Some(extrinsic) = self.unsettled.remove(&number) {
            let answer = Answer { source, block, heard: self.run.elapsed() };
            self.run.history.borrow_mut().reports.push((extrinsic.hash(), answer));
        }
    }
}

impl Session {
    fn lookups_under_way(&self) -> usize {
        self.asked.values().filter(|(question, _)| matches!(question, Question::LookUp)).count()
    }
}
