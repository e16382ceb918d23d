//! JSON files as people save them: the reader of chain specs, for other files too.

use std::fs::File;
use std::io::Read;
use std::path::Path;

use serde::Serialize;
use serde_json::Value;

pub use crate::field::Field;
pub use crate::text::decode as decode_text;
use crate::{FORMAT_VERSION, SpecError, json};

/// The bytes of a file of up to `max_mib` MiB.
pub fn read(path: &Path, max_mib: usize) -> Result<Vec<u8>, SpecError> {
    let mut bytes = Vec::new();
    File::open(path)?.take((max_mib << 20) as u64 + 1).read_to_end(&mut bytes)?;
    if bytes.len() > max_mib << 20 { Err(SpecError::TooLarge { max_mib }) } else { Ok(bytes) }
}

/// The JSON in `bytes`, in any Unicode encoding. A repeated key is an error.
pub fn parse(bytes: &[u8]) -> Result<Value, SpecError> {
    json::parse(&crate::text::decode_in_place(bytes)?)
}

/// The text of a file that has a spec's `formatVersion`, then the keys of the struct `fields`.
pub fn write(fields: &impl Serialize) -> String {
    #[derive(Serialize)]
    #[serde(rename_all = "camelCase")]
    struct Versioned<T> {
        format_version: u32,
        #[serde(flatten)]
        fields: T,
    }
    let file = Versioned { format_version: FORMAT_VERSION, fields };
    serde_json::to_string_pretty(&file).expect("every key is a string") + "\n"
}
