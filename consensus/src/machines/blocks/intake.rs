//! Which headers and bodies the pool takes, and on whose budget.

use std::ops::RangeInclusive;

use runoff_primitives::{Body, Hash, Height, PeerId, Slot, ValidatorIndex};

use super::{Account, BlockPool, Holding};
use crate::checked::HeaderRef;
use crate::machines::votes;
use crate::{Now, Offence, Outbox, Usage};

/// Unasked blocks of one leader in one slot. The second is the proof of an offence.
const BLOCKS_PER_TURN: usize = 2;
/// Unasked, uncommitted blocks of one leader.
const UNASKED_BLOCKS: usize = 256;
/// The bodies of unasked, uncommitted blocks. Leaders share this evenly, but each may have two full blocks.
const UNASKED_BYTES: usize = 128 << 20;
/// A block is taken unasked if its slot starts within this many slots, or within a second.
const SLOTS_AHEAD: u64 = 4;

impl BlockPool {
    /// Takes `header`, unless it is here already.
    pub(super) fn hold(&mut self, header: &HeaderRef, account: Account, from: Option<PeerId>) {
        if self.tree.header(header.hash).is_none() {
            self.holdings.entry(header.hash).or_insert_with(|| Holding {
                header: header.clone(),
                account,
                from,
                body: None,
                unasked_bytes: 0,
                vouched: false,
                busy: false,
                refusal: None,
            });
        }
    }

    pub(super) fn hold_vouched(&mut self, header: &HeaderRef, body: Body) {
        self.hold(header, Account::Free, None);
        if let Some(held) = self.holdings.get_mut(&header.hash) {
            (held.body, held.vouched) = (Some(body), true);
        }
    }

    pub(super) fn orphan(&self, hash: Hash) -> Option<&HeaderRef> {
        self.holdings.get(&hash).map(|held| &held.header).filter(|_| self.tree.header(hash).is_none())
    }

    /// Moves into the tree every orphan that now fits.
    pub(super) fn connect_orphans(&mut self) {
        while let Some(parent) = self.holdings.remove(&self.tree.root().parent()) {
            self.tree_mut().extend_root(&parent.header);
        }
        let mut orphans = Vec::from_iter(self.holdings.keys().filter_map(|hash| self.orphan(*hash)).cloned());
        orphans.sort_by_key(|header| header.height());
        for header in orphans {
            if self.tree.fits(&header) {
                self.tree_mut().attach(&header);
            }
        }
    }

    pub(super) fn take_headers(&mut self, now: Now, peer: PeerId, headers: &[HeaderRef], out: &mut Outbox) {
        // Asking for a header asks for its ancestors too.
        let mut inherited = None;
        for header in headers {
            let repeats = self.note_turn(header, out);
            let asked = self.wants.asked_headers.get(&header.hash).copied();
            let asked = asked.or(inherited.filter(|(hash, _)| *hash == header.hash).map(|(_, account)| account));
            inherited = None;
            if self.tree.header(header.hash).is_some() {
                continue;
            }
            let account = match asked {
                Some(account) if self.has_room(account) => account,
                _ if repeats < BLOCKS_PER_TURN && self.is_welcome(now, header) => Account::Leader,
                _ => continue,
            };
            inherited = asked.map(|account| (header.parent(), account));
            self.hold(header, account, Some(peer));
            self.keep_turn(header);
        }
        self.connect_orphans();
    }

    pub(super) fn take_block(&mut self, now: Now, peer: PeerId, header: HeaderRef, body: Body, out: &mut Outbox) {
        self.take_headers(now, peer, std::slice::from_ref(&header), out);
        let Some(author) = header.author.filter(|_| self.awaits_body(header.hash)) else { return };
        let unasked_bytes = if self.wants.asked_bodies.contains(&header.hash) { 0 } else { body.bytes() };
        let fits =
            self.unasked(author).map(|held| held.unasked_bytes).sum::<usize>() + unasked_bytes <= self.byte_limit();
        if let Some(held) = self.holdings.get_mut(&header.hash).filter(|_| fits) {
            (held.body, held.unasked_bytes, held.from) = (Some(body), unasked_bytes, Some(peer));
        }
    }

    /// How many other blocks are known of the same leader and slot. The first such pair is reported.
    fn note_turn(&self, header: &HeaderRef, out: &mut Outbox) -> usize {
        let Some(turn) = header.author.and_then(|author| self.turns.get(&(header.slot, author))) else { return 0 };
        if let [first] = &turn[..]
            && first.hash != header.hash
        {
            let offence = Offence::DoubleBlock(Box::new([first.header.clone(), header.header.clone()]));
            out.send(votes::Input::OffenceFound(Box::new(offence)));
        }
        turn.iter().filter(|other| other.hash != header.hash).count()
    }

    fn keep_turn(&mut self, header: &HeaderRef) {
        let Some(author) = header.author else { return };
        let turn = self.turns.entry((header.slot, author)).or_default();
        if turn.len() < BLOCKS_PER_TURN && turn.iter().all(|other| other.hash != header.hash) {
            turn.push(header.clone());
        }
    }

    pub(super) fn welcome_slots(&self, now: Now) -> RangeInclusive<Slot> {
        let ahead = SLOTS_AHEAD.max(1000 / self.chain.params().slot_ms);
        self.tree.committed().slot.next()..=self.clock.slot(now).plus(ahead)
    }

    /// Whether `header` may be taken unasked.
    fn is_welcome(&self, now: Now, header: &HeaderRef) -> bool {
        self.welcome_slots(now).contains(&header.slot)
            && header.author.is_some_and(|author| self.unasked_blocks(author) < UNASKED_BLOCKS)
    }

    pub(super) fn has_room(&mut self, account: Account) -> bool {
        let Account::Voter(voter) = account else { return true };
        let held = self.fetched_for(voter);
        self.fetched_headers.has_room(held)
    }

    /// Whether a fork that leaves the committed chain at `height` is recent enough to follow.
    pub(super) fn is_in_history(&mut self, height: Height) -> bool {
        let depth = self.tree.committed().height().since(height);
        self.history.has_room(usize::try_from(depth).unwrap_or(usize::MAX))
    }

    fn unasked(&self, leader: ValidatorIndex) -> impl Iterator<Item = &Holding> {
        self.holdings.values().filter(move |held| held.header.author == Some(leader))
    }

    fn unasked_blocks(&self, leader: ValidatorIndex) -> usize {
        self.unasked(leader).filter(|held| held.account == Account::Leader).count()
    }

    fn fetched_for(&self, voter: ValidatorIndex) -> usize {
        self.holdings.values().filter(|held| held.account == Account::Voter(voter)).count()
    }

    fn byte_limit(&self) -> usize {
        (UNASKED_BYTES / self.chain.committee().size()).max(2 * self.chain.params().max_block_bytes as usize)
    }

    /// The largest sum that `charge` puts on any one validator.
    fn most(&self, charge: impl Fn(&Holding) -> Option<(ValidatorIndex, usize)>) -> usize {
        let mut sums = vec![0; self.chain.committee().size()];
        for (validator, amount) in self.holdings.values().filter_map(charge) {
            sums[validator.get()] += amount;
        }
        sums.into_iter().max().unwrap_or(0)
    }

    fn most_fetched(&self) -> usize {
        self.most(|held| if let Account::Voter(voter) = held.account { Some((voter, 1)) } else { None })
    }

    pub(super) fn review_budgets(&mut self, now: Now) {
        if now.monotonic_ms >= self.wants.next_review_ms {
            self.wants.next_review_ms = now.monotonic_ms + self.chain.retry_ms();
            self.fetched_headers.review(self.wants.stuck, self.most_fetched());
            self.history.review(self.wants.stuck, 0);
        }
    }

    pub(crate) fn usage(&self) -> [Usage; 3] {
        let blocks = self.most(|held| Some((held.header.author?, usize::from(held.account == Account::Leader))));
        let bytes = self.most(|held| Some((held.header.author?, held.unasked_bytes)));
        [
            Usage::fixed("unasked blocks", blocks, UNASKED_BLOCKS),
            Usage::fixed("unasked bytes", bytes, self.byte_limit()),
            self.fetched_headers.usage("fetched headers", self.most_fetched()),
        ]
    }
}
