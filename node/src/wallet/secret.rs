//! Where a signer's secret comes from.

use std::fs::File;
use std::io::{self, IsTerminal, Read};
use std::path::{Path, PathBuf};

use anyhow::{Context, Result, ensure};
use runoff_primitives::{Pair, Scheme};
use zeroize::Zeroizing;

const MAX_SECRET_BYTES: usize = 4096;

#[derive(clap::Args)]
pub(super) struct Secret {
    /// The sender's secret: a phrase, a 0x seed or a name like //Alice. Others on this machine can see a command line,
    /// so for real money use --from-file, or give neither and be asked
    #[arg(long, value_name = "SECRET_URI")]
    from: Option<String>,
    /// A file whose one line is the sender's secret
    #[arg(long, value_name = "FILE", conflicts_with = "from")]
    from_file: Option<PathBuf>,
    /// The kind of the sender's key: sr25519, ed25519 or ecdsa
    #[arg(long, default_value_t)]
    scheme: Scheme,
}

impl Secret {
    pub(super) fn pair(&self) -> Result<Pair> {
        let uri = match (&self.from, &self.from_file) {
            (Some(uri), _) => Zeroizing::new(uri.clone()),
            (None, Some(path)) => {
                read(path).with_context(|| format!("cannot read a secret from {}", path.display()))?
            }
            (None, None) => {
                ensure!(
                    io::stdin().is_terminal(),
                    "name the sender with --from or --from-file: there is no terminal to ask on"
                );
                Zeroizing::new(
                    rpassword::prompt_password("The sender's secret: ").context("cannot ask for the secret")?,
                )
            }
        };
        Ok(Pair::from_uri(self.scheme, &uri)?)
    }
}

/// A stray character would give another key, so what editors add is removed, and a second line is refused.
fn read(path: &Path) -> Result<Zeroizing<String>> {
    let mut text = Zeroizing::new(String::with_capacity(MAX_SECRET_BYTES + 1));
    File::open(path)?.take(MAX_SECRET_BYTES as u64 + 1).read_to_string(&mut text)?;
    ensure!(text.len() <= MAX_SECRET_BYTES, "it is longer than {MAX_SECRET_BYTES} bytes");
    let line = text.trim_start_matches('\u{feff}').trim_end_matches(['\r', '\n']);
    ensure!(!line.contains(['\r', '\n']), "it has more than one line");
    Ok(Zeroizing::new(line.to_owned()))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_file_gives_its_one_line() {
        let file = tempfile::NamedTempFile::new().unwrap();
        let secret_in = |content: &str| {
            std::fs::write(file.path(), content).unwrap();
            read(file.path()).map(|secret| secret.to_string()).map_err(|error| error.to_string())
        };
        for content in ["//Alice", "//Alice\n", "\u{feff}//Alice\r\n\r\n"] {
            assert_eq!(secret_in(content).unwrap(), "//Alice");
        }
        assert_eq!(secret_in("//Alice\n//Bob\n").unwrap_err(), "it has more than one line");
        assert_eq!(secret_in(&"/".repeat(5000)).unwrap_err(), "it is longer than 4096 bytes");
    }
}
