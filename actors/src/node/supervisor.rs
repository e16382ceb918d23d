//! The root of the tree: it ends the node when any part ends, and acts on what consensus notices.

use std::panic::AssertUnwindSafe;

use actix::{Actor, ArbiterHandle, AsyncContext, Context, Handler, WrapFuture};
use futures::FutureExt;
use futures::future::LocalBoxFuture;
use parity_scale_codec::Encode;
use runoff_consensus::{Notice, Offence};
use tokio::sync::oneshot;

use crate::error::Alarm;
use crate::protocol::Noticed;
use crate::{Client, NodeError};

/// A running part of the node. It resolves when the part has ended, which none should.
pub(super) type Child = LocalBoxFuture<'static, NodeError>;

/// Runs the task of the part `name` to its end. Actix alone would let it stop, or panic, unnoticed.
pub(super) async fn run_to_end(name: &'static str, task: impl Future<Output = ()>) -> NodeError {
    match AssertUnwindSafe(task).catch_unwind().await {
        Ok(()) => NodeError::PartEnded { part: name, reason: "it stopped".into() },
        Err(panic) => NodeError::panicked(name, &*panic),
    }
}

/// Runs the task that `make_task` makes on `arbiter`.
pub(super) fn spawn_child<T: Future<Output = ()> + 'static>(
    name: &'static str,
    arbiter: &ArbiterHandle,
    make_task: impl FnOnce() -> T + Send + 'static,
) -> Child {
    let (report, ended) = oneshot::channel();
    arbiter.spawn_fn(move || {
        actix::spawn(async move { report.send(run_to_end(name, async { make_task().await }).await).is_ok() });
    });
    let thread_ended = move |_| NodeError::PartEnded { part: name, reason: "its thread ended".into() };
    ended.map(move |reason| reason.unwrap_or_else(thread_ended)).boxed_local()
}

/// The Node actor.
pub(crate) struct Supervisor {
    pub(super) children: Vec<Child>,
    pub(super) client: Client,
    pub(super) alarm: Alarm,
}

impl Actor for Supervisor {
    type Context = Context<Self>;

    fn started(&mut self, context: &mut Context<Self>) {
        for child in std::mem::take(&mut self.children) {
            let alarm = self.alarm.clone();
            context.spawn(async move { alarm.raise(child.await) }.into_actor(self));
        }
    }
}

impl Supervisor {
    fn report(&self, offence: &Offence) {
        if let Some(offender) = offence.offender() {
            let what =
                if matches!(offence, Offence::DoubleBlock(_)) { "blocks for one slot" } else { "votes in one round" };
            tracing::warn!("Validator {offender} signed two conflicting {what}");
        }
        match self.client.runtimes().at(&self.client.head().state) {
            Ok(runtime) => {
                if let Some(report) = runtime.report_offence(&offence.encode()) {
                    self.client.pool().submit_local(report);
                }
            }
            Err(fault) => self.alarm.raise(fault),
        }
    }
}

impl Handler<Noticed> for Supervisor {
    type Result = ();

    fn handle(&mut self, Noticed(notice): Noticed, _: &mut Context<Self>) {
        self.client.vitals().note(&notice);
        match notice {
            Notice::Report(report) => self.client.report(report),
            Notice::Accepted { hash, height } => tracing::debug!("Accepted block {hash:#} at height {height}"),
            Notice::Voted { round, block, extension, in_fallback, switched } => {
                tracing::trace!(extension, in_fallback, switched, "Voted for {block:#} in round {round}");
            }
            Notice::CoinFlipped { round, elected } => {
                tracing::info!("The coin of round {round} elected validator {elected}")
            }
            Notice::NonCompliant { voter, round, violation } => {
                tracing::warn!("The vote of validator {voter} in round {round} breaks a rule: {violation}");
            }
            Notice::InvalidBlock { hash, author, reason } => {
                tracing::warn!("Block {hash} of validator {author} is invalid: {}", reason.escape_debug());
            }
            Notice::Offence(offence) => self.report(&offence),
            Notice::Pruned(round) => tracing::trace!("Dropped the votes below round {round}"),
            Notice::SigningStopped { round } => {
                self.client.signing_stopped();
                tracing::error!(
                    "Another copy of this validator voted in round {round}, so this node has stopped signing. \
                     Stop the other copy, then restart this one"
                );
            }
            Notice::SlotsUsed { for_ms } => tracing::warn!(
                "This validator sealed blocks while its clock was ahead, so it only votes for the next {} s",
                for_ms / 1000
            ),
            Notice::ChainAheadOfClock { by_ms } => tracing::warn!(
                "The chain's time is {} s ahead of this machine's clock. If the clock is right, blocks come more \
                 slowly until it has caught up; if not, check NTP",
                by_ms / 1000
            ),
            Notice::Halt(halt) => self.alarm.raise(halt),
        }
    }
}
