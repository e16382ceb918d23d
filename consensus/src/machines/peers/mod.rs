//! Connections, spreading, fetching and catch-up.

mod catch_up;
mod recovery;
mod sentry;
mod spreading;
mod table;

use std::sync::Arc;

use runoff_primitives::{Body, Hash, Height, PeerId, Round, ValidatorIndex};

pub(crate) use self::catch_up::Progress;
use self::recovery::Recovery;
pub(crate) use self::table::Ask;
use self::table::PeerTable;
use super::{acceptance, blocks, coin, voter, votes};
use crate::chain::Purpose;
use crate::checked::{HeaderRef, VoteRef};
use crate::crypto::{CoinShare, Signature, Signer};
use crate::host::Subject;
use crate::record::Restored;
use crate::retry::Retries;
use crate::routing::PeerManagerInput;
use crate::slots::SlotClock;
use crate::wire::{Delivery, Message, Request, Status, VoteId};
use crate::{Chain, FinalityProof, LogQuery, Machine, Now, Outbox, Report};

/// A message that passed the checker.
#[derive(Clone, Debug)]
pub(crate) enum Received {
    Status(Box<Status>),
    Votes { delivery: Delivery, votes: Vec<VoteRef> },
    Links { vote: VoteId, links: Vec<Hash> },
    Block { header: HeaderRef, body: Body },
    Headers(Vec<HeaderRef>),
    Proof(Box<FinalityProof>),
    Shares { round: Round, shares: Vec<(ValidatorIndex, CoinShare)> },
    Signed { vote: Option<VoteRef>, header: Option<HeaderRef> },
    Request(Request),
}

#[derive(Clone, Debug)]
pub(crate) enum Input {
    Connected(PeerId),
    Disconnected(PeerId),
    Reserved(Vec<PeerId>),
    Received {
        peer: PeerId,
        message: Received,
    },
    Ask(Ask),
    /// Send this to every validator, by whatever way the chain spreads things.
    Announce(Message),
    /// This node's vote is durable.
    SpreadOwnVote(VoteRef),
    /// The vote graph took these votes, which were new to it.
    VotesTaken {
        peer: PeerId,
        delivery: Delivery,
        votes: Vec<VoteRef>,
    },
    /// An unaccepted block is valid and durable.
    BlockValidated {
        header: HeaderRef,
        body: Body,
        from: Option<PeerId>,
    },
    QuorumFormed(Round),
    ProgressMade(Box<Progress>),
    BlockAccepted(Height),
    BlockCommitted(Height),
    ClockSet(SlotClock),
}

/// The latest that one validator is known to have signed.
#[derive(Clone, Debug, Default)]
struct Signed {
    vote: Option<VoteRef>,
    header: Option<HeaderRef>,
}

/// Knows the peers, and decides whom to send to and whom to ask. Only here do timers matter.
pub struct PeerManager {
    chain: Arc<Chain>,
    /// If this node is a validator: which, and the signature that shows it to peers.
    credential: Option<(ValidatorIndex, Signature)>,
    peers: PeerTable,
    signed: Vec<Signed>,
    recovery: Option<Recovery>,
    collecting: spreading::Collecting,
    relayed: sentry::Relayed,
    progress: Progress,
    accepted: Height,
    committed: Height,
    clock: SlotClock,
    retries: Retries<catch_up::Lag>,
    reported: Option<Report>,
}

impl PeerManager {
    pub(crate) fn new(
        chain: &Arc<Chain>,
        own_id: PeerId,
        signer: Option<&dyn Signer>,
        committed: Height,
        clock: SlotClock,
        restored: &Restored,
    ) -> Self {
        let claim = Purpose::Peer.message(chain.genesis_hash(), &own_id);
        let credential = signer.map(|signer| (signer.index(), signer.sign(&claim)));
        let mut manager = Self {
            chain: chain.clone(),
            credential,
            peers: PeerTable::new(chain.committee(), own_id, signer.map(|signer| signer.index())),
            signed: vec![Signed::default(); chain.committee().size()],
            recovery: signer.map(|_| Recovery::default()),
            collecting: spreading::Collecting::default(),
            relayed: sentry::Relayed::default(),
            progress: Progress::default(),
            accepted: committed,
            committed,
            clock,
            retries: Retries::new(chain),
            reported: None,
        };
        restored.own_vote.iter().chain(&restored.votes).for_each(|row| manager.note_vote(&row.vote));
        restored.headers.iter().for_each(|header| manager.note_header(header));
        manager
    }

    fn own_index(&self) -> Option<ValidatorIndex> {
        self.credential.map(|(index, _)| index)
    }

    fn note_vote(&mut self, vote: &VoteRef) {
        let latest = &mut self.signed[vote.voter.get()].vote;
        if latest.as_ref().is_none_or(|latest| latest.round < vote.round) {
            *latest = Some(vote.clone());
        }
    }

    fn note_header(&mut self, header: &HeaderRef) {
        let Some(signed) = header.author.and_then(|author| self.signed.get_mut(author.get())) else { return };
        if signed.header.as_ref().is_none_or(|latest| latest.slot < header.slot) {
            signed.header = Some(header.clone());
        }
    }

    /// A link is never trusted to have carried anything before, so a new one hears the latest again.
    fn greet(&mut self, peer: PeerId, out: &mut Outbox) {
        self.peers.connect(peer);
        self.send_status(vec![peer], out);
        if let Some(own) = self.own_index() {
            let Signed { vote, header } = &self.signed[own.get()];
            out.transmit_votes(&[peer], Delivery::Fresh, vote.as_slice());
            if let Some(header) = header.as_ref().filter(|header| header.height() > self.committed) {
                out.transmit(vec![peer], &Message::Headers(vec![header.header.clone()]));
            }
            if self.recovery.is_some() {
                out.transmit(vec![peer], &Message::Request(Request::Signed(own)));
            }
        }
    }

    fn receive(&mut self, now: Now, peer: PeerId, message: Received, out: &mut Outbox) {
        match message {
            Received::Status(status) => {
                self.peers.take_status(peer, status);
                self.end_recovery_if_due(now, out);
            }
            Received::Votes { delivery, votes } => self.receive_votes(peer, delivery, votes, out),
            Received::Links { vote, links } => out.send(votes::Input::LinksReceived { vote, links }),
            Received::Block { header, body } => {
                self.note_header(&header);
                self.relay_block(now, peer, &header, &body, out);
                out.send(blocks::Input::BlockReceived { peer, header, body });
            }
            Received::Headers(headers) => {
                headers.iter().for_each(|header| self.note_header(header));
                out.send(blocks::Input::HeadersReceived { peer, headers });
            }
            Received::Proof(proof) if self.peers.owed_proof(peer) => {
                if proof.header.number > self.accepted {
                    self.peers.note_helpful(peer);
                }
                out.send(acceptance::Input::ProofReceived { peer, proof });
            }
            // Whoever could push proofs would choose how much this node executes before it may commit.
            Received::Proof(_) => {}
            Received::Shares { round, shares } => {
                self.relay_shares(peer, round, &shares, out);
                out.send(coin::Input::SharesReceived { round, shares });
            }
            Received::Signed { vote, header } => {
                header.iter().for_each(|header| self.note_header(header));
                self.receive_votes(peer, Delivery::Reply, Vec::from_iter(vote), out);
                self.recovery.iter_mut().for_each(|recovery| recovery.answered_by(peer, &self.peers));
                self.end_recovery_if_due(now, out);
            }
            Received::Request(request) if self.peers.may_ask(peer) => self.serve(peer, request, out),
            Received::Request(_) => {}
        }
    }

    fn receive_votes(&mut self, peer: PeerId, delivery: Delivery, votes: Vec<VoteRef>, out: &mut Outbox) {
        for vote in &votes {
            self.note_vote(vote);
            if self.recovery.is_none() && Some(vote.voter) == self.own_index() {
                out.send(voter::Input::OwnVoteSeen(vote.clone()));
            }
        }
        if delivery == Delivery::Bundle {
            self.collecting.note_bundle(&votes);
        }
        out.send(votes::Input::VotesReceived { peer, delivery, votes });
    }

    fn serve(&self, peer: PeerId, request: Request, out: &mut Outbox) {
        let from_log = |subject| blocks::Input::Serve(LogQuery { peer, subject });
        match request {
            Request::Round { round, have } => out.send(votes::Input::ServeRound { peer, round, have }),
            Request::Votes(votes) => out.send(votes::Input::ServeVotes { peer, votes }),
            Request::Links(vote) => out.send(votes::Input::ServeLinks { peer, vote }),
            Request::Headers { hash, above } => out.send(from_log(Subject::Headers { hash, above })),
            Request::Block(hash) => out.send(from_log(Subject::Block(hash))),
            Request::Proof { above } => out.send(from_log(Subject::Proof { above })),
            Request::Shares(round) => out.send(coin::Input::SharesRequested { peer, round }),
            Request::Signed(validator) => {
                let Some(Signed { vote, header }) = self.signed.get(validator.get()) else { return };
                let vote = vote.as_ref().map(|vote| Box::new(vote.sent.clone()));
                let header = header.as_ref().map(|header| header.header.clone());
                out.transmit(vec![peer], &Message::Signed { vote, header });
            }
        }
    }
}

impl Machine for PeerManager {
    const NAME: &str = "PeerManager";
    type Input = PeerManagerInput;

    fn handle(&mut self, now: Now, input: Self::Input, out: &mut Outbox) {
        match input.0 {
            Input::Connected(peer) => self.greet(peer, out),
            Input::Disconnected(peer) => self.peers.disconnect(peer),
            Input::Reserved(peers) => self.peers.reserve(peers),
            Input::Received { peer, message } => self.receive(now, peer, message, out),
            Input::Ask(ask) => out.transmit(self.peers.whom_to_ask(&ask), &Message::Request(ask.request)),
            Input::Announce(message) => out.transmit(self.audience(None), &message),
            Input::SpreadOwnVote(vote) => {
                self.signed[vote.voter.get()].vote = Some(vote.clone());
                self.spread_own_vote(now, vote, out);
            }
            Input::VotesTaken { peer, delivery, votes } => self.pass_on_votes(peer, delivery, votes, out),
            Input::BlockValidated { header, body, from } => {
                self.note_header(&header);
                self.spread_block(&header, body, from, out);
            }
            Input::QuorumFormed(round) => self.quorum_formed(round, out),
            Input::ProgressMade(progress) => self.progress = *progress,
            Input::ClockSet(clock) => self.clock = clock,
            Input::BlockAccepted(height) => self.accepted = height,
            Input::BlockCommitted(height) => {
                self.committed = height;
                // A follower may get too few votes to see acceptance by itself.
                self.send_status(self.peers.followers(), out);
            }
        }
    }

    fn tick(&mut self, now: Now, out: &mut Outbox) -> Option<u64> {
        self.peers.refill_allowances();
        self.ask_what_we_signed(now, out);
        self.retry_collector(now, out);
        let due = self.peers.due_for_status(now, 2 * self.chain.retry_ms());
        self.send_status(due, out);
        self.catch_up(now, out);
        self.report(out);
        Some(self.chain.patience_ms())
    }
}
