//! `spec export`: a chain's state as the genesis of another.

use std::path::PathBuf;

use anyhow::{Context, Result, ensure};
use runoff_chain_spec::{MAX_SPEC_MIB, exported_genesis};
use runoff_primitives::Height;
use runoff_runtime::Runtimes;
use serde_json::json;

use crate::db::Location;
use crate::files;
use crate::terminal::print;

/// Write a stopped node's state as a new chain spec, which `spec create --from` gives other validators
#[derive(clap::Args)]
pub(crate) struct Export {
    #[command(flatten)]
    location: Location,
    /// The block whose state to take [default: the last]
    #[arg(long, value_name = "HEIGHT")]
    at: Option<u64>,
    /// The file to write. Every node writes the same state for the same block
    #[arg(long, short = 'o', value_name = "FILE")]
    output: PathBuf,
    /// Print one JSON value
    #[arg(long)]
    json: bool,
}

impl Export {
    pub(super) fn run(self, runtimes: &Runtimes) -> Result<()> {
        let (mut spec, database) = self.location.open(runtimes)?;
        let head = database.state_at(self.at.map(Height))?;
        spec.genesis = exported_genesis(&head.header, &head.state).context("cannot read the state")?;
        let (file, height) = (spec.to_json(), head.header.number);
        let mib = file.len().div_ceil(1 << 20);
        ensure!(mib <= MAX_SPEC_MIB, "the spec would take {mib} MiB, and nodes read none over {MAX_SPEC_MIB} MiB");
        files::create_public(&self.output, &file)?;
        if self.json {
            return print(json!({ "height": height.0, "hash": head.hash }));
        }
        print(format_args!("Wrote the state of block {height} to {}\nBlock hash: {}", self.output.display(), head.hash))
    }
}
