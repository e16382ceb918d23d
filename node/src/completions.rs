//! `completions`: teaching a shell this program's commands.

use std::path::PathBuf;

use anyhow::Result;
use clap_complete::Shell;

use crate::terminal::print;

#[derive(clap::Args)]
pub(crate) struct Completions {
    /// The shell that will read the script
    shell: Shell,
}

impl Completions {
    pub(crate) fn run(self, mut commands: clap::Command) -> Result<()> {
        // Each chain's binary has a name of its own.
        let program = PathBuf::from(std::env::args_os().next().unwrap_or_default());
        let is_plain = |name: &&str| name.bytes().all(|byte| byte.is_ascii_alphanumeric() || b"-_.".contains(&byte));
        let name = program.file_name().and_then(|name| name.to_str()).filter(is_plain).unwrap_or("runoff");
        let mut script = Vec::new();
        // The script for bash completes nothing if it is made for a name with a hyphen.
        let stand_in = if self.shell == Shell::Bash { name.replace('-', "_") } else { name.to_owned() };
        clap_complete::generate(self.shell, &mut commands, &stand_in, &mut script);
        let script = String::from_utf8(script)?;
        print(script.replace(&format!(" default {stand_in}\n"), &format!(" default {name}\n")).trim_end())
    }
}
