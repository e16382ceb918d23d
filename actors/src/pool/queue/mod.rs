//! The pool's pure core: which transactions it holds, in what order it offers them, and when they leave.

mod line;
#[cfg(test)]
mod tests;

use std::cmp::Reverse;
use std::collections::{BTreeMap, BTreeSet, BinaryHeap};

use foldhash::{HashMap, HashSet};
use line::{Line, Owner, Rank};
use runoff_primitives::{AccountId, Body, Extrinsic, Hash, Height, PeerId, Transaction};
use runoff_runtime::{Refusal, Source, Validity};

use super::{DropReason, PoolError, PoolLimits, PoolSize, TransactionStatus};

/// A transaction's place in the order of arrival.
pub(super) type Ticket = u64;

/// A pooled transaction.
#[derive(Debug)]
pub(super) struct Entry {
    pub(super) extrinsic: Extrinsic,
    /// The peer that sent it; `None` if it was submitted to this node.
    pub(super) from: Option<PeerId>,
    pub(super) arrived_ms: u64,
    /// When it began to wait for an earlier nonce; `None` while it is ready.
    future_since_ms: Option<u64>,
    owner: Owner,
    nonce: u32,
    tip: u128,
    valid_until: Option<Height>,
}

impl Entry {
    pub(super) fn is_ready(&self) -> bool {
        self.future_since_ms.is_none()
    }

    pub(super) fn bytes(&self) -> usize {
        self.extrinsic.encoded().len()
    }

    fn status(&self) -> TransactionStatus {
        if self.is_ready() { TransactionStatus::Ready } else { TransactionStatus::Future }
    }
}

/// Valid transactions, each kept until it is final or can never be. Time and verdicts arrive as arguments.
#[derive(Debug, Default)]
pub(super) struct Queue {
    limits: PoolLimits,
    now_ms: u64,
    next_ticket: Ticket,
    entries: BTreeMap<Ticket, Entry>,
    by_hash: HashMap<Hash, Ticket>,
    lines: HashMap<Owner, Line>,
    /// The rank of each line's last transaction: the only one that can go without leaving a gap.
    by_rank: BTreeSet<(Rank, Owner)>,
    by_expiry: BTreeSet<(Height, Ticket)>,
    by_future_since: BTreeSet<(u64, Ticket)>,
    bytes: usize,
    dropped: u64,
    /// Where the rolling recheck goes on from.
    recheck_from: Ticket,
    changes: Vec<(Hash, TransactionStatus)>,
}

/// The least tip that replaces a transaction with tip `held`: a tenth more, and at least one unit more.
fn replacement_tip(held: u128) -> u128 {
    held.saturating_add(held.div_ceil(10).max(1))
}

impl Queue {
    pub(super) fn new(limits: PoolLimits) -> Self {
        Self { limits, ..Self::default() }
    }

    /// Adds a transaction that the runtime found valid at the last accepted block. A refusal changes nothing.
    pub(super) fn insert(
        &mut self,
        extrinsic: Extrinsic,
        validity: &Validity,
        from: Option<PeerId>,
    ) -> Result<TransactionStatus, PoolError> {
        let hash = extrinsic.hash();
        if self.by_hash.contains_key(&hash) {
            return Err(PoolError::AlreadyPooled);
        }
        let (owner, nonce, next) = match validity.source {
            Source::Signed { sender, nonce, account_nonce } => (Owner::Account(sender), nonce, account_nonce),
            Source::Unsigned { tag } => (Owner::Tag(tag), 0, 0),
        };
        if nonce - next >= self.limits.max_per_sender {
            return Err(PoolError::SenderLimit { nonce, next, limit: self.limits.max_per_sender });
        }
        let line = self.lines.get(&owner);
        if let Some(line) = line.filter(|line| nonce < line.account_nonce) {
            return Err(Refusal::StaleNonce { nonce, next: line.account_nonce }.into());
        }
        let replaced = line.and_then(|line| line.tickets.get(&nonce)).copied();
        if let Some(held) = replaced.map(|ticket| &self.entries[&ticket]) {
            let needed = replacement_tip(held.tip);
            if validity.tip < needed || validity.tip == held.tip {
                return Err(PoolError::TipTooLow { held: held.extrinsic.hash(), needed, offered: validity.tip });
            }
        }
        let ready = nonce <= line.map_or(next, |line| line.first_gap.max(next));
        let entry = Entry {
            extrinsic,
            from,
            arrived_ms: self.now_ms,
            future_since_ms: (!ready).then_some(self.now_ms),
            owner,
            nonce,
            tip: validity.tip,
            valid_until: validity.valid_until,
        };
        for victim in self.room_for(&entry, replaced)? {
            self.drop_entry(victim, DropReason::Evicted);
        }
        let status = entry.status();
        self.edit(owner, next, |queue, line| {
            if let Some(replaced) = replaced {
                queue.take_out(line, replaced, TransactionStatus::Usurped(hash));
            }
            queue.advance(line, next);
            queue.put_in(line, entry);
        });
        Ok(status)
    }

    /// The transactions to evict so that `entry` fits. Each is the last of another line, and ranks below it.
    fn room_for(&self, entry: &Entry, replaced: Option<Ticket>) -> Result<Vec<Ticket>, PoolError> {
        let freed = replaced.map_or(0, |ticket| self.entries[&ticket].bytes());
        let mut count = self.entries.len() + usize::from(replaced.is_none());
        let mut bytes = self.bytes + entry.bytes() - freed;
        let line_bytes = self.lines.get(&entry.owner).map_or(0, |line| line.bytes) + entry.bytes() - freed;
        let rank = Rank { ready: entry.is_ready(), tip: entry.tip, line_bytes: Reverse(line_bytes) };
        let below = self.by_rank.iter().take_while(|(other, _)| *other < rank);
        let mut tails = below.filter(|(_, owner)| *owner != entry.owner);
        let mut victims = Vec::new();
        while count > self.limits.max_transactions || bytes > self.limits.max_bytes {
            let (_, owner) = tails.next().ok_or(PoolError::Full)?;
            let (_, victim) = self.lines[owner].tickets.last_key_value().expect("no line is empty");
            count -= 1;
            bytes -= self.entries[victim].bytes();
            victims.push(*victim);
        }
        Ok(victims)
    }

    /// Whether a transaction that may yet prove invalid says that it should go ahead of some that are ready: by its tip,
    /// or because another sender takes far more room.
    pub(super) fn claims_precedence(&self, extrinsic: &Extrinsic) -> bool {
        const FAR_MORE: usize = 16;
        let Some(signed) = Transaction::parse(extrinsic).ok().and_then(|envelope| envelope.signed) else {
            return false;
        };
        let least = (Rank { ready: true, tip: 0, line_bytes: Reverse(usize::MAX) }, Owner::Account(AccountId([0; 32])));
        let Some((lowest, _)) = self.by_rank.range(least..).next() else { return signed.terms.tip > 0 };
        let held = self.lines.get(&Owner::Account(signed.signer)).map_or(0, |line| line.bytes);
        let line_bytes = Reverse((held + extrinsic.encoded().len()).saturating_mul(FAR_MORE));
        Rank { ready: true, tip: signed.terms.tip, line_bytes } > *lowest
    }

    /// What to try in a block whose ancestors, not yet accepted, hold `unaccepted`.
    ///
    /// The highest tip goes first. Among equal tips senders take turns, and then the earliest arrival goes first.
    /// Nothing leaves the pool, so the transactions of a block that loses are offered again.
    pub(super) fn candidates(&self, taken: &HashSet<Hash>, max_bytes: usize) -> Vec<Extrinsic> {
        let untaken = |ticket: &Ticket| !taken.contains(&self.entries[ticket].extrinsic.hash());
        let mut lines = Vec::from_iter(self.lines.values().map(|line| line.ready().filter(untaken)));
        let mut front_of = |line: usize, turn: usize| {
            lines[line].next().map(|ticket| (self.entries[&ticket].tip, Reverse((turn, ticket, line))))
        };
        let mut fronts = BinaryHeap::from_iter((0..self.lines.len()).filter_map(|line| front_of(line, 0)));
        let (mut chosen, mut room) = (Vec::new(), max_bytes);
        while let Some((_, Reverse((turn, ticket, line)))) = fronts.pop() {
            let entry = &self.entries[&ticket];
            // A transaction that does not fit holds back the rest of its line.
            if let Some(left) = room.checked_sub(entry.bytes()) {
                room = left;
                chosen.push(entry.extrinsic.clone());
                fronts.extend(front_of(line, turn + 1));
            }
        }
        chosen
    }

    /// Ends the transactions that an accepted block holds, those whose nonces it used, and those that expire with it.
    pub(super) fn block_accepted(&mut self, block: Hash, height: Height, body: &Body) {
        for extrinsic in body.iter() {
            let hash = extrinsic.hash();
            let place = self.by_hash.get(&hash).map(|ticket| &self.entries[ticket]).map(|own| (own.owner, own.nonce));
            let signed = || Transaction::parse(extrinsic).ok()?.signed;
            let foreign = || signed().map(|signed| (Owner::Account(signed.signer), signed.terms.nonce));
            let Some((owner, nonce)) = place.or_else(foreign).filter(|(owner, _)| self.lines.contains_key(owner))
            else {
                continue;
            };
            self.edit(owner, nonce, |queue, line| {
                if let Some(&ticket) = line.tickets.get(&nonce) {
                    let own = TransactionStatus::Final { block, height };
                    queue.take_out(line, ticket, if place.is_some() { own } else { TransactionStatus::Usurped(hash) });
                }
                queue.advance(line, nonce.saturating_add(1));
            });
        }
        while let Some(&(last, ticket)) = self.by_expiry.first().filter(|(last, _)| *last <= height) {
            self.drop_entry(ticket, DropReason::Expired(last));
        }
    }

    /// Sets the time, and drops the transactions that have waited too long for an earlier nonce.
    pub(super) fn set_time(&mut self, now_ms: u64) {
        self.now_ms = now_ms;
        let limit = self.limits.max_future_ms;
        while let Some(&(_, ticket)) = self.by_future_since.first().filter(|(since, _)| now_ms - since > limit) {
            self.drop_entry(ticket, DropReason::WaitedTooLong);
        }
    }

    /// The next `count` transactions to judge again. Repeated calls go round the whole pool.
    pub(super) fn next_to_recheck(&mut self, count: usize) -> Vec<Extrinsic> {
        let round = self.entries.range(self.recheck_from..).chain(self.entries.range(..self.recheck_from));
        let chosen = Vec::from_iter(round.take(count));
        self.recheck_from = chosen.last().map_or(0, |(ticket, _)| *ticket + 1);
        chosen.into_iter().map(|(_, entry)| entry.extrinsic.clone()).collect()
    }

    /// Takes the runtime's latest verdict on a pooled transaction.
    pub(super) fn rechecked(&mut self, hash: &Hash, verdict: Result<Validity, Refusal>) {
        let Some(&ticket) = self.by_hash.get(hash) else { return };
        match verdict {
            Err(refusal) if !refusal.is_temporary() => self.drop_entry(ticket, DropReason::Invalid(refusal)),
            // A pallet may have raised the nonce without a transaction of the account's.
            Ok(Validity { source: Source::Signed { sender, account_nonce, .. }, .. }) => {
                self.edit(Owner::Account(sender), account_nonce, |queue, line| queue.advance(line, account_nonce));
            }
            _ => {}
        }
    }

    /// The nonce after `account`'s ready transactions, if it has any in the pool.
    pub(super) fn next_nonce(&self, account: &AccountId) -> Option<u32> {
        self.lines.get(&Owner::Account(*account)).map(|line| line.first_gap)
    }

    pub(super) fn get(&self, hash: &Hash) -> Option<&Entry> {
        self.by_hash.get(hash).map(|ticket| &self.entries[ticket])
    }

    pub(super) fn status(&self, hash: &Hash) -> Option<TransactionStatus> {
        self.get(hash).map(Entry::status)
    }

    /// The transactions from `first` on, in order of arrival.
    pub(super) fn since(&self, first: Ticket) -> impl Iterator<Item = (Ticket, &Entry)> {
        self.entries.range(first..).map(|(ticket, entry)| (*ticket, entry))
    }

    pub(super) fn next_ticket(&self) -> Ticket {
        self.next_ticket
    }

    pub(super) fn size(&self) -> PoolSize {
        let future = self.by_future_since.len();
        PoolSize { ready: self.entries.len() - future, future, bytes: self.bytes, dropped: self.dropped }
    }

    /// Every change of status since the last call, in order. A transaction's first status is not among them.
    pub(super) fn take_changes(&mut self) -> Vec<(Hash, TransactionStatus)> {
        std::mem::take(&mut self.changes)
    }

    /// The one way to change a line, which keeps its readiness and its rank in step.
    fn edit(&mut self, owner: Owner, nonce_if_new: u32, change: impl FnOnce(&mut Self, &mut Line)) {
        let mut line = self.lines.remove(&owner).unwrap_or_else(|| Line::new(nonce_if_new));
        if let Some(rank) = self.rank(&line) {
            self.by_rank.remove(&(rank, owner));
        }
        change(self, &mut line);
        for ticket in line.close_gap() {
            self.set_future_since(ticket, None);
        }
        if let Some(rank) = self.rank(&line) {
            self.by_rank.insert((rank, owner));
            self.lines.insert(owner, line);
        }
    }

    fn rank(&self, line: &Line) -> Option<Rank> {
        let last = &self.entries[line.tickets.last_key_value()?.1];
        Some(Rank { ready: last.is_ready(), tip: last.tip, line_bytes: Reverse(line.bytes) })
    }

    fn drop_entry(&mut self, ticket: Ticket, reason: DropReason) {
        self.dropped += 1;
        let Entry { owner, nonce, .. } = self.entries[&ticket];
        self.edit(owner, nonce, |queue, line| {
            queue.take_out(line, ticket, TransactionStatus::Dropped(reason));
            for demoted in line.open_gap(nonce) {
                queue.set_future_since(demoted, Some(queue.now_ms));
            }
        });
    }

    /// Notes that the account's nonces below `next` are used.
    fn advance(&mut self, line: &mut Line, next: u32) {
        while let Some((&nonce, &ticket)) = line.tickets.first_key_value().filter(|(nonce, _)| **nonce < next) {
            let stale = DropReason::Invalid(Refusal::StaleNonce { nonce, next });
            self.take_out(line, ticket, TransactionStatus::Dropped(stale));
        }
        line.account_nonce = line.account_nonce.max(next);
        line.first_gap = line.first_gap.max(next);
    }

    fn put_in(&mut self, line: &mut Line, entry: Entry) {
        let ticket = self.next_ticket;
        self.next_ticket += 1;
        line.tickets.insert(entry.nonce, ticket);
        line.bytes += entry.bytes();
        self.bytes += entry.bytes();
        self.by_hash.insert(entry.extrinsic.hash(), ticket);
        self.by_expiry.extend(entry.valid_until.map(|last| (last, ticket)));
        self.by_future_since.extend(entry.future_since_ms.map(|since| (since, ticket)));
        self.entries.insert(ticket, entry);
    }

    /// The one way out of the pool, so that every end is reported.
    fn take_out(&mut self, line: &mut Line, ticket: Ticket, end: TransactionStatus) {
        let entry = self.entries.remove(&ticket).expect("every ticket in a line has an entry");
        line.tickets.remove(&entry.nonce);
        line.bytes -= entry.bytes();
        self.bytes -= entry.bytes();
        self.by_hash.remove(&entry.extrinsic.hash());
        if let Some(last) = entry.valid_until {
            self.by_expiry.remove(&(last, ticket));
        }
        if let Some(since) = entry.future_since_ms {
            self.by_future_since.remove(&(since, ticket));
        }
        self.changes.push((entry.extrinsic.hash(), end));
    }

    fn set_future_since(&mut self, ticket: Ticket, since_ms: Option<u64>) {
        let entry = self.entries.get_mut(&ticket).expect("every ticket in a line has an entry");
        let before = std::mem::replace(&mut entry.future_since_ms, since_ms);
        if let Some(before) = before {
            self.by_future_since.remove(&(before, ticket));
        }
        self.by_future_since.extend(since_ms.map(|since| (since, ticket)));
        if before.is_some() != since_ms.is_some() {
            self.changes.push((entry.extrinsic.hash(), entry.status()));
        }
    }
}
