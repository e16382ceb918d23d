//! Keys as strings of bits.
//!
//! Each byte is a 1 followed by its eight bits, and a key ends in zeros for ever. So no key is a prefix of another,
//! and the order of the strings is the byte order of the keys.

/// A place in a key's string of bits.
pub(crate) type Position = u16;

const BITS_PER_BYTE: usize = 9;

/// The bit of `key` at `position`, as 0 or 1.
pub(crate) fn bit(key: &[u8], position: Position) -> usize {
    let position = usize::from(position);
    key.get(position / BITS_PER_BYTE)
        .map_or(0, |byte| (0x100 | usize::from(*byte)) >> (8 - position % BITS_PER_BYTE) & 1)
}

/// The first position at which the keys differ. At least one of them must be within the key limit.
pub(crate) fn first_difference(a: &[u8], b: &[u8]) -> Option<Position> {
    let equal_words = a.as_chunks::<8>().0.iter().zip(b.as_chunks::<8>().0).take_while(|(a, b)| a == b).count();
    let mut index = equal_words * 8;
    let within_byte = loop {
        match (a.get(index), b.get(index)) {
            (None, None) => return None,
            (Some(a), Some(b)) if a == b => index += 1,
            (Some(a), Some(b)) => break 1 + (a ^ b).leading_zeros() as usize,
            _ => break 0,
        }
    };
    Some(Position::try_from(index * BITS_PER_BYTE + within_byte).expect("keys in the tree are within the limit"))
}
