//! Proofs, and the pieces of snapshots.

use parity_scale_codec::Encode;
use runoff_state::State;

use crate::canonical;
use crate::chain::FIXTURE;

fn state() -> &'static State {
    FIXTURE.genesis.at().state
}

/// A finality proof, as a client gets it.
pub mod finality {
    use runoff_chain_spec::BlockProof;

    use super::*;

    /// One with a descendant.
    pub fn seeds() -> Vec<Vec<u8>> {
        vec![BlockProof::V1(Some(FIXTURE.finality_proof())).encode()]
    }

    /// One that holds has a quorum of different validators.
    pub fn run(bytes: &[u8]) -> bool {
        let Some(BlockProof::V1(Some(proof))) = canonical(bytes) else { return false };
        let holds = proof.verify(&FIXTURE.credulous).is_ok();
        let voters = std::collections::BTreeSet::from_iter(proof.votes.iter().map(|vote| vote.ballot.voter.get()));
        assert!(!holds || voters.range(..4).count() >= FIXTURE.keys.committee().quorum());
        holds
    }
}

/// A proof of an offence.
pub mod offence {
    use runoff_consensus::Offence;

    use super::*;

    /// One of each kind.
    pub fn seeds() -> Vec<Vec<u8>> {
        FIXTURE.offences().iter().map(Encode::encode).collect()
    }

    /// Nobody is convicted without two different signed messages.
    pub fn run(bytes: &[u8]) -> bool {
        let Some(offence) = canonical::<Offence>(bytes) else { return false };
        let signed = std::cell::RefCell::new(std::collections::BTreeSet::new());
        let verdict = offence.verify_with(FIXTURE.credulous.genesis_hash(), |_, message, signature| {
            signed.borrow_mut().insert((message.to_vec(), signature.0));
            true
        });
        assert!(verdict.is_err() || signed.borrow().len() == 2);
        verdict.is_ok()
    }
}

/// A key, and a proof of its value.
pub mod storage {
    use runoff_state::Proof;

    use super::*;

    /// Of present keys and of absent ones.
    pub fn seeds() -> Vec<Vec<u8>> {
        let keys = state().keys(&[], None, usize::MAX).unwrap().into_iter().step_by(4).chain([vec![], vec![7; 40]]);
        keys.map(|key| (&key, state().prove(&key).unwrap()).encode()).collect()
    }

    /// One that holds gives the true value.
    pub fn run(bytes: &[u8]) -> bool {
        let Some((key, proof)) = canonical::<(Vec<u8>, Proof)>(bytes) else { return false };
        let Ok(value) = proof.verify(state().root(), &key) else { return false };
        assert_eq!(value, state().get(&key).unwrap().as_deref());
        true
    }
}

/// A record of a snapshot, alone or in the frame that files put around it.
pub mod snapshot {
    use runoff_state::{Assembly, Changes};
    use runoff_storage::{Anchor, SnapshotRecord, read_frame, write_frame};

    use super::*;

    /// A target, and pieces of several sizes.
    pub fn seeds() -> Vec<Vec<u8>> {
        let short_keys = Changes::from([&b""[..], b"a", b"ab", b"b"].map(|key| (key.to_vec(), Some(vec![1]))));
        let short_keys = State::empty().apply(&short_keys).unwrap();
        let pieces = [state().piece(&[]), state().piece(&[true]), short_keys.piece(&[])];
        let anchor = Anchor { proof: FIXTURE.finality_proof(), body: FIXTURE.block(5).body };
        let records = pieces.map(|piece| SnapshotRecord::Piece(piece.unwrap().unwrap()));
        let mut seeds = Vec::from_iter(records.iter().map(Encode::encode));
        seeds.push(SnapshotRecord::Target(Box::new(anchor)).encode());
        let mut framed = Vec::new();
        write_frame(&mut framed, &seeds[2]).unwrap();
        seeds.into_iter().chain([framed]).collect()
    }

    /// A piece that opens is the very tree that its keys and values make.
    pub fn run(bytes: &[u8]) -> bool {
        let framed = read_frame(&mut &*bytes).ok().flatten();
        let piece = match canonical(framed.as_deref().unwrap_or(bytes)) {
            Some(SnapshotRecord::Piece(piece)) => piece,
            Some(SnapshotRecord::Target(anchor)) => return anchor.proof.verify(&FIXTURE.credulous).is_ok(),
            None => return false,
        };
        let (Some(root), mut assembly) = (piece.hash(), Assembly::default()) else { return false };
        assembly.add(&assembly.missing(root)[0], &piece).unwrap();
        if let Some(assembled) = assembly.finish(root) {
            let entries = assembled.entries_from(&[]).unwrap().map(Result::unwrap);
            let changes = entries.map(|entry| (entry.key().to_vec(), Some(entry.value().to_vec()))).collect();
            assert_eq!(State::empty().apply(&changes).unwrap().root(), root);
        }
        true
    }
}
