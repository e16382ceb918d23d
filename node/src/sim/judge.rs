//! `sim judge`: the verdict of the node's own rules on a vote graph in a file.

use std::fs::File;
use std::io::Read;
use std::path::{Path, PathBuf};

use anyhow::{Context, Result, ensure};
use runoff_consensus::judge::{Case, Verdict};

use crate::terminal::print;

const MAX_CASE_BYTES: u64 = 256 << 20;

#[derive(clap::Args)]
pub(crate) struct Judge {
    /// The case file
    case: PathBuf,
    /// Print one JSON value, as this command always does
    #[arg(long)]
    json: bool,
}

impl Judge {
    pub(super) fn run(self) -> Result<()> {
        let verdict = judge_file(&self.case).with_context(|| format!("cannot judge {}", self.case.display()))?;
        print(serde_json::to_string(&verdict)?)
    }
}

fn judge_file(path: &Path) -> Result<Verdict> {
    let mut bytes = Vec::new();
    File::open(path)?.take(MAX_CASE_BYTES + 1).read_to_end(&mut bytes)?;
    ensure!(bytes.len() as u64 <= MAX_CASE_BYTES, "it is larger than the limit of {} MiB", MAX_CASE_BYTES >> 20);
    judge(&bytes)
}

fn judge(bytes: &[u8]) -> Result<Verdict> {
    let text = str::from_utf8(bytes)?.trim_start_matches('\u{feff}');
    let case: Case = serde_json::from_str(&text).context("it is not a case")?;
    Ok(case.judge()?)
}
