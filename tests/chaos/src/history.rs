//! All that the checker reads: what clients sent and were told, and what the nodes hold at the end.

use std::collections::{BTreeSet, HashMap};
use std::time::Duration;

use runoff_primitives::Hash;
use serde::{Deserialize, Serialize};

#[derive(Clone, Copy, Debug)]
pub(crate) struct Transfer {
    pub(crate) from: usize,
    pub(crate) to: usize,
    pub(crate) amount: u128,
}

/// A node, and how often it had been wiped.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) struct Source {
    pub(crate) node: usize,
    pub(crate) disk: u32,
}

/// A node's word that `block` is final. Times count from the start of the run.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Answer {
    pub(crate) source: Source,
    pub(crate) block: Hash,
    pub(crate) heard: Duration,
}

/// A question about the latest block.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Read {
    pub(crate) asked: Duration,
    pub(crate) answer: Answer,
    /// The witness's balance, if that was the question.
    pub(crate) balance: Option<u128>,
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub(crate) struct Block {
    pub(crate) height: u64,
    pub(crate) hash: Hash,
    pub(crate) parent: Hash,
    /// The signed transactions. Any others prove offences.
    pub(crate) transfers: Vec<Hash>,
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub(crate) struct Account {
    pub(crate) nonce: u32,
    /// Free and reserved.
    pub(crate) total: u128,
}

/// One node's state after `block`.
#[derive(Clone, Debug)]
pub(crate) struct State {
    pub(crate) node: usize,
    pub(crate) block: Hash,
    pub(crate) accounts: Vec<Account>,
    pub(crate) issuance: u128,
    /// The validators with an entry in `Offences.Reports`.
    pub(crate) slashed: Vec<usize>,
}

/// A sign that a key was used by two signers, or by one that forgot what it had signed.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub(crate) enum Evidence {
    /// Some node logged that it holds two conflicting signatures.
    Logged,
    /// The chain holds the proof.
    Slashed,
    /// A holder of the key saw a vote under it that it did not know.
    StoppedSigning,
}

impl Evidence {
    /// What the `log` of a node with validator `own_key`'s keys says against each key.
    pub(crate) fn in_log(log: &str, own_key: usize) -> impl Iterator<Item = (usize, Self)> {
        log.lines().filter_map(move |line| match line.split_once(" signed two conflicting ") {
            Some((before, _)) => Some((before.rsplit(' ').next()?.parse().ok()?, Self::Logged)),
            None => line.contains("has stopped signing").then_some((own_key, Self::StoppedSigning)),
        })
    }
}

/// A node that ended unasked, or panicked.
#[derive(Clone, Debug)]
pub(crate) struct Crash {
    pub(crate) node: usize,
    pub(crate) how: String,
}

#[derive(Clone, Debug, Default)]
pub(crate) struct History {
    pub(crate) genesis: Hash,
    pub(crate) sent: HashMap<Hash, Transfer>,
    /// Each transfer that a client was told is final, and in which block.
    pub(crate) reports: Vec<(Hash, Answer)>,
    pub(crate) reads: Vec<Read>,
    /// Blocks, each with the node that served it.
    pub(crate) blocks: Vec<(usize, Block)>,
    pub(crate) states: Vec<State>,
    pub(crate) wiped: BTreeSet<usize>,
    pub(crate) twinned: Option<usize>,
    pub(crate) evidence: BTreeSet<(usize, Evidence)>,
    pub(crate) crashes: Vec<Crash>,
    /// After each healing, the time until a new block was final, or until the run gave up.
    pub(crate) stalls: Vec<Duration>,
}
