#![allow(clippy::arithmetic_side_effects)]

use std::sync::Arc;

use runoff_consensus::crypto::{PublicKeys, Signer};
use runoff_consensus::wire::{Ballot, Basis};
use runoff_consensus::{Committee, Params};
use runoff_runtime::primitives::{Digest, Extrinsic, Header, Round, Slot};
use runoff_runtime::{Runtime, ValidatorKey};
use runoff_testing::{ALICE, BOB, TestChain, account, basics};

use super::*;

const BOND: Balance = DEVELOPMENT_BALANCE / 1_000;

struct Validators {
    keys: PublicKeys,
    signing_keys: Vec<ValidatorKey>,
    signers: Vec<Arc<dyn Signer>>,
}

impl Validators {
    fn new() -> Self {
        let (keys, secrets) = PublicKeys::deal(Committee::new(4).unwrap(), b"offences");
        let signing_keys = keys.validators().iter().map(|validator| validator.signing_key).collect();
        Self { signers: secrets.iter().map(|secret| keys.signer(secret).unwrap()).collect(), keys, signing_keys }
    }

    fn chain(&self, sections: Json) -> Result<TestChain, GenesisError> {
        TestChain::with_genesis(basics().with::<Offences>(8).build(), &self.signing_keys, &sections)
    }

    /// Votes in the name of `accused`, signed by `signer`, which extend the two given opening votes.
    fn votes(&self, genesis: Hash, accused: u16, signer: usize, openings: [u8; 2]) -> Offence {
        let vote = |opening| {
            let basis = Basis::Extension(Hash([opening; 32]));
            Ballot { voter: ValidatorIndex(accused), round: Round(3), block: genesis, basis }
                .sign(genesis, &*self.signers[signer])
        };
        Offence::DoubleVote { votes: Box::new(openings.map(vote)), branches: Default::default() }
    }

    fn blocks(&self, genesis: &Header, author: u16) -> Offence {
        let (params, keys) = (Params::default(), &self.keys);
        let digest = Digest { logs: vec![params.claim(Slot(9), ValidatorIndex(author)).into()] };
        let rules = runoff_consensus::Chain::new(genesis.clone(), params, keys.committee(), Arc::new(keys.clone()));
        let header = |root| Header { state_root: Hash([root; 32]), digest: digest.clone(), ..genesis.clone() };
        Offence::DoubleBlock(Box::new([1, 2].map(|root| rules.seal(header(root), &*self.signers[usize::from(author)]))))
    }
}

fn report(chain: &TestChain, offence: &Offence) -> Extrinsic {
    chain.runtime().report_offence(&offence.encode()).unwrap()
}

#[test]
fn the_first_proof_burns_the_bond_and_later_ones_are_refused() {
    let validators = Validators::new();
    let mut chain = validators.chain(json!({})).unwrap();
    let (genesis, issuance) = (chain.at().header.clone(), chain.read(Balances::total_issuance));
    let reserved = |chain: &TestChain| {
        Vec::from_iter(
            validators.signing_keys.iter().map(|key| chain.read(|ctx| Balances::reserved(ctx, &AccountId(*key)))),
        )
    };
    let [votes, blocks, other_blocks] = [
        validators.votes(genesis.hash(), 1, 1, [1, 2]),
        validators.blocks(&genesis, 1),
        validators.blocks(&genesis, 2),
    ]
    .map(|offence| report(&chain, &offence));
    let tags = [&votes, &blocks, &other_blocks].map(|report| chain.validate(report).unwrap().source);
    assert!(tags[0] == tags[1] && tags[0] != tags[2]);

    let verdicts = chain.block(&[votes.clone(), blocks, other_blocks]);
    assert!(verdicts[1].as_ref().unwrap_err().to_string().contains("Offences.AlreadyReported"));
    let expected = [(1, Kind::DoubleVote), (2, Kind::DoubleBlock)];
    assert_eq!(
        chain.events::<Event>(),
        expected.map(|(validator, kind)| Event::Offence { validator, kind, slashed: BOND })
    );
    assert!(chain.validate(&votes).is_err());
    assert_eq!(reserved(&chain), [BOND, 0, 0, BOND]);
    assert_eq!(chain.read(Balances::total_issuance), issuance - 2 * BOND);
}

#[test]
fn nobody_is_slashed_without_proof() {
    let validators = Validators::new();
    let mut chain = validators.chain(json!({})).unwrap();
    let genesis = chain.at().header.hash();
    let proof = validators.votes(genesis, 1, 1, [1, 2]).encode();
    for (proof, error) in [
        (validators.votes(genesis, 1, 2, [1, 2]).encode(), Error::InvalidProof),
        (validators.votes(genesis, 9, 2, [1, 2]).encode(), Error::InvalidProof),
        (validators.votes(genesis, 1, 1, [1, 1]).encode(), Error::InvalidProof),
        (validators.votes(Hash([1; 32]), 1, 1, [1, 2]).encode(), Error::InvalidProof),
        (proof[..100].to_vec(), Error::MalformedProof),
        ([&proof[..], &[0]].concat(), Error::MalformedProof),
    ] {
        let refusal = chain.validate(&chain.unsigned(Call::Report { proof: proof.clone() })).unwrap_err();
        assert!(refusal.to_string().contains(&format!("{error:?}")), "{refusal}");
        assert_eq!(chain.call(ALICE, Call::Report { proof }), Err(error.into()));
    }
    assert_eq!(chain.read(|ctx| Offences::report(ctx, ValidatorIndex(1))), None);
}

#[test]
fn a_validator_with_no_bond_is_still_recorded() {
    let validators = Validators::new();
    let mut chain = validators.chain(json!({ "offences": {} })).unwrap();
    let proof = validators.votes(chain.at().header.hash(), 0, 0, [1, 2]);
    assert_eq!(chain.submit(&report(&chain, &proof)), Ok(Ok(())));
    let report = chain.read(|ctx| Offences::report(ctx, ValidatorIndex(0))).unwrap();
    assert_eq!((report.height, report.slashed), (1, 0));
}

#[test]
fn a_wrong_bond_is_named() {
    let validators = Validators::new();
    let bond = |validator, account| json!({ "validator": validator, "account": account, "amount": "1000" });
    for (bonds, path) in [
        (json!([bond(4, BOB)]), "bonds[0].validator"),
        (json!([bond(0, BOB), bond(0, ALICE)]), "bonds[1].validator"),
        (json!([bond(0, account("Nobody"))]), "bonds[0].amount"),
    ] {
        let error = validators.chain(json!({ "offences": { "bonds": bonds } })).err().unwrap();
        assert_eq!(error.path, format!("genesis.offences.{path}"));
    }
}

#[test]
fn a_relaunch_frees_the_old_bonds_and_blames_no_newcomer() {
    let validators = Validators::new();
    let mut old = validators.chain(json!({})).unwrap();
    let offence = report(&old, &validators.votes(old.at().header.hash(), 0, 0, [1, 2]));
    old.submit(&offence).unwrap().unwrap();

    let bonds = json!({ "offences": { "bonds": [{ "validator": 0, "account": BOB, "amount": "7000" }] } });
    let new = old.relaunch(&validators.signing_keys, &bonds).unwrap();
    let bonds = new.read(|ctx| Vec::from_iter(BONDS.iter(ctx)));
    assert_eq!(bonds, [(0, Bond { account: BOB, amount: 7000 })]);
    assert_eq!(new.balance(AccountId(validators.signing_keys[1])), DEVELOPMENT_BALANCE);
    assert_eq!(new.read(Balances::total_issuance), old.read(Balances::total_issuance));
    assert!(new.validate(&offence).unwrap_err().to_string().contains("InvalidProof"));
}
