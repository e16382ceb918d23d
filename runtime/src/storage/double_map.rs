//! Stored values by two keys.

use std::marker::PhantomData;

use frame_metadata::v14::StorageEntryType;
use scale_info::meta_type;

use super::{Absent, Hashed, KeyLayout, OrNone, Place, Storable};
use crate::{Context, Declarations, Item};

/// Stored values by two keys, where all entries with one first key can be listed. The options are those of
/// [`Map`](crate::Map), with a layout for each key.
pub struct DoubleMap<K1, K2, V, A = OrNone, L1 = Hashed, L2 = Hashed>(Place, Marker<(K1, K2, V, A, L1, L2)>);

type Marker<T> = PhantomData<fn() -> T>;

impl<K1, K2, V: Storable, A: Absent<V>, L1: KeyLayout<K1>, L2: KeyLayout<K2>> DoubleMap<K1, K2, V, A, L1, L2> {
    #[doc(hidden)]
    pub const fn new(pallet: &'static str, name: &'static str) -> Self {
        Self(Place::new(pallet, name), PhantomData)
    }

    fn prefix_of(&self, first: &K1) -> Vec<u8> {
        let mut bytes = self.0.start_key();
        L1::write(first, &mut bytes);
        bytes
    }

    /// The key that clients read the pair's value at.
    pub fn storage_key(&self, first: &K1, second: &K2) -> Vec<u8> {
        let mut bytes = self.prefix_of(first);
        L2::write(second, &mut bytes);
        bytes
    }

    /// The value of the pair.
    pub fn get(&self, ctx: &Context, first: &K1, second: &K2) -> A::Read {
        A::read(self.0.get(ctx, &self.storage_key(first, second)))
    }

    /// Whether the pair has a value.
    pub fn contains(&self, ctx: &Context, first: &K1, second: &K2) -> bool {
        ctx.overlay.read(&self.storage_key(first, second), |_| ()).is_some()
    }

    /// Gives the pair a value.
    pub fn set(&self, ctx: &mut Context, first: &K1, second: &K2, value: &V) {
        ctx.overlay.write(self.storage_key(first, second), Some(value.encode()));
    }

    /// Deletes the value of the pair.
    pub fn remove(&self, ctx: &mut Context, first: &K1, second: &K2) {
        ctx.overlay.write(self.storage_key(first, second), None);
    }

    /// Every entry, in the order of the storage keys. It reads only as far as it is driven.
    pub fn iter<'a>(&'a self, ctx: &'a Context) -> impl Iterator<Item = ((K1, K2), V)> {
        self.0.entries(ctx, self.0.start_key(), self.0.start_key(), |bytes| Ok((L1::read(bytes)?, L2::read(bytes)?)))
    }

    /// The entries whose first key is `first`, in the same order.
    pub fn iter_prefix<'a>(
        &'a self,
        ctx: &'a Context,
        first: &K1,
    ) -> impl Iterator<Item = (K2, V)> + use<'a, K1, K2, V, A, L1, L2> {
        let prefix = self.prefix_of(first);
        self.0.entries(ctx, prefix.clone(), prefix, L2::read)
    }
}

impl<K1, K2, V: Storable, A: Absent<V>, L1: KeyLayout<K1>, L2: KeyLayout<K2>> Item for DoubleMap<K1, K2, V, A, L1, L2> {
    fn declare(&self, docs: Vec<&'static str>, list: &mut Declarations) {
        let (hashers, key) = (vec![L1::HASHER, L2::HASHER], meta_type::<(L1::Shown, L2::Shown)>());
        self.0.declare::<V, A>(StorageEntryType::Map { hashers, key, value: meta_type::<V>() }, docs, list);
    }
}
