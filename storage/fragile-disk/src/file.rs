//! One file: what it reads as, what is on the disk, and what is on its way there.

use std::io;
use std::sync::Arc;

use rand::{RngExt, SeedableRng};
use rand_chacha::ChaCha8Rng;

use crate::Operation;

/// What the disk writes whole or not at all.
pub const SECTOR_BYTES: usize = 512;
/// Copies of a file share it in chunks of this size.
const CHUNK_BYTES: usize = 16 * SECTOR_BYTES;

/// Which of the changes that were not synced reach the disk.
#[derive(Clone, Copy, Debug)]
pub enum Survivors {
    /// None.
    None,
    /// All.
    All,
    /// Few, half or nearly all of the sectors, picked by this seed.
    Random(u64),
}

#[derive(Clone)]
pub(crate) enum Change {
    Write(usize, Arc<[u8]>),
    Resize(usize),
    Sync(Survivors),
    Nothing,
}

impl Change {
    pub(crate) fn operation(&self, number: usize, file: usize) -> Operation {
        Operation { number, file, is_sync: matches!(self, Self::Sync(_)) }
    }

    /// What is done of it when it fails.
    pub(crate) fn failed(self, seed: u64) -> Self {
        match self {
            Self::Write(offset, data) => {
                Self::Write(offset, data[..data.len() / 2 / SECTOR_BYTES * SECTOR_BYTES].into())
            }
            Self::Sync(_) => Self::Sync(if seed % 2 == 1 { Survivors::None } else { Survivors::Random(seed) }),
            Self::Resize(_) | Self::Nothing => Self::Nothing,
        }
    }
}

/// The bytes past `length` are zero.
#[derive(Clone, Default)]
struct Image {
    length: usize,
    chunks: Arc<Vec<Arc<Vec<u8>>>>,
}

/// The chunk, the offset in it, and the offsets in the data, for each piece of `length` bytes from `offset`.
fn pieces(offset: usize, length: usize) -> impl Iterator<Item = (usize, usize, std::ops::Range<usize>)> {
    (offset / CHUNK_BYTES..(offset + length).div_ceil(CHUNK_BYTES)).map(move |chunk| {
        let (start, end) = (offset.max(chunk * CHUNK_BYTES), (offset + length).min((chunk + 1) * CHUNK_BYTES));
        (chunk, start % CHUNK_BYTES, start - offset..end - offset)
    })
}

impl Image {
    fn resize(&mut self, length: usize) {
        self.write(length, &vec![0; length.next_multiple_of(CHUNK_BYTES) - length]);
        Arc::make_mut(&mut self.chunks).resize(length.div_ceil(CHUNK_BYTES), Arc::new(vec![0; CHUNK_BYTES]));
        self.length = length;
    }

    /// Drops what is past the end.
    fn write(&mut self, offset: usize, data: &[u8]) {
        let (length, chunks) = (data.len().min(self.length.saturating_sub(offset)), Arc::make_mut(&mut self.chunks));
        for (chunk, start, part) in pieces(offset, length).filter(|(.., part)| !part.is_empty()) {
            Arc::make_mut(&mut chunks[chunk])[start..][..part.len()].copy_from_slice(&data[part]);
        }
    }

    fn read(&self, offset: usize, out: &mut [u8]) {
        for (chunk, start, part) in pieces(offset, out.len()) {
            out[part.clone()].copy_from_slice(&self.chunks[chunk][start..][..part.len()]);
        }
    }
}

#[derive(Clone)]
enum Unsynced {
    /// Whole sectors, from this offset.
    Sectors(usize, Arc<[u8]>),
    Length(usize),
}

#[derive(Clone, Default)]
pub(crate) struct File {
    cached: Image,
    durable: Image,
    unsynced: Vec<Unsynced>,
}

impl File {
    pub(crate) fn len(&self) -> usize {
        self.cached.length
    }

    pub(crate) fn read(&self, offset: usize, out: &mut [u8]) -> io::Result<()> {
        if offset + out.len() > self.len() {
            return Err(io::ErrorKind::UnexpectedEof.into());
        }
        self.cached.read(offset, out);
        Ok(())
    }

    pub(crate) fn bytes(&self) -> Vec<u8> {
        let mut bytes = vec![0; self.len()];
        self.cached.read(0, &mut bytes);
        bytes
    }

    pub(crate) fn apply(&mut self, change: &Change) {
        match change {
            Change::Write(offset, data) if !data.is_empty() => {
                let end = offset + data.len();
                if end > self.len() {
                    self.apply(&Change::Resize(end));
                }
                self.cached.write(*offset, data);
                let first = offset / SECTOR_BYTES * SECTOR_BYTES;
                let mut sectors = vec![0; end.next_multiple_of(SECTOR_BYTES) - first];
                self.cached.read(first, &mut sectors);
                self.unsynced.push(Unsynced::Sectors(first, sectors.into()));
            }
            Change::Resize(length) => {
                self.cached.resize(*length);
                self.unsynced.push(Unsynced::Length(*length));
            }
            Change::Sync(survivors) => {
                self.durable = self.settled(*survivors, true);
                self.unsynced.clear();
            }
            Change::Write(..) | Change::Nothing => {}
        }
    }

    pub(crate) fn after_power_cut(&self, survivors: Survivors) -> Self {
        let image = self.settled(survivors, false);
        Self { cached: image.clone(), durable: image, unsynced: Vec::new() }
    }

    /// File systems keep changes of length in order, so the first that is lost takes the later ones with it.
    fn settled(&self, survivors: Survivors, keeps_lengths: bool) -> Image {
        let (chance, seed) = match survivors {
            Survivors::None => (0.0, 0),
            Survivors::All => (1.0, 0),
            Survivors::Random(seed) => ([0.15, 0.5, 0.95][(seed % 3) as usize], seed),
        };
        let (mut random, mut image, mut lengths_survive) =
            (ChaCha8Rng::seed_from_u64(seed), self.durable.clone(), true);
        for change in &self.unsynced {
            match change {
                Unsynced::Sectors(offset, sectors) if chance == 1.0 => image.write(*offset, sectors),
                Unsynced::Sectors(offset, sectors) => {
                    let sectors = (*offset..).step_by(SECTOR_BYTES).zip(sectors.chunks(SECTOR_BYTES));
                    sectors.filter(|_| random.random_bool(chance)).for_each(|(at, sector)| image.write(at, sector));
                }
                Unsynced::Length(length) => {
                    lengths_survive &= keeps_lengths || random.random_bool(chance);
                    if lengths_survive {
                        image.resize(*length);
                    }
                }
            }
        }
        image
    }
}
