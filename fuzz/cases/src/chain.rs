//! The chain that inputs are judged on: the standard runtime, and four validators.

use std::cell::RefCell;
use std::sync::{Arc, LazyLock};

use parity_scale_codec::Encode;
use runoff_consensus::crypto::{Coin, CoinShare, PublicKeys, Signature, Signer, Verifier};
use runoff_consensus::wire::{Ballot, Basis, Opening, Vote};
use runoff_consensus::{BitSet, Chain, Committee, FinalityProof, Offence, Params};
use runoff_metadata::Metadata;
use runoff_primitives::{Block, Body, Digest, Hash, Header, Round, Slot, ValidatorIndex, hex};
use runoff_runtime::Runtime;
use runoff_testing::{ALICE, BOB, CHARLIE, TestChain};
use serde_json::json;

pub(crate) static FIXTURE: LazyLock<Fixture> = LazyLock::new(Fixture::new);

thread_local! {
    static LAST_PANIC: RefCell<Option<String>> = const { RefCell::new(None) };
}

/// Runs `work`, and fails if a pallet panicked in it. A runtime catches that, so the fuzzer would not notice.
pub(crate) fn without_caught_panics<T>(work: impl FnOnce() -> T) -> T {
    LAST_PANIC.set(None);
    let outcome = work();
    assert_eq!(LAST_PANIC.take(), None, "a pallet panicked");
    outcome
}

/// Takes half of all signatures for good, so that a fuzzer reaches the checks behind them.
struct Credulous;

impl Verifier for Credulous {
    fn verify(&self, _: ValidatorIndex, _: &[u8], signature: &Signature) -> bool {
        // The last byte of a real one is small.
        signature.0[63] < 128
    }

    fn verify_share(&self, _: ValidatorIndex, _: &[u8], share: &CoinShare) -> bool {
        share.0[0] >= 128
    }

    fn verify_coin(&self, _: &[u8], coin: &Coin) -> bool {
        coin.0[0] >= 128
    }

    fn combine(&self, _: &[(ValidatorIndex, CoinShare)]) -> Option<Coin> {
        None
    }
}

pub(crate) struct Fixture {
    pub(crate) genesis: TestChain,
    pub(crate) metadata: Metadata,
    pub(crate) keys: PublicKeys,
    pub(crate) signers: Vec<Arc<dyn Signer>>,
    pub(crate) credulous: Arc<Chain>,
}

impl Fixture {
    fn new() -> Self {
        let committee = Committee::new(4).unwrap();
        let (keys, secrets) = PublicKeys::deal(committee, b"fuzz");
        let signing_keys = Vec::from_iter(keys.validators().iter().map(|validator| validator.signing_key));
        let genesis = TestChain::with_genesis(crate::standard::runtime(), &signing_keys, &json!({})).unwrap();
        // After the runtime's own hook, which keeps caught panics from those before it.
        let earlier = std::panic::take_hook();
        std::panic::set_hook(Box::new(move |panic| {
            LAST_PANIC.set(Some(panic.to_string()));
            earlier(panic);
        }));
        Self {
            metadata: Metadata::decode(genesis.runtime().metadata()).unwrap(),
            signers: secrets.iter().map(|secret| keys.signer(secret).unwrap()).collect(),
            credulous: Chain::new(genesis.at().header.clone(), Params::default(), committee, Arc::new(Credulous)),
            genesis,
            keys,
        }
    }

    /// A sealed block on `parent`, which has not been executed.
    pub(crate) fn child(&self, parent: &Header, slot: u64, body: Body) -> Block {
        let (chain, leader) = (&self.credulous, self.credulous.committee().in_turn(slot));
        let header = Header {
            parent_hash: parent.hash(),
            number: parent.number.next(),
            state_root: parent.state_root,
            extrinsics_root: body.root(),
            digest: Digest { logs: vec![chain.params().claim(Slot(slot), leader).into()] },
        };
        Block { header: chain.seal(header, &*self.signers[leader.get()]), body }
    }

    pub(crate) fn block(&self, slot: u64) -> Block {
        let remark = self.genesis.sign(ALICE, runoff_system::Call::Remark { remark: vec![7] });
        self.child(self.credulous.genesis(), slot, vec![remark].into())
    }

    pub(crate) fn vote(&self, voter: u16, block: Hash, basis: Basis) -> Vote {
        let ballot = Ballot { voter: ValidatorIndex(voter), round: Round(2), block, basis };
        ballot.sign(self.credulous.genesis_hash(), &*self.signers[usize::from(voter)])
    }

    pub(crate) fn certifier(&self, voter: u16, block: Hash) -> Vote {
        let (voters, certifies) = (BitSet::from_iter(0..3), Some(block));
        let opening = Opening { voters, digest: Hash([9; 32]), certifies, stalled: false, coin: None };
        self.vote(voter, block, Basis::Opening(opening))
    }

    /// A proof of block 1, by votes for its child.
    pub(crate) fn finality_proof(&self) -> FinalityProof {
        let header = self.block(5).header;
        let child = self.child(&header, 6, Body::default()).header;
        let votes = (0..3).map(|voter| self.certifier(voter, child.hash())).collect();
        FinalityProof { header, descendants: vec![child], votes }
    }

    pub(crate) fn offences(&self) -> [Offence; 2] {
        let rivals = [self.block(5).header, self.child(self.credulous.genesis(), 5, Body::default()).header];
        let votes = rivals.each_ref().map(|header| self.vote(1, header.hash(), Basis::Extension(Hash([1; 32]))));
        let branches = rivals.clone().map(|header| vec![header]);
        [Offence::DoubleVote { votes: Box::new(votes), branches }, Offence::DoubleBlock(Box::new(rivals))]
    }

    /// The call that `line` gives as `PALLET NAME ARGUMENT…`.
    pub(crate) fn call(&self, line: &str) -> Vec<u8> {
        let words = Vec::from_iter(line.split(' '));
        let call = self.metadata.pallet(words[0]).and_then(|pallet| pallet.call(words[1])?.encode(&words[2..]));
        call.unwrap_or_else(|error| panic!("{line}: {error}"))
    }

    /// Runs of calls that Alice may send one after another. Between them they use every pallet's.
    pub(crate) fn scripts(&self) -> Vec<Vec<Vec<u8>>> {
        let nested = |line: &str| hex::encode(self.call(line));
        let pay = nested(&format!("Balances transfer_keep_alive {BOB} 1000"));
        let batch = nested(&format!(r#"Utility batch_all ["{pay}","{pay}"]"#));
        let as_root = |line: &str| format!("Sudo sudo {}", nested(line));
        let (weight, hash) = ("[1000000000000,0]", runoff_primitives::blake2_256(&hex::decode(&pay).unwrap()));
        let as_bob = |line: &str| format!("Sudo sudo_as {BOB} {}", nested(line));
        let asset = || [format!("Assets create 1 {ALICE} 5"), format!("Assets mint 1 {ALICE} 500")];
        let with_asset = |lines: &[&str]| {
            Vec::from_iter(asset().into_iter().chain(lines.iter().map(|line| format!("Assets {line}"))))
        };
        let scripts = [
            vec!["System remark hello".into(), "System remark_with_event hello".into()],
            vec![format!("Balances transfer_allow_death {BOB} 7"), format!("Balances transfer_all {BOB} true")],
            vec![as_root(&format!("Balances force_transfer {BOB} {CHARLIE} 7")), format!("Sudo set_key {BOB}")],
            vec![as_root("System cancel_upgrade"), "Sudo remove_key".into()],
            vec![as_root("System schedule_upgrade 2 1000")],
            vec![format!(r#"Utility batch ["{batch}"]"#), format!(r#"Utility force_batch ["{pay}"]"#)],
            with_asset(&[&format!("transfer 1 {BOB} 50"), &format!("burn 1 {BOB} 9")]),
            with_asset(&[&format!("freeze 1 {ALICE}"), &format!("thaw 1 {ALICE}")]),
            with_asset(&["freeze_asset 1", "thaw_asset 1", &format!("transfer_keep_alive 1 {BOB} 50")]),
            with_asset(&["set_metadata 1 Gold GLD 2", "clear_metadata 1"]),
            vec![format!(r#"Multisig as_multi_threshold_1 ["{BOB}"] {pay}"#)],
            vec![
                format!(r#"Multisig approve_as_multi 2 ["{BOB}"] null {hash} {weight}"#),
                as_bob(&format!(r#"Multisig as_multi 2 ["{ALICE}"] [1,0] {pay} {weight}"#)),
            ],
            vec![
                format!(r#"Multisig as_multi 2 ["{BOB}"] null {pay} {weight}"#),
                format!(r#"Multisig cancel_as_multi 2 ["{BOB}"] [1,0] {hash}"#),
            ],
        ];
        let reports = self.offences().map(|proof| vec![format!("Offences report {}", hex::encode(proof.encode()))]);
        scripts.iter().chain(&reports).map(|lines| lines.iter().map(|line| self.call(line)).collect()).collect()
    }
}
