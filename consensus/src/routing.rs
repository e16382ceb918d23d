//! The machines, the envelopes between them, and the one place that says who hears what.

use std::sync::Arc;

use parity_scale_codec::Encode;
use runoff_primitives::{Block, Hash, PeerId, Round, SlotClaim};

use crate::checked::VoteRef;
use crate::crypto::Signer;
use crate::machines::{acceptance, blocks, coin, compliance, leader, peers, voter, votes};
use crate::record::{RecordError, Restored};
use crate::slots::SlotClock;
use crate::tree::BlockTree;
use crate::wire::{Delivery, MAX_VOTES, Message};
use crate::{
    AcceptanceEngine, BlockPool, Chain, CommonCoin, ComplianceValidator, ExecutorRequest, LeaderScheduler, Notice, Now,
    PeerManager, Recovered, StoreRequest, Transmit, Usage, VoteGraph, Voter,
};

/// A message of votes ends once it passes this, which leaves it well within the limit of its lane.
const VOTE_BATCH_BYTES: usize = 512 << 10;

/// One part of the protocol: it takes a message, and puts messages in an outbox.
///
/// Delivery between machines must be causal: everything in one outbox is queued, in order, before any machine
/// runs again, and each machine takes its messages in the order in which they were queued.
pub trait Machine: Send + 'static {
    /// The machine's name in the actor tree.
    const NAME: &str;
    /// Its messages.
    type Input: Send + 'static;

    /// Takes one message.
    fn handle(&mut self, now: Now, input: Self::Input, out: &mut Outbox);

    /// Call once at the start, and again when the returned milliseconds have passed. `None` ends the ticking.
    fn tick(&mut self, _now: Now, _out: &mut Outbox) -> Option<u64> {
        None
    }
}

macro_rules! machines {
    ($($field:ident: $machine:ident($input:ident = $inner:ty),)*) => {
        $(
            #[doc = concat!("A message for the [`", stringify!($machine), "`].")]
            #[derive(Clone, Debug)]
            pub struct $input(pub(crate) $inner);

            impl From<$inner> for Envelope {
                fn from(input: $inner) -> Self {
                    Self::$machine($input(input))
                }
            }
        )*

        /// A message and its addressee. A node without a [`Voter`] drops what is addressed to it.
        #[derive(Clone, Debug)]
        pub enum Envelope {
            $(#[doc = concat!("For the [`", stringify!($machine), "`].")] $machine($input),)*
            /// For the network.
            Network(Transmit),
            /// For the executor.
            Executor(ExecutorRequest),
            /// For the store.
            Store(StoreRequest),
            /// For whoever watches the node.
            Notice(Notice),
        }

        impl Machines {
            /// Hands `envelope` to its machine, or back to the caller if it is for the host.
            pub fn deliver(&mut self, now: Now, envelope: Envelope, out: &mut Outbox) -> Option<Envelope> {
                match envelope {
                    $(Envelope::$machine(input) => self.$field.handle(now, input, out),)*
                    for_host => return Some(for_host),
                }
                None
            }

            /// Runs [`Machine::tick`] of one machine.
            pub fn tick(&mut self, machine: MachineId, now: Now, out: &mut Outbox) -> Option<u64> {
                match machine {
                    $(MachineId::$machine => self.$field.tick(now, out),)*
                }
            }
        }

        /// Names one of the machines.
        #[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
        pub enum MachineId {
            $(#[doc = concat!("The [`", stringify!($machine), "`].")] $machine,)*
        }

        impl MachineId {
            /// All of them.
            pub const ALL: &[Self] = &[$(Self::$machine,)*];
        }
    };
}

machines! {
    peer_manager: PeerManager(PeerManagerInput = peers::Input),
    leader_scheduler: LeaderScheduler(LeaderSchedulerInput = leader::Input),
    block_pool: BlockPool(BlockPoolInput = blocks::Input),
    vote_graph: VoteGraph(VoteGraphInput = votes::Input),
    compliance_validator: ComplianceValidator(ComplianceValidatorInput = compliance::Input),
    acceptance_engine: AcceptanceEngine(AcceptanceEngineInput = acceptance::Input),
    common_coin: CommonCoin(CommonCoinInput = coin::Input),
    voter: Voter(VoterInput = voter::Input),
}

impl<M: Machine> Machine for Option<M> {
    const NAME: &str = M::NAME;
    type Input = M::Input;

    fn handle(&mut self, now: Now, input: M::Input, out: &mut Outbox) {
        if let Some(machine) = self {
            machine.handle(now, input, out);
        }
    }

    fn tick(&mut self, now: Now, out: &mut Outbox) -> Option<u64> {
        self.as_mut()?.tick(now, out)
    }
}

impl Envelope {
    /// A link to `peer` is up, for the first time or again.
    pub fn connected(peer: PeerId) -> Self {
        peers::Input::Connected(peer).into()
    }

    /// The last link to `peer` is down.
    pub fn disconnected(peer: PeerId) -> Self {
        peers::Input::Disconnected(peer).into()
    }

    /// The operator has tied this node to `peers`. If it is a follower, it is the sentry of the validators among them.
    pub fn reserved(peers: Vec<PeerId>) -> Self {
        peers::Input::Reserved(peers).into()
    }

    /// The answer to [`ExecutorRequest::Build`].
    pub fn block_built(claim: SlotClaim, block: Option<Block>) -> Self {
        leader::Input::BlockBuilt { slot: claim.slot, block }.into()
    }

    /// The answer to [`ExecutorRequest::Check`]: whether the block `hash` is valid, or why not.
    pub fn block_checked(hash: Hash, verdict: Result<(), String>) -> Self {
        blocks::Input::BlockChecked { hash, verdict }.into()
    }

    /// Whether this shows the voter a vote under its own key, by which it would notice another copy of itself.
    /// A simulated liar drops these.
    pub fn shows_own_vote(&self) -> bool {
        matches!(self, Self::Voter(VoterInput(voter::Input::OwnVoteSeen(_))))
    }
}

/// The envelopes that one step of one machine produced, in order.
#[derive(Debug, Default)]
pub struct Outbox(Vec<Envelope>);

impl Outbox {
    /// Takes the envelopes out.
    pub fn drain(&mut self) -> impl Iterator<Item = Envelope> + '_ {
        self.0.drain(..)
    }

    pub(crate) fn send(&mut self, message: impl Into<Envelope>) {
        self.0.push(message.into());
    }

    pub(crate) fn notice(&mut self, notice: Notice) {
        self.0.push(Envelope::Notice(notice));
    }

    pub(crate) fn transmit(&mut self, peers: Vec<PeerId>, message: &Message) {
        if !peers.is_empty() {
            self.0.push(Envelope::Network(Transmit::new(peers, message)));
        }
    }

    /// Sends `votes` in as few messages as the size limit allows.
    pub(crate) fn transmit_votes(&mut self, peers: &[PeerId], delivery: Delivery, votes: &[VoteRef]) {
        let (mut batch, mut bytes) = (Vec::new(), 0);
        for (index, vote) in votes.iter().enumerate() {
            bytes += vote.sent.encoded_size();
            batch.push(vote.sent.clone());
            if bytes >= VOTE_BATCH_BYTES || batch.len() == MAX_VOTES || index + 1 == votes.len() {
                self.transmit(peers.to_vec(), &Message::Votes { delivery, votes: std::mem::take(&mut batch) });
                bytes = 0;
            }
        }
    }

    pub(crate) fn tree_changed(&mut self, tree: &Arc<BlockTree>) {
        self.send(compliance::Input::TreeChanged(tree.clone()));
        self.send(acceptance::Input::TreeChanged(tree.clone()));
        self.send(voter::Input::TreeChanged(tree.clone()));
        self.send(votes::Input::TreeChanged(tree.clone()));
    }

    pub(crate) fn clock_set(&mut self, clock: SlotClock) {
        self.send(leader::Input::ClockSet(clock));
        self.send(peers::Input::ClockSet(clock));
    }

    pub(crate) fn floor_raised(&mut self, floor: Round) {
        self.send(compliance::Input::FloorRaised(floor));
        self.send(acceptance::Input::FloorRaised(floor));
        self.send(coin::Input::FloorRaised(floor));
        self.send(voter::Input::FloorRaised(floor));
        self.notice(Notice::Pruned(floor));
    }

    pub(crate) fn quorum_formed(&mut self, round: Round) {
        self.send(peers::Input::QuorumFormed(round));
        self.send(coin::Input::QuorumFormed(round));
    }
}

/// All machines of one node. A node gives each to an actor; a simulator drives them here.
#[allow(missing_docs, reason = "each field is the machine that it names")]
pub struct Machines {
    pub peer_manager: PeerManager,
    pub leader_scheduler: LeaderScheduler,
    pub block_pool: BlockPool,
    pub vote_graph: VoteGraph,
    pub compliance_validator: ComplianceValidator,
    pub acceptance_engine: AcceptanceEngine,
    pub common_coin: CommonCoin,
    /// Absent on a node that only follows.
    pub voter: Option<Voter>,
}

impl Machines {
    /// Starts from what the disk holds; without a `signer`, as a node that only follows. Deliver what this puts in
    /// `out` before anything else.
    pub fn recover(
        chain: &Arc<Chain>,
        own_id: PeerId,
        signer: Option<Arc<dyn Signer>>,
        recovered: Recovered,
        out: &mut Outbox,
    ) -> Result<Self, RecordError> {
        let restored = Restored::decode(chain, &recovered.record, signer.as_ref().map(|signer| signer.index()))?;
        let accepted = recovered.accepted.as_ref();
        let accepted_round = accepted.map_or(Round(0), |proof| proof.round());
        let accepted_header = accepted.map_or(chain.genesis(), |proof| &proof.header);
        let block_pool = BlockPool::new(chain, accepted_header, &restored.headers, recovered.saved);
        let (tree, clock) = (block_pool.tree(), block_pool.clock());
        Ok(Self {
            peer_manager: PeerManager::new(chain, own_id, signer.as_deref(), accepted_header.number, clock, &restored),
            leader_scheduler: LeaderScheduler::new(chain, signer.clone(), clock, restored.used_slots.clone()),
            compliance_validator: ComplianceValidator::new(chain.committee(), chain.genesis_hash(), tree.clone()),
            acceptance_engine: AcceptanceEngine::new(chain, tree.clone()),
            common_coin: CommonCoin::new(chain, signer.clone()),
            voter: signer.map(|signer| Voter::new(chain, signer, tree.clone(), accepted_round, &restored)),
            vote_graph: VoteGraph::new(chain, tree, restored, out),
            block_pool,
        })
    }

    /// How much others have made this node hold, against each of its budgets.
    pub fn usage(&self) -> Vec<Usage> {
        self.vote_graph.usage().into_iter().chain(self.block_pool.usage()).collect()
    }
}
