//! The rows of the signing record: what this validator signed, and all that others need to judge it.

use parity_scale_codec::{Decode, DecodeAll, Encode};
use runoff_primitives::{Hash, Header, Round, ValidatorIndex};

use crate::checked::{CheckedHeader, CheckedVote, HeaderRef, VoteRef};
use crate::rules::Position;
use crate::slots::UsedSlots;
use crate::wire::SentVote;
use crate::{BitSet, Chain, Offence, Record, RecordWrite};

/// The first byte of every value.
const VERSION: u8 = 1;

// The first byte of each key.
const OWN_VOTE: u8 = 0;
const OWN_BLOCK: u8 = 1;
const VOTE: u8 = 2;
const HEADER: u8 = 3;
const OFFENCE: u8 = 4;
const FLOOR: u8 = 5;
const USED_SLOTS: u8 = 6;

/// Why a signing record cannot be used.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
#[allow(missing_docs, reason = "each message says it")]
pub enum RecordError {
    #[error("row {key} of the signing record cannot be read: it is damaged, or from a newer version")]
    Unreadable { key: String },
    #[error("the signing record is that of validator {recorded}, but the keys are those of validator {keys}")]
    OtherValidator { recorded: ValidatorIndex, keys: ValidatorIndex },
}

/// A vote, and the positions of its links if they are known. Positions outlast a restart, so a restarted node
/// can always tell which votes are meant, even if no other node is left that can.
#[derive(Clone, Debug)]
pub(crate) struct LinkedVote {
    pub(crate) vote: VoteRef,
    pub(crate) links: Option<BitSet>,
}

fn vote_key(round: Round, position: u32) -> Vec<u8> {
    [&[VOTE][..], &round.0.to_be_bytes(), &position.to_be_bytes()].concat()
}

impl RecordWrite {
    fn put_row(&mut self, key: Vec<u8>, value: impl Encode) {
        self.put.push((key, (VERSION, value).encode()));
    }

    pub(crate) fn own_vote(&mut self, own: &LinkedVote) {
        self.put_row(vec![OWN_VOTE], (&own.vote.sent, &own.links));
    }

    pub(crate) fn own_block(&mut self, header: &Header, used: &UsedSlots) {
        self.put_row(vec![OWN_BLOCK], header);
        self.put_row(vec![USED_SLOTS], used);
    }

    pub(crate) fn vote(&mut self, position: Position, vote: &VoteRef, links: &Option<BitSet>) {
        self.put_row(vote_key(vote.round, position as u32), (&vote.sent, links));
    }

    /// The floor is kept too. A removed round must stay empty, or the links into it would name other votes.
    pub(crate) fn remove_votes_below(&mut self, floor: Round) {
        self.put_row(vec![FLOOR], floor);
        self.remove.push(vote_key(Round(0), 0)..=vote_key(floor.minus(1), u32::MAX));
    }

    pub(crate) fn header(&mut self, header: &HeaderRef) {
        self.put_row((HEADER, header.hash).encode(), &header.header);
    }

    pub(crate) fn remove_header(&mut self, hash: Hash) {
        self.remove.push((HEADER, hash).encode()..=(HEADER, hash).encode());
    }

    pub(crate) fn offence(&mut self, offender: ValidatorIndex, offence: &Offence) {
        self.put_row((OFFENCE, offender).encode(), offence);
    }
}

/// The signing record, read back.
#[derive(Debug, Default)]
pub(crate) struct Restored {
    pub(crate) own_vote: Option<LinkedVote>,
    pub(crate) own_block: Option<HeaderRef>,
    pub(crate) used_slots: UsedSlots,
    /// By round, then by position, with no position left out.
    pub(crate) votes: Vec<LinkedVote>,
    pub(crate) headers: Vec<HeaderRef>,
    pub(crate) offences: Vec<Offence>,
    pub(crate) floor: Round,
}

fn read<T: Decode>(value: &[u8]) -> Option<T> {
    T::decode_all(&mut value.strip_prefix(&[VERSION])?).ok()
}

impl Restored {
    pub(crate) fn decode(chain: &Chain, record: &Record, keys: Option<ValidatorIndex>) -> Result<Self, RecordError> {
        let mut restored = Self::default();
        let mut last_vote = (Round(0), 0);
        let read_vote = |value| {
            let (sent, links): (SentVote, _) = read(value)?;
            let fits = sent.vote.ballot.is_well_formed(chain.committee());
            fits.then(|| LinkedVote { vote: CheckedVote::trusted(sent, chain.genesis_hash()), links })
        };
        for (key, value) in record {
            let row = match key.first() {
                Some(&OWN_VOTE) => read_vote(value).map(|own| restored.own_vote = Some(own)),
                Some(&OWN_BLOCK) => read(value).map(|own| restored.own_block = Some(CheckedHeader::trusted(own))),
                Some(&VOTE) => read_vote(value).and_then(|row| {
                    let round = row.vote.round;
                    last_vote = (round, if round == last_vote.0 { last_vote.1 + 1 } else { 0 });
                    (*key == vote_key(round, last_vote.1)).then(|| restored.votes.push(row))
                }),
                Some(&HEADER) => read(value).map(|header| restored.headers.push(CheckedHeader::trusted(header))),
                Some(&OFFENCE) => read(value).map(|offence| restored.offences.push(offence)),
                Some(&FLOOR) => read(value).map(|floor| restored.floor = floor),
                Some(&USED_SLOTS) => read(value).map(|used| restored.used_slots = used),
                _ => None,
            };
            row.ok_or_else(|| RecordError::Unreadable { key: runoff_primitives::hex::encode(key) })?;
        }
        if let Some(own) = restored.own_block.as_ref().filter(|own| restored.used_slots.used_until(own.slot).is_none())
        {
            restored.used_slots.add_up_to(own.slot);
        }
        let voter = restored.own_vote.as_ref().map(|own| own.vote.voter);
        match (voter.or(restored.own_block.as_ref().and_then(|own| own.author)), keys) {
            (Some(recorded), Some(keys)) if recorded != keys => Err(RecordError::OtherValidator { recorded, keys }),
            _ => Ok(restored),
        }
    }
}
