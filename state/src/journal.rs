//! The changes from one state to a later one, as records for a store, and making them again.
//!
//! A change is a key and an optional value, in SCALE.

use std::sync::{Arc, Mutex};

use parity_scale_codec::Encode;

use crate::leaves::take_field;
use crate::node::Node;
use crate::page::lock;
use crate::update::{self, Change};
use crate::{MAX_KEY_BYTES, State, StateError};

/// The most that a record of several changes takes: a little under a power of two, which suits a store's pages.
const MAX_RECORD_BYTES: usize = 65_000;
/// More than the lengths and the tag of a change take.
const CHANGE_OVERHEAD: usize = 8;
/// Changes of more than one part in this many of the state are not kept, as their pages cost little more to save.
const PARTS_OF_STATE: usize = 8;

fn stored_bytes((key, value): Change) -> usize {
    CHANGE_OVERHEAD + key.len() + value.map_or(0, <[u8]>::len)
}

/// How a state came from the last saved one. Keeping the changes costs far less than comparing the two trees would.
#[derive(Default)]
pub(crate) struct Trail(Mutex<Option<Step>>);

struct Step {
    parent: Arc<Trail>,
    changes: Vec<u8>,
}

impl Trail {
    /// The trail of the state that `changes` make of `parent`.
    pub(crate) fn after<'a>(parent: &State, changes: impl Iterator<Item = Change<'a>> + Clone) -> Option<Arc<Self>> {
        let (trail, bytes) = (parent.trail.as_ref()?, changes.clone().map(stored_bytes).sum());
        let step = (bytes <= parent.root.as_ref().map_or(0, Node::weight) as usize / PARTS_OF_STATE).then(|| {
            let mut encoded = Vec::with_capacity(bytes);
            changes.for_each(|change| change.encode_to(&mut encoded));
            Step { parent: trail.clone(), changes: encoded }
        });
        Some(Arc::new(Self(step.into())))
    }

    /// Has `end` forget its way, and returns the changes on it, oldest first, if it is known all the way from `start`.
    pub(crate) fn take(start: &State, end: &State) -> Option<Vec<Vec<u8>>> {
        let (mut trail, mut steps) = (end.trail.clone()?, Vec::new());
        while start.trail.as_ref().is_none_or(|start| !Arc::ptr_eq(start, &trail)) {
            let Step { parent, changes } = lock(&trail.0).take()?;
            steps.push(changes);
            trail = parent;
        }
        steps.reverse();
        Some(steps)
    }
}

impl Drop for Trail {
    /// In a loop, as a trail can be thousands of blocks long.
    fn drop(&mut self) {
        let mut step = lock(&self.0).take();
        while let Some(parent) = step.and_then(|step| Arc::into_inner(step.parent)) {
            step = lock(&parent.0).take();
        }
    }
}

/// Records with the last of the changes to each key in `steps`, unless they take more than `limit_bytes`.
pub(crate) fn records(steps: &[Vec<u8>], limit_bytes: usize) -> Option<Vec<Vec<u8>>> {
    let changes = latest(steps).expect("they were encoded here");
    if changes.iter().copied().map(stored_bytes).sum::<usize>() > limit_bytes {
        return None;
    }
    let mut records = Vec::<Vec<u8>>::new();
    for change in changes {
        match records.last_mut().filter(|record| record.len() + stored_bytes(change) <= MAX_RECORD_BYTES) {
            Some(record) => change.encode_to(record),
            None => change.encode_to(records.push_mut(Vec::with_capacity(MAX_RECORD_BYTES))),
        }
    }
    Some(records)
}

/// Makes the changes in `records`, oldest first, as one sorted batch.
pub(crate) fn replay(state: &mut State, records: &[Vec<u8>]) -> Result<(), StateError> {
    for part in latest(records).ok_or(StateError::DamagedJournal)?.chunks(update::PART) {
        *state = State::to_be_saved(update::apply(state.root.as_ref(), part.iter().copied())?.0);
    }
    Ok(())
}

/// The last change to each key, in key order.
fn latest(records: &[Vec<u8>]) -> Option<Vec<Change<'_>>> {
    let mut changes = Vec::new();
    for mut record in records.iter().map(Vec::as_slice) {
        while !record.is_empty() {
            changes.push(take_change(&mut record)?);
        }
    }
    // The sort is stable, so the last change to each key comes last.
    changes.sort_by_key(|(key, _)| *key);
    changes.dedup_by(|later, kept| {
        let is_same_key = later.0 == kept.0;
        if is_same_key {
            *kept = *later;
        }
        is_same_key
    });
    Some(changes)
}

fn take_change<'a>(bytes: &mut &'a [u8]) -> Option<Change<'a>> {
    let key = take_field(bytes).filter(|key| key.len() <= MAX_KEY_BYTES)?;
    match bytes.split_off_first()? {
        0 => Some((key, None)),
        1 => Some((key, Some(take_field(bytes)?))),
        _ => None,
    }
}
