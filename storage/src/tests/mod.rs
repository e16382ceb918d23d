//! A small chain to store, and the scenarios that use it.

mod damage;
mod faults;
mod files;
mod history;
mod log;
mod workload;

use parity_scale_codec::Encode;
use runoff_consensus::FinalityProof;
use runoff_primitives::{Block, Body, Digest, Extrinsic, Hash, Header, sha256};
use runoff_state::{Changes, State};

use crate::{Disk, LogWrite, Storage, StorageError};

/// Rewrites a fifth of 200 keys.
fn changes(step: u64) -> Changes {
    (0..200u64)
        .filter(|key| key % 5 == step % 5)
        .map(|key| (sha256(&[&key.encode()]).encode(), Some([step; 8].encode())))
        .collect()
}

fn genesis() -> (Header, State) {
    let state = State::empty().apply(&changes(0)).unwrap();
    (Header::genesis(state.root(), Hash::default()), state)
}

/// With no cache, so that every read of the state reaches the file.
fn open(disk: Disk) -> Result<Storage, StorageError> {
    let (header, state) = genesis();
    Storage::open(disk, &header, &state, 0)
}

fn child(parent: &Header, state_root: Hash, tag: u8) -> Block {
    let body = Body::from(vec![Extrinsic::from_content(&[tag; 300])]);
    let (parent_hash, number) = (parent.hash(), parent.number.next());
    Block {
        header: Header { parent_hash, number, state_root, extrinsics_root: body.root(), digest: Digest::default() },
        body,
    }
}

/// The log stores proofs and does not judge them, so these have no votes.
fn accept(blocks: &[&Block]) -> LogWrite {
    let proof = FinalityProof { header: blocks.last().unwrap().header.clone(), descendants: vec![], votes: vec![] };
    LogWrite::Accept { blocks: blocks.iter().map(|block| block.header.hash()).collect(), proof: proof.into() }
}

fn contents(state: &State) -> Result<Changes, StorageError> {
    let entries = state.entries_from(&[])?;
    Ok(entries.map(|entry| entry.map(|e| (e.key().to_vec(), Some(e.value().to_vec())))).collect::<Result<_, _>>()?)
}
