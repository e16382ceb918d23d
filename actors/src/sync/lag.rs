//! Telling the operator how a full sync is going, or that it cannot go on. Peers' words decide nothing but the log.

use std::collections::BTreeMap;
use std::time::{Duration, Instant};

use runoff_primitives::{Height, PeerId};

use super::estimate::time_left;
use super::wire::{Request, Span};
use crate::Client;

pub(super) const REVIEW_INTERVAL: Duration = Duration::from_secs(2);
const COMPLAINT_INTERVAL: Duration = Duration::from_secs(60);

#[derive(Default)]
pub(super) struct Lag {
    /// The answers since the last review.
    spans: BTreeMap<PeerId, Span>,
    last_height: Option<Height>,
    /// When the node was first seen to be behind, and by how many blocks.
    behind_since: Option<(Instant, u64)>,
    last_complaint: Option<Instant>,
}

impl Lag {
    pub(super) fn note(&mut self, peer: PeerId, span: Span) {
        self.spans.insert(peer, span);
    }

    pub(super) fn review(&mut self, client: &Client) {
        let (status, spans) = (client.status(), std::mem::take(&mut self.spans));
        if client.is_fast_syncing() {
            return;
        }
        let height = status.height;
        let is_still = self.last_height.replace(height).is_none_or(|last| last == height);
        if let Some(oldest) = Span::gap_after(height, spans.values().copied()).filter(|_| is_still) {
            self.complain(height, oldest);
        } else if status.syncing {
            let mut claims = Vec::from_iter(spans.values().map(|span| span.newest));
            claims.sort_unstable();
            let median = claims.get(claims.len() / 2).copied().unwrap_or_default();
            self.show_progress(height, status.best_known.max(median));
        } else if self.behind_since.take().is_some() {
            tracing::info!("Caught up with the chain at block {height}");
        }
        if is_still || status.syncing {
            client.network().peers().into_iter().for_each(|peer| Request::Span.send(client.network(), peer));
        }
    }

    /// The estimate goes by how fast the gap closes, as the chain moves too.
    fn show_progress(&mut self, height: Height, target: Height) {
        let gap = target.since(height);
        let (since, first_gap) = self.behind_since.filter(|(_, first)| *first >= gap).unwrap_or((Instant::now(), gap));
        self.behind_since = Some((since, first_gap));
        let estimate = time_left(first_gap - gap, since.elapsed(), gap);
        tracing::info!("Full sync: at block {height} of {target}, {estimate}");
    }

    fn complain(&mut self, height: Height, oldest: Height) {
        if self.last_complaint.is_none_or(|last| last.elapsed() >= COMPLAINT_INTERVAL) {
            self.last_complaint = Some(Instant::now());
            tracing::error!(
                "This node needs block {}, but its peers have pruned the blocks below {oldest}. Start it again with \
                 --sync fast, or with --bootnodes naming a node that keeps every block",
                height.next()
            );
        }
    }
}
