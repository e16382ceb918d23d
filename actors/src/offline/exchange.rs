//! Blocks as a file: `RUNOFFBL`, a version byte and the genesis hash, then a frame for each block with its proof.

use std::io::{BufRead, Write};
use std::ops::RangeInclusive;

use parity_scale_codec::{DecodeAll, Encode};
use runoff_consensus::{ChainLog, FinalityProof};
use runoff_primitives::{Block, Hash, Height};
use runoff_storage::{LogWrite, read_frame, write_frame};

use super::{Database, DatabaseError};
use crate::executor::{Replayed, execute_accepted, replay};
use crate::{AcceptedBlock, Limits};

const MAGIC: [u8; 8] = *b"RUNOFFBL";
const VERSION: u8 = 1;
/// Imported blocks are written together once there are this many bytes of them.
const BATCH_BYTES: usize = 8 << 20;
/// Blocks wait in memory for the proof that covers them.
const MAX_UNPROVEN_BYTES: usize = 1 << 30;

/// A block that was accepted along with a descendant has no proof of its own.
type Record = (Block, Option<FinalityProof>);

fn bad(problem: impl Into<String>) -> DatabaseError {
    DatabaseError::BadFile(problem.into())
}

/// Blocks that are proven and executed, on their way to the disk.
struct Import {
    chain: Replayed,
    writes: Vec<LogWrite>,
    unwritten_bytes: usize,
}

impl Database {
    /// Writes the blocks `from` one height `to` another, by default all that are kept, and returns their heights.
    /// It goes on past `to` up to the next block with a proof, without which nobody could import the last ones.
    pub fn export_blocks(
        &self,
        (from, to): (Option<Height>, Option<Height>),
        output: &mut impl Write,
        mut progress: impl FnMut(Height),
    ) -> Result<RangeInclusive<Height>, DatabaseError> {
        let log = self.storage.blocks.reader();
        let (from, to) = (from.unwrap_or(log.oldest()).max(Height(1)), to.unwrap_or(self.storage.blocks.height()));
        self.header(from).and(self.header(to))?;
        let last = log.first_proof_from(to)?.map_or(to, |proof| proof.header.number);
        output.write_all(&(MAGIC, VERSION, self.chain.genesis_hash()).encode())?;
        for height in (from.0..=last.0).map(Height) {
            let record: Record = (log.accepted_block(height)?, log.last_proof_in(height..=height)?);
            write_frame(output, &record.encode())?;
            progress(height);
        }
        Ok(from..=last)
    }

    /// Adds the blocks in `input` that continue the chain, checking each proof and executing each block. After an
    /// error the good blocks before it are kept, so it can be run again.
    pub fn import_blocks(&mut self, input: &mut impl BufRead) -> Result<(), DatabaseError> {
        self.read_start(input)?;
        let chain = replay(&mut self.storage, &self.runtimes, &self.runtime_chain, Limits::default())?;
        let mut import = Import { chain, writes: Vec::new(), unwritten_bytes: 0 };
        match self.read_blocks(input, &mut import) {
            Err(error @ DatabaseError::Storage(_)) => Err(error),
            outcome => self.write(&mut import, true).and(outcome),
        }
    }

    fn read_start(&self, input: &mut impl BufRead) -> Result<(), DatabaseError> {
        let mut start = [0; 41];
        let is_whole = input.read_exact(&mut start).is_ok();
        match <([u8; 8], u8, Hash)>::decode_all(&mut &start[..]).ok().filter(|_| is_whole) {
            Some((MAGIC, VERSION, genesis)) if genesis == self.chain.genesis_hash() => Ok(()),
            Some((MAGIC, VERSION, genesis)) => {
                Err(bad(format!("is of another chain, whose genesis hash is {genesis}")))
            }
            Some((MAGIC, version, _)) => {
                Err(bad(format!("has format version {version}, and this program reads {VERSION}")))
            }
            _ => Err(bad("was not made by `db export-blocks`")),
        }
    }

    fn read_blocks(&mut self, input: &mut impl BufRead, import: &mut Import) -> Result<(), DatabaseError> {
        let (mut unproven, mut unproven_bytes) = (Vec::<Block>::new(), 0);
        loop {
            let tip = import.chain.recent.newest();
            let (height, hash) =
                unproven.last().map_or((tip.header.number, tip.hash), |last| (last.header.number, last.header.hash()));
            let damaged =
                |why: String| bad(format!("is damaged, so the chain now ends at block {}: {why}", tip.header.number));
            let Some(frame) = read_frame(input).map_err(|error| damaged(error.to_string()))? else {
                return if unproven.is_empty() { Ok(()) } else { Err(damaged("its last blocks have no proof".into())) };
            };
            let (block, proof) =
                Record::decode_all(&mut &frame[..]).map_err(|_| damaged("a block cannot be decoded".into()))?;
            let number = block.header.number;
            if number <= tip.header.number {
                continue;
            } else if number > height.next() {
                return Err(bad(format!("goes on at block {number}, but block {} is needed first", height.next())));
            } else if block.header.parent_hash != hash || block.body.root() != block.header.extrinsics_root {
                return Err(damaged(format!("block {number} does not continue the chain")));
            }
            unproven_bytes += frame.len();
            match proof {
                None if unproven_bytes > MAX_UNPROVEN_BYTES => {
                    return Err(damaged("too many blocks have no proof".into()));
                }
                None => unproven.push(block),
                Some(proof) if proof.header != block.header || proof.verify(&self.chain).is_err() => {
                    return Err(damaged(format!("the finality proof of block {number} is false")));
                }
                Some(proof) => {
                    unproven.push(block);
                    self.accept(import, std::mem::take(&mut unproven), proof)?;
                    import.unwritten_bytes += std::mem::take(&mut unproven_bytes);
                    if import.unwritten_bytes >= BATCH_BYTES || import.chain.saves.is_due() {
                        self.write(import, import.chain.saves.is_due())?;
                    }
                }
            }
        }
    }

    /// Takes all of `blocks`, or none.
    fn accept(&self, import: &mut Import, blocks: Vec<Block>, proof: FinalityProof) -> Result<(), DatabaseError> {
        let mut executed = Vec::<AcceptedBlock>::new();
        for block in blocks {
            let parent = executed.last().map_or_else(|| import.chain.recent.newest().clone(), AcceptedBlock::head);
            executed.push(execute_accepted(&self.runtimes, &self.runtime_chain, &parent, block)?);
        }
        import.writes.extend(executed.iter().map(|accepted| LogWrite::Save(accepted.block.clone())));
        let blocks = executed.iter().map(|accepted| accepted.hash).collect();
        import.writes.push(LogWrite::Accept { blocks, proof: proof.into() });
        Ok(executed.iter().try_for_each(|accepted| import.chain.push(&self.runtimes, accepted))?)
    }

    fn write(&mut self, import: &mut Import, with_state: bool) -> Result<(), DatabaseError> {
        self.storage.blocks.write(&std::mem::take(&mut import.writes))?;
        import.unwritten_bytes = 0;
        if with_state { Ok(import.chain.save(&mut self.storage.state)?) } else { Ok(()) }
    }
}
