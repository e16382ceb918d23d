//! Where a signer's secret comes from.

use std::io::{self, IsTerminal};
use std::path::PathBuf;

use anyhow::{Result, ensure};
use runoff_primitives::{Pair, Scheme};
use zeroize::Zeroizing;

use crate::secrets::{ask, read_uri};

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
            (None, Some(path)) => read_uri(path)?,
            (None, None) => {
                ensure!(
                    io::stdin().is_terminal(),
                    "name the sender with --from or --from-file: there is no terminal to ask on"
                );
                ask("The sender's secret")?
            }
        };
        Ok(Pair::from_uri(self.scheme, &uri)?)
    }
}
