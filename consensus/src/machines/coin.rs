//! Threshold BLS shares, and the coins that they make.

use std::collections::BTreeMap;
use std::sync::Arc;

use runoff_primitives::{PeerId, Round, ValidatorIndex};

use super::{peers, voter};
use crate::crypto::{Coin, CoinShare, Signer};
use crate::routing::CommonCoinInput;
use crate::rules::is_coin_round;
use crate::wire::{Message, Request};
use crate::{Chain, Machine, Notice, Now, Outbox, Spread};

/// Shares are kept for rounds up to this far over the highest quorum. Later ones are asked for when needed.
const ROUNDS_AHEAD: u64 = 12;

#[derive(Clone, Debug)]
pub(crate) enum Input {
    QuorumFormed(Round),
    FloorRaised(Round),
    /// This node's own vote needs the coin.
    FlipCoin(Round),
    /// A verified coin came inside a vote.
    CoinSeen {
        round: Round,
        coin: Coin,
    },
    /// Verified shares.
    SharesReceived {
        round: Round,
        shares: Vec<(ValidatorIndex, CoinShare)>,
    },
    SharesRequested {
        peer: PeerId,
        round: Round,
    },
}

#[derive(Debug, Default)]
struct Flip {
    /// At most f + 1, besides this node's own.
    shares: BTreeMap<ValidatorIndex, CoinShare>,
    coin: Option<Coin>,
    /// Whether to keep asking for shares.
    wanted: bool,
}

/// Releases this validator's share of a coin when the protocol allows, and combines the shares.
pub struct CommonCoin {
    chain: Arc<Chain>,
    signer: Option<Arc<dyn Signer>>,
    flips: BTreeMap<Round, Flip>,
    quorum: Round,
    floor: Round,
}

impl CommonCoin {
    pub(crate) fn new(chain: &Arc<Chain>, signer: Option<Arc<dyn Signer>>) -> Self {
        Self { chain: chain.clone(), signer, flips: BTreeMap::new(), quorum: Round(0), floor: Round(0) }
    }

    fn flip(&mut self, round: Round) -> Option<&mut Flip> {
        let in_range = (self.floor..=self.quorum.plus(ROUNDS_AHEAD)).contains(&round);
        (in_range && is_coin_round(round)).then(|| self.flips.entry(round).or_default())
    }

    /// Adds this validator's share, once. Until a quorum of the round before is fixed, a liar who knew the coin
    /// could still steer which votes it elects from.
    fn release(&mut self, round: Round) -> Option<(ValidatorIndex, CoinShare)> {
        let signer = self.signer.clone().filter(|_| self.quorum >= round.minus(1))?;
        let message = self.chain.coin_message(round);
        let flip = self.flip(round)?;
        Some((signer.index(), *flip.shares.entry(signer.index()).or_insert_with(|| signer.share(&message))))
    }

    fn threshold(&self) -> usize {
        self.chain.committee().faulty() + 1
    }

    fn held_shares(&self, round: Round) -> Vec<(ValidatorIndex, CoinShare)> {
        let shares = self.flips.get(&round).into_iter().flat_map(|flip| &flip.shares);
        shares.map(|(validator, share)| (*validator, *share)).take(self.threshold()).collect()
    }

    /// Starts to gather the coin of `round`, unless that has begun.
    fn want(&mut self, round: Round, out: &mut Outbox) {
        if self.flip(round).is_none_or(|flip| std::mem::replace(&mut flip.wanted, true)) {
            return;
        }
        if let Some(share) = self.release(round) {
            out.send(peers::Input::Announce(Message::Shares { round, shares: vec![share] }));
        }
        self.combine(round, out);
    }

    fn combine(&mut self, round: Round, out: &mut Outbox) {
        let shares = self.held_shares(round);
        let needed = self.flips.get(&round).is_some_and(|flip| flip.wanted && flip.coin.is_none());
        if needed
            && shares.len() == self.threshold()
            && let Some(coin) = self.chain.verifier().combine(&shares)
        {
            self.learn(round, coin, out);
        }
    }

    fn learn(&mut self, round: Round, coin: Coin, out: &mut Outbox) {
        if self.flip(round).is_some_and(|flip| flip.coin.replace(coin).is_none()) {
            out.notice(Notice::CoinFlipped { round, elected: self.chain.elected_by(&coin) });
            out.send(voter::Input::CoinFlipped { round, coin });
        }
    }

    fn take_shares(&mut self, round: Round, mut shares: Vec<(ValidatorIndex, CoinShare)>, out: &mut Outbox) {
        let threshold = self.threshold();
        let Some(flip) = self.flip(round) else { return };
        shares.retain(|(validator, share)| {
            flip.shares.len() < threshold && flip.shares.insert(*validator, *share).is_none()
        });
        if !shares.is_empty() && self.chain.params().spread == Spread::Gossip {
            out.send(peers::Input::Announce(Message::Shares { round, shares }));
        }
        self.combine(round, out);
    }

    fn answer(&mut self, peer: PeerId, round: Round, out: &mut Outbox) {
        self.release(round);
        self.combine(round, out);
        let shares = self.held_shares(round);
        // The asker's neighbours may be too few to make a coin, so they ask theirs. So do its sentries.
        let passes_on = self.signer.is_none() || self.chain.params().spread == Spread::Gossip;
        if shares.len() < self.threshold() && passes_on {
            self.want(round, out);
        }
        if !shares.is_empty() {
            out.transmit(vec![peer], &Message::Shares { round, shares });
        }
    }
}

impl Machine for CommonCoin {
    const NAME: &str = "CommonCoin";
    type Input = CommonCoinInput;

    fn handle(&mut self, _now: Now, input: Self::Input, out: &mut Outbox) {
        match input.0 {
            Input::QuorumFormed(round) => self.quorum = self.quorum.max(round),
            Input::FloorRaised(floor) => {
                self.flips = self.flips.split_off(&floor);
                self.floor = floor;
            }
            Input::FlipCoin(round) => {
                // The voter links a quorum of the round before, and may have heard of it first.
                self.quorum = self.quorum.max(round.minus(1));
                self.want(round, out);
            }
            Input::CoinSeen { round, coin } => self.learn(round, coin, out),
            Input::SharesReceived { round, shares } => self.take_shares(round, shares, out),
            Input::SharesRequested { peer, round } => self.answer(peer, round, out),
        }
    }

    fn tick(&mut self, _now: Now, out: &mut Outbox) -> Option<u64> {
        // A voter can need the coin of a round that has a quorum, if some vote in that quorum cannot be linked.
        let open = self.flips.range(self.quorum..).filter(|(_, flip)| flip.wanted && flip.coin.is_none());
        for round in Vec::from_iter(open.map(|(round, _)| *round)) {
            self.release(round);
            self.combine(round, out);
            out.send(peers::Input::Announce(Message::Request(Request::Shares(round))));
        }
        Some(self.chain.retry_ms())
    }
}
