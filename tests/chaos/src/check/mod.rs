//! The checker: the rules that a [`History`] must keep.

#[cfg(test)]
mod tests;

use std::collections::{BTreeMap, HashMap};
use std::time::Duration;

use runoff_primitives::Hash;

use crate::bank::{BOND, FEE, FUNDS, WITNESS, bond_account};
use crate::history::{Account, Answer, Block, Evidence, History, Source, State};

#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
pub(crate) enum Violation {
    #[error("fork: at height {height}, node {} has {} and node {} has {}", nodes[0], hashes[0], nodes[1], hashes[1])]
    Fork { height: u64, nodes: [usize; 2], hashes: [Hash; 2] },
    #[error("broken chain: no node has a block at height {height} that follows the one before")]
    BrokenChain { height: u64 },
    #[error("lost block: node {node} gave {block} as final, and the chain does not have it")]
    LostBlock { node: usize, block: Hash },
    #[error("signed twice: honest validator {key} ({evidence:?})")]
    SignedTwice { key: usize, evidence: Evidence },
    #[error("unseen twin: validator {key} ran twice, and the check for signing twice found nothing")]
    UnseenTwin { key: usize },
    #[error("lost transfer: {transfer} was reported final in {block}, and is not there")]
    LostTransfer { transfer: Hash, block: Hash },
    #[error("repeated transfer: {transfer} is at heights {} and {}", heights[0], heights[1])]
    RepeatedTransfer { transfer: Hash, heights: [u64; 2] },
    #[error("invented transfer: {transfer} is at height {height}, and no client sent it")]
    InventedTransfer { transfer: Hash, height: u64 },
    #[error("unfinished transfers: {count} were never reported final")]
    Unfinished { count: usize },
    #[error("read went backwards: {asked:.1?} into the run, node {node} went from height {from} to {to}")]
    Backwards { node: usize, asked: Duration, from: u64, to: u64 },
    #[error("unread node: node {node} answered no read, so none could go backwards")]
    Unread { node: usize },
    #[error("wrong read: node {node} gave a balance of {found} at height {height}, not {expected}")]
    WrongRead { node: usize, height: u64, found: u128, expected: u128 },
    #[error("wrong balance: on node {node}, account {account} is {found:?}, not {expected:?}")]
    WrongBalance { node: usize, account: usize, found: Account, expected: Account },
    #[error("wrong issuance: on node {node} it is {found}, not {expected}")]
    WrongIssuance { node: usize, found: u128, expected: u128 },
    #[error("stall: after healing {healing}, the chain took {took:.1?} to move")]
    Stall { healing: usize, took: Duration },
    #[error("crash: node {node}: {how}")]
    Crash { node: usize, how: String },
}

/// The first violation of each rule.
pub(crate) fn check(history: &History, move_within: Duration) -> Vec<Violation> {
    let mut checker = Checker { history, chain: Vec::new(), heights: HashMap::new(), found: Vec::new() };
    checker.join_chains();
    checker.check_keys();
    checker.check_transfers();
    checker.check_order_of_reads();
    checker.check_money();
    for (healing, took) in (1..).zip(history.stalls.iter().copied()).filter(|(_, took)| *took > move_within) {
        checker.report(Violation::Stall { healing, took });
    }
    for crash in &history.crashes {
        checker.report(Violation::Crash { node: crash.node, how: crash.how.clone() });
    }
    checker.found
}

struct Checker<'a> {
    history: &'a History,
    /// From height 1.
    chain: Vec<&'a Block>,
    heights: HashMap<Hash, u64>,
    found: Vec<Violation>,
}

impl Checker<'_> {
    fn report(&mut self, violation: Violation) {
        if self.found.iter().all(|earlier| std::mem::discriminant(earlier) != std::mem::discriminant(&violation)) {
            self.found.push(violation);
        }
    }

    /// The nodes' blocks must all be parts of one chain from genesis.
    fn join_chains(&mut self) {
        let mut by_height = BTreeMap::new();
        for (node, block) in &self.history.blocks {
            let (first_node, first) = *by_height.entry(block.height).or_insert((*node, block));
            if first != block {
                let (nodes, hashes) = ([first_node, *node], [first.hash, block.hash]);
                self.report(Violation::Fork { height: block.height, nodes, hashes });
            }
        }
        let mut parent = self.history.genesis;
        self.heights.insert(parent, 0);
        for (height, (_, block)) in (1..).zip(by_height.into_values()) {
            if (block.height, block.parent) != (height, parent) {
                return self.report(Violation::BrokenChain { height });
            }
            parent = block.hash;
            self.heights.insert(block.hash, height);
            self.chain.push(block);
        }
    }

    fn height_of(&mut self, node: usize, block: Hash) -> Option<u64> {
        let height = self.heights.get(&block).copied();
        if height.is_none() {
            self.report(Violation::LostBlock { node, block });
        }
        height
    }

    /// A wiped validator is one of the f that may fail: its peers may not hold its last vote.
    fn check_keys(&mut self) {
        let History { evidence, wiped, twinned, .. } = self.history;
        for &(key, evidence) in evidence.iter().filter(|(key, _)| !wiped.contains(key) && *twinned != Some(*key)) {
            self.report(Violation::SignedTwice { key, evidence });
        }
        if let Some(key) = twinned.filter(|twin| evidence.iter().all(|(key, _)| key != twin)) {
            self.report(Violation::UnseenTwin { key });
        }
    }

    fn check_transfers(&mut self) {
        let mut places = HashMap::<Hash, &Block>::new();
        for block in self.chain.clone() {
            for &transfer in &block.transfers {
                if let Some(earlier) = places.insert(transfer, block) {
                    self.report(Violation::RepeatedTransfer { transfer, heights: [earlier.height, block.height] });
                }
                if !self.history.sent.contains_key(&transfer) {
                    self.report(Violation::InventedTransfer { transfer, height: block.height });
                }
            }
        }
        for &(transfer, Answer { block, .. }) in &self.history.reports {
            if places.get(&transfer).is_none_or(|place| place.hash != block) {
                self.report(Violation::LostTransfer { transfer, block });
            }
        }
        if let count @ 1.. = self.history.sent.len().saturating_sub(self.history.reports.len()) {
            self.report(Violation::Unfinished { count });
        }
    }

    /// A read must be at least as high as all that its node, on the same disk, had told any client before.
    fn check_order_of_reads(&mut self) {
        let History { reads, reports, states, .. } = self.history;
        for state in states.iter().filter(|state| reads.iter().all(|read| read.answer.source.node != state.node)) {
            self.report(Violation::Unread { node: state.node });
        }
        let mut told = BTreeMap::<Source, Vec<(Duration, u64)>>::new();
        for answer in reads.iter().map(|read| &read.answer).chain(reports.iter().map(|(_, answer)| answer)) {
            let height = self.height_of(answer.source.node, answer.block);
            told.entry(answer.source).or_default().extend(height.map(|height| (answer.heard, height)));
        }
        for answers in told.values_mut() {
            answers.sort();
            (1..answers.len()).for_each(|place| answers[place].1 = answers[place].1.max(answers[place - 1].1));
        }
        for read in reads {
            let (answers, Answer { source, block, .. }) = (&told[&read.answer.source], read.answer);
            let before = answers[..answers.partition_point(|(heard, _)| *heard <= read.asked)].last();
            if let (Some(&(_, from)), Some(&to)) = (before, self.heights.get(&block))
                && to < from
            {
                self.report(Violation::Backwards { node: source.node, asked: read.asked, from, to });
            }
        }
    }

    /// Replays the chain's transfers, and compares each state and each balance that was read.
    fn check_money(&mut self) {
        let History { states, reads, sent, .. } = self.history;
        let Some(size) = states.first().map(|state| state.accounts.len()) else { return };
        let states = Vec::from_iter(states.iter().map(|state| (self.height_of(state.node, state.block), state)));
        let (mut ledger, mut witness) = (vec![Account { nonce: 0, total: FUNDS }; size], Vec::new());
        for (height, block) in (0..).zip([None].into_iter().chain(self.chain.clone().into_iter().map(Some))) {
            for transfer in block.iter().flat_map(|block| &block.transfers).filter_map(|hash| sent.get(hash)) {
                ledger[transfer.from].nonce += 1;
                ledger[transfer.from].total -= transfer.amount + FEE;
                ledger[transfer.to].total += transfer.amount;
            }
            witness.push(ledger[WITNESS].total);
            for (_, state) in states.iter().filter(|(at, _)| *at == Some(height)) {
                self.check_state(state, ledger.clone());
            }
        }
        for read in reads {
            let (Some(found), Some(&height)) = (read.balance, self.heights.get(&read.answer.block)) else { continue };
            let expected = witness[height as usize];
            if found != expected {
                self.report(Violation::WrongRead { node: read.answer.source.node, height, found, expected });
            }
        }
    }

    fn check_state(&mut self, state: &State, mut ledger: Vec<Account>) {
        state.slashed.iter().for_each(|key| ledger[bond_account(*key)].total -= BOND);
        for (account, (&found, &expected)) in state.accounts.iter().zip(&ledger).enumerate() {
            if found != expected {
                self.report(Violation::WrongBalance { node: state.node, account, found, expected });
            }
        }
        let expected = ledger.iter().map(|account| account.total).sum();
        if state.issuance != expected {
            self.report(Violation::WrongIssuance { node: state.node, found: state.issuance, expected });
        }
    }
}
