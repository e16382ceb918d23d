//! From a file's bytes to text, whichever editor or shell saved it.

use std::borrow::Cow;

use crate::SpecError;

/// Decodes UTF-8, UTF-16 or UTF-32, with or without a byte-order mark.
pub fn decode(bytes: &[u8]) -> Result<String, SpecError> {
    decode_in_place(bytes).map(Cow::into_owned)
}

/// As [`decode`], with no copy of UTF-8.
pub(crate) fn decode_in_place(bytes: &[u8]) -> Result<Cow<'_, str>, SpecError> {
    // JSON starts with an ASCII character, so even without a mark the zero bytes show the encoding.
    let text = match bytes {
        [0xff, 0xfe, 0, 0, ..] | [1..=0x7f, 0, 0, 0, ..] => utf32(bytes, u32::from_le_bytes)?,
        [0, 0, 0xfe, 0xff, ..] | [0, 0, 0, 1..=0x7f, ..] => utf32(bytes, u32::from_be_bytes)?,
        [0xff, 0xfe, ..] | [1..=0x7f, 0, ..] => utf16(bytes, u16::from_le_bytes)?,
        [0xfe, 0xff, ..] | [0, 1..=0x7f, ..] => utf16(bytes, u16::from_be_bytes)?,
        _ => return Ok(trimmed(utf8(bytes)?).into()),
    };
    Ok(trimmed(&text).to_owned().into())
}

/// Old editors end a file with Ctrl-Z.
fn trimmed(text: &str) -> &str {
    text.trim_start_matches('\u{feff}').trim_end_matches('\u{1a}')
}

fn utf8(bytes: &[u8]) -> Result<&str, SpecError> {
    str::from_utf8(bytes).map_err(|error| {
        let line = 1 + bytes[..error.valid_up_to()].iter().filter(|byte| **byte == b'\n').count();
        SpecError::Encoding(format!("line {line} has the byte {:#04x}, which is not UTF-8", bytes[error.valid_up_to()]))
    })
}

fn utf16(bytes: &[u8], unit: fn([u8; 2]) -> u16) -> Result<String, SpecError> {
    let (units, rest) = bytes.as_chunks();
    let text: Option<String> = char::decode_utf16(units.iter().copied().map(unit)).map(Result::ok).collect();
    text.filter(|_| rest.is_empty()).ok_or_else(|| SpecError::Encoding("it is damaged UTF-16".into()))
}

fn utf32(bytes: &[u8], unit: fn([u8; 4]) -> u32) -> Result<String, SpecError> {
    let (units, rest) = bytes.as_chunks();
    let text: Option<String> = units.iter().copied().map(unit).map(char::from_u32).collect();
    text.filter(|_| rest.is_empty()).ok_or_else(|| SpecError::Encoding("it is damaged UTF-32".into()))
}
