//! `balance`: shows an account.

use std::path::PathBuf;
use std::time::Duration;

use anyhow::Result;
use runoff_metadata::parse_account;
use runoff_primitives::Scheme;
use runoff_runtime::Runtimes;
use serde_json::json;

use super::verify::verified_account;
use super::{Target, Wallet};
use crate::terminal::{block_on, print};

#[derive(clap::Args)]
pub(crate) struct Balance {
    /// An SS58 address, or a development name like //Bob
    address: String,
    /// Which of a development name's keys is meant: sr25519, ed25519 or ecdsa
    #[arg(long, default_value_t)]
    scheme: Scheme,
    /// Trust no node: check its proofs against the chain spec
    #[arg(long, requires = "chain")]
    verify: bool,
    /// The chain spec to verify against
    #[arg(long, value_name = "SPEC", requires = "verify")]
    chain: Option<PathBuf>,
    /// How old the proven block may be [default: the spec's maxIdleMs and a minute]
    #[arg(long, value_name = "SECONDS", requires = "verify")]
    max_age: Option<u64>,
    #[command(flatten)]
    target: Target,
}

impl Balance {
    pub(crate) fn run(self, runtimes: &Runtimes) -> Result<()> {
        let account = parse_account(&self.address, self.scheme)?;
        let (mut report, block) = block_on(async {
            if let Some(spec) = &self.chain {
                let max_age = self.max_age.map(Duration::from_secs);
                let (report, header) = verified_account(&self.target.url, &account, spec, max_age, runtimes).await?;
                return Ok((report, header.hash()));
            }
            let mut wallet = Wallet::connect(&self.target.url).await?;
            let block = wallet.head().await?;
            Ok((wallet.account(&account, block).await?, block))
        })?;
        report["block_hash"] = json!(block);
        report["verified"] = json!(self.verify);
        if self.target.json {
            return print(report);
        }
        for name in ["address", "free", "reserved", "nonce"] {
            let value = &report[name];
            print(format_args!("{name:<9}{}", value.as_str().map_or_else(|| value.to_string(), str::to_owned)))?;
        }
        if self.verify { print(format_args!("Proven in final block {block}")) } else { Ok(()) }
    }
}
