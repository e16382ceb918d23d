//! `sim judge`: the verdict of the node's own rules on a vote graph in a file.

use std::path::PathBuf;

use anyhow::{Context, Result};
use runoff_chain_spec::document::{decode_text, read};
use runoff_consensus::judge::{Case, Verdict};

use crate::terminal::print;

const MAX_CASE_MIB: usize = 256;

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
        let verdict = read(&self.case, MAX_CASE_MIB).map_err(Into::into).and_then(|bytes| judge(&bytes));
        let verdict = verdict.with_context(|| format!("cannot judge {}", self.case.display()))?;
        print(serde_json::to_string(&verdict)?)
    }
}

fn judge(bytes: &[u8]) -> Result<Verdict> {
    let case: Case = serde_json::from_str(&decode_text(bytes)?).context("it is not a case")?;
    Ok(case.judge()?)
}

#[cfg(test)]
mod tests {
    use super::*;

    const CASE: &str = r#"{"validators": 1, "blocks": {"A": "G"}, "expect": {"accepted": "A"},
        "votes": [{"id": "v", "voter": 0, "round": 1, "block": "A", "certifies": "G"}]}"#;

    #[test]
    fn the_verdict_ignores_the_encoding_and_the_expectation() {
        let marked = format!("\u{feff}{CASE}");
        let utf16 = Vec::from_iter(marked.encode_utf16().flat_map(u16::to_le_bytes));
        for bytes in [CASE.as_bytes(), marked.as_bytes(), &utf16] {
            assert_eq!(judge(bytes).unwrap(), Verdict { admissible: vec!["v".into()], accepted: "G".into() });
        }
    }

    #[test]
    fn a_bad_case_is_refused_with_its_cause() {
        for (good, bad, cause) in
            [("certifies", "certify", "unknown field `certify`"), (r#"k": "A"#, r#"k": "Z"#, "\"Z\"")]
        {
            let error = format!("{:#}", judge(CASE.replace(good, bad).as_bytes()).unwrap_err());
            assert!(error.contains(cause), "{error}");
        }
    }
}
