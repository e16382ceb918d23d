//! `spec`: creating, checking and showing chain specs.

mod checked;
mod create;
mod export;
mod note;
mod report;
mod review;

use std::path::PathBuf;

use anyhow::{Result, ensure};
use runoff_runtime::Runtimes;

use self::checked::Checked;
pub(crate) use self::checked::{CheckedDraft, CheckedSpec, is_dev, load_public};
use crate::terminal::{counted, print};

#[derive(clap::Subcommand)]
pub(crate) enum SpecCommand {
    Create(create::Create),
    /// Check a chain spec or a draft, and print the hash to compare
    Check {
        /// The file, or `dev`
        spec: PathBuf,
        /// Fail if there is a warning
        #[arg(long)]
        strict: bool,
        /// Print one JSON value
        #[arg(long)]
        json: bool,
    },
    /// Show what a chain spec or a draft says
    Show {
        /// The file, or `dev`
        spec: PathBuf,
        /// Print the whole file, as this program would write it
        #[arg(long)]
        json: bool,
    },
    /// Print the JSON Schema of chain specs, for editors
    Schema,
    Export(export::Export),
}

impl SpecCommand {
    pub(crate) fn run(self, runtimes: &Runtimes) -> Result<()> {
        match self {
            Self::Create(command) => command.run(runtimes),
            Self::Check { spec, strict, json } => {
                let warnings = Checked::load(&spec, runtimes)?.report(runtimes, json)?;
                ensure!(!strict || warnings == 0, "{} has {}", spec.display(), counted(warnings, "warning"));
                Ok(())
            }
            Self::Show { spec, json: true } => print(Checked::load(&spec, runtimes)?.to_json().trim_end()),
            Self::Show { spec, json: false } => Checked::load(&spec, runtimes)?.show(runtimes),
            Self::Schema => print(format_args!("{:#}", runoff_chain_spec::schema())),
            Self::Export(command) => command.run(runtimes),
        }
    }
}
