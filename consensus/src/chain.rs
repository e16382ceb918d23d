//! The fixed facts of one chain, and what its signatures cover.

use std::sync::Arc;

use parity_scale_codec::Encode;
use runoff_primitives::{Hash, Header, Round, Slot, ValidatorIndex, sha256};

use crate::crypto::{Coin, Signer, Verifier};
use crate::{Committee, Lane, Params};

/// Counts the validator sets of a chain, of which there is only one so far.
const EPOCH: u64 = 0;

/// What a signature is for, so that none can stand in for another.
#[derive(Clone, Copy)]
pub(crate) enum Purpose {
    Vote,
    Seal,
    Coin,
    Peer,
}

impl Purpose {
    /// The bytes that are signed for `payload` on the chain `genesis`.
    pub(crate) fn message(self, genesis: Hash, payload: &impl Encode) -> Vec<u8> {
        let tag: &[u8; 11] = match self {
            Self::Vote => b"runoff/vote",
            Self::Seal => b"runoff/seal",
            Self::Coin => b"runoff/coin",
            Self::Peer => b"runoff/peer",
        };
        (tag, genesis, EPOCH, payload).encode()
    }
}

/// One chain: its genesis, its parameters and its validators.
pub struct Chain {
    genesis: Header,
    genesis_hash: Hash,
    params: Params,
    committee: Committee,
    verifier: Arc<dyn Verifier>,
}

impl Chain {
    /// The chain that starts at `genesis`, whose validators `verifier` knows.
    pub fn new(genesis: Header, params: Params, committee: Committee, verifier: Arc<dyn Verifier>) -> Arc<Self> {
        Arc::new(Self { genesis_hash: genesis.hash(), genesis, params, committee, verifier })
    }

    /// The first header.
    pub fn genesis(&self) -> &Header {
        &self.genesis
    }

    /// The hash of the first header, which every signature covers.
    pub fn genesis_hash(&self) -> Hash {
        self.genesis_hash
    }

    /// The consensus parameters.
    pub fn params(&self) -> &Params {
        &self.params
    }

    /// The thresholds.
    pub fn committee(&self) -> Committee {
        self.committee
    }

    pub(crate) fn verifier(&self) -> &dyn Verifier {
        &*self.verifier
    }

    /// The size of the largest message that an honest node sends on `lane`.
    pub fn max_message_bytes(&self, lane: Lane) -> usize {
        match lane {
            Lane::Votes => 1 << 20,
            Lane::Blocks => self.params.max_block_bytes as usize + (2 << 20),
        }
    }

    /// The place of `validator` among the leaders of `slot`, if it is one: 0 for the first.
    pub fn leader_rank(&self, slot: Slot, validator: ValidatorIndex) -> Option<usize> {
        let rank = || self.committee.turns_between(self.committee.in_turn(slot.0), validator);
        self.committee.contains(validator).then(rank).filter(|rank| *rank < usize::from(self.params.leaders_per_slot))
    }

    /// `header` with `signer`'s seal.
    pub fn seal(&self, header: Header, signer: &dyn Signer) -> Header {
        let signature = signer.sign(&Purpose::Seal.message(self.genesis_hash, &header.hash()));
        header.sealed(&signature.0)
    }

    /// What the coin of `round` is a signature on.
    pub fn coin_message(&self, round: Round) -> Vec<u8> {
        Purpose::Coin.message(self.genesis_hash, &round.0)
    }

    /// The validator that `coin` elects: its SHA-256, as a big-endian number, mod N.
    pub fn elected_by(&self, coin: &Coin) -> ValidatorIndex {
        let size = self.committee.size() as u64;
        self.committee.in_turn(sha256(&[&coin.0]).0.iter().fold(0, |rest, byte| (rest * 256 + u64::from(*byte)) % size))
    }

    /// How long to wait for something that is probably on its way. Also the length of a tick.
    pub(crate) fn patience_ms(&self) -> u64 {
        (self.params.slot_ms / 2).clamp(25, 250)
    }

    /// How long to wait for an answer before asking someone else.
    pub(crate) fn retry_ms(&self) -> u64 {
        self.params.slot_ms.saturating_mul(3).clamp(200, 1000)
    }
}
