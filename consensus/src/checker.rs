//! The gate for bytes from peers: everything that can be checked without knowing the state of the protocol.

use std::collections::{BTreeMap, BTreeSet};
use std::sync::Arc;

use parity_scale_codec::{Compact, Decode, DecodeAll, Encode};
use runoff_primitives::{Body, Hash, Header, Height, PeerId, Round, Slot, ValidatorIndex, sha256};

use crate::chain::Purpose;
use crate::checked::{CheckedHeader, CheckedVote, HeaderRef, VoteRef};
use crate::crypto::{Coin, CoinShare, Signature};
use crate::machines::peers::{self, Received};
use crate::rules::is_coin_round;
use crate::wire::{MAX_HEADER_BYTES, MAX_HEADERS, MAX_VOTES, Message, Outline, Request, SentVote, Status};
use crate::{BitSet, Chain, Envelope, ProofError};

/// How many rounds' coins are remembered.
const REMEMBERED_COINS: usize = 64;
/// Each costs a pairing. A node holds the votes of too few rounds to have more.
const MAX_COINS_PER_MESSAGE: usize = 16;

/// Why a peer's message was thrown away. An honest peer of the same chain and version never causes one.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
#[allow(missing_docs, reason = "each message says it")]
pub enum Rejection {
    #[error("the message is of wire version {0}, and this node speaks version {ours}", ours = crate::wire::VERSION)]
    Version(u8),
    #[error("the message cannot be decoded: {0}")]
    Undecodable(String),
    #[error("the message has {found} {what}, and the limit is {limit}")]
    TooLarge { what: &'static str, found: usize, limit: usize },
    #[error("the vote of validator {voter} in round {round} is malformed")]
    MalformedVote { voter: ValidatorIndex, round: Round },
    #[error("the vote of validator {voter} in round {round} has a bad signature")]
    VoteSignature { voter: ValidatorIndex, round: Round },
    #[error("the vote of validator {voter} in round {round} carries a false coin")]
    FalseCoin { voter: ValidatorIndex, round: Round },
    #[error("the share of validator {validator} for the coin of round {round} is bad")]
    BadShare { validator: ValidatorIndex, round: Round },
    #[error("the header at height {0} lacks a proper slot claim")]
    SlotClaim(Height),
    #[error("validator {author} does not lead slot {slot}")]
    NotLeader { author: ValidatorIndex, slot: Slot },
    #[error("the block of validator {author} for slot {slot} has a bad seal")]
    Seal { author: ValidatorIndex, slot: Slot },
    #[error("the body of block {0} is not the one that its header names")]
    WrongBody(Hash),
    #[error("the peer cannot show that it is validator {0}")]
    FalseIdentity(ValidatorIndex),
    #[error("bad finality proof: {0}")]
    Proof(#[from] ProofError),
}

impl From<parity_scale_codec::Error> for Rejection {
    fn from(error: parity_scale_codec::Error) -> Self {
        Self::Undecodable(error.to_string())
    }
}

/// Decodes messages and checks their signatures. It shares nothing with the machines, so it can run on any thread.
pub struct Checker {
    chain: Arc<Chain>,
    /// Signatures that passed, in two generations of at most 8N + 256 each, since relaying repeats them.
    passed: [BTreeSet<Hash>; 2],
    coins: BTreeMap<Round, Coin>,
}

fn at_most(limit: usize, what: &'static str, found: usize) -> Result<(), Rejection> {
    if found <= limit { Ok(()) } else { Err(Rejection::TooLarge { what, found, limit }) }
}

impl Checker {
    /// A checker for messages of `chain`.
    pub fn new(chain: &Arc<Chain>) -> Self {
        Self { chain: chain.clone(), passed: Default::default(), coins: BTreeMap::new() }
    }

    /// Turns `bytes` from `peer` into an envelope for the machines.
    pub fn check(&mut self, peer: PeerId, bytes: &[u8]) -> Result<Envelope, Rejection> {
        let outline = Outline::of(bytes)?;
        at_most(self.chain.max_message_bytes(outline.lane()), "bytes", bytes.len())?;
        match outline {
            Outline::Votes(count) => at_most(MAX_VOTES, "votes", count)?,
            Outline::Headers(count) => at_most(MAX_HEADERS, "headers", count)?,
            Outline::Block { header, body } => {
                return Ok(peers::Input::Received { peer, message: self.block(header, body)? }.into());
            }
            Outline::Other(_) => {}
        }
        let message = match Message::from_bytes(bytes)? {
            Message::Status(status) => Received::Status(self.status(peer, status)?),
            Message::Votes { delivery, votes } => {
                let ballots = votes.iter().map(|sent| &sent.vote.ballot);
                let with_coins =
                    ballots.filter(|ballot| ballot.opening().is_some_and(|opening| opening.coin.is_some()));
                at_most(MAX_COINS_PER_MESSAGE, "coins", BTreeSet::from_iter(with_coins.map(|b| b.round)).len())?;
                let votes = votes.into_iter().map(|vote| self.vote(vote)).collect::<Result<_, _>>()?;
                Received::Votes { delivery, votes }
            }
            Message::Links { vote, links } => {
                at_most(self.chain.committee().size(), "links", links.len())?;
                Received::Links { vote, links }
            }
            Message::Block(block) => self.block(block.header, &block.body.encode())?,
            Message::Headers(headers) => {
                Received::Headers(headers.into_iter().map(|header| self.header(header)).collect::<Result<_, _>>()?)
            }
            Message::Proof(proof) => {
                proof.verify(&self.chain)?;
                Received::Proof(Box::new(proof))
            }
            Message::Shares { round, shares } => {
                at_most(self.chain.committee().faulty() + 1, "shares", shares.len())?;
                shares.iter().try_for_each(|(validator, share)| self.share(round, *validator, share))?;
                Received::Shares { round, shares }
            }
            Message::Signed { vote, header } => Received::Signed {
                vote: vote.map(|vote| self.vote(*vote)).transpose()?,
                header: header.map(|header| self.header(header)).transpose()?,
            },
            Message::Request(request) => Received::Request(self.request(request)?),
        };
        Ok(peers::Input::Received { peer, message }.into())
    }

    /// Runs `verify`, unless the same signature passed lately.
    fn once(&mut self, signed: &[&[u8]], verify: impl FnOnce(&Chain) -> bool) -> bool {
        let key = sha256(signed);
        if self.passed.iter().any(|generation| generation.contains(&key)) {
            return true;
        }
        if !verify(&self.chain) {
            return false;
        }
        if self.passed[0].len() >= 8 * self.chain.committee().size() + 256 {
            self.passed[1] = std::mem::take(&mut self.passed[0]);
        }
        self.passed[0].insert(key);
        true
    }

    fn signed_by(&mut self, validator: ValidatorIndex, message: &[u8], signature: &Signature) -> bool {
        self.chain.committee().contains(validator)
            && self.once(&[message, &validator.0.to_le_bytes(), &signature.0], |chain| {
                chain.verifier().verify(validator, message, signature)
            })
    }

    fn voters(&self, voters: &BitSet) -> Result<(), Rejection> {
        at_most(self.chain.committee().size(), "bits in a map of voters", voters.end())
    }

    fn status(&mut self, peer: PeerId, status: Status) -> Result<Box<Status>, Rejection> {
        self.voters(&status.voters)?;
        self.voters(&status.next_voters)?;
        if let Some((validator, signature)) = &status.validator
            && !self.signed_by(*validator, &Purpose::Peer.message(self.chain.genesis_hash(), &peer), signature)
        {
            return Err(Rejection::FalseIdentity(*validator));
        }
        Ok(Box::new(status))
    }

    fn request(&self, request: Request) -> Result<Request, Rejection> {
        match &request {
            Request::Round { have, .. } => self.voters(have)?,
            Request::Votes(ids) => at_most(self.chain.committee().size(), "hashes", ids.len())?,
            _ => {}
        }
        Ok(request)
    }

    fn vote(&mut self, sent: SentVote) -> Result<VoteRef, Rejection> {
        let ballot = &sent.vote.ballot;
        let (voter, round) = (ballot.voter, ballot.round);
        let links = ballot.opening().map_or(0, |opening| opening.voters.len());
        let filter_fits = sent.filter.as_ref().is_none_or(|filter| filter.is_sized_for(links));
        if !ballot.is_well_formed(self.chain.committee()) || !filter_fits {
            return Err(Rejection::MalformedVote { voter, round });
        }
        let message = ballot.message(self.chain.genesis_hash());
        if !self.signed_by(voter, &message, &sent.vote.signature) {
            return Err(Rejection::VoteSignature { voter, round });
        }
        if ballot.opening().and_then(|opening| opening.coin).is_some_and(|coin| !self.is_coin(round, coin)) {
            return Err(Rejection::FalseCoin { voter, round });
        }
        Ok(Arc::new(CheckedVote { hash: sha256(&[&message]), sent }))
    }

    fn is_coin(&mut self, round: Round, coin: Coin) -> bool {
        if let Some(known) = self.coins.get(&round) {
            return *known == coin;
        }
        let good = self.chain.verifier().verify_coin(&self.chain.coin_message(round), &coin);
        if good && self.coins.insert(round, coin).is_none() && self.coins.len() > REMEMBERED_COINS {
            self.coins.pop_first();
        }
        good
    }

    fn share(&mut self, round: Round, validator: ValidatorIndex, share: &CoinShare) -> Result<(), Rejection> {
        let message = self.chain.coin_message(round);
        let good = is_coin_round(round)
            && self.chain.committee().contains(validator)
            && self.once(&[&message, &validator.0.to_le_bytes(), &share.0], |chain| {
                chain.verifier().verify_share(validator, &message, share)
            });
        good.then_some(()).ok_or(Rejection::BadShare { validator, round })
    }

    fn header(&mut self, header: Header) -> Result<HeaderRef, Rejection> {
        if header == *self.chain.genesis() {
            return Ok(CheckedHeader::trusted(header));
        }
        at_most(MAX_HEADER_BYTES, "bytes in a header", header.encoded_size())?;
        let claim = header.claim().filter(|claim| *claim == self.chain.params().claim(claim.slot, claim.author));
        let claim = claim.filter(|_| header.number > Height(0)).ok_or(Rejection::SlotClaim(header.number))?;
        let (author, slot) = (claim.author, claim.slot);
        self.chain.leader_rank(slot, author).ok_or(Rejection::NotLeader { author, slot })?;
        match seal_of(&header, self.chain.genesis_hash()) {
            Some((message, signature)) if self.signed_by(author, &message, &signature) => {
                Ok(CheckedHeader::trusted(header))
            }
            _ => Err(Rejection::Seal { author, slot }),
        }
    }

    /// The body is decoded last, as that hashes every transaction.
    fn block(&mut self, header: Header, mut encoded: &[u8]) -> Result<Received, Rejection> {
        let header = self.header(header)?;
        let mut transactions = encoded;
        Compact::<u32>::skip(&mut transactions)?;
        at_most(self.chain.params().max_block_bytes as usize, "bytes in a body", transactions.len())?;
        let body = Body::decode_all(&mut encoded)?;
        if body.root() != header.header.extrinsics_root {
            return Err(Rejection::WrongBody(header.hash));
        }
        Ok(Received::Block { header, body })
    }
}

/// What the seal of `header` signs, and the signature.
pub(crate) fn seal_of(header: &Header, genesis: Hash) -> Option<(Vec<u8>, Signature)> {
    let signature = Signature(header.seal()?.try_into().ok()?);
    Some((Purpose::Seal.message(genesis, &header.unsealed().hash()), signature))
}
