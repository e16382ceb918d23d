//! Votes and blocks as a viewer gets them. `docs/explorer.md` has their JSON.

use std::collections::BTreeMap;

use runoff_primitives::{Hash, Height, Round, ValidatorIndex};
use serde::{Serialize, Serializer};

use crate::{BitSet, Committee};

/// The first eight bytes of a hash, which are enough to tell apart what one picture holds.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub struct Id(u64);

impl From<Hash> for Id {
    fn from(hash: Hash) -> Self {
        Self(u64::from_be_bytes(std::array::from_fn(|index| hash.0[index])))
    }
}

impl Serialize for Id {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        serializer.collect_str(&format_args!("{:016x}", self.0))
    }
}

/// What a node has made of a vote so far.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize)]
#[serde(rename_all = "camelCase")]
#[allow(missing_docs, reason = "`Terms::new` says it")]
pub enum Verdict {
    Waiting,
    Compliant,
    Admissible,
    NonCompliant,
}

/// What has become of a block at a node.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize)]
#[serde(rename_all = "camelCase")]
pub enum Fate {
    /// It may yet be accepted.
    Open,
    /// It is final.
    Accepted,
    /// It conflicts with an accepted block.
    Dead,
    /// The runtime refused it, or an ancestor.
    Invalid,
}

/// A chain's thresholds, and what each verdict means.
#[derive(Clone, Debug, Serialize)]
pub struct Terms {
    validators: usize,
    faulty: usize,
    quorum: usize,
    verdicts: BTreeMap<Verdict, String>,
}

impl Terms {
    /// Those of `committee`.
    pub fn new(committee: Committee) -> Self {
        let window = format!("the {} rounds under it", committee.window());
        let verdicts = [
            (Verdict::Waiting, format!("It cannot be judged until the node holds all that it links in {window}.")),
            (Verdict::Compliant, format!("It keeps the rules, but some vote in {window} is not known to.")),
            (Verdict::Admissible, format!("It keeps the rules, and so does every vote that it reaches in {window}.")),
            (Verdict::NonCompliant, "It breaks a rule, so no honest validator links it.".into()),
        ];
        let (validators, faulty, quorum) = (committee.size(), committee.faulty(), committee.quorum());
        Self { validators, faulty, quorum, verdicts: verdicts.into() }
    }
}

/// A block in the fork tree.
#[derive(Clone, Debug, Serialize)]
pub struct Block {
    pub(crate) id: Id,
    pub(crate) hash: Hash,
    pub(crate) parent: Id,
    pub(crate) height: Height,
    pub(crate) author: Option<ValidatorIndex>,
}

/// The votes of one round, in the order in which they were first seen. Each is known by its index here.
#[derive(Clone, Debug, Default, Serialize)]
pub struct Sheet {
    pub(crate) round: Round,
    pub(crate) votes: Vec<Vote>,
    /// Many votes share one.
    pub(crate) explanations: Vec<Explanation>,
}

#[derive(Clone, Debug, Serialize)]
pub(crate) struct Vote {
    pub(crate) id: Id,
    pub(crate) voter: ValidatorIndex,
    pub(crate) block: Id,
    /// The index of its opening vote, if it is an extension.
    pub(crate) extends: Option<usize>,
    pub(crate) certifies: Option<Id>,
    pub(crate) stalled: bool,
    /// The validator that its coin elects.
    pub(crate) coin: Option<ValidatorIndex>,
    /// Indices in the round before, once all are known.
    #[serde(serialize_with = "hex_digits")]
    pub(crate) links: Option<BitSet>,
    pub(crate) explanation: Option<usize>,
}

/// Digit `i / 4` has bit `i % 4` set for each member `i`.
fn hex_digits<S: Serializer>(set: &Option<BitSet>, serializer: S) -> Result<S::Ok, S::Error> {
    let digits = set.as_ref().map(|set| {
        let digit = |place: usize| (0..4).map(|bit| u32::from(set.contains(4 * place + bit)) << bit).sum();
        String::from_iter((0..set.end().div_ceil(4)).filter_map(|place| char::from_digit(digit(place), 16)))
    });
    digits.serialize(serializer)
}

/// Why a vote is compliant or not. An extension has only reasons, and shares the rest with its opening vote.
#[derive(Clone, Debug, PartialEq, Eq, Serialize)]
#[serde(rename_all = "camelCase")]
pub(crate) struct Explanation {
    /// The rules that it keeps, up to the first that it breaks.
    pub(crate) reasons: Vec<Reason>,
    pub(crate) in_fallback: bool,
    pub(crate) lock: Option<Lock>,
    pub(crate) counts: Vec<Count>,
}

#[derive(Clone, Debug, PartialEq, Eq, Serialize)]
pub(crate) struct Reason {
    pub(crate) holds: bool,
    pub(crate) text: String,
}

/// Q, C and M, and the lock that follows from them.
#[derive(Clone, Debug, PartialEq, Eq, Serialize)]
pub(crate) struct Lock {
    pub(crate) quorum: Id,
    pub(crate) certified: Id,
    pub(crate) majority: Id,
    pub(crate) block: Id,
}

#[derive(Clone, Debug, PartialEq, Eq, Serialize)]
pub(crate) struct Count {
    pub(crate) block: Id,
    pub(crate) count: usize,
    pub(crate) voters: usize,
    pub(crate) attested: bool,
}

/// Something that one node learnt. In JSON it is the list of its fields.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize)]
#[serde(untagged)]
pub enum Change {
    /// A vote's round, its index in that round's [`Sheet`], its verdict, and whether its voter voted twice there.
    Vote(Round, usize, Verdict, bool),
    /// A block, and what has become of it.
    Block(Id, Fate),
}
