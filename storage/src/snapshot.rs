//! What a fast sync has downloaded so far.
//!
//! Nothing in the file is trusted or synced: its reader checks each record again, and what is lost is fetched again.

use std::fs::{self, File};
use std::io::{self, BufReader, Read, Write};
use std::path::{Path, PathBuf};

use parity_scale_codec::{Decode, DecodeAll, Encode};
use runoff_consensus::FinalityProof;
use runoff_primitives::{Block, Body};
use runoff_state::Piece;

use crate::StorageError;
use crate::disk::failed;

/// The block that a snapshot is of, which is the first that a node has after a fast sync.
#[derive(Clone, Debug, PartialEq, Eq, Encode, Decode)]
pub struct Anchor {
    /// Its header, and the proof that it is accepted.
    pub proof: FinalityProof,
    /// Its transactions.
    pub body: Body,
}

impl Anchor {
    /// The header and the transactions.
    pub fn block(&self) -> Block {
        Block { header: self.proof.header.clone(), body: self.body.clone() }
    }
}

/// One step of a download. A later format takes new indices, and a record that is not understood ends the file.
#[derive(Clone, Debug, PartialEq, Eq, Encode, Decode)]
pub enum SnapshotRecord {
    /// The state of this block is wanted from here on.
    #[codec(index = 1)]
    Target(Box<Anchor>),
    /// A piece came.
    #[codec(index = 2)]
    Piece(Piece),
}

/// The file of an unfinished download. Its directory must be locked.
pub struct SnapshotFile {
    path: PathBuf,
    file: File,
}

impl SnapshotFile {
    /// The file's name in the data directory.
    pub const NAME: &str = "snapshot.part";

    /// Shows each record to `take`, and cuts the file off at the first that is torn or that `take` refuses.
    pub fn open(directory: &Path, mut take: impl FnMut(SnapshotRecord) -> bool) -> Result<Self, StorageError> {
        let path = directory.join(Self::NAME);
        let file = File::options().read(true).append(true).create(true).open(&path).map_err(failed(&path))?;
        let (mut reader, mut good_bytes) = (BufReader::new(&file), 0);
        while let Ok(Some(bytes)) = read_frame(&mut reader)
            && SnapshotRecord::decode_all(&mut &bytes[..]).is_ok_and(&mut take)
        {
            good_bytes += (FRAME_OVERHEAD + bytes.len()) as u64;
        }
        file.set_len(good_bytes).map_err(failed(&path))?;
        Ok(Self { path, file })
    }

    /// Adds a record.
    pub fn append(&mut self, record: &SnapshotRecord) -> Result<(), StorageError> {
        write_frame(&mut self.file, &record.encode()).map_err(failed(&self.path))
    }

    /// Forgets every record.
    pub fn clear(&mut self) -> Result<(), StorageError> {
        self.file.set_len(0).map_err(failed(&self.path))
    }

    /// Deletes the file in `directory`, if there is one.
    pub fn discard(directory: &Path) -> Result<(), StorageError> {
        let path = directory.join(Self::NAME);
        match fs::remove_file(&path) {
            Err(error) if error.kind() != io::ErrorKind::NotFound => Err(failed(&path)(error)),
            _ => Ok(()),
        }
    }
}

const FRAME_OVERHEAD: usize = 8;
/// Above the largest block with its proof, and the largest piece.
const MAX_FRAME_BYTES: u32 = 32 << 20;

/// Writes `bytes` after their length and their CRC-32, each a little-endian `u32`.
pub fn write_frame(output: &mut impl Write, bytes: &[u8]) -> io::Result<()> {
    let length = u32::try_from(bytes.len()).map_err(io::Error::other)?;
    output.write_all(&(length, crc32fast::hash(bytes)).encode())?;
    output.write_all(bytes)
}

/// Reads what [`write_frame`] wrote. None at the end of the input.
pub fn read_frame(input: &mut impl io::BufRead) -> io::Result<Option<Vec<u8>>> {
    if input.fill_buf()?.is_empty() {
        return Ok(None);
    }
    let mut take = |length: u32| {
        let mut bytes = Vec::new();
        input.by_ref().take(length.into()).read_to_end(&mut bytes)?;
        if bytes.len() == length as usize { Ok(bytes) } else { Err(io::Error::other("it is cut short")) }
    };
    let (length, checksum) = <(u32, u32)>::decode(&mut &take(FRAME_OVERHEAD as u32)?[..]).map_err(io::Error::other)?;
    let bytes = take(length.min(MAX_FRAME_BYTES))?;
    if crc32fast::hash(&bytes) == checksum { Ok(Some(bytes)) } else { Err(io::Error::other("it fails its checksum")) }
}
