//! What this validator has signed, and so what it may still sign.

use std::collections::BTreeMap;

use runoff_primitives::{Hash, Round};

use crate::checked::VoteRef;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
enum Phase {
    /// Waiting to hear what peers hold under this key.
    Recovering,
    Signing,
    /// Another copy uses the key.
    Stopped,
}

#[derive(Debug)]
pub(super) struct Conscience {
    phase: Phase,
    /// The latest vote from before this start. It is never extended, since a later extension may have been lost.
    inherited: Option<VoteRef>,
    /// The votes since this start, in the rounds that are kept.
    signed: BTreeMap<Round, Vec<Hash>>,
    last: Option<VoteRef>,
    floor: Round,
}

impl Conscience {
    pub(super) fn new(recorded: Option<VoteRef>) -> Self {
        Self { phase: Phase::Recovering, inherited: recorded, signed: BTreeMap::new(), last: None, floor: Round(0) }
    }

    /// Ends recovery with the latest vote that peers hold under this key.
    pub(super) fn adopt(&mut self, vote: Option<VoteRef>) {
        self.inherited = vote.into_iter().chain(self.inherited.take()).max_by_key(|vote| vote.round);
        self.phase = Phase::Signing;
    }

    pub(super) fn may_sign(&self) -> bool {
        self.phase == Phase::Signing
    }

    pub(super) fn last_vote(&self) -> Option<&VoteRef> {
        self.last.as_ref().or(self.inherited.as_ref())
    }

    pub(super) fn last_round(&self) -> Round {
        self.last_vote().map_or(Round(0), |vote| vote.round)
    }

    pub(super) fn extendable(&self) -> Option<&VoteRef> {
        self.last.as_ref()
    }

    pub(super) fn note_signed(&mut self, vote: &VoteRef) {
        let extends_last = self.last.as_ref().is_some_and(|last| last.opening_hash() == vote.opening_hash());
        assert!(self.may_sign() && (vote.round > self.last_round() || extends_last), "about to sign twice");
        self.signed.entry(vote.round).or_default().push(vote.hash);
        self.last = Some(vote.clone());
    }

    /// Looks at a vote under this key that a peer sent. Says whether it has just shown that there is another copy.
    pub(super) fn finds_twin(&mut self, vote: &VoteRef) -> bool {
        let foreign = match &self.inherited {
            Some(inherited) if vote.round < inherited.round => false,
            Some(inherited) if vote.round == inherited.round => vote.opening_hash() != inherited.opening_hash(),
            _ => !self.signed.get(&vote.round).is_some_and(|own| own.contains(&vote.hash)),
        };
        let found = foreign && self.may_sign() && vote.round >= self.floor;
        if found {
            self.phase = Phase::Stopped;
        }
        found
    }

    pub(super) fn prune(&mut self, floor: Round) {
        self.signed = self.signed.split_off(&floor);
        self.floor = floor;
    }
}
