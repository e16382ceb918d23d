//! A pallet's name, storage and constants, as [`pallet!`](crate::pallet!) declares them.

use std::any::Any;

use frame_metadata::v14::{PalletConstantMetadata, StorageEntryMetadata};
use parity_scale_codec::Encode;
use scale_info::{TypeInfo, meta_type};

use crate::Context;

/// Declares a pallet's struct, its storage and its constants, and keeps their doc comments for clients.
///
/// Each `static` is a [`Value`](crate::Value), [`Map`](crate::Map) or [`DoubleMap`](crate::DoubleMap), or a
/// [`Constant`] with its value. Clients see `LAST_CALLER` as `LastCaller`. Storage keys are made from the struct's
/// name and the item's, so neither may change once a chain is live.
///
/// ```
/// use runoff_runtime::prelude::*;
///
/// pallet! {
///     /// Keeps a running total.
///     pub struct Counter;
///     /// Who called last.
///     static LAST_CALLER: Value<AccountId, OrNone>;
///     /// The most that one call may add.
///     pub static MAX_STEP: Constant<u64> = 100;
/// }
/// assert_eq!(Counter::NAME, "Counter");
/// ```
#[macro_export]
macro_rules! pallet {
    (
        $(#[$attribute:meta])*
        $visibility:vis struct $pallet:ident;
        $($(#[doc = $doc:literal])* $item_visibility:vis static $item:ident: $ty:ty $(= $value:expr)?;)*
    ) => {
        $(#[$attribute])*
        $visibility struct $pallet;

        $(
            $(#[doc = $doc])*
            $item_visibility static $item: $ty = <$ty>::new(stringify!($pallet), stringify!($item) $(, || $value)?);
        )*

        impl $crate::Declared for $pallet {
            const NAME: &'static str = stringify!($pallet);

            fn declare(_list: &mut $crate::Declarations) {
                $($crate::Item::declare(&$item, vec![$($doc.trim()),*], _list);)*
            }
        }
    };
}

/// What [`pallet!`](crate::pallet!) implements.
#[diagnostic::on_unimplemented(note = "declare the struct inside `pallet! {{ … }}`")]
pub trait Declared: 'static {
    /// The pallet's name, for clients, storage keys and the chain spec.
    const NAME: &'static str;

    #[doc(hidden)]
    fn declare(list: &mut Declarations);
}

#[doc(hidden)]
pub trait Item {
    fn declare(&self, docs: Vec<&'static str>, list: &mut Declarations);
}

/// One pallet's items, still under their Rust names.
#[doc(hidden)]
#[derive(Clone, Default)]
pub struct Declarations {
    pub(crate) storage: Vec<StorageEntryMetadata>,
    pub(crate) constants: Vec<PalletConstantMetadata>,
}

/// A value that clients read in the metadata. The pallet gives its usual value, and a runtime may
/// [`set`](crate::RuntimeBuilder::set) another.
pub struct Constant<T> {
    pallet: &'static str,
    name: &'static str,
    usual: fn() -> T,
}

impl<T: Clone + Encode + TypeInfo + Send + Sync + 'static> Constant<T> {
    #[doc(hidden)]
    pub const fn new(pallet: &'static str, name: &'static str, usual: fn() -> T) -> Self {
        Self { pallet, name, usual }
    }

    /// Its value in this runtime.
    pub fn get(&self, ctx: &Context) -> T {
        let setting = ctx.table.settings.iter().find(|set| (set.name, set.pallet) == (self.name, self.pallet));
        setting.and_then(|set| set.value.downcast_ref()).cloned().unwrap_or_else(self.usual)
    }

    pub(crate) fn setting(&self, value: T) -> Setting {
        Setting { pallet: self.pallet, name: self.name, encoded: value.encode(), value: Box::new(value) }
    }
}

impl<T: Encode + TypeInfo + 'static> Item for Constant<T> {
    fn declare(&self, docs: Vec<&'static str>, list: &mut Declarations) {
        let value = (self.usual)().encode();
        list.constants.push(PalletConstantMetadata { name: self.name, ty: meta_type::<T>(), value, docs });
    }
}

/// A runtime's own value for a constant.
pub(crate) struct Setting {
    pub(crate) pallet: &'static str,
    pub(crate) name: &'static str,
    pub(crate) encoded: Vec<u8>,
    value: Box<dyn Any + Send + Sync>,
}
