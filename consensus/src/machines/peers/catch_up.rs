//! Telling peers where this node stands, and asking for what they have more of.

use std::collections::BTreeMap;

use runoff_primitives::{Height, PeerId, Round};

use super::PeerManager;
use crate::retry::Urgency;
use crate::wire::{MAX_HEADERS, Message, Request, Status};
use crate::{BitSet, Notice, Now, Outbox, Report};

/// Where this node's votes stand.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub(crate) struct Progress {
    pub(crate) quorum: Round,
    /// The voters with an admissible vote in that round, and in the next.
    pub(crate) voters: [BitSet; 2],
}

/// A place at which this node may be left behind. Moving on starts its timer afresh.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(super) enum Lag {
    Blocks(Height),
    Votes(Round),
}

impl PeerManager {
    pub(super) fn send_status(&self, peers: Vec<PeerId>, out: &mut Outbox) {
        if peers.is_empty() {
            return;
        }
        let Progress { quorum, voters: [voters, next_voters] } = self.progress.clone();
        let status = Status { validator: self.credential, accepted: self.committed, quorum, voters, next_voters };
        out.transmit(peers, &Message::Status(status));
    }

    /// A peer's word is never trusted, only tested: a false one costs a request, and then the next peer is asked.
    pub(super) fn catch_up(&mut self, now: Now, out: &mut Outbox) {
        let above = self.accepted;
        if above.since(self.committed) < MAX_HEADERS as u64 {
            let offer = |_: &Self, status: &Status| (status.accepted > above).then_some(Request::Proof { above });
            self.ask_one_ahead(now, Lag::Blocks(above), offer, out);
        }
        self.ask_one_ahead(now, Lag::Votes(self.progress.quorum), Self::votes_on_offer, out);
        self.retries.sweep();
    }

    fn ask_one_ahead(
        &mut self,
        now: Now,
        lag: Lag,
        offer: impl Fn(&Self, &Status) -> Option<Request>,
        out: &mut Outbox,
    ) {
        let mut offers = Vec::from_iter(self.peers.statuses().filter_map(|(peer, s)| Some((peer, offer(self, s)?))));
        if !offers.is_empty()
            && let Some(attempt) = self.retries.due(now, lag, Urgency::MayBeOnItsWay)
        {
            let (Lag::Blocks(Height(place)) | Lag::Votes(Round(place))) = lag;
            // Every other attempt passes over strangers, so that a crowd with false claims costs at most half of them.
            let credible = offers.iter().filter(|(peer, _)| self.peers.is_credible(*peer)).count();
            let is_mixed = (1..offers.len()).contains(&credible);
            offers.retain(|(peer, _)| !is_mixed || self.peers.is_credible(*peer) == attempt.is_multiple_of(2));
            let turn = place.wrapping_add((attempt >> u32::from(is_mixed)).into()) % offers.len() as u64;
            let (peer, request) = offers.swap_remove(turn as usize);
            if matches!(lag, Lag::Blocks(_)) {
                self.peers.expect_proof(peer);
            }
            out.transmit(vec![peer], &Message::Request(request));
        }
    }

    /// The request for votes that a peer with `status` holds, and that could matter here.
    fn votes_on_offer(&self, status: &Status) -> Option<Request> {
        let theirs = [(status.quorum.next(), &status.next_voters), (status.quorum, &status.voters)];
        let mut lacking = theirs.into_iter().filter_map(|(round, voters)| {
            let steps = round.0.checked_sub(self.progress.quorum.0)?;
            let have = self.progress.voters.get(usize::try_from(steps).ok()?).cloned().unwrap_or_default();
            (!voters.is_subset(&have)).then_some(Request::Round { round, have })
        });
        // A whole quorum moves a node that is behind, and the votes after it do not.
        if status.quorum > self.progress.quorum { lacking.next_back() } else { lacking.next() }
    }

    pub(super) fn report(&mut self, out: &mut Outbox) {
        let claims = self.peers.statuses().filter_map(|(_, status)| Some((status.validator?.0, status.accepted)));
        let mut heights = Vec::from_iter(BTreeMap::from_iter(claims).into_values());
        heights.sort_unstable_by(|a, b| b.cmp(a));
        let vouched = heights.get(self.chain.committee().faulty()).copied().unwrap_or_default();
        let report = Report {
            round: self.progress.quorum,
            peers: self.peers.len(),
            committed: self.committed,
            best_known: vouched.max(self.accepted),
            last_votes: self.signed.iter().map(|signed| signed.vote.as_ref().map(|vote| vote.round)).collect(),
        };
        if self.reported.as_ref() != Some(&report) {
            self.reported = Some(report.clone());
            out.notice(Notice::Report(report));
        }
    }
}
