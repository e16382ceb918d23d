//! Blocks, transactions and calls, through the standard runtime.

use runoff_metadata::{Metadata, Outcome};
use runoff_primitives::{Extrinsic, Transaction};
use runoff_runtime::Runtime;
use runoff_testing::TestChain;

use crate::chain::FIXTURE;

/// Puts `extrinsic` in a block if the pool takes it. Another node must then agree, and clients must be able to read it.
fn submit(chain: &mut TestChain, extrinsic: &Extrinsic) -> bool {
    let Ok(outcome) = chain.submit(extrinsic) else { return false };
    let metadata = &FIXTURE.metadata;
    metadata.call_to_json(Transaction::parse(extrinsic).unwrap().call).unwrap();
    let events = chain.at().state.get(&Metadata::events_key()).unwrap().unwrap();
    assert_eq!(Outcome::of(&metadata.records(&events).unwrap(), 0).unwrap().success, outcome.is_ok());
    true
}

/// A block, as a validator checks it.
pub mod block {
    use parity_scale_codec::Encode;
    use runoff_primitives::Block;

    use super::*;
    use crate::chain::without_caught_panics;

    /// Blocks of one transaction.
    pub fn seeds() -> Vec<Vec<u8>> {
        let genesis = &FIXTURE.genesis;
        let block = |bytes: &Vec<u8>| {
            let mut builder = genesis.runtime().build_block(genesis.at(), genesis.claim_after(1)).unwrap();
            builder.push(&Extrinsic::from_encoded(bytes).unwrap()).unwrap().unwrap();
            builder.finish().unwrap().block.encode()
        };
        super::extrinsic::seeds().iter().map(block).collect()
    }

    /// A block has one encoding, and a bad one is invalid: it never stops the node.
    pub fn run(bytes: &[u8]) -> bool {
        let Some(Block { mut header, body }) = crate::canonical(bytes) else { return false };
        // A hostile leader would get this right.
        header.extrinsics_root = body.root();
        let genesis = &FIXTURE.genesis;
        let checked = without_caught_panics(|| genesis.runtime().check_block(genesis.at(), &header, &body));
        assert!(!matches!(checked, Err(runoff_runtime::BlockError::Fault(_))), "{checked:?}");
        checked.is_ok()
    }
}

/// A transaction, as a wallet submits it.
pub mod extrinsic {
    use parity_scale_codec::Encode;
    use runoff_primitives::{Era, Height, Pair, Scheme, SigningContext, Terms};

    use super::*;
    use crate::chain::without_caught_panics;

    /// Signed in both funded schemes, and unsigned.
    pub fn seeds() -> Vec<Vec<u8>> {
        let (runtime, genesis_hash) = (FIXTURE.genesis.runtime(), FIXTURE.credulous.genesis_hash());
        let context = SigningContext {
            spec_version: runtime.version().spec_version,
            transaction_version: runtime.version().transaction_version,
            genesis_hash,
            birth_hash: genesis_hash,
        };
        let call = FIXTURE.call("System remark hello");
        let signed =
            [(Scheme::Ed25519, Era::IMMORTAL), (Scheme::Sr25519, Era::mortal(64, Height(0)))].map(|(scheme, era)| {
                let alice = Pair::from_uri(scheme, "//Alice").unwrap();
                Transaction::sign(&alice, &call, Terms { era, nonce: 0, tip: 5 }, &context).to_extrinsic()
            });
        let reports = FIXTURE.offences().map(|offence| runtime.report_offence(&offence.encode()).unwrap());
        signed.iter().chain(&reports).map(|extrinsic| extrinsic.encoded().to_vec()).collect()
    }

    /// The envelope has one encoding, so nobody can give another's transaction a second hash.
    pub fn run(bytes: &[u8]) -> bool {
        let Ok(extrinsic) = Extrinsic::from_encoded(bytes) else { return false };
        assert_eq!(extrinsic.encoded(), bytes);
        if let Ok(transaction) = Transaction::parse(&extrinsic) {
            assert_eq!(transaction.to_extrinsic().encoded(), bytes);
        }
        let mut chain = FIXTURE.genesis.clone();
        without_caught_panics(|| submit(&mut chain, &extrinsic))
    }
}

/// Calls that Alice, who is root, signs and sends one after another.
pub mod calls {
    use runoff_primitives::Terms;
    use runoff_testing::ALICE;

    use super::*;
    use crate::chain::without_caught_panics;

    const MAX_CALLS: usize = 6;

    /// Every pallet's calls, some nested.
    pub fn seeds() -> Vec<Vec<u8>> {
        FIXTURE.scripts().iter().map(|calls| calls.join(crate::SEPARATOR)).collect()
    }

    /// No pallet panics, two nodes agree on each block, and the metadata describes each call and event.
    pub fn run(bytes: &[u8]) -> bool {
        let mut chain = FIXTURE.genesis.clone();
        let send = |call| {
            // The runtime that would take over is not here.
            let may_go_on = chain.runtime().pending_upgrade(chain.at()).unwrap().is_none();
            let extrinsic = chain.sign_bytes(ALICE, call, Terms::immortal(chain.nonce(ALICE)));
            may_go_on && submit(&mut chain, &extrinsic)
        };
        without_caught_panics(|| crate::parts(bytes).take(MAX_CALLS).all(send))
    }
}

/// The input of `state_call`, after a byte that picks the function.
pub mod functions {
    use parity_scale_codec::Encode;
    use runoff_runtime::{ApiError, Weight};
    use runoff_testing::ALICE;

    use super::*;
    use crate::chain::without_caught_panics;

    const NAMES: [&str; 7] = [
        "AccountNonceApi_account_nonce",
        "BlockBuilder_apply_extrinsic",
        "Metadata_metadata_at_version",
        "TransactionPaymentApi_query_fee_details",
        "TransactionPaymentApi_query_info",
        "TransactionPaymentApi_query_length_to_fee",
        "TransactionPaymentApi_query_weight_to_fee",
    ];

    /// An input for each function that takes one.
    pub fn seeds() -> Vec<Vec<u8>> {
        let extrinsic = super::extrinsic::seeds().remove(0);
        let (sized, number) = ([&extrinsic[..], &100u32.encode()].concat(), 14u32.encode());
        let weight = Weight::from_micros(5).encode();
        let inputs = [ALICE.encode(), extrinsic, number.clone(), sized.clone(), sized, number, weight];
        (0..).zip(inputs).map(|(function, input)| [vec![function], input].concat()).collect()
    }

    /// No function panics, or blames the node.
    pub fn run(bytes: &[u8]) -> bool {
        let Some((function, input)) = bytes.split_first() else { return false };
        let (name, genesis) = (NAMES[usize::from(*function) % NAMES.len()], &FIXTURE.genesis);
        let answer = without_caught_panics(|| genesis.runtime().call(genesis.at(), name, input));
        assert!(!matches!(answer, Err(ApiError::Fault(_))), "{answer:?}");
        answer.is_ok()
    }
}
