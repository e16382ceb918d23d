//! Headers, bodies and the fork tree.

mod execution;
mod fetching;
mod intake;

use std::collections::{BTreeMap, BTreeSet};
use std::sync::Arc;

use runoff_primitives::{Block, Body, Hash, Header, Height, PeerId, Slot, ValidatorIndex};

use crate::budget::Budget;
use crate::checked::{CheckedHeader, HeaderRef};
use crate::host::Subject;
use crate::retry::Retries;
use crate::routing::BlockPoolInput;
use crate::slots::SlotClock;
use crate::tree::{BlockTree, Standing};
use crate::wire::{MAX_HEADERS, Message};
use crate::{Chain, Envelope, FinalityProof, LogQuery, Machine, Now, Outbox, StoreRequest};

/// The headers that one voter's votes can have fetched, before the budget has to grow.
const FETCHED_HEADERS: usize = 512;
/// How far below the committed block a vote's blocks may leave the chain, before the budget has to grow.
const HISTORY: usize = 1024;
/// Committed headers that are kept in any case, since late votes name them.
const RECENT_HEADERS: u64 = 8;

#[derive(Clone, Debug)]
pub(crate) enum Input {
    SlotStarted,
    HeadersReceived {
        peer: PeerId,
        headers: Vec<HeaderRef>,
    },
    BlockReceived {
        peer: PeerId,
        header: HeaderRef,
        body: Body,
    },
    /// This node's own block, already in its signing record.
    BlockProposed {
        header: HeaderRef,
        body: Body,
    },
    BlockChecked {
        hash: Hash,
        verdict: Result<(), String>,
    },
    BlockSaved(Hash),
    BlockAccepted {
        proof: Box<FinalityProof>,
        from: Option<PeerId>,
    },
    /// These blocks, oldest first, are durably in the accepted chain.
    BlocksLogged(Vec<Hash>),
    /// All headers that votes are waiting for. `stuck` says that no quorum has formed for a while.
    FetchHeaders {
        wanted: Vec<WantedHeader>,
        stuck: bool,
    },
    /// All blocks that the voter is waiting to have validated.
    FetchBodies(Vec<Hash>),
    /// More than f voters support each of these, so its slot has started on an honest clock.
    BlocksAttested(Vec<Hash>),
    /// Drop the dead and old headers that are not needed to relate these blocks.
    Prune(BTreeSet<Hash>),
    /// This node's vote may rest on these headers, which a pruning could just have dropped.
    KeepHeaders(Vec<HeaderRef>),
    Serve(LogQuery),
}

/// A block that a vote names.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct WantedHeader {
    pub(crate) block: Hash,
    /// The voter whose latest vote needs it.
    pub(crate) sponsor: ValidatorIndex,
    pub(crate) from: Option<PeerId>,
}

/// On whose budget a header is held.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
enum Account {
    /// Its leader's: it came unasked.
    Leader,
    /// That of a voter whose vote needs it.
    Voter(ValidatorIndex),
    /// Nobody's: it is accepted, this node's own, or from its disk.
    Free,
}

/// A block that is not committed.
#[derive(Debug)]
struct Holding {
    header: HeaderRef,
    account: Account,
    from: Option<PeerId>,
    /// The body, until it is saved.
    body: Option<Body>,
    /// The bytes of the body that are on the leader's account.
    unasked_bytes: usize,
    /// This node made or validated the block before, or it is attested, so it need not wait for its slot.
    vouched: bool,
    /// The executor or the store is working on it.
    busy: bool,
    refusal: Option<String>,
}

/// Keeps the fork tree, has bodies validated and saved, and commits accepted blocks in order.
pub struct BlockPool {
    chain: Arc<Chain>,
    tree: Arc<BlockTree>,
    /// The tree as the other machines know it.
    published: Arc<BlockTree>,
    /// Those that are not in the tree are orphans, waiting for an ancestor.
    holdings: BTreeMap<Hash, Holding>,
    /// The first two blocks of each recent leader and slot.
    turns: BTreeMap<(Slot, ValidatorIndex), Vec<HeaderRef>>,
    /// Proofs of blocks that are not committed yet.
    proofs: BTreeMap<Height, (Hash, Box<FinalityProof>)>,
    committing: bool,
    clock: SlotClock,
    wants: fetching::Wants,
    retries: Retries<fetching::Missing>,
    fetched_headers: Budget,
    history: Budget,
}

impl BlockPool {
    pub(crate) fn new(chain: &Arc<Chain>, committed: &Header, recorded: &[HeaderRef], saved: Vec<Block>) -> Self {
        let tree = Arc::new(BlockTree::new(CheckedHeader::trusted(committed.clone())));
        let mut pool = Self {
            chain: chain.clone(),
            published: tree.clone(),
            tree,
            holdings: BTreeMap::new(),
            turns: BTreeMap::new(),
            proofs: BTreeMap::new(),
            committing: false,
            clock: SlotClock::new(chain.params(), committed.slot(), 0),
            wants: fetching::Wants::default(),
            retries: Retries::new(chain),
            fetched_headers: Budget::new(FETCHED_HEADERS),
            history: Budget::new(HISTORY),
        };
        for header in recorded {
            pool.hold(header, Account::Free, None);
        }
        for Block { header, body } in saved {
            pool.hold_vouched(&CheckedHeader::trusted(header), body);
        }
        pool.connect_orphans();
        pool.published = pool.tree.clone();
        pool
    }

    pub(crate) fn tree(&self) -> Arc<BlockTree> {
        self.tree.clone()
    }

    pub(crate) fn clock(&self) -> SlotClock {
        self.clock
    }

    /// Changing the tree copies it while others hold it, which is also how a change is noticed.
    fn tree_mut(&mut self) -> &mut BlockTree {
        Arc::make_mut(&mut self.tree)
    }

    fn publish(&mut self, out: &mut Outbox) {
        let floor = self.tree.committed().height().minus(self.history.limit() as u64);
        if floor != self.tree.history_floor {
            self.tree_mut().history_floor = floor;
        }
        if !Arc::ptr_eq(&self.tree, &self.published) {
            self.published = self.tree.clone();
            out.tree_changed(&self.tree);
        }
    }

    fn prune(&mut self, named: BTreeSet<Hash>) {
        let wanted = self.wants.headers.iter().map(|wanted| wanted.block);
        let keep = Vec::from_iter(wanted.filter(|block| self.tree.is_in_reach(*block)).chain(named));
        let recent = self.tree.committed().height().minus(RECENT_HEADERS);
        let ceiling = self.wants.root_ceiling.map_or(recent, |ceiling| ceiling.min(recent));
        let before = self.tree.clone();
        self.tree_mut().prune(keep.into_iter(), ceiling);
        self.holdings.retain(|hash, _| before.standing(*hash).is_none() || self.tree.standing(*hash).is_some());
        self.turns.retain(|_, headers| {
            headers
                .iter()
                .any(|header| self.holdings.contains_key(&header.hash) || self.tree.header(header.hash).is_some())
        });
    }

    fn serve(&self, mut query: LogQuery, out: &mut Outbox) {
        match query.subject {
            Subject::Headers { hash, above } if self.tree.header(hash).is_some() => {
                let mut ancestry = self.tree.ancestry(hash);
                let first = ancestry.next();
                let headers = first.into_iter().chain(ancestry.take_while(|header| header.height() > above));
                let headers = headers.take(MAX_HEADERS).map(|header| header.header.clone()).collect();
                return out.transmit(vec![query.peer], &Message::Headers(headers));
            }
            Subject::Block(hash) => {
                if let Some(Holding { header, body: Some(body), .. }) = self.holdings.get(&hash) {
                    let block = Block { header: header.header.clone(), body: body.clone() };
                    query.subject = Subject::Unsaved(Box::new(block));
                }
            }
            _ => {}
        }
        out.send(Envelope::Store(StoreRequest::Read(query)));
    }

    /// Whether the block may yet be validated.
    fn awaits_body(&self, hash: Hash) -> bool {
        matches!(self.tree.standing(hash), None | Some(Standing::Unchecked))
            && self.holdings.get(&hash).is_some_and(|held| held.body.is_none())
    }
}

impl Machine for BlockPool {
    const NAME: &str = "BlockPool";
    type Input = BlockPoolInput;

    fn handle(&mut self, now: Now, input: Self::Input, out: &mut Outbox) {
        match input.0 {
            Input::Serve(query) => return self.serve(query, out),
            Input::SlotStarted => return self.start_checks(now, out),
            Input::BlockChecked { hash, verdict } => self.block_checked(hash, verdict, out),
            Input::HeadersReceived { peer, headers } => self.take_headers(now, peer, &headers, out),
            // Gossip brings each block several times.
            Input::BlockReceived { header, .. }
                if self.tree.header(header.hash).is_some() && !self.awaits_body(header.hash) =>
            {
                return;
            }
            Input::BlockReceived { peer, header, body } => self.take_block(now, peer, header, body, out),
            Input::BlockProposed { header, body } => {
                self.hold_vouched(&header, body);
                self.connect_orphans();
            }
            Input::BlockSaved(hash) => self.block_saved(hash, out),
            Input::BlockAccepted { proof, from } => {
                let header = CheckedHeader::trusted(proof.header.clone());
                self.hold(&header, Account::Free, from);
                self.connect_orphans();
                self.proofs.insert(header.height(), (header.hash, proof));
            }
            Input::BlocksLogged(blocks) => self.blocks_logged(blocks, out),
            Input::FetchHeaders { wanted, stuck } => (self.wants.headers, self.wants.stuck) = (wanted, stuck),
            Input::FetchBodies(blocks) => self.wants.bodies = blocks,
            Input::BlocksAttested(blocks) => {
                blocks
                    .into_iter()
                    .for_each(|block| _ = self.holdings.entry(block).and_modify(|held| held.vouched = true));
            }
            Input::Prune(named) => self.prune(named),
            Input::KeepHeaders(headers) => {
                headers.iter().for_each(|header| self.hold(header, Account::Free, None));
                self.connect_orphans();
            }
        }
        self.follow_proofs(now, out);
        self.fetch(now, out);
        self.start_checks(now, out);
        self.publish(out);
    }

    fn tick(&mut self, now: Now, out: &mut Outbox) -> Option<u64> {
        self.review_budgets(now);
        self.fetch(now, out);
        self.start_checks(now, out);
        self.publish(out);
        Some(self.chain.patience_ms())
    }
}
