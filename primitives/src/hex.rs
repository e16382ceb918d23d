//! Hexadecimal text as JSON-RPC and chain specs write it.

/// Why some text is not the hexadecimal that was wanted.
#[derive(Debug, Clone, PartialEq, Eq, thiserror::Error)]
#[non_exhaustive]
pub enum HexError {
    /// Half a byte is left over.
    #[error("bad hex: an odd number of digits")]
    OddLength,
    /// Some character is no hexadecimal digit.
    #[error("bad hex: {0:?} is not a hex digit")]
    NotADigit(char),
    /// The bytes are too few or too many.
    #[error("bad hex: expected {expected} bytes, found {found}")]
    Length {
        /// The bytes wanted.
        expected: usize,
        /// The bytes given.
        found: usize,
    },
}

/// `0x` and two lower-case digits a byte.
pub fn encode(bytes: impl AsRef<[u8]>) -> String {
    const_hex::encode_prefixed(bytes)
}

/// Reads digits of either letter case, with or without `0x`.
pub fn decode(text: &str) -> Result<Vec<u8>, HexError> {
    let digits = text.strip_prefix("0x").or_else(|| text.strip_prefix("0X")).unwrap_or(text);
    let fault = || digits.chars().find(|c| !c.is_ascii_hexdigit()).map_or(HexError::OddLength, HexError::NotADigit);
    // The library would strip a second prefix.
    const_hex::decode(digits).ok().filter(|bytes| 2 * bytes.len() == digits.len()).ok_or_else(fault)
}

/// As [`decode`], for exactly `N` bytes.
pub fn decode_array<const N: usize>(text: &str) -> Result<[u8; N], HexError> {
    decode(text)?.try_into().map_err(|bytes: Vec<u8>| HexError::Length { expected: N, found: bytes.len() })
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn reads_either_case_and_names_each_fault() {
        assert_eq!(decode("0xaB"), Ok(vec![0xab]));
        assert_eq!(decode("Ab"), Ok(vec![0xab]));
        assert_eq!(decode("0x0xab"), Err(HexError::NotADigit('x')));
        assert_eq!(decode("0xabc"), Err(HexError::OddLength));
        assert_eq!(decode("0xaé"), Err(HexError::NotADigit('é')));
        assert_eq!(decode_array::<2>("0xab"), Err(HexError::Length { expected: 2, found: 1 }));
    }
}
