//! The bytes of every structure that is signed or hashed. A change to any of them splits a running chain.

use std::collections::BTreeMap;
use std::fs;
use std::sync::Arc;

use parity_scale_codec::{DecodeAll, Encode};
use runoff_ceremony::{Ceremony, Identity, PublicFile};
use runoff_chain_spec::{BlockProof, Consensus};
use runoff_consensus::crypto::{PublicKeys, Signer, Verifier};
use runoff_consensus::wire::{Ballot, Basis, Bloom, Delivery, Message, Opening, SentVote, Status, links_digest};
use runoff_consensus::{BitSet, Chain, Checker, Committee, FinalityProof, Offence, Params, Rejection, Spread};
use runoff_primitives::{
    Block, Body, Digest, Era, Extrinsic, Hash, Header, Height, Pair, PeerId, Round, Scheme, SigningContext, Slot,
    Terms, Transaction, hex, sha256,
};
use runoff_state::{Proof, State};

use super::fixture;
use crate::harness::read_json;

const FILE: &str = "golden.json";

#[derive(Default)]
struct Golden(BTreeMap<&'static str, String>);

impl Golden {
    fn pin(&mut self, name: &'static str, value: impl Encode) {
        assert!(self.0.insert(name, hex::encode(value.encode())).is_none());
    }

    /// Signatures are deterministic, so pinning a signed thing pins the bytes that were signed too.
    fn now() -> Self {
        let mut golden = Self::default();
        let (keys, secrets) = PublicKeys::deal(Committee::new(4).unwrap(), b"golden");
        let signers = Vec::from_iter(secrets.iter().map(|secrets| keys.signer(secrets).unwrap()));
        let params = Params {
            slot_ms: 100,
            leaders_per_slot: 2,
            max_idle_ms: 5000,
            max_unaccepted: 64,
            max_block_bytes: 1 << 20,
            spread: Spread::Gossip,
        };
        let consensus_hash = Consensus { params: params.clone(), keys: keys.clone() }.hash();
        let genesis = Header::genesis(golden.state(), consensus_hash);
        golden.pin("genesis header and hash", (&genesis, genesis.hash()));
        let chain = Chain::new(genesis, params, keys.committee(), Arc::new(keys.clone()));
        let headers = golden.blocks(&chain, &*signers[1]);
        golden.votes(&chain, &signers, headers);
        golden.coin(&chain, &keys, &signers);
        golden.credential(&chain, &*signers[2]);
        golden.ceremony();
        golden
    }

    fn state(&mut self) -> Hash {
        let keys = [&b"a"[..], b"ab", b"b", b"\xff\x00"];
        let state = State::empty().apply(&keys.map(|key| (key.to_vec(), Some(key.repeat(3)))).into()).unwrap();
        self.pin("state roots: empty, and of four keys", [State::empty().root(), state.root()]);
        self.pin("state proof of a value", state.prove(b"ab").unwrap());
        self.pin("state proof of an absence", state.prove(b"c").unwrap());
        state.root()
    }

    /// Gives two rivals for one slot.
    fn blocks(&mut self, chain: &Chain, leader: &dyn Signer) -> [Header; 2] {
        let (genesis_hash, birth_hash) = (chain.genesis_hash(), Hash([7; 32]));
        let context = SigningContext { spec_version: 3, transaction_version: 2, genesis_hash, birth_hash };
        let terms = Terms { era: Era::decode_all(&mut &[0xa5, 0x02][..]).unwrap(), tip: 1000, ..Terms::immortal(300) };
        let sign = |scheme, call: &[u8]| {
            Transaction::sign(&Pair::from_uri(scheme, "//Alice").unwrap(), call, terms, &context).to_extrinsic()
        };
        let (short, long) = (sign(Scheme::Ed25519, &[2, 3, 4]), sign(Scheme::Ecdsa, &[5; 300]));
        self.pin("transaction and hash", (&short, short.hash()));
        self.pin("hash of a transaction whose payload is hashed", long.hash());
        let body = Body::from(vec![short, long, Extrinsic::from_content(&[4, 0, 0])]);
        self.pin("extrinsics roots: empty, and of three", [Body::default().root(), body.root()]);
        let headers = [body.root(), Body::default().root()].map(|extrinsics_root| {
            let digest = Digest { logs: vec![chain.params().claim(Slot(1001), leader.index()).into()] };
            let (parent_hash, number, state_root) = (genesis_hash, Height(1), Hash([8; 32]));
            chain.seal(Header { parent_hash, number, state_root, extrinsics_root, digest }, leader)
        });
        self.pin("sealed header and hash", (&headers[0], headers[0].hash()));
        self.pin("message with a block", Message::Block(Block { header: headers[0].clone(), body }).to_bytes());
        self.pin("double block", Offence::DoubleBlock(headers.clone().into()));
        headers
    }

    fn votes(&mut self, chain: &Chain, signers: &[Arc<dyn Signer>], [header, rival]: [Header; 2]) {
        let (genesis, links) = (chain.genesis_hash(), [1, 2, 3].map(|byte| Hash([byte; 32])));
        let vote = |voter: usize, block, basis| {
            Ballot { voter: signers[voter].index(), round: Round(7), block, basis }.sign(genesis, &*signers[voter])
        };
        let opening = |voter, block| {
            let (voters, digest) = (BitSet::from_iter([0, 1, 3]), links_digest(&links));
            let opening = Opening { voters, digest, certifies: Some(block), stalled: true, coin: None };
            vote(voter, block, Basis::Opening(opening))
        };
        let first = opening(0, header.hash());
        let extension = vote(0, Hash([9; 32]), Basis::Extension(first.ballot.hash(genesis)));
        self.pin("opening vote and hash", (&first, first.ballot.hash(genesis)));
        self.pin("extension and hash", (&extension, extension.ballot.hash(genesis)));
        let votes = vec![SentVote { vote: first.clone(), filter: Some(Bloom::of(&links)) }];
        self.pin("message with a vote and its filter", Message::Votes { delivery: Delivery::Fresh, votes }.to_bytes());
        let votes = [first, opening(0, rival.hash())].into();
        self.pin("double vote", Offence::DoubleVote { votes, branches: Default::default() });
        let votes = (0..3).map(|voter| opening(voter, header.hash())).collect();
        let proof = FinalityProof { header, descendants: vec![], votes };
        assert_eq!(proof.verify(chain), Ok(()));
        self.pin("finality proof", BlockProof::V1(Some(proof)));
    }

    fn coin(&mut self, chain: &Chain, keys: &PublicKeys, signers: &[Arc<dyn Signer>]) {
        let message = chain.coin_message(Round(10));
        let shares = Vec::from_iter(signers[..2].iter().map(|signer| (signer.index(), signer.share(&message))));
        let coin = keys.combine(&shares).unwrap();
        self.pin("coin shares", &shares);
        self.pin("coin and whom it elects", (&coin, chain.elected_by(&coin)));
    }

    /// No public function makes one, so this one is made by the documented rule and shown to the checker.
    fn credential(&mut self, chain: &Arc<Chain>, signer: &dyn Signer) {
        let peer = PeerId([6; 32]);
        let signature = signer.sign(&(b"runoff/peer", chain.genesis_hash(), 0u64, peer).encode());
        let (validator, voters, next_voters) =
            (Some((signer.index(), signature)), BitSet::default(), BitSet::default());
        let status = Message::Status(Status { validator, accepted: Height(5), quorum: Round(7), voters, next_voters });
        assert!(Checker::new(chain).check(peer, &status.to_bytes()).is_ok());
        self.pin("status with a validator's credential", status.to_bytes());
    }

    fn ceremony(&mut self) {
        let identities = [1, 2].map(|seed| Identity::new(&[seed; 32]));
        let cards = identities.iter().zip(["a", "b"]).map(|(identity, name)| identity.card("golden", name, None));
        let cards = cards.collect::<Result<Vec<_>, _>>().unwrap();
        let digest = |json: String| {
            let mut value: serde_json::Value = serde_json::from_str(&json).unwrap();
            value.sort_all_objects();
            sha256(&[value.to_string().as_bytes()])
        };
        self.pin("digest of a ceremony's card", digest(cards[0].to_json()));
        let ceremony = Ceremony::new(Hash([3; 32]), cards).unwrap();
        self.pin("ceremony id", ceremony.id());
        self.pin("digest of a ceremony's dealing", digest(ceremony.deal(&identities[0]).unwrap().to_json()));
    }
}

fn pinned(name: &str) -> Vec<u8> {
    hex::decode(read_json(&fixture(FILE))[name].as_str().unwrap()).unwrap()
}

#[test]
fn everything_signed_or_hashed_has_the_bytes_that_it_had() {
    let (now, pinned) = (Golden::now().0, read_json(&fixture(FILE)));
    assert_eq!(now.len(), pinned.as_object().unwrap().len());
    for (name, bytes) in now {
        assert_eq!(pinned[name], bytes, "{name}");
    }
}

#[test]
fn proofs_and_messages_of_a_newer_version_are_refused() {
    let in_version = |version, bytes: &[u8]| [&[version], &bytes[1..]].concat();
    let message = Vec::<u8>::decode_all(&mut &pinned("message with a block")[..]).unwrap();
    assert!(Message::from_bytes(&message).is_ok());
    assert!(matches!(Message::from_bytes(&in_version(2, &message)), Err(Rejection::Version(2))));
    for (version, is_read) in [(1, true), (2, false)] {
        let [finality, state] =
            ["finality proof", "state proof of a value"].map(|name| in_version(version, &pinned(name)));
        assert_eq!(BlockProof::decode_all(&mut &finality[..]).is_ok(), is_read);
        assert_eq!(Proof::decode_all(&mut &state[..]).is_ok(), is_read);
    }
}

#[test]
#[ignore = "it rewrites the fixtures"]
fn regenerate() {
    fs::write(fixture(FILE), format!("{:#}\n", serde_json::json!(Golden::now().0))).unwrap();
}
