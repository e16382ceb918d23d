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
mod development;
pub mod document;
mod field;
mod json;
mod proofs;
mod relaunch;
mod schema;
mod spec;
#[cfg(test)]
mod tests;
mod text;

use std::fmt::Display;

pub use consensus::{Consensus, Unkeyed};
pub use proofs::{BlockProof, Proven, Verifier, VerifyError};
pub use relaunch::{RELAUNCH_KEY, exported_genesis};
pub use schema::schema;
pub use spec::{ChainSpec, ChainType, Genesis, check_id};

/// The version of the file format that this crate reads and writes.
pub const FORMAT_VERSION: u32 = 1;

/// The size of the largest spec that is read, in MiB.
pub const MAX_SPEC_MIB: usize = 512;

/// The key that marks a file as the draft of a spec, whose validators have yet to make their coin.
pub const CEREMONY_KEY: &str = "ceremony";

/// What is wrong with a spec.
#[derive(Debug, thiserror::Error)]
#[non_exhaustive]
pub enum SpecError {
    /// The file cannot be read.
    #[error(transparent)]
    Io(#[from] std::io::Error),
    /// The file is too large.
    #[error("it is larger than the limit of {max_mib} MiB")]
    TooLarge {
        /// The limit.
        max_mib: usize,
    },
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

impl From<runoff_runtime::GenesisError> for SpecError {
    fn from(runoff_runtime::GenesisError { path, problem }: runoff_runtime::GenesisError) -> Self {
        // The runtime refuses an unknown key with a list of the known ones.
        let listed = problem.split_once("this runtime has ").or(problem.split_once("`, expected "));
        let known =
            Vec::from_iter(listed.map_or("", |(_, list)| list).split([' ', ',', '`']).filter(|word| word.len() > 2));
        match field::near_miss(path.rsplit('.').next().unwrap_or_default(), &known) {
            Some(meant) => Self::field(path.escape_debug(), format_args!("unknown key; did you mean {meant}?")),
            None => Self::field(path.escape_debug(), problem),
        }
    }
}

impl SpecError {
    /// An error about the field at `path`.
    pub fn field(path: impl Display, problem: impl Display) -> Self {
        Self::Field { path: path.to_string(), problem: problem.to_string() }
    }
}
