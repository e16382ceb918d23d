//! Sharing one thread's time between peers, so that a flood delays mostly its own sender.
//!
//! Peers take turns by the time spent on each. That is not enough against guests, as anyone can make any number of
//! them, so all guests together also have an allowance. What is over it waits, and its permits then pause the link.

use std::collections::{BTreeMap, VecDeque};
use std::time::{Duration, Instant};

use actix::{Actor, ActorFutureExt, AsyncContext, Context, WrapFuture};
use runoff_network::Network;
use runoff_primitives::PeerId;

/// What an item is charged at least, for the work that it causes on other threads.
const LEAST_COST: Duration = Duration::from_micros(25);
/// Guests may use their allowance for this long ahead of time.
const ADVANCE: Duration = Duration::from_millis(400);
/// After this long an actor lets new items in, so that they can pass a flood.
const SPELL: Duration = Duration::from_millis(1);

struct Line<T> {
    /// The time spent on this peer, counted from where the others stood when its line began.
    spent: Duration,
    waiting: VecDeque<T>,
}

/// The peers of one kind.
struct Lines<T> {
    lines: BTreeMap<PeerId, Line<T>>,
    /// What had been spent on the peer that was served last.
    level: Duration,
}

impl<T> Lines<T> {
    fn new() -> Self {
        Self { lines: BTreeMap::new(), level: Duration::ZERO }
    }

    fn pop(&mut self) -> Option<(PeerId, T)> {
        let (peer, line) = self.lines.iter_mut().min_by_key(|(_, line)| line.spent)?;
        self.level = line.spent;
        Some((*peer, line.waiting.pop_front()?))
    }

    fn charge(&mut self, peer: PeerId, time: Duration) {
        match self.lines.get_mut(&peer) {
            Some(line) if !line.waiting.is_empty() => line.spent += time,
            _ => _ = self.lines.remove(&peer),
        }
    }
}

/// Keeps each peer's items in order. Whoever fills it bounds it.
pub(crate) struct Turns<T> {
    known: Lines<T>,
    guests: Lines<T>,
    guests_percent: u32,
    /// When the guests' allowance will have paid for all that they had.
    guests_paid: Instant,
    served_guest: bool,
    is_scheduled: bool,
    has_timer: bool,
}

impl<T> Turns<T> {
    /// Guests together get at most `guests_percent` of the time.
    pub(crate) fn new(guests_percent: u32) -> Self {
        Self {
            known: Lines::new(),
            guests: Lines::new(),
            guests_percent,
            guests_paid: Instant::now(),
            served_guest: false,
            is_scheduled: false,
            has_timer: false,
        }
    }

    fn push(&mut self, peer: PeerId, is_known: bool, item: T) {
        // A peer may become known, or cease to be, while its line lasts.
        let is_guest = self.guests.lines.contains_key(&peer) || !(is_known || self.known.lines.contains_key(&peer));
        let Lines { lines, level } = if is_guest { &mut self.guests } else { &mut self.known };
        lines.entry(peer).or_insert(Line { spent: *level, waiting: VecDeque::new() }).waiting.push_back(item);
    }

    /// How long guests must wait.
    fn rest(&self, now: Instant) -> Duration {
        self.guests_paid.saturating_duration_since(now + ADVANCE)
    }

    /// Follow it with [`Self::charge`].
    fn pop(&mut self, now: Instant) -> Option<(PeerId, T)> {
        let is_guests_turn = !self.served_guest || self.known.lines.is_empty();
        self.served_guest = is_guests_turn && !self.guests.lines.is_empty() && self.rest(now).is_zero();
        if self.served_guest { self.guests.pop() } else { self.known.pop() }
    }

    fn charge(&mut self, peer: PeerId, start: Instant, time: Duration) {
        let time = time.max(LEAST_COST);
        if self.served_guest {
            self.guests_paid = self.guests_paid.max(start) + time * 100 / self.guests_percent;
        }
        let lines = if self.served_guest { &mut self.guests } else { &mut self.known };
        lines.charge(peer, time);
    }
}

/// An actor that works for peers in turn.
pub(crate) trait ServesInTurn: Actor<Context = Context<Self>> {
    type Item;

    fn network(&self) -> &Network;
    fn turns(&mut self) -> &mut Turns<Self::Item>;
    /// Not called for a peer that has been banned meanwhile.
    fn serve(&mut self, peer: PeerId, item: Self::Item);

    fn enqueue(&mut self, peer: PeerId, item: Self::Item, context: &mut Context<Self>) {
        let is_known = self.network().is_known(peer);
        self.turns().push(peer, is_known, item);
        work_soon(self, context);
    }
}

fn work_soon<A: ServesInTurn>(actor: &mut A, context: &mut Context<A>) {
    if !std::mem::replace(&mut actor.turns().is_scheduled, true) {
        context.spawn(tokio::task::yield_now().into_actor(actor).map(|(), actor, context| work(actor, context)));
    }
}

fn work<A: ServesInTurn>(actor: &mut A, context: &mut Context<A>) {
    actor.turns().is_scheduled = false;
    let spell = Instant::now();
    let mut start = spell;
    while let Some((peer, item)) = actor.turns().pop(start) {
        if !actor.network().is_banned(peer) {
            actor.serve(peer, item);
        }
        let end = Instant::now();
        actor.turns().charge(peer, start, end - start);
        if end - spell >= SPELL {
            return work_soon(actor, context);
        }
        start = end;
    }
    let turns = actor.turns();
    if !turns.guests.lines.is_empty() && !std::mem::replace(&mut turns.has_timer, true) {
        context.run_later(turns.rest(start), |actor, context| {
            actor.turns().has_timer = false;
            work_soon(actor, context);
        });
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    const MS: Duration = Duration::from_millis(1);

    #[test]
    fn a_peer_with_cheap_items_passes_a_flood_of_costly_ones() {
        for are_known in [true, false] {
            let (flooder, honest, mut turns, now) = (PeerId([0; 32]), PeerId([1; 32]), Turns::new(25), Instant::now());
            (0..1000).for_each(|item| turns.push(flooder, are_known, item));
            let serve = |turns: &mut Turns<i32>| {
                let (peer, item) = turns.pop(now).unwrap();
                turns.charge(peer, now, if peer == flooder { 3 * MS } else { MS / 20 });
                item
            };
            assert_eq!([(); 2].map(|()| serve(&mut turns)), [0, 1]);
            [-1, -2, -3].into_iter().for_each(|item| turns.push(honest, are_known, item));
            assert_eq!([(); 4].map(|()| serve(&mut turns)), [-1, -2, -3, 2]);
        }
    }

    #[test]
    fn a_crowd_of_guests_has_one_allowance_and_delays_a_known_peer_by_one_item() {
        let (mut turns, validator) = (Turns::new(25), PeerId([255; 32]));
        (0..10_000).for_each(|item| turns.push(PeerId([(item % 100) as u8; 32]), false, ()));
        let (start, mut served) = (Instant::now(), 0);
        for now in (0..4000).map(|ms| start + ms * MS) {
            turns.push(validator, true, ());
            let pop = |_| turns.pop(now).map(|(peer, ())| peer).inspect(|peer| turns.charge(*peer, now, MS));
            let peers = Vec::from_iter((0..2).filter_map(pop));
            assert!(peers.contains(&validator));
            served += peers.len() - 1;
        }
        assert!((1000..=1101).contains(&served), "{served}");
    }
}
