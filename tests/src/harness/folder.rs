//! A folder that commands run in, as one operator's machine would be.

use std::fs;
use std::path::Path;

use serde_json::Value;
use tempfile::TempDir;

use super::process::Invocation;
use super::{read_json, runoff};

pub(crate) struct Folder(TempDir);

impl Folder {
    pub(crate) fn new() -> Self {
        Self(TempDir::new().unwrap())
    }

    pub(crate) fn path(&self) -> &Path {
        self.0.path()
    }

    /// The command with the words of `line`, to be run here.
    pub(crate) fn runoff(&self, line: &str) -> Invocation {
        runoff(line.split_whitespace()).in_folder(self.path())
    }

    pub(crate) fn write(&self, name: &str, contents: impl AsRef<[u8]>) {
        fs::write(self.path().join(name), contents).unwrap();
    }

    pub(crate) fn json(&self, name: &str) -> Value {
        read_json(&self.path().join(name))
    }

    /// Copies the JSON file `from` to `to`, with a `change`.
    pub(crate) fn edit(&self, from: &str, to: &str, change: impl FnOnce(&mut Value)) {
        let mut file = self.json(from);
        change(&mut file);
        self.write(to, file.to_string());
    }
}
