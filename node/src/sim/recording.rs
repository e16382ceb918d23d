//! The flags that show what happened within one run.

use std::io::{self, BufWriter, Write};
use std::path::PathBuf;

use anyhow::{Result, ensure};
use runoff_sim::{Event, Outcome, Scenario};

use crate::files;

#[derive(clap::Args)]
pub(super) struct Recording {
    /// Write a web page that replays the run
    #[arg(long, value_name = "FILE.html")]
    trace: Option<PathBuf>,
    /// Print the scenario and every event on stderr
    #[arg(long)]
    events: bool,
}

impl Recording {
    pub(super) fn is_wanted(&self) -> bool {
        self.trace.is_some() || self.events
    }

    /// How to see a run that has failed.
    pub(super) fn advice(&self) -> String {
        match &self.trace {
            Some(path) => format!("To replay it, open {} in a browser", path.display()),
            None => "To replay it, run this command again with --trace trace.html".into(),
        }
    }

    pub(super) fn run(&self, scenario: &Scenario) -> Result<Outcome> {
        // A reader that has gone, such as `head`, does not change the outcome.
        let mut stderr = self.events.then(|| BufWriter::new(io::stderr()));
        let _ = stderr.as_mut().map(|stderr| writeln!(stderr, "{scenario:?}"));
        let observer = |at_ms: u64, event: Event<'_>| {
            let _ = stderr.as_mut().map(|stderr| writeln!(stderr, "{at_ms:>7} {event}"));
        };
        let Some(path) = &self.trace else { return Ok(scenario.run_observed(observer)?) };
        // Browsers go by the name, and a slip must not replace a spec or a key.
        let is_page = path.extension().is_some_and(|extension| extension.eq_ignore_ascii_case("html"));
        ensure!(is_page, "--trace writes a web page, so {} must end in .html", path.display());
        let (outcome, trace) = scenario.run_traced(observer)?;
        files::replace_public(path, &runoff_explorer::replay(&serde_json::to_string(&trace)?))?;
        Ok(outcome)
    }
}
