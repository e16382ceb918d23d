//! Which blocks are built, and which are found invalid.

use std::collections::BTreeMap;
use std::sync::{Arc, Mutex};

use parity_scale_codec::Encode;
use runoff_primitives::{AccountId, Block, Body, DigestItem, Extrinsic, Hash, Header, Terms, Transaction};
use runoff_runtime::{At, BlockError, Chain, Fault, InvalidBlock, PalletRuntime, Refusal, Runtime};
use runoff_state::{PageId, PageSource, PageWrite, Pager, StateError};
use runoff_testing::{ALICE, BOB, CHARLIE, TestChain};

use crate::probe::{Call, MAX_LOAD};
use crate::{assert_says, chain, pallets, pay_bob};

fn build(runtime: &PalletRuntime, chain: &TestChain, transactions: &[Extrinsic]) -> Block {
    let mut builder = runtime.build_block(chain.at(), chain.claim_after(1)).unwrap();
    transactions.iter().for_each(|transaction| builder.push(transaction).unwrap().unwrap());
    builder.finish().unwrap().block
}

#[track_caller]
fn fault_in(chain: &TestChain, header: &Header, body: &Body) -> InvalidBlock {
    match chain.runtime().check_block(chain.at(), header, body) {
        Err(BlockError::Invalid(invalid)) => invalid,
        other => panic!("{other:?}"),
    }
}

#[test]
fn every_field_of_the_header_is_checked_and_the_seal_is_not() {
    let chain = chain();
    let Block { header, body } = build(chain.runtime(), &chain, &[chain.sign(ALICE, pay_bob(1))]);
    assert!(chain.runtime().check_block(chain.at(), &header.clone().sealed(&[1; 64]), &body).is_ok());
    type Spoil = fn(&mut Header);
    let spoilers: [(Spoil, &str); 6] = [
        (|header| header.parent_hash = Hash([1; 32]), "parent hash"),
        (|header| header.number = header.number.next(), "height"),
        (|header| header.extrinsics_root = Hash([1; 32]), "extrinsics root"),
        (|header| header.digest.logs.push(DigestItem::Other(vec![])), "digest"),
        (|header| header.digest.logs.clear(), "slot claim"),
        (|header| header.state_root = Hash([1; 32]), "state root 0x0101"),
    ];
    for (spoil, words) in spoilers {
        let mut header = header.clone();
        spoil(&mut header);
        assert_says(fault_in(&chain, &header, &body), words);
    }
}

#[test]
fn digests_show_which_pallet_two_builds_disagree_on() {
    let chain = chain();
    let digests_after = |load| {
        let mut block = build(chain.runtime(), &chain, &[chain.sign(ALICE, Call::Load(load))]);
        block.header.state_root = Hash::default();
        let InvalidBlock::StateRoot { digests, .. } = fault_in(&chain, &block.header, &block.body) else { panic!() };
        digests.0
    };
    let differing = digests_after(1).into_iter().zip(digests_after(2)).filter(|(ours, theirs)| ours != theirs);
    assert_eq!(Vec::from_iter(differing.map(|((pallet, _), _)| pallet)), ["Probe"]);
}

#[test]
fn a_block_with_an_invalid_transaction_is_invalid() {
    let chain = chain();
    let good = chain.sign(ALICE, pay_bob(1));
    let raised = chain.nest(pay_bob(2)).encode();
    let forged =
        Transaction { call: &raised, ..Transaction::parse(&chain.sign(BOB, pay_bob(1))).unwrap() }.to_extrinsic();
    let header = build(chain.runtime(), &chain, &[]).header;
    for (bad, words) in [
        (forged, "bad signature"),
        (good.clone(), "already used"),
        (chain.sign_bytes(BOB, &raised, Terms::immortal(1)), "early"),
        (chain.sign(BOB, Call::Forbidden), "Probe.Forbidden"),
        (chain.unsigned(pay_bob(1)), "unsigned"),
    ] {
        let fault = fault_in(&chain, &header, &vec![good.clone(), bad].into());
        assert_says(&fault, "transaction 1 is invalid");
        assert_says(&fault, words);
    }
    let heavy = [ALICE, BOB].map(|who| chain.sign(who, Call::Heavy { millis: 300 }));
    let overweight = InvalidBlock::Transaction { index: 1, refusal: Refusal::BlockFull };
    assert_eq!(fault_in(&chain, &header, &heavy.to_vec().into()), overweight);
}

#[test]
fn a_pallet_rejects_a_block_and_an_honest_leader_leaves_out_the_cause() {
    let mut chain = chain();
    let loads = [(ALICE, 6), (BOB, 6), (CHARLIE, 4)].map(|(who, load)| chain.sign(who, Call::Load(load)));
    let lax = build(&pallets().set(&MAX_LOAD, 100).build(), &chain, &loads);
    let rejection = InvalidBlock::Rejected { pallet: "Probe", reason: "Probe.Overloaded".into() };
    assert_eq!(fault_in(&chain, &lax.header, &lax.body), rejection);

    let verdicts = chain.block(&loads);
    assert!(verdicts[0].is_ok() && verdicts[1].as_ref().is_err_and(Refusal::is_temporary) && verdicts[2].is_ok());
    assert_eq!(chain.block(&loads[1..2]), [Ok(Ok(()))]);
}

#[test]
fn a_transaction_that_spoils_even_an_empty_block_is_refused_for_good() {
    let mut chain = chain();
    let never = chain.sign(ALICE, Call::Load(11));
    let refusal = chain.block(std::slice::from_ref(&never)).remove(0).unwrap_err();
    assert!(!refusal.is_temporary());
    assert_eq!(chain.validate(&never), Err(refusal));
}

#[test]
fn a_full_block_still_takes_what_fits() {
    let mut chain = chain();
    let heavy = [(ALICE, 300), (BOB, 300), (CHARLIE, 199)].map(|(who, millis)| chain.sign(who, Call::Heavy { millis }));
    assert_eq!(chain.block(&heavy), [Ok(Ok(())), Err(Refusal::BlockFull), Ok(Ok(()))]);
}

#[test]
fn the_consensus_limit_on_bytes_holds_to_the_byte() {
    let chain = chain();
    let transfers = [ALICE, CHARLIE].map(|who| chain.sign(who, pay_bob(1)));
    let both = Body::from(transfers.to_vec()).bytes() as u32;
    for (limit, second) in [(both, Ok(())), (both - 1, Err(Refusal::BlockFull))] {
        let small = Chain::new(chain.at().chain.genesis_hash(), Vec::new(), limit);
        let mut builder =
            chain.runtime().build_block(At { chain: &small, ..chain.at() }, chain.claim_after(1)).unwrap();
        assert_eq!(transfers.each_ref().map(|transfer| builder.push(transfer).unwrap()), [Ok(()), second]);
    }
}

/// A store that fails once, at the read with the given number.
struct FlakyDisk {
    pages: BTreeMap<PageId, Vec<u8>>,
    reads_before_failing: Mutex<isize>,
}

impl PageSource for FlakyDisk {
    fn read(&self, id: PageId) -> Result<Vec<u8>, Box<dyn std::error::Error + Send + Sync>> {
        let mut left = self.reads_before_failing.lock().unwrap();
        *left -= 1;
        if *left == -1 { Err("a bad sector".into()) } else { Ok(self.pages[&id].clone()) }
    }
}

#[test]
fn a_failed_read_is_the_nodes_fault_wherever_it_falls() {
    let mut chain = chain();
    let crowd = Vec::from_iter((0..2_000u32).map(|n| AccountId(runoff_primitives::blake2_256(&n.encode()).0)));
    chain.run(|ctx| crowd.iter().try_for_each(|who| runoff_balances::Balances::mint(ctx, who, 500))).unwrap();
    let pay = |who: &AccountId| chain.nest(runoff_balances::Call::TransferKeepAlive { dest: (*who).into(), value: 1 });
    // A forced batch would carry on past a failure that it could catch.
    let batch = runoff_utility::Call::ForceBatch { calls: crowd[..8].iter().map(pay).collect() };
    let block = build(chain.runtime(), &chain, &[chain.sign(ALICE, batch)]);

    let disk = |pages, reads| Arc::new(FlakyDisk { pages, reads_before_failing: Mutex::new(reads) });
    let (mut pages, mut summaries) = (BTreeMap::new(), Vec::new());
    let save = |writes: &mut dyn Iterator<Item = Result<PageWrite, StateError>>| {
        for write in writes {
            let PageWrite::Add(id, summary, bytes) = write? else { continue };
            pages.insert(id, bytes);
            summaries.push((id, summary));
        }
        Ok::<_, StateError>(())
    };
    Pager::open(disk(BTreeMap::new(), 0), Vec::new(), 1 << 30).unwrap().save(chain.at().state, save).unwrap();

    let passes_with = |reads: &isize| {
        let pager = Pager::open(disk(pages.clone(), *reads), summaries.clone(), 1 << 30).unwrap();
        match chain.runtime().check_block(At { state: pager.saved(), ..chain.at() }, &block.header, &block.body) {
            Ok(_) => true,
            Err(BlockError::Fault(Fault::State(_))) => false,
            Err(other) => panic!("after {reads} good reads: {other}"),
        }
    };
    assert!((0..).find(passes_with).unwrap() > 5, "the calls themselves must have read from the disk");
}
