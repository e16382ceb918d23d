//! The block log: the accepted chain with its finality proofs, and the valid blocks above it.
//!
//! The last proof marks the end of the accepted chain. Up to there each height has exactly one block, so accepting a
//! saved block only adds a proof and removes its rivals: no body is written twice.
//!
//! A write is made durable in the journal, and only then shown to readers, by a commit that needs no sync.

use std::ops::RangeInclusive;
use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering::SeqCst};

use parity_scale_codec::{Decode, Encode};
use runoff_consensus::{ChainLog, FinalityProof};
use runoff_primitives::{Block, Body, Hash, Header, Height};

use crate::file::{File, Reading, Unopened, Writing};
use crate::journal::Journal;
use crate::rows::{Fault, Table};
use crate::{Anchor, SavedHeight, StorageError};

/// Height and hash → header.
const HEADERS: Table = Table::new("headers");
/// Height and hash → body.
const BODIES: Table = Table::new("bodies");
/// Hash → height.
const HEIGHTS: Table = Table::new("heights");
/// Height → the finality proof of that block. A block that was accepted along with a descendant has none.
const PROOFS: Table = Table::new("proofs");

/// How many more blocks a write may prune than it accepts. Votes wait for these writes.
const PRUNED_PER_WRITE: u64 = 32;

fn height_key(height: Height) -> [u8; 8] {
    height.0.to_be_bytes()
}

fn block_key(height: Height, hash: Hash) -> Vec<u8> {
    [&height_key(height)[..], &hash.0].concat()
}

/// One change to the block log.
#[derive(Clone, Debug, Encode, Decode)]
pub enum LogWrite {
    /// Keep a valid block, unless it is there already or is no higher than the accepted chain.
    #[codec(index = 0)]
    Save(Block),
    /// Add saved blocks to the accepted chain, and drop their rivals.
    #[codec(index = 1)]
    Accept {
        /// The blocks, oldest first, starting from the child of the last accepted block.
        blocks: Vec<Hash>,
        /// The proof of the last of them.
        proof: Box<FinalityProof>,
    },
}

/// The writer of the block log.
pub struct BlockLog {
    reader: LogReader,
    journal: Journal,
    /// The last accepted block.
    tip: (Height, Hash),
    /// How many blocks to keep, and the state that a restart would execute blocks from.
    pruning: Option<(u64, SavedHeight)>,
}

impl BlockLog {
    pub(crate) fn open(file: Unopened, genesis: &Header) -> Result<Self, StorageError> {
        let block = Block { header: genesis.clone(), body: Body::default() };
        let file = file.open(&[HEADERS, BODIES, HEIGHTS, PROOFS], |writing| save(writing, &block))?;
        let mut tip = (genesis.number, genesis.hash());
        let journal = Journal::recover(file.clone(), |writing, entries: Vec<Vec<LogWrite>>| {
            if let Some(proof) = writing.rows(PROOFS)?.last_up_to::<FinalityProof>(&height_key(Height(u64::MAX)))? {
                tip = (proof.header.number, proof.header.hash());
            }
            entries.iter().flatten().try_for_each(|write| match write {
                // Closing the file, or compacting it, makes the entries' changes durable without a checkpoint.
                LogWrite::Accept { proof, .. } if proof.header.number <= tip.0 => Ok(()),
                write => apply(writing, &mut tip, write),
            })
        })?;
        let first = file.read(|reading| reading.rows(HEADERS)?.first_from::<Header>(&height_key(Height(1))))?;
        let oldest = first.map(|header| header.number.0).filter(|height| *height > 1).unwrap_or(0);
        let reader = LogReader { file, oldest: Arc::new(oldest.into()) };
        Ok(Self { reader, journal, tip, pruning: None })
    }

    /// Drops all but the last `blocks` blocks, now and as more come. Genesis stays, and so do the block of the saved
    /// state and those above it.
    pub fn keep_only(&mut self, blocks: u64, state: SavedHeight) -> Result<(), StorageError> {
        self.pruning = Some((blocks.max(1), state));
        while let Some(oldest) = self.next_oldest(self.height(), 1024) {
            self.journal.checkpoint(|writing| self.reader.prune_below(writing, oldest))?;
        }
        Ok(())
    }

    /// The height to prune up to once the chain has reached `tip`, dropping no more than `limit` blocks.
    fn next_oldest(&self, tip: Height, limit: u64) -> Option<Height> {
        let ((keep, state), oldest) = (self.pruning.as_ref()?, self.reader.oldest());
        Some(tip.next().minus(*keep).min(state.get()).min(oldest.plus(limit)))
            .filter(|next| *next > oldest.max(Height(1)))
    }

    /// Makes `anchor` the only block besides genesis.
    pub(crate) fn restart_from(&mut self, anchor: &Anchor) -> Result<(), StorageError> {
        let header = &anchor.proof.header;
        self.reader.oldest.store(if header.number > Height(1) { header.number.0 } else { 0 }, SeqCst);
        self.journal.checkpoint(|writing| {
            remove_below(writing, Height(u64::MAX))?;
            save(writing, &anchor.block())?;
            writing.rows(PROOFS)?.put(&height_key(header.number), &anchor.proof)
        })?;
        self.tip = (header.number, header.hash());
        Ok(())
    }

    /// Reads the log, from any thread.
    pub fn reader(&self) -> &LogReader {
        &self.reader
    }

    /// The height of the last accepted block.
    pub fn height(&self) -> Height {
        self.tip.0
    }

    /// The saved blocks that are not accepted, lowest first.
    pub fn unaccepted(&self) -> Result<Vec<Block>, StorageError> {
        self.reader.file.read(|reading| {
            let headers = reading.rows(HEADERS)?.values_from(&height_key(self.height().next()))?;
            headers.into_iter().map(|header| with_body(reading, header)).collect()
        })
    }

    /// Makes `writes`, in order, durable as one.
    pub fn write(&mut self, writes: &[LogWrite]) -> Result<(), StorageError> {
        let mut tip = self.tip;
        let accepted = writes.iter().map(|write| match write {
            LogWrite::Save(_) => 0,
            LogWrite::Accept { blocks, .. } => blocks.len() as u64,
        });
        let accepted = accepted.sum();
        let oldest = self.next_oldest(tip.0.plus(accepted), accepted + PRUNED_PER_WRITE);
        let mut work = |writing: &Writing| {
            writes.iter().try_for_each(|write| apply(writing, &mut tip, write))?;
            oldest.map_or(Ok(()), |oldest| self.reader.prune_below(writing, oldest))
        };
        match self.journal.prepare(&writes) {
            // The work comes first, so that a write which it refuses is never replayed.
            Some(append) => self.reader.file.write_unsynced(|writing| work(writing).and_then(|()| append.write())),
            None => self.journal.checkpoint(work),
        }?;
        self.tip = tip;
        Ok(())
    }
}

fn apply(writing: &Writing, tip: &mut (Height, Hash), write: &LogWrite) -> Result<(), Fault> {
    match write {
        LogWrite::Save(block) if block.header.number <= tip.0 => Ok(()),
        LogWrite::Save(block) => save(writing, block),
        LogWrite::Accept { blocks, proof } => accept(writing, tip, blocks, proof),
    }
}

fn save(writing: &Writing, Block { header, body }: &Block) -> Result<(), Fault> {
    let (hash, mut heights) = (header.hash(), writing.rows(HEIGHTS)?);
    if heights.get::<Height>(&hash.0)?.is_none() {
        heights.put(&hash.0, &header.number)?;
        writing.rows(HEADERS)?.put(&block_key(header.number, hash), header)?;
        writing.rows(BODIES)?.put(&block_key(header.number, hash), body)?;
    }
    Ok(())
}

fn accept(writing: &Writing, tip: &mut (Height, Hash), blocks: &[Hash], proof: &FinalityProof) -> Result<(), Fault> {
    let (mut headers, mut bodies, mut heights) =
        (writing.rows(HEADERS)?, writing.rows(BODIES)?, writing.rows(HEIGHTS)?);
    for hash in blocks {
        let height = tip.0.next();
        if headers.require::<Header>(&block_key(height, *hash))?.parent_hash != tip.1 {
            return Err(Fault::Damaged(format!("block {hash} is not a child of the last accepted block, {}", tip.1)));
        }
        let mut rivals = Vec::new();
        for row in headers.range_from::<Header>(&height_key(height))? {
            let (_, header) = row?;
            if header.number != height {
                break;
            }
            rivals.extend(Some(header.hash()).filter(|other| other != hash));
        }
        for rival in rivals {
            headers.remove(&block_key(height, rival))?;
            bodies.remove(&block_key(height, rival))?;
            heights.remove(&rival.0)?;
        }
        *tip = (height, *hash);
    }
    if proof.header.hash() != tip.1 {
        return Err(Fault::Damaged(format!("the proof given for block {} is that of another block", tip.1)));
    }
    writing.rows(PROOFS)?.put(&height_key(tip.0), proof)
}

/// Removes the blocks and proofs between genesis and `end`.
fn remove_below(writing: &Writing, end: Height) -> Result<(), Fault> {
    let (mut headers, mut bodies, mut heights) =
        (writing.rows(HEADERS)?, writing.rows(BODIES)?, writing.rows(HEIGHTS)?);
    while let Some(header) = headers.first_from::<Header>(&height_key(Height(1)))?.filter(|first| first.number < end) {
        let hash = header.hash();
        headers.remove(&block_key(header.number, hash))?;
        bodies.remove(&block_key(header.number, hash))?;
        heights.remove(&hash.0)?;
    }
    writing.rows(PROOFS)?.remove_range(&height_key(Height(1)), &height_key(end.minus(1)))
}

fn with_body(reading: &Reading, header: Header) -> Result<Block, Fault> {
    Ok(Block { body: reading.rows(BODIES)?.require(&block_key(header.number, header.hash()))?, header })
}

/// Reads what the block log has made durable. Cheap to clone, and it never waits for the writer.
#[derive(Clone)]
pub struct LogReader {
    pub(crate) file: Arc<File>,
    oldest: Arc<AtomicU64>,
}

impl LogReader {
    /// The lowest height from which every accepted block is here. Genesis always is.
    ///
    /// It rises before the blocks go, so whoever misses a block and then asks this can tell pruning from damage.
    pub fn oldest(&self) -> Height {
        Height(self.oldest.load(SeqCst))
    }

    fn prune_below(&self, writing: &Writing, oldest: Height) -> Result<(), Fault> {
        self.oldest.store(oldest.0, SeqCst);
        remove_below(writing, oldest)
    }

    /// The proof of the last accepted block. None at genesis.
    pub fn last_proof(&self) -> Result<Option<FinalityProof>, StorageError> {
        self.last_proof_in(Height(0)..=Height(u64::MAX))
    }

    /// The header at `height`, which the caller knows the accepted chain to have reached.
    pub fn accepted_header(&self, height: Height) -> Result<Header, StorageError> {
        self.file.read(|reading| {
            let (headers, key) = (reading.rows(HEADERS)?, height_key(height));
            let header = headers.first_from::<Header>(&key)?.filter(|header| header.number == height);
            header.ok_or_else(|| headers.damaged(&key, "is missing"))
        })
    }

    /// The block at `height`, which the caller knows the accepted chain to have reached.
    pub fn accepted_block(&self, height: Height) -> Result<Block, StorageError> {
        let header = self.accepted_header(height)?;
        self.file.read(|reading| with_body(reading, header))
    }

    fn by_hash<V: Decode>(&self, table: Table, hash: Hash) -> Result<Option<V>, StorageError> {
        self.file.read(|reading| {
            let height = reading.rows(HEIGHTS)?.get(&hash.0)?;
            height.map(|height| reading.rows(table)?.require(&block_key(height, hash))).transpose()
        })
    }
}

impl ChainLog for LogReader {
    type Error = StorageError;

    fn header(&self, hash: Hash) -> Result<Option<Header>, StorageError> {
        self.by_hash(HEADERS, hash)
    }

    fn body(&self, hash: Hash) -> Result<Option<Body>, StorageError> {
        self.by_hash(BODIES, hash)
    }

    fn last_proof_in(&self, heights: RangeInclusive<Height>) -> Result<Option<FinalityProof>, StorageError> {
        let last = self.file.read(|reading| reading.rows(PROOFS)?.last_up_to(&height_key(*heights.end())))?;
        Ok(last.filter(|proof: &FinalityProof| heights.contains(&proof.header.number)))
    }

    fn first_proof_from(&self, height: Height) -> Result<Option<FinalityProof>, StorageError> {
        let first = self.file.read(|reading| reading.rows(PROOFS)?.first_from(&height_key(height)))?;
        // Without the blocks in between, a later proof is of no use to whoever asks.
        Ok(first.filter(|_| height >= self.oldest()))
    }
}
