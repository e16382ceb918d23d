//! Transactions that wait for the runtime's verdict, and when each gets it.
//!
//! Judging is cheaper in large batches, and cheapest when it is left to the block that holds the transaction. So the
//! busier a node is, the longer it lets a batch grow. A very busy validator does not judge its known peers' plain
//! transactions at all, unless they linger: it offers them to its own block as they came.

use std::collections::VecDeque;

use foldhash::{HashSet, HashSetExt};
use indexmap::IndexMap;
use runoff_primitives::{Body, Extrinsic, Hash, Transaction};

use super::rate::Rate;

/// The most transactions that one worker judges together.
const MAX_BATCH: usize = 1024;

/// A batch grows for one more millisecond for each so many arrivals a second and core.
const RATE_FOR_EACH_MS: usize = 128;
const MAX_GROWTH_MS: u64 = 40;

/// From this many arrivals a second and core, peers' transactions are put off.
const BUSY_RATE: usize = 750;
/// Longer than an overloaded chain keeps a transaction waiting, or overload would make each one dearer.
const MAX_PUT_OFF_MS: u64 = 3000;

const RATE_WINDOW_MS: u64 = 500;

/// Permits count bytes, which bounds tiny transactions too loosely. So one shorter than a signature is taken only
/// while few wait.
const TINY_BYTES: usize = 64;
const MAX_BEFORE_TINY: usize = 4 * MAX_BATCH;

/// Peers' transactions may be junk, so they count towards the backlog only up to this many for each of the rest.
const MAX_UNJUDGED_FOR_EACH: usize = 16;

struct FromPeer<O> {
    extrinsic: Extrinsic,
    origin: O,
    arrived_ms: u64,
}

impl<O> FromPeer<O> {
    fn unpack((_, waiting): (Hash, Self)) -> (Extrinsic, O) {
        (waiting.extrinsic, waiting.origin)
    }
}

/// In order of arrival.
type Line<O> = IndexMap<Hash, FromPeer<O>, foldhash::fast::RandomState>;

/// Each transaction comes with its origin, an `O`. The origins' permits bound how many there are.
pub(super) struct Intake<O> {
    own: VecDeque<(Extrinsic, O)>,
    /// From known peers, signed and with no tip, so that they need no rank in the queue.
    plain: Line<O>,
    /// The rest from peers, which are never put off.
    prompt: Line<O>,
    arrivals: Rate,
    last_batch_ms: u64,
    cores: usize,
    /// False on a node that never leads, as it passes on only what it has judged.
    leads: bool,
}

impl<O> Intake<O> {
    pub(super) fn new(cores: usize, leads: bool) -> Self {
        let (own, plain, prompt) = Default::default();
        Self { own, plain, prompt, arrivals: Rate::over(RATE_WINDOW_MS), last_batch_ms: 0, cores, leads }
    }

    /// How many wait for a block, if the queue has `ready`.
    pub(super) fn backlog(&self, ready: usize) -> usize {
        let certain = ready + self.own.len();
        certain + (self.plain.len() + self.prompt.len()).min(certain * MAX_UNJUDGED_FOR_EACH)
    }

    pub(super) fn is_empty(&self) -> bool {
        self.own.is_empty() && self.plain.is_empty() && self.prompt.is_empty()
    }

    /// Adds a transaction of a client, or of the node itself.
    pub(super) fn add_own(&mut self, extrinsic: Extrinsic, origin: O, now_ms: u64) {
        self.arrivals.count(1, now_ms);
        self.own.push_back((extrinsic, origin));
    }

    pub(super) fn add_from_peer(&mut self, extrinsic: Extrinsic, origin: O, is_known: bool, now_ms: u64) {
        let hash = extrinsic.hash();
        let is_crowding = extrinsic.encoded().len() < TINY_BYTES && self.prompt.len() >= MAX_BEFORE_TINY;
        if is_crowding || self.plain.contains_key(&hash) || self.prompt.contains_key(&hash) {
            return;
        }
        self.arrivals.count(1, now_ms);
        let signed = Transaction::parse(&extrinsic).ok().and_then(|transaction| transaction.signed);
        let is_plain = is_known && signed.is_some_and(|signed| signed.terms.tip == 0);
        let line = if is_plain { &mut self.plain } else { &mut self.prompt };
        line.insert(hash, FromPeer { extrinsic, origin, arrived_ms: now_ms });
    }

    /// Forgets the peers' transactions that an accepted block holds.
    pub(super) fn block_accepted(&mut self, body: &Body) {
        if !self.plain.is_empty() || !self.prompt.is_empty() {
            let included = hashes(std::slice::from_ref(body));
            self.retain(|hash, _| !included.contains(hash));
        }
    }

    /// Forgets the peers' transactions whose origin is `unwanted`.
    pub(super) fn discard(&mut self, unwanted: impl Fn(&O) -> bool) {
        self.retain(|_, origin| !unwanted(origin));
    }

    fn retain(&mut self, keep: impl Fn(&Hash, &O) -> bool) {
        for line in [&mut self.plain, &mut self.prompt] {
            line.retain(|hash, waiting| keep(hash, &waiting.origin));
        }
    }

    fn rate_of_a_core(&self, now_ms: u64) -> usize {
        self.arrivals.per_second(now_ms) / self.cores
    }

    pub(super) fn is_busy(&self, now_ms: u64) -> bool {
        self.rate_of_a_core(now_ms) >= BUSY_RATE
    }

    fn put_off_ms(&self, now_ms: u64) -> u64 {
        if self.leads && self.is_busy(now_ms) { MAX_PUT_OFF_MS } else { 0 }
    }

    /// When [`Self::next_batch`] is next worth calling; `None` if nothing waits.
    pub(super) fn due_ms(&self, now_ms: u64) -> Option<u64> {
        let growth_ms = ((self.rate_of_a_core(now_ms) / RATE_FOR_EACH_MS) as u64).min(MAX_GROWTH_MS);
        let due = |index, due_ms: u64| if index == 0 { due_ms.max(self.last_batch_ms + growth_ms) } else { due_ms };
        let first_or_full = [0, MAX_BATCH - 1].into_iter().flat_map(|index| {
            let unhindered = (self.own.len() + self.prompt.len() > index).then_some(0);
            let plain = self.plain.get_index(index).map(|(_, waiting)| waiting.arrived_ms + self.put_off_ms(now_ms));
            unhindered.into_iter().chain(plain).map(move |due_ms| due(index, due_ms))
        });
        first_or_full.min()
    }

    /// What a worker should judge now, if anything. Own transactions stop at the first that `can_judge` refuses.
    pub(super) fn next_batch(&mut self, now_ms: u64, can_judge: impl Fn(&O) -> bool) -> Vec<(Extrinsic, O)> {
        if self.due_ms(now_ms).is_none_or(|due_ms| due_ms > now_ms) {
            return Vec::new();
        }
        let own = self.own.iter().take(MAX_BATCH).take_while(|(_, origin)| can_judge(origin)).count();
        let put_off_ms = self.put_off_ms(now_ms);
        let is_due = |waiting: &&FromPeer<O>| waiting.arrived_ms + put_off_ms <= now_ms;
        let plain = self.plain.values().take(MAX_BATCH).take_while(is_due).count();
        let [plain, prompt, own] = fair_shares([plain, self.prompt.len(), own]);
        let peers = self.plain.drain(..plain).chain(self.prompt.drain(..prompt)).map(FromPeer::unpack);
        let batch = Vec::from_iter(peers.chain(self.own.drain(..own)));
        if !batch.is_empty() {
            self.last_batch_ms = now_ms;
        }
        batch
    }

    /// Takes a batch of those that must be judged before a block can have them.
    pub(super) fn take_for_block(&mut self, can_judge: impl Fn(&O) -> bool) -> Vec<(Extrinsic, O)> {
        let own = self.own.iter().take(MAX_BATCH).take_while(|(_, origin)| can_judge(origin)).count();
        let [prompt, own] = fair_shares([self.prompt.len(), own]);
        self.prompt.drain(..prompt).map(FromPeer::unpack).chain(self.own.drain(..own)).collect()
    }

    /// What a block may try unjudged, oldest first. Its ancestors hold `taken`. They stay here, as that block may lose.
    pub(super) fn plain<'a>(&'a self, taken: &'a HashSet<Hash>) -> impl Iterator<Item = &'a Extrinsic> {
        self.plain.iter().filter(|(hash, _)| !taken.contains(*hash)).map(|(_, waiting)| &waiting.extrinsic)
    }

    /// Takes the unjudged transactions that a block has refused.
    pub(super) fn take_refused(&mut self, refused: &[Hash]) -> Vec<(Extrinsic, O)> {
        let refused = HashSet::from_iter(refused);
        self.plain.extract_if(.., |hash, _| refused.contains(hash)).map(FromPeer::unpack).collect()
    }
}

/// How many of each kind go into a batch, so that none can crowd another out.
fn fair_shares<const KINDS: usize>(mut counts: [usize; KINDS]) -> [usize; KINDS] {
    let (mut room, mut smallest_first) = (MAX_BATCH, counts.each_mut());
    smallest_first.sort_unstable();
    for (served, count) in smallest_first.into_iter().enumerate() {
        *count = (*count).min(room / (KINDS - served));
        room -= *count;
    }
    counts
}

/// The hashes of all transactions in `bodies`.
pub(super) fn hashes(bodies: &[Body]) -> HashSet<Hash> {
    let mut hashes = HashSet::with_capacity(bodies.iter().map(|body| body.len()).sum());
    hashes.extend(bodies.iter().flat_map(|body| body.iter()).map(Extrinsic::hash));
    hashes
}

#[cfg(test)]
mod tests {
    use parity_scale_codec::{Decode, Encode};

    use super::*;
    use crate::pool::fixtures::tx;

    fn origins(batch: Vec<(Extrinsic, u32)>) -> Vec<u32> {
        batch.into_iter().map(|(_, origin)| origin).collect()
    }

    /// One core, with a busy half second's worth from peers, each with its nonce as its origin.
    fn busy(leads: bool) -> Intake<u32> {
        let mut intake = Intake::new(1, leads);
        (0..1000).for_each(|nonce| intake.add_from_peer(tx(1, nonce, 0), nonce, true, 100));
        intake
    }

    #[test]
    fn a_quiet_node_judges_each_transaction_at_once_and_only_once() {
        let mut intake = Intake::new(1, true);
        intake.add_own(tx(1, 0, 0), 0, 7);
        assert_eq!(origins(intake.next_batch(7, |_| true)), [0]);
        [1, 2].into_iter().for_each(|origin| intake.add_from_peer(tx(2, 0, 0), origin, origin == 1, 7));
        assert_eq!(origins(intake.next_batch(7, |_| true)), [1]);
        assert_eq!(intake.due_ms(7), None);
    }

    #[test]
    fn a_busy_validator_puts_off_its_peers_but_not_its_clients_and_a_follower_puts_off_nobody() {
        let mut validator = busy(true);
        validator.add_own(tx(2, 0, 0), 5000, 100);
        assert_eq!(origins(validator.next_batch(100, |_| true)), [5000]);
        validator.add_own(tx(2, 1, 0), 5001, 101);
        assert!(validator.next_batch(101, |_| true).is_empty());
        assert_eq!(origins(validator.next_batch(100 + MAX_GROWTH_MS, |_| true)), [5001]);
        assert_eq!(validator.next_batch(100 + MAX_PUT_OFF_MS, |_| true).len(), 1000);
        assert_eq!(busy(false).next_batch(100, |_| true).len(), 1000);
    }

    #[test]
    fn a_leader_judges_only_what_has_a_tip_and_keeps_the_rest_until_it_is_accepted_or_refused() {
        let mut intake = busy(true);
        intake.add_from_peer(tx(2, 0, 5), 2000, true, 100);
        let parent = Body::from(Vec::from_iter((0..997).map(|nonce| tx(1, nonce, 0))));
        let (taken, none) = (hashes(std::slice::from_ref(&parent)), HashSet::new());
        let last = [997, 998, 999].map(|nonce| tx(1, nonce, 0));
        assert!(intake.plain(&taken).eq(&last));
        assert_eq!(origins(intake.take_for_block(|_| true)), [2000]);
        assert_eq!(intake.plain(&none).count(), 1000);
        intake.block_accepted(&parent);
        assert_eq!(origins(intake.take_refused(&[last[0].hash()])), [997]);
        assert!(intake.plain(&none).eq(&last[1..]));
    }

    #[test]
    fn a_tip_is_never_put_off_and_a_guest_gets_nothing_into_a_block_unjudged() {
        let mut intake = busy(true);
        intake.add_from_peer(tx(2, 0, 5), 2000, true, 100);
        intake.add_from_peer(tx(3, 0, 0), 2001, false, 100);
        assert_eq!(intake.plain(&HashSet::new()).count(), 1000);
        assert_eq!(origins(intake.next_batch(100, |_| true)), [2000, 2001]);
    }

    #[test]
    fn what_peers_send_cannot_make_a_backlog_by_itself() {
        assert_eq!([0, 10, 500].map(|ready| busy(true).backlog(ready)), [0, 170, 1500]);
    }

    #[test]
    fn tiny_transactions_are_limited_in_number() {
        let mut intake = Intake::new(1, true);
        for number in 0..2 * MAX_BEFORE_TINY as u32 {
            let tiny = Extrinsic::decode(&mut &number.encode().encode()[..]).unwrap();
            intake.add_from_peer(tiny, number, false, 0);
        }
        intake.add_from_peer(tx(1, 0, 0), 0, false, 0);
        assert_eq!(intake.prompt.len(), MAX_BEFORE_TINY + 1);
    }

    #[test]
    fn a_flood_of_one_kind_leaves_the_others_their_share_of_a_batch() {
        let mut intake = Intake::new(1, false);
        for nonce in 0..2000 {
            intake.add_own(tx(1, nonce, 0), 0, 0);
            intake.add_from_peer(tx(2, nonce, 0), 1, false, 0);
        }
        (0..24).for_each(|nonce| intake.add_from_peer(tx(3, nonce, 0), 2, true, 0));
        assert_eq!(origins(intake.next_batch(0, |_| true)), [&[2; 24][..], &[1; 500], &[0; 500]].concat());
    }
}
