//! Each rule, on a good history with one thing wrong.

use super::Violation::*;
use super::*;
use crate::history::{Read, Transfer};

const PAID: [Hash; 2] = [Hash([101; 32]), Hash([102; 32])];
const STRANGE: Hash = Hash([200; 32]);

fn hash(height: u64) -> Hash {
    Hash([height as u8; 32])
}

fn seconds(count: u64) -> Duration {
    Duration::from_secs(count)
}

fn answer(node: usize, height: u64, heard: u64) -> Answer {
    Answer { source: Source { node, disk: 0 }, block: hash(height), heard: seconds(heard) }
}

fn read(node: usize, height: u64, asked: u64) -> Read {
    Read { asked: seconds(asked), answer: answer(node, height, asked + 1), balance: None }
}

/// Two nodes hold three blocks. The first two each pay the witness from account 2.
fn good() -> History {
    let block = |height| {
        let transfers = Vec::from_iter(PAID.get(height as usize - 1).copied());
        Block { height, hash: hash(height), parent: hash(height - 1), transfers }
    };
    let accounts = [(0, FUNDS + 12), (0, FUNDS), (2, FUNDS - 12 - 2 * FEE)];
    let accounts = Vec::from(accounts.map(|(nonce, total)| Account { nonce, total }));
    let state = State { node: 0, block: hash(3), accounts, issuance: 3 * FUNDS - 2 * FEE, slashed: Vec::new() };
    History {
        genesis: hash(0),
        sent: PAID.into_iter().zip([5, 7].map(|amount| Transfer { from: 2, to: WITNESS, amount })).collect(),
        reports: vec![(PAID[0], answer(0, 1, 10)), (PAID[1], answer(0, 2, 20))],
        reads: vec![read(0, 0, 0), Read { balance: Some(FUNDS + 5), ..read(0, 1, 12) }, read(1, 3, 30)],
        blocks: (0..2).flat_map(|node| (1..=3).map(move |height| (node, block(height)))).collect(),
        states: vec![state.clone(), State { node: 1, ..state }],
        stalls: vec![seconds(10)],
        ..History::default()
    }
}

fn after(change: impl FnOnce(&mut History)) -> Vec<Violation> {
    let mut history = good();
    change(&mut history);
    check(&history, seconds(10))
}

fn add_to_last_block(history: &mut History, transfer: Hash) {
    history
        .blocks
        .iter_mut()
        .filter(|(_, block)| block.height == 3)
        .for_each(|(_, block)| block.transfers.push(transfer));
}

#[test]
fn a_good_history_passes_even_if_a_node_lacks_old_blocks() {
    assert_eq!(after(|_| {}), []);
    assert_eq!(after(|history| drop(history.blocks.remove(0))), []);
}

#[test]
fn nodes_with_different_blocks_or_bodies_are_a_fork() {
    let fork = |other| [Fork { height: 3, nodes: [0, 1], hashes: [hash(3), other] }];
    assert_eq!(after(|history| history.blocks[5].1.hash = STRANGE), fork(STRANGE));
    assert_eq!(after(|history| history.blocks[5].1.transfers.push(STRANGE)), fork(hash(3)));
}

#[test]
fn a_gap_or_a_wrong_parent_breaks_the_chain() {
    assert_eq!(after(|history| history.blocks.retain(|(_, block)| block.height != 2))[0], BrokenChain { height: 2 });
    assert_eq!(after(|history| history.genesis = STRANGE)[0], BrokenChain { height: 1 });
}

#[test]
fn a_block_that_was_served_must_stay_in_the_chain() {
    let lost = [LostBlock { node: 1, block: STRANGE }];
    assert_eq!(after(|history| history.reads[2].answer.block = STRANGE), lost);
    assert_eq!(after(|history| history.states[1].block = STRANGE), lost);
}

#[test]
fn any_evidence_against_a_key_counts_unless_it_was_twinned_or_wiped() {
    for evidence in [Evidence::Logged, Evidence::Slashed, Evidence::StoppedSigning] {
        let verdict = |wiped: &[usize], twinned| {
            after(|history| {
                history.evidence.extend([(1, evidence), (2, evidence)]);
                (history.wiped, history.twinned) = (wiped.iter().copied().collect(), twinned);
            })
        };
        assert_eq!(verdict(&[1], None), [SignedTwice { key: 2, evidence }]);
        assert_eq!(verdict(&[], Some(2)), [SignedTwice { key: 1, evidence }]);
        assert_eq!(verdict(&[1], Some(2)), []);
    }
}

#[test]
fn a_twin_must_be_seen() {
    assert_eq!(after(|history| history.twinned = Some(1)), [UnseenTwin { key: 1 }]);
}

#[test]
fn evidence_is_read_from_logs() {
    let log = "INFO Final #3\nWARN Validator 12 signed two conflicting votes in one round\n\
               ERROR Another copy of this validator voted in round 9, so this node has stopped signing. Stop it";
    assert_eq!(Vec::from_iter(Evidence::in_log(log, 3)), [(12, Evidence::Logged), (3, Evidence::StoppedSigning)]);
}

#[test]
fn a_reported_transfer_must_be_in_the_reported_block() {
    let lost = |height| LostTransfer { transfer: PAID[1], block: hash(height) };
    assert_eq!(after(|history| history.reports[1].1.block = hash(3)), [lost(3)]);
    let emptied = after(|history| [1, 4].into_iter().for_each(|place| history.blocks[place].1.transfers.clear()));
    assert_eq!(emptied[0], lost(2));
}

#[test]
fn a_transfer_runs_once_and_only_if_it_was_sent() {
    let repeated = after(|history| add_to_last_block(history, PAID[0]));
    assert_eq!(repeated[0], RepeatedTransfer { transfer: PAID[0], heights: [1, 3] });
    let invented = after(|history| add_to_last_block(history, STRANGE));
    assert_eq!(invented, [InventedTransfer { transfer: STRANGE, height: 3 }]);
}

#[test]
fn every_transfer_must_finish() {
    assert_eq!(after(|history| history.reports.truncate(1)), [Unfinished { count: 1 }]);
}

#[test]
fn a_read_may_not_be_below_an_earlier_read_or_report_of_its_node() {
    let backwards = |node, asked, from, to| [Backwards { node, asked: seconds(asked), from, to }];
    assert_eq!(after(|history| history.reads.push(read(1, 2, 40))), backwards(1, 40, 3, 2));
    assert_eq!(after(|history| history.reads.push(read(0, 1, 21))), backwards(0, 21, 2, 1));
    let after_a_late_report = after(|history| {
        history.reports[0].1.heard = seconds(25);
        history.reads.push(read(0, 1, 26));
    });
    assert_eq!(after_a_late_report, backwards(0, 26, 2, 1));
}

#[test]
fn a_read_may_be_lower_if_it_was_asked_first_or_elsewhere_or_after_a_wipe() {
    let slow = Read { answer: answer(0, 1, 25), ..read(0, 1, 19) };
    let mut wiped = read(1, 0, 40);
    wiped.answer.source.disk = 1;
    assert_eq!(after(|history| history.reads.extend([slow, read(0, 2, 40), wiped])), []);
}

#[test]
fn every_node_must_answer_a_read() {
    assert_eq!(after(|history| history.reads.truncate(2)), [Unread { node: 1 }]);
}

#[test]
fn the_money_must_add_up() {
    let wrong_read = WrongRead { node: 0, height: 1, found: FUNDS, expected: FUNDS + 5 };
    assert_eq!(after(|history| history.reads[1].balance = Some(FUNDS)), [wrong_read]);
    let expected = Account { nonce: 0, total: FUNDS };
    for found in [Account { nonce: 1, ..expected }, Account { total: FUNDS + 1, ..expected }] {
        let wrong = WrongBalance { node: 1, account: 1, found, expected };
        assert_eq!(after(|history| history.states[1].accounts[1] = found), [wrong]);
    }
    let wrong_issuance = WrongIssuance { node: 1, found: 3 * FUNDS, expected: 3 * FUNDS - 2 * FEE };
    assert_eq!(after(|history| history.states[1].issuance = 3 * FUNDS), [wrong_issuance]);
}

#[test]
fn a_slashed_bond_is_burnt() {
    assert_eq!(after(|history| history.states[0].slashed.push(0)).len(), 2);
    let burnt = after(|history| {
        let state = &mut history.states[0];
        state.slashed.push(0);
        state.accounts[bond_account(0)].total -= BOND;
        state.issuance -= BOND;
    });
    assert_eq!(burnt, []);
}

#[test]
fn a_long_stall_or_a_crash_fails() {
    assert_eq!(after(|history| history.stalls.push(seconds(11))), [Stall { healing: 2, took: seconds(11) }]);
    let crashed = after(|history| history.crashes.push(crate::history::Crash { node: 1, how: "panicked".into() }));
    assert_eq!(crashed, [Violation::Crash { node: 1, how: "panicked".into() }]);
}
