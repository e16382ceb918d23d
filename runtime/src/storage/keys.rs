//! How a map's key becomes part of a storage key, which decides the order of iteration.

use std::cell::RefCell;

use frame_metadata::v14::StorageHasher;
use parity_scale_codec::{Decode, Encode, Error};
use runoff_primitives::{blake2_128, twox_64};
use scale_info::TypeInfo;

use crate::Storable;

/// A way to lay out keys of type `K`: [`Hashed`], [`FastHashed`] or [`Sorted`].
pub trait KeyLayout<K> {
    /// The key's type as clients see it.
    type Shown: TypeInfo + 'static;
    /// The layout's name in the metadata.
    const HASHER: StorageHasher;
    /// Appends `key` to a storage key.
    fn write(key: &K, out: &mut Vec<u8>);
    /// Takes back what [`Self::write`] appended.
    fn read(bytes: &mut &[u8]) -> Result<K, Error>;
}

/// The usual layout, safe for keys that users choose: a Blake2 hash, then the key. Entries come in the hashes' order.
pub struct Hashed;

/// As [`Hashed`] with a cheaper hash, for keys that users cannot choose.
pub struct FastHashed;

/// Unsigned integers, most significant byte first, so that entries come in numeric order.
pub struct Sorted;

/// A transaction reads and writes its one or two accounts many times, so the last two hashes of 32 bytes are kept.
fn remembered_blake2_128(encoded: &[u8]) -> [u8; 16] {
    type Remembered = Option<([u8; 32], [u8; 16])>;
    thread_local! {
        static LAST: RefCell<[Remembered; 2]> = const { RefCell::new([None; 2]) };
    }
    let Ok(key) = <[u8; 32]>::try_from(encoded) else { return blake2_128(encoded) };
    LAST.with_borrow_mut(|last| {
        last.iter().flatten().find(|(known, _)| *known == key).map(|(_, hash)| *hash).unwrap_or_else(|| {
            let hash = blake2_128(encoded);
            *last = [Some((key, hash)), last[0]];
            hash
        })
    })
}

macro_rules! hashed_layout {
    ($($layout:ty: $hash:ident, $bytes:literal, $hasher:ident;)*) => {$(
        impl<K: Storable> KeyLayout<K> for $layout {
            type Shown = K;
            const HASHER: StorageHasher = StorageHasher::$hasher;

            fn write(key: &K, out: &mut Vec<u8>) {
                let start = out.len();
                out.extend([0; $bytes]);
                Encode::encode_to(key, out);
                let (hash, encoded) = out[start..].split_at_mut($bytes);
                hash.copy_from_slice(&$hash(encoded));
            }

            fn read(bytes: &mut &[u8]) -> Result<K, Error> {
                <([u8; $bytes], K)>::decode(bytes).map(|(_, key)| key)
            }
        }
    )*};
}

hashed_layout! {
    Hashed: remembered_blake2_128, 16, Blake2_128Concat;
    FastHashed: twox_64, 8, Twox64Concat;
}

macro_rules! sorted_layout {
    ($($number:ty)*) => {$(
        impl KeyLayout<$number> for Sorted {
            type Shown = [u8; size_of::<$number>()];
            const HASHER: StorageHasher = StorageHasher::Identity;

            fn write(key: &$number, out: &mut Vec<u8>) {
                out.extend(key.to_be_bytes());
            }

            fn read(bytes: &mut &[u8]) -> Result<$number, Error> {
                Decode::decode(bytes).map(<$number>::from_be_bytes)
            }
        }
    )*};
}

sorted_layout!(u8 u16 u32 u64 u128);
