use rand::{RngExt, SeedableRng};
use rand_chacha::ChaCha8Rng;
use runoff_primitives::sha256;

use super::TransactionStatus::{Dropped, Final, Future, Ready, Usurped};
use super::*;
use crate::pool::fixtures::{sender, signed, sized, tx, validity};
use crate::pool::intake::hashes;

const BLOCK: Hash = Hash([9; 32]);
const FINAL: TransactionStatus = Final { block: BLOCK, height: Height(1) };

impl Queue {
    fn add(&mut self, extrinsic: &Extrinsic) -> Result<TransactionStatus, PoolError> {
        self.insert(extrinsic.clone(), &validity(extrinsic, 0), None)
    }

    fn holding(limits: PoolLimits, extrinsics: &[Extrinsic]) -> Self {
        let mut queue = Self::new(limits);
        for extrinsic in extrinsics {
            queue.add(extrinsic).unwrap();
        }
        queue.take_changes();
        queue
    }

    fn of(extrinsics: &[Extrinsic]) -> Self {
        Self::holding(PoolLimits::default(), extrinsics)
    }

    fn offered(&self) -> Vec<Extrinsic> {
        self.candidates(&hashes(&[]), usize::MAX)
    }
}

#[test]
fn a_future_transaction_becomes_ready_when_its_gap_closes() {
    let mut queue = Queue::default();
    assert_eq!(queue.add(&tx(1, 1, 0)), Ok(Future));
    assert_eq!((queue.offered(), queue.next_nonce(&sender(1))), (vec![], Some(0)));
    assert_eq!(queue.add(&tx(1, 0, 0)), Ok(Ready));
    assert_eq!(queue.take_changes(), [(tx(1, 1, 0).hash(), Ready)]);
    assert_eq!((queue.offered(), queue.next_nonce(&sender(1))), (vec![tx(1, 0, 0), tx(1, 1, 0)], Some(2)));
}

#[test]
fn tips_go_first_and_senders_take_turns() {
    let queue = Queue::of(&[tx(1, 0, 0), tx(1, 1, 0), tx(1, 2, 9), tx(2, 0, 0), tx(2, 1, 0), tx(3, 0, 5)]);
    assert_eq!(queue.offered(), [tx(3, 0, 5), tx(1, 0, 0), tx(2, 0, 0), tx(1, 1, 0), tx(1, 2, 9), tx(2, 1, 0)]);
}

#[test]
fn a_transaction_that_does_not_fit_holds_back_only_its_own_line() {
    let queue = Queue::of(&[sized(1, 0, 7, 900), tx(1, 1, 7), tx(2, 0, 0)]);
    assert_eq!(queue.candidates(&hashes(&[]), 500), [tx(2, 0, 0)]);
}

#[test]
fn a_transaction_whose_block_loses_is_offered_again_until_it_is_final() {
    let mut queue = Queue::of(&[tx(1, 0, 0), tx(1, 1, 0)]);
    let proposed = Body::from(vec![tx(1, 0, 0)]);
    assert_eq!(queue.candidates(&hashes(std::slice::from_ref(&proposed)), usize::MAX), [tx(1, 1, 0)]);
    queue.block_accepted(Hash([8; 32]), Height(0), &Body::default());
    assert_eq!(queue.offered(), [tx(1, 0, 0), tx(1, 1, 0)]);
    queue.block_accepted(BLOCK, Height(1), &proposed);
    assert_eq!((queue.take_changes(), queue.offered()), (vec![(tx(1, 0, 0).hash(), FINAL)], vec![tx(1, 1, 0)]));
}

#[test]
fn a_replacement_needs_a_tenth_more_tip() {
    let mut queue = Queue::of(&[tx(1, 0, 100), tx(1, 1, 0)]);
    let held = tx(1, 0, 100).hash();
    assert_eq!(queue.add(&tx(1, 0, 100)), Err(PoolError::AlreadyPooled));
    assert_eq!(queue.add(&tx(1, 0, 109)), Err(PoolError::TipTooLow { held, needed: 110, offered: 109 }));
    assert!(matches!(queue.add(&sized(1, 1, 0, 3)), Err(PoolError::TipTooLow { needed: 1, .. })));
    assert_eq!(queue.add(&tx(1, 0, 110)), Ok(Ready));
    assert_eq!(queue.take_changes(), [(held, Usurped(tx(1, 0, 110).hash()))]);
    assert_eq!(queue.offered(), [tx(1, 0, 110), tx(1, 1, 0)]);
}

#[test]
fn a_block_may_usurp_a_nonce_or_fill_a_gap() {
    let mut queue = Queue::of(&[tx(1, 0, 0), tx(2, 1, 0)]);
    queue.block_accepted(BLOCK, Height(1), &vec![tx(1, 0, 3), tx(2, 0, 0)].into());
    assert_eq!(queue.take_changes(), [(tx(1, 0, 0).hash(), Usurped(tx(1, 0, 3).hash())), (tx(2, 1, 0).hash(), Ready)]);
}

#[test]
fn a_transaction_that_turns_invalid_frees_its_nonce() {
    let mut queue = Queue::of(&[tx(1, 0, 0), tx(1, 1, 0)]);
    let (first, second) = (tx(1, 0, 0).hash(), tx(1, 1, 0).hash());
    queue.rechecked(&first, Err(Refusal::BlockFull));
    assert_eq!(queue.take_changes(), []);
    queue.rechecked(&first, Err(Refusal::BadSignature));
    assert_eq!(queue.take_changes(), [(first, Dropped(DropReason::Invalid(Refusal::BadSignature))), (second, Future)]);
    assert_eq!(queue.next_nonce(&sender(1)), Some(0));
}

#[test]
fn rechecks_go_round_the_whole_pool() {
    let mut queue = Queue::of(&[tx(1, 0, 0), tx(2, 0, 0), tx(3, 0, 0)]);
    assert_eq!(queue.next_to_recheck(2), [tx(1, 0, 0), tx(2, 0, 0)]);
    assert_eq!(queue.next_to_recheck(2), [tx(3, 0, 0), tx(1, 0, 0)]);
}

#[test]
fn eras_and_waits_end() {
    let mut queue =
        Queue::holding(PoolLimits { max_future_ms: 50, ..PoolLimits::default() }, &[tx(1, 0, 0), tx(1, 2, 0)]);
    let mortal = tx(2, 0, 0);
    queue.insert(mortal.clone(), &Validity { valid_until: Some(Height(2)), ..validity(&mortal, 0) }, None).unwrap();
    queue.set_time(50);
    queue.block_accepted(BLOCK, Height(1), &Body::default());
    assert_eq!(queue.take_changes(), []);
    queue.set_time(51);
    queue.block_accepted(BLOCK, Height(2), &Body::default());
    let (waited, expired) = (Dropped(DropReason::WaitedTooLong), Dropped(DropReason::Expired(Height(2))));
    assert_eq!(queue.take_changes(), [(tx(1, 2, 0).hash(), waited), (mortal.hash(), expired)]);
    assert_eq!(queue.offered(), [tx(1, 0, 0)]);
}

#[test]
fn a_full_pool_evicts_future_transactions_then_low_tips_then_long_lines() {
    let limits = PoolLimits { max_transactions: 5, ..PoolLimits::default() };
    let mut queue = Queue::holding(limits, &[tx(1, 0, 1), tx(1, 1, 1), tx(2, 0, 0), tx(3, 0, 1), tx(4, 7, 50)]);
    for (newcomer, evicted) in [(5, tx(4, 7, 50)), (6, tx(2, 0, 0)), (7, tx(1, 1, 1))] {
        assert_eq!(queue.add(&tx(newcomer, 0, 1)), Ok(Ready));
        assert_eq!(queue.take_changes(), [(evicted.hash(), Dropped(DropReason::Evicted))]);
    }
    assert_eq!(queue.add(&tx(8, 0, 1)), Err(PoolError::Full));
    assert_eq!(queue.take_changes(), []);
}

#[test]
fn one_sender_is_limited() {
    let mut queue = Queue::holding(PoolLimits { max_per_sender: 2, ..PoolLimits::default() }, &[tx(1, 1, 0)]);
    assert_eq!(queue.add(&tx(1, 2, 0)), Err(PoolError::SenderLimit { nonce: 2, next: 0, limit: 2 }));
}

#[test]
fn one_unsigned_transaction_is_kept_for_each_job() {
    let job = Validity { source: Source::Unsigned { tag: sha256(&[]) }, ..validity(&tx(1, 0, 0), 0) };
    let [first, second] = [1, 2].map(|call| Transaction::unsigned(&[0, call]).to_extrinsic());
    let mut queue = Queue::default();
    assert_eq!(queue.insert(first.clone(), &job, None), Ok(Ready));
    assert!(matches!(queue.insert(second, &job, None), Err(PoolError::TipTooLow { .. })));
    queue.block_accepted(BLOCK, Height(1), &vec![first.clone()].into());
    assert_eq!((queue.take_changes(), queue.size()), (vec![(first.hash(), FINAL)], PoolSize::default()));
}

/// Follows the pool from outside, knowing only what it reports.
#[test]
fn whatever_happens_the_limits_hold_and_every_change_is_reported() {
    let limits = PoolLimits { max_transactions: 12, max_bytes: 2000, max_per_sender: 6, max_future_ms: 60 };
    let mut ends = BTreeSet::new();
    for seed in 0..20 {
        let mut random = ChaCha8Rng::seed_from_u64(seed);
        let (mut queue, mut nonces, mut height) = (Queue::new(limits), [0; 5], Height(0));
        let mut told: BTreeMap<Hash, (Extrinsic, TransactionStatus)> = BTreeMap::new();
        for now_ms in 0..400 {
            queue.set_time(now_ms);
            let tag = random.random_range(0..5);
            let next = nonces[usize::from(tag)];
            let mut admitted = None;
            match random.random_range(0..12) {
                0 => {
                    let foreign = vec![sized(tag, next, 0, 500)];
                    let body = if random.random() { queue.candidates(&hashes(&[]), 600) } else { foreign };
                    for signed in body.iter().map(signed) {
                        let next = &mut nonces[usize::from(signed.signer.0[0])];
                        assert_eq!(signed.terms.nonce, *next, "seed {seed}: offered out of order or twice");
                        *next += 1;
                    }
                    height = height.next();
                    queue.block_accepted(BLOCK, height, &body.into());
                }
                1 => {
                    for extrinsic in queue.next_to_recheck(1) {
                        queue.rechecked(&extrinsic.hash(), Err(Refusal::BadSignature));
                    }
                }
                _ => {
                    let (nonce, tip) = (next + random.random_range(0..7), random.random_range(0..4));
                    let extrinsic = sized(tag, nonce, tip, random.random_range(2..150));
                    let valid_until = random.random_bool(0.3).then(|| height.plus(2));
                    let verdict = Validity { valid_until, ..validity(&extrinsic, next) };
                    admitted = queue.insert(extrinsic.clone(), &verdict, None).ok().map(|status| (extrinsic, status));
                }
            }
            for (hash, status) in queue.take_changes() {
                let (extrinsic, _) = told.remove(&hash).expect("only what is pooled changes");
                if status.is_pending() {
                    told.insert(hash, (extrinsic, status));
                } else {
                    ends.insert(format!("{status:?}").chars().take_while(|c| *c != '0').take(10).collect::<String>());
                }
            }
            told.extend(admitted.map(|(extrinsic, status)| (extrinsic.hash(), (extrinsic, status))));

            let places = BTreeSet::from_iter(told.values().map(|(e, _)| signed(e)).map(|s| (s.signer, s.terms.nonce)));
            for (hash, (extrinsic, status)) in &told {
                let (signer, nonce) = (signed(extrinsic).signer, signed(extrinsic).terms.nonce);
                let ready =
                    (nonces[usize::from(signer.0[0])]..nonce).all(|earlier| places.contains(&(signer, earlier)));
                assert_eq!(*status, if ready { Ready } else { Future }, "seed {seed}");
                assert_eq!(queue.status(hash).as_ref(), Some(status), "seed {seed}");
            }
            let size = queue.size();
            assert_eq!((size.ready + size.future, places.len()), (told.len(), told.len()), "seed {seed}");
            assert_eq!(size.bytes, told.values().map(|(e, _)| e.encoded().len()).sum::<usize>(), "seed {seed}");
            assert_eq!((queue.offered().len(), queue.by_rank.len()), (size.ready, queue.lines.len()), "seed {seed}");
            assert!(told.len() <= limits.max_transactions && size.bytes <= limits.max_bytes, "seed {seed}");
        }
    }
    assert_eq!(ends.len(), 6, "the runs must reach every kind of end: {ends:?}");
}
