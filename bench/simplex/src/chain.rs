//! The application under Simplex, on one thread: it builds, checks and syncs blocks, and prints those that are final.

use std::collections::HashMap;
use std::fs::File;
use std::io::Write;
use std::sync::mpsc::{Receiver, RecvTimeoutError};
use std::time::{Duration, SystemTime};

use anyhow::{Context, Result, ensure};
use bytes::Bytes;
use commonware_cryptography::sha256::Digest;
use commonware_utils::channel::oneshot;
use serde::{Deserialize, Serialize};

use crate::block::{Block, GENESIS, MAX_TRANSACTIONS};
use crate::transaction::{self, Transaction};

/// Where Simplex wants a block.
#[derive(Clone, Copy, PartialEq)]
pub(crate) struct Place {
    pub(crate) parent: Digest,
    pub(crate) view: u64,
}

pub(crate) enum Event {
    /// From a client, with their signatures checked.
    Admitted(Vec<Transaction>),
    Received(Bytes),
    Propose(Place, oneshot::Sender<Digest>),
    Verify(Place, Digest, oneshot::Sender<bool>),
    Finalized(u64, Digest),
}

/// A line of a validator's output.
#[derive(Deserialize, Serialize)]
pub(crate) struct FinalBlock {
    pub(crate) digest: [u8; 32],
    /// `None` if it has no transactions.
    pub(crate) since_proposal: Option<Duration>,
    /// The ids of its transactions that were given to this validator.
    pub(crate) own: Vec<usize>,
}

struct Stored {
    block: Block,
    is_own: bool,
}

pub(crate) struct Chain<F> {
    log: File,
    broadcast: F,
    block_time: Duration,
    pool: Vec<Transaction>,
    /// Checked and synced, and not yet final.
    stored: HashMap<Digest, Stored>,
    last_proposed: SystemTime,
    to_propose: Option<(Place, oneshot::Sender<Digest>)>,
    to_verify: Vec<(Place, Digest, oneshot::Sender<bool>)>,
    /// The highest that Simplex has finalised, and the last that was printed.
    finalized: (u64, Digest),
    printed: Digest,
}

impl<F: FnMut(Bytes)> Chain<F> {
    pub(crate) fn new(log: File, block_time: Duration, broadcast: F) -> Self {
        Self {
            log,
            broadcast,
            block_time,
            pool: Vec::new(),
            stored: HashMap::new(),
            last_proposed: SystemTime::UNIX_EPOCH,
            to_propose: None,
            to_verify: Vec::new(),
            finalized: (0, GENESIS),
            printed: GENESIS,
        }
    }

    pub(crate) fn run(mut self, events: &Receiver<Event>) -> Result<()> {
        loop {
            let rest = (self.last_proposed + self.block_time).duration_since(SystemTime::now()).unwrap_or_default();
            match events.recv_timeout(if self.to_propose.is_some() { rest } else { Duration::MAX }) {
                Ok(Event::Admitted(transactions)) => self.pool.extend(transactions),
                Ok(Event::Received(bytes)) => self.receive(bytes)?,
                Ok(Event::Propose(place, reply)) => self.to_propose = Some((place, reply)),
                Ok(Event::Verify(place, digest, reply)) => self.to_verify.push((place, digest, reply)),
                Ok(Event::Finalized(view, digest)) => self.finalized = self.finalized.max((view, digest)),
                Err(RecvTimeoutError::Timeout) => self.propose()?,
                Err(RecvTimeoutError::Disconnected) => return Ok(()),
            }
            self.answer_verifications();
            self.print_final()?;
        }
    }

    fn propose(&mut self) -> Result<()> {
        let Some((place, reply)) = self.to_propose.take().filter(|(_, reply)| !reply.is_closed()) else {
            return Ok(());
        };
        let count = self.pool.len().min(MAX_TRANSACTIONS);
        let block = Block::new(place.parent, place.view, self.pool.drain(..count).as_slice());
        let digest = block.digest;
        // The others check it while this validator syncs it. Only the vote has to wait for that.
        (self.broadcast)(block.bytes.clone());
        self.store(block, true)?;
        let _ = reply.send(digest);
        Ok(())
    }

    /// Every block is checked and synced, even if a quorum has moved on without this validator's vote.
    fn receive(&mut self, bytes: Bytes) -> Result<()> {
        let block = Block::read(bytes).context("a block is malformed")?;
        ensure!(transaction::are_signed(block.transactions()), "a block has a bad signature");
        self.store(block, false)
    }

    fn store(&mut self, block: Block, is_own: bool) -> Result<()> {
        self.log.write_all(&block.bytes)?;
        self.log.sync_data()?;
        self.last_proposed = self.last_proposed.max(block.proposed());
        self.stored.insert(block.digest, Stored { block, is_own });
        Ok(())
    }

    fn answer_verifications(&mut self) {
        for (place, digest, reply) in std::mem::take(&mut self.to_verify) {
            match self.stored.get(&digest) {
                Some(Stored { block, .. }) => {
                    _ = reply.send(place == Place { parent: block.parent(), view: block.view() })
                }
                None if reply.is_closed() => {}
                None => self.to_verify.push((place, digest, reply)),
            }
        }
    }

    fn print_final(&mut self) -> Result<()> {
        let (mut path, (view, mut digest)) = (Vec::new(), self.finalized);
        while digest != self.printed {
            let Some(Stored { block, .. }) = self.stored.get(&digest) else { return Ok(()) };
            path.push(std::mem::replace(&mut digest, block.parent()));
        }
        for digest in path.into_iter().rev() {
            let Stored { block, is_own } = self.stored.remove(&digest).expect("it was just seen");
            let line = FinalBlock {
                digest: digest.0,
                since_proposal: block.proposed().elapsed().ok().filter(|_| !block.transactions().is_empty()),
                own: block.transactions().iter().filter(|_| is_own).map(transaction::id).collect(),
            };
            writeln!(std::io::stdout(), "{}", serde_json::to_string(&line)?)?;
            self.printed = digest;
        }
        for (_, lost) in self.stored.extract_if(|_, stored| stored.block.view() <= view) {
            self.pool.extend(lost.block.transactions().iter().filter(|_| lost.is_own));
        }
        Ok(())
    }
}
