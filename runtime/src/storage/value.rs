//! One stored value.

use std::marker::PhantomData;

use frame_metadata::v14::StorageEntryType;
use scale_info::meta_type;

use super::{Absent, OrDefault, Place, Storable};
use crate::{Context, Declarations, Item};

/// One stored value, which is its type's default until it is set. `Value<V, OrNone>` reads as an `Option`.
pub struct Value<V, A = OrDefault>(Place, PhantomData<fn(A) -> V>);

impl<V: Storable, A: Absent<V>> Value<V, A> {
    #[doc(hidden)]
    pub const fn new(pallet: &'static str, name: &'static str) -> Self {
        Self(Place::new(pallet, name), PhantomData)
    }

    /// The key that clients read it at.
    pub fn storage_key(&self) -> Vec<u8> {
        self.0.prefix().to_vec()
    }

    /// Reads it.
    pub fn get(&self, ctx: &Context) -> A::Read {
        A::read(self.0.get(ctx, self.0.prefix()))
    }

    /// Writes it.
    pub fn set(&self, ctx: &mut Context, value: &V) {
        ctx.overlay.write(self.storage_key(), Some(value.encode()));
    }

    /// Deletes it.
    pub fn remove(&self, ctx: &mut Context) {
        ctx.overlay.write(self.storage_key(), None);
    }
}

impl<V: Storable, A: Absent<V>> Item for Value<V, A> {
    fn declare(&self, docs: Vec<&'static str>, list: &mut Declarations) {
        self.0.declare::<V, A>(StorageEntryType::Plain(meta_type::<V>()), docs, list);
    }
}
