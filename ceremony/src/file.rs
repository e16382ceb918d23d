//! What the files of a ceremony have in common.

use std::path::Path;

use runoff_chain_spec::SpecError;
use runoff_chain_spec::document::{self, Field};
use serde_json::{Value, json};

pub(crate) const VERSION: u32 = 1;

/// Room for a complaint among 1,024 validators, even in UTF-32.
const MAX_FILE_MIB: usize = 2;

/// A signed JSON file that anyone may see. Reading one checks its form, and a [`Ceremony`](crate::Ceremony) the rest.
pub trait PublicFile: Sized {
    /// Its `kind` key.
    const KIND: &str;

    /// Its keys besides `formatVersion` and `kind`, as an object.
    fn fields(&self) -> Value;

    /// Reads what [`Self::fields`] gives.
    fn from_fields(fields: Field<'_>) -> Result<Self, SpecError>;

    /// The text of the file.
    fn to_json(&self) -> String {
        let mut file = self.fields();
        (file["formatVersion"], file["kind"]) = (json!(VERSION), json!(Self::KIND));
        format!("{file:#}\n")
    }

    /// Reads the contents of a file, in any Unicode encoding.
    fn from_bytes(bytes: &[u8]) -> Result<Self, SpecError> {
        let mut file = document::parse(bytes)?;
        let root = Field::root(&file);
        root.object()?;
        root.get("kind").one_of(&[Self::KIND], |kind| kind)?;
        root.get("formatVersion").version(VERSION)?;
        file.as_object_mut().expect("it is an object").retain(|key, _| key != "kind" && key != "formatVersion");
        Self::from_fields(Field::root(&file))
    }

    /// Reads the file at `path`.
    fn load(path: &Path) -> Result<Self, SpecError> {
        Self::from_bytes(&document::read(path, MAX_FILE_MIB)?)
    }
}
