//! `balance`: shows an account.

use anyhow::Result;
use runoff_metadata::parse_account;
use runoff_primitives::Scheme;
use serde_json::json;

use super::{Target, Wallet};
use crate::terminal::{block_on, print};

#[derive(clap::Args)]
pub(crate) struct Balance {
    /// An SS58 address, or a development name like //Bob
    address: String,
    /// Which of a development name's keys is meant: sr25519, ed25519 or ecdsa
    #[arg(long, default_value_t)]
    scheme: Scheme,
    #[command(flatten)]
    target: Target,
}

impl Balance {
    pub(crate) fn run(self) -> Result<()> {
        let account = parse_account(&self.address, self.scheme)?;
        let (mut report, block) = block_on(async {
            let mut wallet = Wallet::connect(&self.target.url).await?;
            let block = wallet.head().await?;
            Ok((wallet.account(&account, block).await?, block))
        })?;
        report["block_hash"] = json!(block);
        if self.target.json {
            return print(report);
        }
        for name in ["address", "free", "reserved", "nonce"] {
            let value = &report[name];
            print(format_args!("{name:<9}{}", value.as_str().map_or_else(|| value.to_string(), str::to_owned)))?;
        }
        Ok(())
    }
}
