//! A chain of four validators with real keys, and things signed on it.

use std::sync::Arc;

use runoff_primitives::{Body, Digest, Hash, Header, Round, Slot, ValidatorIndex};

use crate::crypto::{PublicKeys, Signer};
use crate::wire::{Ballot, Basis, Opening, Vote};
use crate::{BitSet, Chain, Committee, Params};

pub(super) struct Kit {
    pub(super) chain: Arc<Chain>,
    pub(super) keys: PublicKeys,
    pub(super) signers: Vec<Arc<dyn Signer>>,
}

impl Kit {
    /// Kits of different `name`s have the same keys on different chains.
    pub(super) fn new(name: u8) -> Self {
        let committee = Committee::new(4).unwrap();
        let (keys, secrets) = PublicKeys::deal(committee, b"kit");
        let genesis = Header::genesis(Hash([name; 32]), Hash::default());
        let chain = Chain::new(genesis, Params::default(), committee, Arc::new(keys.clone()));
        Self { chain, signers: secrets.iter().map(|secret| keys.signer(secret).unwrap()).collect(), keys }
    }

    /// An empty block by the leader of `slot`. Different `tag`s give different blocks.
    pub(super) fn child(&self, parent: &Header, slot: u64, tag: u8) -> Header {
        let leader = self.chain.committee().in_turn(slot);
        let header = Header {
            parent_hash: parent.hash(),
            number: parent.number.next(),
            state_root: Hash([tag; 32]),
            extrinsics_root: Body::default().root(),
            digest: Digest { logs: vec![self.chain.params().claim(Slot(slot), leader).into()] },
        };
        self.chain.seal(header, &*self.signers[leader.get()])
    }

    /// An opening vote that is for `block` and certifies it.
    pub(super) fn ballot(voter: u16, round: u64, block: &Header) -> Ballot {
        let (voters, certifies) = (BitSet::from_iter(0..3), Some(block.hash()));
        let opening = Opening { voters, digest: Hash([9; 32]), certifies, stalled: false, coin: None };
        Ballot {
            voter: ValidatorIndex(voter),
            round: Round(round),
            block: block.hash(),
            basis: Basis::Opening(opening),
        }
    }

    pub(super) fn sign(&self, ballot: Ballot) -> Vote {
        let signer = &*self.signers[ballot.voter.get() % 4];
        ballot.sign(self.chain.genesis_hash(), signer)
    }

    pub(super) fn vote(&self, voter: u16, round: u64, block: &Header) -> Vote {
        self.sign(Self::ballot(voter, round, block))
    }

    pub(super) fn extension(&self, opening: &Vote, block: &Header) -> Vote {
        let basis = Basis::Extension(opening.ballot.hash(self.chain.genesis_hash()));
        self.sign(Ballot { block: block.hash(), basis, ..opening.ballot })
    }
}
