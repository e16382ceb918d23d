//! A block's events, kept in the encoding that clients read.

use std::ops::Range;

use parity_scale_codec::{Compact, Decode, Encode, Error, Input, Output};
use runoff_primitives::Hash;
use scale_info::{Type, TypeInfo};

use crate::metadata::RuntimeEvent;

/// When in a block something happened.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Encode, Decode, TypeInfo)]
pub enum Phase {
    /// During the transaction with this index.
    ApplyExtrinsic(u32),
    /// After the transactions.
    Finalization,
    /// Before the transactions.
    Initialization,
}

/// One event, with its place in the block.
#[derive(Encode, TypeInfo)]
pub(crate) struct EventRecord<E, T> {
    phase: Phase,
    event: E,
    topics: Vec<T>,
}

/// A block's events, in order. Each is encoded once, when it is emitted.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct Events {
    records: Vec<u8>,
    starts: Vec<usize>,
}

impl Events {
    /// How many there are.
    pub fn len(&self) -> usize {
        self.starts.len()
    }

    /// Whether there are none.
    pub fn is_empty(&self) -> bool {
        self.starts.is_empty()
    }

    /// The encoded records of the events in `range`, end to end.
    pub fn records(&self, range: Range<usize>) -> &[u8] {
        &self.records[self.offset(range.start)..self.offset(range.end)]
    }

    /// Each event's phase, its pallet's index, and its own encoding.
    pub fn iter(&self) -> impl Iterator<Item = (Phase, u8, &[u8])> {
        (0..self.len()).filter_map(|index| {
            let mut record = self.records(index..index + 1);
            let (phase, pallet) = Decode::decode(&mut record).ok()?;
            let (_no_topics, event) = record.split_last()?;
            Some((phase, pallet, event))
        })
    }

    /// The value to store for clients.
    pub fn to_stored(&self) -> StoredEvents {
        StoredEvents(self.encode())
    }

    fn offset(&self, index: usize) -> usize {
        self.starts.get(index).copied().unwrap_or(self.records.len())
    }

    pub(crate) fn push(&mut self, phase: Phase, pallet: u8, event: &impl Encode) {
        self.starts.push(self.records.len());
        EventRecord { phase, event: (pallet, event), topics: Vec::<Hash>::new() }.encode_to(&mut self.records);
    }

    pub(crate) fn truncate(&mut self, len: usize) {
        self.records.truncate(self.offset(len));
        self.starts.truncate(len);
    }
}

impl Encode for Events {
    fn size_hint(&self) -> usize {
        size_of::<u64>() + self.records.len()
    }

    fn encode_to<O: Output + ?Sized>(&self, output: &mut O) {
        Compact(self.len() as u64).encode_to(output);
        output.write(&self.records);
    }
}

/// [`Events`] as they lie in the state, where only the metadata can tell one from the next.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct StoredEvents(Vec<u8>);

impl Default for StoredEvents {
    fn default() -> Self {
        Events::default().to_stored()
    }
}

impl Encode for StoredEvents {
    fn size_hint(&self) -> usize {
        self.0.len()
    }

    fn encode_to<O: Output + ?Sized>(&self, output: &mut O) {
        output.write(&self.0);
    }
}

impl Decode for StoredEvents {
    fn decode<I: Input>(input: &mut I) -> Result<Self, Error> {
        let mut bytes = vec![0; input.remaining_len()?.ok_or("stored events fill a whole value")?];
        input.read(&mut bytes)?;
        Ok(Self(bytes))
    }
}

impl TypeInfo for StoredEvents {
    type Identity = Self;

    fn type_info() -> Type {
        Vec::<EventRecord<RuntimeEvent, Hash>>::type_info()
    }
}
