use parity_scale_codec::{Compact, Encode};
use runoff_chain_spec::{ChainSpec, SpecError};
use runoff_consensus::{Checker, Lane, Rejection};
use runoff_primitives::{PeerId, Terms};
use runoff_runtime::{MAX_CALLS, MAX_NESTING, Refusal};
use runoff_testing::ALICE;

use crate::chain::FIXTURE;
use crate::*;

const CHANGES_PER_SEED: usize = 8;

/// Every seed is accepted, not every damaged copy is, and none breaks a rule.
fn drive(seeds: Vec<Vec<u8>>, run: fn(&[u8]) -> bool) {
    let mut refused = 0;
    for (index, seed) in seeds.iter().enumerate() {
        assert!(run(seed), "seed {index} is refused: {}", seed.escape_ascii());
        for at in (0..seed.len()).step_by(seed.len().div_ceil(CHANGES_PER_SEED).max(1)) {
            let mut changed = seed.clone();
            changed[at] ^= 1 << (at % 8);
            refused += [&changed, &seed[..at]].into_iter().filter(|damaged| !run(damaged)).count();
        }
    }
    assert!(refused > 0);
}

macro_rules! drive {
    ($($family:ident::$decoder:ident),*) => {
        mod seeds {$(
            #[test]
            fn $decoder() {
                super::drive(crate::$family::$decoder::seeds(), crate::$family::$decoder::run);
            }
        )*}
    };
}

drive! {
    wire::consensus, blocks::block, blocks::extrinsic, blocks::calls, blocks::functions, metadata::description,
    metadata::values, metadata::words, spec::file, spec::genesis, spec::relaunch, proofs::finality, proofs::offence,
    proofs::storage, proofs::snapshot, text::keys
}

#[test]
#[should_panic = "a pallet panicked"]
fn a_panic_that_the_runtime_catches_is_noticed() {
    let mut chain = FIXTURE.genesis.clone();
    let _ = chain::without_caught_panics(|| chain.run::<()>(|_| panic!("planted")));
}

// Each of these inputs is malformed after the point where it passes its limit. So a refusal that names the limit
// shows that the rest was never read.

#[test]
fn a_message_past_its_size_is_not_decoded() {
    let limit = FIXTURE.credulous.max_message_bytes(Lane::Votes);
    let refusal = Checker::new(&FIXTURE.credulous).check(PeerId([1; 32]), &vec![0xff; limit + 1]).err();
    assert_eq!(refusal, Some(Rejection::TooLarge { what: "bytes", found: limit + 1, limit }));
}

#[test]
fn calls_past_their_depth_or_number_are_not_decoded() {
    let refusal = |call: &[u8]| FIXTURE.genesis.validate(&FIXTURE.genesis.sign_bytes(ALICE, call, Terms::immortal(0)));
    let remark = FIXTURE.call("System remark x");
    let batch_of = |count: u32| [&FIXTURE.call("Utility batch []")[..2], &Compact(count).encode()].concat();
    let deep = batch_of(1).repeat(100_000);
    assert_eq!(refusal(&deep), Err(Refusal::TooDeep { limit: MAX_NESTING }));
    let wide = [batch_of(u32::MAX), remark.repeat(50_000)].concat();
    assert_eq!(refusal(&wide), Err(Refusal::TooManyCalls { limit: MAX_CALLS }));
    assert!(FIXTURE.metadata.call_to_json(&deep).unwrap_err().to_string().contains("nested too deeply"));
}

#[test]
fn json_past_its_depth_is_not_parsed() {
    for opening in ["[", r#"{"a":"#] {
        let deep = opening.repeat(100_000);
        let error = ChainSpec::from_bytes(deep.as_bytes()).unwrap_err();
        assert!(error.to_string().contains("recursion limit"), "{error}");
        let batch = FIXTURE.metadata.pallet("Utility").and_then(|utility| utility.call("batch")?.encode(&[&deep]));
        assert!(batch.unwrap_err().to_string().contains("recursion limit"));
    }
}

#[test]
fn an_endless_file_is_read_only_to_its_limit() {
    let read = runoff_chain_spec::document::read("/dev/zero".as_ref(), 1);
    assert!(matches!(read, Err(SpecError::TooLarge { max_mib: 1 })));
}

#[test]
fn a_list_that_claims_billions_of_items_takes_no_room_for_them() {
    let billions = Compact(u32::MAX).encode();
    for start in [&[1, 1, 0][..], &[1, 4], &[1, 8, 1]] {
        assert!(!wire::consensus::run(&[start, &billions].concat()));
    }
    assert!(!proofs::storage::run(&[&[0, 1][..], &billions].concat()));
    assert!(!metadata::description::run(&[&b"meta\x0e"[..], &billions].concat()));
}
