//! One sender's transactions, in nonce order.

use std::cmp::Reverse;
use std::collections::BTreeMap;

use runoff_primitives::{AccountId, Hash};

use super::Ticket;

/// Whose line it is. An unsigned transaction has a line of its own, in which it has nonce 0.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub(super) enum Owner {
    Account(AccountId),
    Tag(Hash),
}

/// How much the last transaction of a line deserves its place in a full pool. The lowest goes first.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(super) struct Rank {
    pub(super) ready: bool,
    pub(super) tip: u128,
    pub(super) line_bytes: Reverse<usize>,
}

/// Nonces in `account_nonce..first_gap` are all here, and ready. Those beyond are future.
#[derive(Debug)]
pub(super) struct Line {
    pub(super) account_nonce: u32,
    pub(super) first_gap: u32,
    pub(super) tickets: BTreeMap<u32, Ticket>,
    pub(super) bytes: usize,
}

impl Line {
    pub(super) fn new(account_nonce: u32) -> Self {
        Self { account_nonce, first_gap: account_nonce, tickets: BTreeMap::new(), bytes: 0 }
    }

    pub(super) fn ready(&self) -> impl Iterator<Item = Ticket> {
        self.tickets.range(..self.first_gap).map(|(_, ticket)| *ticket)
    }

    /// Moves `first_gap` past the nonces that are here, and gives the transactions that so became ready.
    pub(super) fn close_gap(&mut self) -> Vec<Ticket> {
        let mut promoted = Vec::new();
        while let (Some(ticket), Some(next)) = (self.tickets.get(&self.first_gap), self.first_gap.checked_add(1)) {
            promoted.push(*ticket);
            self.first_gap = next;
        }
        promoted
    }

    /// Moves `first_gap` back to `nonce`, and gives the transactions after it that so stopped being ready.
    pub(super) fn open_gap(&mut self, nonce: u32) -> Vec<Ticket> {
        if !(self.account_nonce..self.first_gap).contains(&nonce) {
            return Vec::new();
        }
        let demoted = self.tickets.range(nonce + 1..self.first_gap).map(|(_, ticket)| *ticket).collect();
        self.first_gap = nonce;
        demoted
    }
}
