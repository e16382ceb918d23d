//! Lies about votes.
//!
//! A vote need not link its voter's last, so an honest vote under the liar's name is compliant too, and stays so if
//! its block is moved on to a new child. That is how liars make compliant votes without knowing the rules.

use bytes::Bytes;
use rand::RngExt;
use rand::seq::IteratorRandom;
use runoff_consensus::wire::{Ballot, Basis, Delivery, Message, Opening, Request, SentVote, VERSION};
use runoff_consensus::{Lane, Transmit};
use runoff_primitives::{Hash, Height, Round, Slot};

use super::blocks::Flaw;
use super::{Liar, Lie, Plot};
use crate::NodeId;
use crate::network::peer_id;

/// The opening votes, each with an extension, that a flooder makes in one round.
const FLOOD_WIDTH: usize = 4;
/// Longer than the headers that one voter can have fetched while quorums form.
const LONG_CHAIN: usize = 600;
const LONG_CHAIN_EVERY: u64 = 100;

impl Liar {
    /// Whether its only votes are those that it forges.
    pub(super) fn mutes_its_machines(&self) -> bool {
        let replacing = [Lie::Abstain, Lie::DoubleVote, Lie::Echo, Lie::FalseStalled, Lie::WithholdElectable];
        replacing.into_iter().any(|lie| self.tells(lie))
    }

    pub(super) fn filter_votes(
        &self,
        plot: &mut Plot<'_>,
        to: &[NodeId],
        delivery: Delivery,
        mut votes: Vec<SentVote>,
    ) {
        votes.retain(|sent| sent.vote.ballot.voter != self.signer.index() || !self.mutes_its_machines());
        if !(delivery == Delivery::Reply && self.tells(Lie::WithholdVotes)) {
            self.send_votes(plot, to, delivery, votes);
        }
    }

    fn send_votes(&self, plot: &mut Plot<'_>, to: &[NodeId], delivery: Delivery, votes: Vec<SentVote>) {
        let to = if self.tells(Lie::WithholdVotes) { plot.one_of(to) } else { to.to_vec() };
        if !votes.is_empty() {
            plot.send(&to, &Message::Votes { delivery, votes });
        }
    }

    fn publish(&self, plot: &mut Plot<'_>, to: &[NodeId], votes: Vec<SentVote>) {
        self.send_votes(plot, to, Delivery::Fresh, votes);
    }

    /// Its own copy of the opening vote `model`, after `change`.
    fn copy(&self, plot: &mut Plot<'_>, model: &SentVote, change: impl FnOnce(&mut Hash, &mut Opening)) -> SentVote {
        let mut ballot = model.vote.ballot.clone();
        if let Basis::Opening(opening) = &mut ballot.basis {
            change(&mut ballot.block, opening);
        }
        self.sign(plot, ballot, model)
    }

    fn extension(&self, plot: &mut Plot<'_>, opening: &SentVote, block: Hash) -> SentVote {
        let basis = Basis::Extension(plot.archive.id(opening).hash);
        self.sign(plot, Ballot { block, basis, ..opening.vote.ballot }, opening)
    }

    fn sign(&self, plot: &mut Plot<'_>, ballot: Ballot, model: &SentVote) -> SentVote {
        let filter = ballot.opening().and(model.filter.clone());
        let vote = Ballot { voter: self.signer.index(), ..ballot }.sign(plot.chain.genesis_hash(), &*self.signer);
        let sent = SentVote { vote, filter };
        plot.archive.add_vote(&sent);
        sent
    }

    /// Reacts to an honest opening vote that has just been sent.
    pub(crate) fn overhear(&mut self, plot: &mut Plot<'_>, model: &SentVote) {
        let Ballot { voter, round, block, .. } = model.vote.ballot;
        let quiet = model.vote.ballot.certifies().is_none();
        let hiding = quiet && round == self.certifying_round.next() && self.tells(Lie::WithholdElectable);
        if self.tells(Lie::Echo) && !hiding {
            let echo = self.copy(plot, model, |_, _| ());
            self.publish(plot, &[voter.get()], vec![echo]);
        }
        if round <= self.round {
            return;
        }
        self.round = round;
        self.certifying_round = if quiet { self.certifying_round } else { round };
        let everyone = plot.everyone();
        for lie in self.lies.clone() {
            let vote = match lie {
                Lie::FalseStalled => Some(self.copy(plot, model, |_, opening| opening.stalled ^= true)),
                Lie::WithholdElectable if hiding => {
                    // With its header at hand the vote is admissible in time to be linked.
                    let header = self.forge(plot, block, Slot(0), Flaw::BodyWithheld).header;
                    let hidden = header.hash();
                    plot.send(&everyone, &Message::Headers(vec![header]));
                    Some(self.copy(plot, model, |block, _| *block = hidden))
                }
                Lie::InvalidBlocks if plot.rng.random_ratio(1, 4) => {
                    let invalid = self.forge_chain(plot, block, 1, Flaw::Invalid);
                    Some(self.copy(plot, model, |block, _| *block = invalid))
                }
                Lie::LongChains if round.0 % LONG_CHAIN_EVERY == 8 => {
                    let top = self.forge_chain(plot, block, LONG_CHAIN, Flaw::BodyWithheld);
                    Some(self.copy(plot, model, |block, _| *block = top))
                }
                Lie::NonCompliant => Some(self.break_a_rule(plot, model)),
                Lie::OldBlocks => Some(self.name_an_old_block(plot, model)),
                Lie::DoubleVote => {
                    self.vote_twice(plot, model);
                    None
                }
                Lie::Flood => {
                    self.flood(plot, model);
                    None
                }
                Lie::BadShares if quiet => {
                    self.send_bad_share(plot, &everyone, round.next());
                    None
                }
                _ => None,
            };
            self.publish(plot, &everyone, Vec::from_iter(vote));
        }
    }

    fn vote_twice(&mut self, plot: &mut Plot<'_>, model: &SentVote) {
        let by_extension = plot.rng.random_ratio(1, 3);
        for (half, flip) in plot.halves.iter().zip([false, !by_extension]) {
            let mut votes = vec![self.copy(plot, model, |_, opening| opening.stalled ^= flip)];
            if by_extension {
                let rival = self.forge_chain(plot, model.vote.ballot.block, 1, Flaw::None);
                votes.push(self.extension(plot, &votes[0], rival));
            }
            self.publish(plot, half, votes);
        }
    }

    /// A guess. Some turn out compliant, which tests the edges of the rules from the other side.
    fn break_a_rule(&self, plot: &mut Plot<'_>, model: &SentVote) -> SentVote {
        let recent = plot.archive.blocks.iter().rev().take(8).map(|known| known.hash);
        let other = recent.choose(plot.rng).unwrap_or(plot.accepted);
        let (way, junk) = (plot.rng.random_range(0..7), Hash(plot.rng.random()));
        let vote = self.copy(plot, model, |block, opening| match way {
            0 | 1 => *block = other,
            2 => opening.certifies = Some(other),
            3 => (opening.certifies, opening.coin) = (None, None),
            4 => opening.digest = junk,
            5 => *block = junk,
            _ => {}
        });
        if way == 6 { self.extension(plot, &vote, other) } else { vote }
    }

    fn name_an_old_block(&mut self, plot: &mut Plot<'_>, model: &SentVote) -> SentVote {
        let anywhere = plot.archive.ancestry(plot.accepted).map(|known| known.hash).choose(plot.rng);
        let old = anywhere.filter(|_| plot.rng.random_ratio(3, 4)).unwrap_or(plot.chain.genesis_hash());
        let (length, as_certificate) = (plot.rng.random_range(0..3), plot.rng.random());
        let named = self.forge_chain(plot, old, length, Flaw::None);
        self.copy(plot, model, |block, opening| match as_certificate {
            true => opening.certifies = Some(named),
            false => *block = named,
        })
    }

    fn flood(&mut self, plot: &mut Plot<'_>, model: &SentVote) {
        let (everyone, Ballot { round, block, .. }) = (plot.everyone(), &model.vote.ballot);
        let branch = self.forge_chain(plot, *block, 1, Flaw::None);
        let top = self.forge_chain(plot, branch, 1, Flaw::BodyWithheld);
        // Only the extensions are sent, so each makes its receiver fetch an opening vote.
        let mut votes = Vec::from_iter((0..FLOOD_WIDTH).map(|nth| {
            let junk = Hash(plot.rng.random());
            let opening = self.copy(plot, model, |block, opening| match nth {
                0 | 1 => (*block, opening.stalled) = (branch, nth == 0),
                _ => opening.certifies = Some(junk),
            });
            self.extension(plot, &opening, top)
        }));
        let future = round.plus(*[3, 1000, u64::MAX].iter().choose(plot.rng).unwrap_or(&0));
        let basis = Basis::Extension(Hash(plot.rng.random()));
        votes.push(self.sign(plot, Ballot { round: future, basis, ..model.vote.ballot }, model));
        self.publish(plot, &everyone, votes);

        let slot = plot.archive.block(*block).map_or(Slot(0), |known| known.block.header.slot());
        let slot = slot.plus(plot.rng.random_range(0..40));
        let early = self.forge(plot, *block, slot, Flaw::None);
        plot.send(&everyone, &Message::Block(early));
        let victim = plot.one_of(&everyone);
        for request in [
            Request::Round { round: round.minus(1), have: Default::default() },
            Request::Headers { hash: *block, above: Height(u64::MAX) },
            Request::Proof { above: Height(u64::MAX) },
            Request::Shares(round.plus(plot.rng.random_range(0..20))),
            Request::Shares(Round(u64::MAX)),
        ] {
            plot.send(&victim, &Message::Request(request));
        }
        let junk: [u8; 32] = plot.rng.random();
        let bytes = Bytes::from([&[VERSION, junk[0] % 9][..], &junk].concat());
        plot.sends.push(Transmit { peers: victim.into_iter().map(peer_id).collect(), lane: Lane::Votes, bytes });
    }
}
