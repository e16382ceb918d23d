//! What earlier releases have stored, signed and hashed stays good. `tests/fixtures/README.md` says when and how the
//! fixtures are made again.

mod golden;
mod stored;

use std::path::{Path, PathBuf};

fn fixture(name: &str) -> PathBuf {
    Path::new(env!("CARGO_MANIFEST_DIR")).join("fixtures").join(name)
}
