//! Seeds and checks for the decoders that Runoff's public API reaches. The fuzz targets run them, and so do this
//! crate's tests. A private decoder has the same in a `fuzzing` module of its own crate.
//!
//! Each decoder is a module with two functions. `seeds` makes valid inputs. `run` feeds it any bytes, says whether
//! they were accepted, and panics if a rule is broken, such as that accepted bytes encode to themselves again.
//!
//! ```
//! use runoff_fuzz_cases::wire::consensus;
//!
//! assert!(consensus::run(&consensus::seeds()[0]));
//! assert!(!consensus::run(b"noise"));
//! ```

pub mod blocks;
mod chain;
pub mod metadata;
pub mod proofs;
pub mod spec;
#[path = "../../../node/src/standard.rs"]
mod standard;
#[cfg(test)]
mod tests;
pub mod text;
pub mod wire;

use parity_scale_codec::{DecodeAll, Encode};

/// The value in `bytes`, which must be its only encoding: a second would give it a second hash.
fn canonical<T: DecodeAll + Encode>(bytes: &[u8]) -> Option<T> {
    T::decode_all(&mut &*bytes).ok().inspect(|value| assert_eq!(value.encode(), bytes, "a second encoding"))
}

/// Stands between the parts of an input. Unlike a length, it survives a change to a part.
const SEPARATOR: &[u8] = b"~~~~";

fn parts(bytes: &[u8]) -> impl Iterator<Item = &[u8]> {
    let mut rest = Some(bytes);
    std::iter::from_fn(move || {
        let bytes = rest?;
        let end = bytes.windows(SEPARATOR.len()).position(|window| window == SEPARATOR);
        rest = end.map(|end| &bytes[end + SEPARATOR.len()..]);
        Some(&bytes[..end.unwrap_or(bytes.len())])
    })
}
