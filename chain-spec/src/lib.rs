//! Reading, checking and writing Runoff chain specs, and building genesis from them.
//!
//! A spec that has been read has usable keys and parameters in range. Unknown and repeated keys are errors, and
//! every error names its field. Two files that give the same values give the same genesis hash, whatever their
//! encoding, spacing and order of keys. The `genesis` section is the runtime's to judge, and the boot nodes are
//! the network's.
//!
//! ```
//! use runoff_chain_spec::ChainSpec;
//!
//! let error = ChainSpec::from_bytes(br#"{"formatVersion": 1, "bootnodes": []}"#).unwrap_err();
//! assert_eq!(error.to_string(), "bootnodes: unknown key; did you mean bootNodes?");
//! ```

mod consensus;
mod field;
mod json;
mod spec;
#[cfg(test)]
mod tests;
mod text;

use std::fmt::Display;

pub use consensus::Consensus;
pub use spec::{ChainSpec, ChainType, Genesis};

/// The version of the file format that this crate reads and writes.
pub const FORMAT_VERSION: u32 = 1;

/// The size of the largest spec that is read.
pub const MAX_SPEC_BYTES: usize = 512 << 20;

/// What is wrong with a spec.
#[derive(Debug, thiserror::Error)]
pub enum SpecError {
    /// The file cannot be read.
    #[error(transparent)]
    Io(#[from] std::io::Error),
    /// The file is over [`MAX_SPEC_BYTES`].
    #[error("it is larger than the limit of {} MiB", MAX_SPEC_BYTES >> 20)]
    TooLarge,
    /// The bytes are not Unicode text.
    #[error("{0}: save the file as UTF-8")]
    Encoding(String),
    /// The text is not JSON, or repeats a key.
    #[error("bad JSON: {0}")]
    Json(String),
    /// A value is missing, unknown or wrong.
    #[error("{path}: {problem}")]
    Field {
        /// The field, as in `consensus.validators[2].coinKey`.
        path: String,
        /// What is wrong there.
        problem: String,
    },
}

impl SpecError {
    /// An error about the field at `path`.
    pub fn field(path: impl Display, problem: impl Display) -> Self {
        Self::Field { path: path.to_string(), problem: problem.to_string() }
    }
}
