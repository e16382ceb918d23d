//! Which headers and bodies the pool asks for.

use std::cmp::Reverse;
use std::collections::{BTreeMap, BTreeSet};

use runoff_primitives::{Body, Hash, Height};

use super::{Account, BlockPool, WantedHeader};
use crate::machines::peers::{self, Ask};
use crate::retry::Urgency;
use crate::tree::Standing;
use crate::wire::Request;
use crate::{Now, Outbox, Spread};

/// How many bodies of one chain are asked for or held unchecked at once.
const BODIES_AT_ONCE: usize = 16;
/// How many ancestors come with a header that lies under the committed height.
const OLD_HEADERS_AT_ONCE: u64 = 16;

/// What the other machines are waiting for, and what has been asked for on their behalf.
#[derive(Debug, Default)]
pub(super) struct Wants {
    pub(super) headers: Vec<WantedHeader>,
    pub(super) bodies: Vec<Hash>,
    pub(super) stuck: bool,
    pub(super) next_review_ms: u64,
    pub(super) asked_headers: BTreeMap<Hash, Account>,
    pub(super) asked_bodies: BTreeSet<Hash>,
    /// The root has to come down to here, to meet an old block that a vote names.
    pub(super) root_ceiling: Option<Height>,
    /// How often each candidate for the next block was asked for.
    tried: BTreeMap<Hash, u32>,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(super) enum Missing {
    Header(Hash),
    Body(Hash),
    /// Any valid block of a greater height than this.
    Beyond(Height),
}

impl BlockPool {
    pub(super) fn fetch(&mut self, now: Now, out: &mut Outbox) {
        self.fetch_headers(now, out);
        self.wants.asked_bodies.clear();
        let accepted = self.tree.accepted.clone();
        let far_behind = accepted.height().since(self.tree.committed().height()) > 2;
        self.fetch_chain(now, accepted.hash, if far_behind { Urgency::AskNow } else { Urgency::MayBeOnItsWay }, out);
        for block in self.wants.bodies.clone() {
            self.fetch_chain(now, block, Urgency::MayBeOnItsWay, out);
        }
        self.fetch_next_block(now, out);
        self.retries.sweep();
        // A body on nobody's budget stays only while it is wanted, or is being or about to be checked.
        for (hash, held) in &mut self.holdings {
            let next_up = held.busy || self.tree.is_executed_tip(held.header.parent());
            if held.unasked_bytes == 0 && !(next_up || held.vouched || self.wants.asked_bodies.contains(hash)) {
                held.body.take_if(|body| !body.is_empty());
            }
        }
    }

    fn fetch_headers(&mut self, now: Now, out: &mut Outbox) {
        let proven = self.proofs.values().map(|(hash, _)| (*hash, Account::Free, None));
        let named = self.wants.headers.iter().map(|want| (want.block, Account::Voter(want.sponsor), want.from));
        let wanted = Vec::from_iter(proven.chain(named));
        self.wants.asked_headers.clear();
        self.wants.root_ceiling = None;
        let mut needed_orphans = BTreeSet::new();
        for (block, mut account, mut from) in wanted {
            if self.tree.header(block).is_some() {
                if !self.tree.is_in_reach(block) {
                    self.is_in_history(Height(0));
                }
                continue;
            }
            let (mut hash, mut lowest) = (block, None);
            while let Some(orphan) = self.orphan(hash) {
                needed_orphans.insert(hash);
                from = self.holdings[&hash].from.or(from);
                (hash, lowest) = (orphan.parent(), Some(orphan.height()));
            }
            let mut above = self.tree.committed().height();
            if let Some(height) = lowest {
                if self.tree.header(hash).is_some() || !self.is_in_history(height) {
                    continue;
                }
                if height <= above {
                    above = height.minus(OLD_HEADERS_AT_ONCE);
                    self.wants.root_ceiling = Some(self.wants.root_ceiling.map_or(above, |ceiling| ceiling.min(above)));
                }
                if height <= self.tree.root().height() {
                    (hash, account) = (self.tree.root().parent(), Account::Free);
                }
            }
            if self.wants.asked_headers.contains_key(&hash) || !self.has_room(account) {
                continue;
            }
            self.wants.asked_headers.insert(hash, account);
            // The vote has waited for the graph's tick already, and a header costs little if it comes twice.
            if let Some(attempt) = self.retries.due(now, Missing::Header(hash), Urgency::AskNow) {
                let validator = if let Account::Voter(voter) = account { Some(voter) } else { None };
                out.send(peers::Input::Ask(Ask {
                    request: Request::Headers { hash, above },
                    attempt,
                    from,
                    validator,
                }));
            }
        }
        let (tree, welcome) = (&self.tree, self.welcome_slots(now));
        self.holdings.retain(|hash, held| {
            let unasked_and_recent = held.account == Account::Leader && welcome.contains(&held.header.slot);
            tree.header(*hash).is_some() || unasked_and_recent || needed_orphans.contains(hash)
        });
    }

    /// The lowest blocks that have to be validated before `block` is valid, oldest first.
    fn unchecked_below(&self, block: Hash) -> Vec<Hash> {
        let ancestry = self.tree.ancestry(block).map(|header| header.hash);
        let unchecked =
            Vec::from_iter(ancestry.take_while(|hash| self.tree.standing(*hash) == Some(Standing::Unchecked)));
        unchecked.into_iter().rev().take(BODIES_AT_ONCE).collect()
    }

    fn fetch_chain(&mut self, now: Now, block: Hash, urgency: Urgency, out: &mut Outbox) {
        for hash in self.unchecked_below(block) {
            // A leader that signed two blocks for its slot is not about to send the other one.
            let urgency = if self.has_twin(hash) { Urgency::AskNow } else { urgency };
            if self.wants.asked_bodies.insert(hash)
                && self.awaits_body(hash)
                && let Some(attempt) = self.retries.due(now, Missing::Body(hash), urgency)
            {
                self.ask_for_body(hash, attempt, out);
            }
        }
    }

    fn has_twin(&self, block: Hash) -> bool {
        let turn = self.tree.header(block).and_then(|header| self.turns.get(&(header.slot, header.author?)));
        turn.is_some_and(|blocks| blocks.len() > 1)
    }

    fn ask_for_body(&mut self, hash: Hash, attempt: u32, out: &mut Outbox) {
        let Some(held) = self.holdings.get_mut(&hash) else { return };
        if held.header.header.extrinsics_root == Body::default().root() {
            held.body = Some(Body::default());
        } else {
            let (from, validator) = (held.from, held.header.author);
            out.send(peers::Input::Ask(Ask { request: Request::Block(hash), attempt, from, validator }));
        }
    }

    /// Fetches one block at each height for which only headers have come, and tries a rival if it does not come.
    fn fetch_next_block(&mut self, now: Now, out: &mut Outbox) {
        let (tree, slot) = (self.tree.clone(), self.clock.slot(now));
        let eligible = |hash: Hash| {
            matches!(tree.standing(hash), Some(Standing::Valid | Standing::Unchecked))
                && tree.header(hash).is_some_and(|header| header.slot <= slot)
        };
        let at_hand = tree.subtree(tree.accepted.hash, |hash| eligible(hash) && !self.awaits_body(hash));
        let top = at_hand.last().and_then(|hash| tree.height(*hash)).unwrap_or_default();
        let candidates = at_hand.iter().flat_map(|parent| tree.children(*parent));
        let candidates = candidates.filter(|hash| eligible(*hash) && self.awaits_body(*hash)).filter_map(|hash| {
            let leaf = *tree.subtree(hash, eligible).last()?;
            let header = tree.header(hash)?;
            let rank = header.author.and_then(|author| self.chain.leader_rank(header.slot, author));
            Some((hash, leaf, (tree.height(leaf).filter(|height| *height > top)?, Reverse((header.slot, rank, hash)))))
        });
        let candidates = Vec::from_iter(candidates);
        self.wants.tried.retain(|hash, _| candidates.iter().any(|(candidate, ..)| candidate == hash));
        let tries = |hash: &Hash| self.wants.tried.get(hash).copied().unwrap_or(0);
        let best = candidates.iter().max_by_key(|(hash, _, rank)| (Reverse(tries(hash)), *rank));
        let Some(&(first, leaf, _)) = best else { return };
        let attempt = tries(&first);
        // Only a block that can be checked at once is taken over the leader's budget.
        let checkable = |hash: &&Hash| tree.header(**hash).is_some_and(|header| tree.is_executed_tip(header.parent()));
        self.wants.asked_bodies.extend(self.wants.tried.keys().filter(checkable));
        // With gossip a neighbour announces a large block and waits to be asked, and a block that has a
        // child already is no longer on its way.
        let announced = self.chain.params().spread == Spread::Gossip || leaf != first;
        let urgency = if announced { Urgency::AskNow } else { Urgency::MayBeOnItsWay };
        if self.retries.due(now, Missing::Beyond(top), urgency).is_some() {
            self.wants.tried.insert(first, attempt.saturating_add(1));
            self.wants.asked_bodies.extend([&first].into_iter().filter(checkable));
            self.ask_for_body(first, attempt, out);
        }
    }
}
