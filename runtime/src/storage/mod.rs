//! Typed storage, under Substrate's keys.

mod double_map;
mod keys;
mod map;
pub(crate) mod overlay;
mod value;

use std::sync::OnceLock;

pub use double_map::DoubleMap;
use frame_metadata::v14::{StorageEntryMetadata, StorageEntryModifier, StorageEntryType};
pub use keys::{FastHashed, Hashed, KeyLayout, Sorted};
pub use map::Map;
use parity_scale_codec::{Decode, DecodeAll, Encode};
use runoff_primitives::twox_128;
use scale_info::TypeInfo;
pub use value::Value;

use crate::{Context, Declarations, names};

/// Any type that derives `Encode`, `Decode` and `TypeInfo`.
pub trait Storable: Encode + Decode + TypeInfo + 'static {}

impl<T: Encode + Decode + TypeInfo + 'static> Storable for T {}

/// What reading an absent `V` gives: [`OrNone`] or [`OrDefault`].
pub trait Absent<V> {
    /// What a read returns.
    type Read;
    /// Turns what was found into that.
    fn read(found: Option<V>) -> Self::Read;
    /// The value that clients assume, if any.
    fn assumed() -> Option<V>;
}

/// Reads give an `Option`.
pub struct OrNone;

/// Reads give the type's default when nothing is stored.
pub struct OrDefault;

impl<V> Absent<V> for OrNone {
    type Read = Option<V>;

    fn read(found: Option<V>) -> Option<V> {
        found
    }

    fn assumed() -> Option<V> {
        None
    }
}

impl<V: Default> Absent<V> for OrDefault {
    type Read = V;

    fn read(found: Option<V>) -> V {
        found.unwrap_or_default()
    }

    fn assumed() -> Option<V> {
        Some(V::default())
    }
}

/// The part of the state that belongs to one storage item.
struct Place {
    pallet: &'static str,
    name: &'static str,
    prefix: OnceLock<[u8; Self::PREFIX_BYTES]>,
}

impl Place {
    const PREFIX_BYTES: usize = 32;

    const fn new(pallet: &'static str, name: &'static str) -> Self {
        Self { pallet, name, prefix: OnceLock::new() }
    }

    fn prefix(&self) -> &[u8] {
        self.prefix.get_or_init(|| {
            let halves = [self.pallet, &names::item(self.name)].map(|name| twox_128(name.as_bytes()));
            halves.as_flattened().try_into().expect("two hashes of 16 bytes")
        })
    }

    /// The prefix, with room for a hashed account after it.
    fn start_key(&self) -> Vec<u8> {
        let mut key = Vec::with_capacity(Self::PREFIX_BYTES + 48);
        key.extend_from_slice(self.prefix());
        key
    }

    fn get<V: Decode>(&self, ctx: &Context, key: &[u8]) -> Option<V> {
        ctx.overlay.read(key, |mut bytes| self.decoded(V::decode_all(&mut bytes)))
    }

    /// The entries under `prefix` from `start` on. `read_key` is given what follows `prefix` in each key.
    fn entries<'a, K, V: Decode>(
        &'a self,
        ctx: &'a Context,
        prefix: Vec<u8>,
        start: Vec<u8>,
        read_key: fn(&mut &[u8]) -> Result<K, parity_scale_codec::Error>,
    ) -> impl Iterator<Item = (K, V)> {
        let skip = prefix.len();
        ctx.overlay.entries(prefix, &start).map(move |(key, value)| {
            (self.decoded(read_key(&mut &key[skip..])), self.decoded(V::decode_all(&mut &value[..])))
        })
    }

    /// Bytes of another type were left by an earlier version of the pallet. Reading them as absent could lose money.
    fn decoded<T>(&self, result: Result<T, parity_scale_codec::Error>) -> T {
        result.unwrap_or_else(|error| panic!("{}'s {} holds bytes of another type: {error}", self.pallet, self.name))
    }

    fn declare<V: Storable, A: Absent<V>>(
        &self,
        ty: StorageEntryType,
        docs: Vec<&'static str>,
        list: &mut Declarations,
    ) {
        let (modifier, default) = match A::assumed() {
            Some(value) => (StorageEntryModifier::Default, value.encode()),
            None => (StorageEntryModifier::Optional, None::<V>.encode()),
        };
        list.storage.push(StorageEntryMetadata { name: self.name, modifier, ty, default, docs });
    }
}
