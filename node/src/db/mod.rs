//! `db`: upkeep of a stopped node's files.

mod flags;
mod rehearse;

use std::fs::{self, File};
use std::io::{self, BufReader, BufWriter, IsTerminal, Write};
use std::path::{Path, PathBuf};

use anyhow::{Context, Result, ensure};
use indicatif::{HumanBytes, ProgressBar};
use runoff_actors::{Checked, Contents, Database, DatabaseError, Rules};
use runoff_chain_spec::ChainSpec;
use runoff_primitives::Height;
use runoff_runtime::Runtimes;
use runoff_storage::{Disk, FileKind};
use serde_json::json;

pub(crate) use self::flags::HistoryFlags;
pub(crate) use self::rehearse::Rehearse;
use crate::run::database;
use crate::spec::CheckedSpec;
use crate::terminal::print;

/// A stopped node.
#[derive(clap::Args)]
pub(crate) struct Location {
    /// The chain-spec file
    #[arg(long, value_name = "SPEC")]
    pub(crate) chain: PathBuf,
    /// The node's folder. The node must be stopped
    #[arg(long, short = 'd', value_name = "DIR")]
    pub(crate) base_path: PathBuf,
}

impl Location {
    pub(crate) fn open(&self, runtimes: &Runtimes) -> Result<(ChainSpec, Database)> {
        self.open_with(Database::open, runtimes)
    }

    fn open_with(
        &self,
        open: fn(&Path, Rules) -> Result<Database, DatabaseError>,
        runtimes: &Runtimes,
    ) -> Result<(ChainSpec, Database)> {
        let CheckedSpec { spec, genesis, .. } = CheckedSpec::load(&self.chain, runtimes)?;
        let (params, validators) = (spec.consensus.params.clone(), spec.consensus.keys.clone());
        let rules = Rules {
            genesis: genesis.header,
            genesis_state: genesis.state,
            params,
            validators,
            runtimes: runtimes.clone(),
        };
        Ok((spec, open(&database(&self.base_path), rules)?))
    }

    /// The size of each file of the database.
    fn sizes(&self) -> [(&'static str, u64); 4] {
        let size = |name| fs::metadata(database(&self.base_path).join(name)).map_or(0, |file| file.len());
        let kinds = [FileKind::Signing, FileKind::Blocks, FileKind::State, FileKind::Index];
        kinds.map(|kind| (kind.file_name(), size(kind.file_name())))
    }
}

#[derive(clap::Args)]
pub(crate) struct Reporting {
    #[command(flatten)]
    location: Location,
    /// Print one JSON value
    #[arg(long)]
    json: bool,
}

#[derive(clap::Subcommand)]
pub(crate) enum DbCommand {
    /// Show which blocks and states the database holds, and its size
    Info(Reporting),
    /// Read the whole database, and check it against the chain's hashes and signatures
    Check(Reporting),
    /// Give the database's free space back to the file system
    Compact(Reporting),
    /// Write blocks and their finality proofs to a new file
    ExportBlocks {
        /// The file to make
        output: PathBuf,
        /// The first block [default: the oldest that is kept]
        #[arg(long, value_name = "HEIGHT")]
        from: Option<u64>,
        /// The last block; the file goes on to the next that has a proof [default: the newest]
        #[arg(long, value_name = "HEIGHT")]
        to: Option<u64>,
        #[command(flatten)]
        reporting: Reporting,
    },
    /// Check and execute the blocks in a file from export-blocks, and add them to the chain
    ImportBlocks {
        /// The file
        input: PathBuf,
        #[command(flatten)]
        reporting: Reporting,
    },
    /// Delete the blocks and the state. The keys and the signing record stay
    Purge {
        /// The node's folder. The node must be stopped
        #[arg(long, short = 'd', value_name = "DIR")]
        base_path: PathBuf,
        /// Not needed, as a folder holds one chain
        #[arg(long, hide = true)]
        chain: Option<PathBuf>,
        /// Do not ask
        #[arg(short = 'y', long)]
        yes: bool,
    },
}

impl DbCommand {
    pub(crate) fn run(self, runtimes: &Runtimes) -> Result<()> {
        match self {
            Self::Info(command) => command.info(runtimes),
            Self::Check(command) => command.check(runtimes),
            Self::Compact(command) => command.compact(runtimes),
            Self::ExportBlocks { output, from, to, reporting } => {
                reporting.export(&output, (from.map(Height), to.map(Height)), runtimes)
            }
            Self::ImportBlocks { input, reporting } => reporting.import(&input, runtimes),
            Self::Purge { base_path, yes, .. } => purge(&database(&base_path), yes),
        }
    }
}

impl Reporting {
    fn report(&self, json: serde_json::Value, text: String) -> Result<()> {
        if self.json { print(json) } else { print(text) }
    }

    fn info(&self, runtimes: &Runtimes) -> Result<()> {
        let contents = self.location.open(runtimes)?.1.contents()?;
        let (Contents { height, hash, oldest_block, saved_state, archived_from }, sizes) =
            (contents, self.location.sizes());
        let bytes = serde_json::Map::from_iter(sizes.map(|(name, size)| (name.into(), size.into())));
        let archive = archived_from.map_or("none".into(), |oldest| format!("from height {oldest}"));
        let files = sizes.map(|(name, size)| format!("{name} {}", HumanBytes(size))).join(", ");
        self.report(
            json!({
                "height": height, "hash": hash, "oldest_block": oldest_block, "saved_state": saved_state,
                "archived_from": archived_from, "bytes": bytes,
            }),
            format!(
                "Blocks: {oldest_block} to {height} ({hash})\nSaved state: at height {saved_state}\n\
                 Archive of states: {archive}\nFiles: {files}"
            ),
        )
    }

    fn check(&self, runtimes: &Runtimes) -> Result<()> {
        let Checked { blocks, proofs, keys, archived_pieces } = self.location.open(runtimes)?.1.check()?;
        self.report(
            json!({ "blocks": blocks, "proofs": proofs, "keys": keys, "archived_pieces": archived_pieces }),
            format!("The database is sound: {blocks} blocks, {proofs} proofs, {keys} keys, {archived_pieces} archived pieces"),
        )
    }

    fn compact(&self, runtimes: &Runtimes) -> Result<()> {
        let total = || self.location.sizes().iter().map(|(_, size)| size).sum();
        let before = total();
        self.location.open(runtimes)?.1.compact()?;
        let after = total();
        self.report(
            json!({ "bytes_before": before, "bytes_after": after }),
            format!("The database took {} and now takes {}", HumanBytes(before), HumanBytes(after)),
        )
    }

    fn export(&self, output: &Path, heights: (Option<Height>, Option<Height>), runtimes: &Runtimes) -> Result<()> {
        ensure!(!output.exists(), "{} exists: name a new file", output.display());
        if let (Some(from), Some(to)) = heights {
            ensure!(from <= to, "--from {from} is above --to {to}");
        }
        let (_, database) = self.location.open(runtimes)?;
        let bar = ProgressBar::new(heights.1.unwrap_or(database.contents()?.height).0);
        let write = || {
            // It gets its name only when it is whole.
            let file = tempfile::NamedTempFile::new_in(std::path::absolute(output)?.with_file_name(""))?;
            let mut writer = BufWriter::new(file.as_file());
            let written = database.export_blocks(heights, &mut writer, |height| bar.set_position(height.0))?;
            writer.into_inner().map_err(io::IntoInnerError::into_error)?.sync_all()?;
            file.persist_noclobber(output)?;
            // The blocks may be purged next, so the name must outlast a power cut too.
            File::open(std::path::absolute(output)?.with_file_name(""))?.sync_all()?;
            anyhow::Ok(written.into_inner())
        };
        let written = write().with_context(|| format!("cannot export to {}", output.display()));
        bar.finish_and_clear();
        let (from, to) = written?;
        self.report(json!({ "from": from, "to": to }), format!("Wrote blocks {from} to {to} to {}", output.display()))
    }

    fn import(&self, input: &Path, runtimes: &Runtimes) -> Result<()> {
        let context = || format!("cannot import {}", input.display());
        let file = File::open(input).with_context(context)?;
        let (_, mut database) = self.location.open_with(Database::open_or_create, runtimes)?;
        let (before, bar) = (database.contents()?.height, ProgressBar::new(file.metadata()?.len()));
        let outcome = database.import_blocks(&mut BufReader::new(bar.wrap_read(file)));
        bar.finish_and_clear();
        outcome.with_context(context)?;
        let height = database.contents()?.height;
        let imported = height.since(before);
        self.report(
            json!({ "imported": imported, "height": height }),
            format!("Imported {imported} blocks. The chain ends at block {height}"),
        )
    }
}

fn purge(directory: &Path, is_confirmed: bool) -> Result<()> {
    ensure!(directory.is_dir(), DatabaseError::Missing(directory.into()));
    if !is_confirmed {
        ensure!(io::stdin().is_terminal(), "this deletes the chain in {}: confirm with -y", directory.display());
        write!(io::stderr(), "Delete the blocks and the state in {}? [y/N] ", directory.display())?;
        let answer = io::stdin().lines().next().transpose()?.unwrap_or_default();
        ensure!(answer.trim().eq_ignore_ascii_case("y"), "nothing was deleted");
    }
    let deleted = Disk::directory(directory)?.purge()?;
    print(format_args!("Deleted {}. The keys and the signing record are kept", deleted.join(", ")))
}
