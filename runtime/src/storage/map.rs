//! Stored values by key.

use std::marker::PhantomData;

use frame_metadata::v14::StorageEntryType;
use scale_info::meta_type;

use super::{Absent, Hashed, KeyLayout, OrNone, Place, Storable};
use crate::{Context, Declarations, Item};

/// Stored values by key. `Map<K, V, OrDefault>` reads a missing value as its default, and
/// `Map<u64, V, OrNone, Sorted>` iterates in numeric order.
pub struct Map<K, V, A = OrNone, L = Hashed>(Place, PhantomData<fn(K, A, L) -> V>);

impl<K, V: Storable, A: Absent<V>, L: KeyLayout<K>> Map<K, V, A, L> {
    #[doc(hidden)]
    pub const fn new(pallet: &'static str, name: &'static str) -> Self {
        Self(Place::new(pallet, name), PhantomData)
    }

    /// The key that clients read `key`'s value at.
    pub fn storage_key(&self, key: &K) -> Vec<u8> {
        let mut bytes = self.0.start_key();
        L::write(key, &mut bytes);
        bytes
    }

    /// The value of `key`.
    pub fn get(&self, ctx: &Context, key: &K) -> A::Read {
        A::read(self.0.get(ctx, &self.storage_key(key)))
    }

    /// Whether `key` has a value.
    pub fn contains(&self, ctx: &Context, key: &K) -> bool {
        ctx.overlay.read(&self.storage_key(key), |_| ()).is_some()
    }

    /// Gives `key` a value.
    pub fn set(&self, ctx: &mut Context, key: &K, value: &V) {
        ctx.overlay.write(self.storage_key(key), Some(value.encode()));
    }

    /// Deletes the value of `key`.
    pub fn remove(&self, ctx: &mut Context, key: &K) {
        ctx.overlay.write(self.storage_key(key), None);
    }

    /// Every entry, in the order of the storage keys. It reads only as far as it is driven.
    pub fn iter<'a>(&'a self, ctx: &'a Context) -> impl Iterator<Item = (K, V)> {
        self.0.entries(ctx, self.0.start_key(), self.0.start_key(), L::read)
    }

    /// As [`Self::iter`], from where `key` is or would be.
    pub fn iter_from<'a>(&'a self, ctx: &'a Context, key: &K) -> impl Iterator<Item = (K, V)> + use<'a, K, V, A, L> {
        self.0.entries(ctx, self.0.start_key(), self.storage_key(key), L::read)
    }
}

impl<K, V: Storable, A: Absent<V>, L: KeyLayout<K>> Item for Map<K, V, A, L> {
    fn declare(&self, docs: Vec<&'static str>, list: &mut Declarations) {
        let ty =
            StorageEntryType::Map { hashers: vec![L::HASHER], key: meta_type::<L::Shown>(), value: meta_type::<V>() };
        self.0.declare::<V, A>(ty, docs, list);
    }
}
