//! `transfer`: sends money.

use anyhow::{Context, Result};
use runoff_metadata::parse_account;
use runoff_primitives::Scheme;
use serde_json::json;

use super::connection::plain;
use super::send::Sending;
use super::{Target, Wallet, parse_amount};
use crate::terminal::{block_on, print};

#[derive(clap::Args)]
pub(crate) struct Transfer {
    /// The recipient: an SS58 address, or a development name like //Bob, which means its sr25519 key
    #[arg(long, value_name = "ADDRESS")]
    to: String,
    /// How much, in the token's smallest unit
    #[arg(long, value_name = "N", value_parser = parse_amount, allow_negative_numbers = true)]
    amount: u128,
    /// Send even if less than the existential deposit would be left, which is then lost
    #[arg(long)]
    allow_death: bool,
    #[command(flatten)]
    sending: Sending,
    #[command(flatten)]
    target: Target,
}

impl Transfer {
    pub(crate) fn run(self) -> Result<()> {
        let to = parse_account(&self.to, Scheme::default()).context("--to")?;
        let pair = self.sending.secret.pair()?;
        block_on(async {
            let mut wallet = Wallet::connect(&self.target.url).await?;
            let call = if self.allow_death {
                wallet.balances_call("transfer_allow_death", &to, self.amount)?
            } else {
                wallet.transfer_call(&to, self.amount)?
            };
            let receipt = self.sending.send(&mut wallet, &pair, &call).await?;
            if self.target.json {
                return print(json!(receipt));
            }
            let (to, fee) = (wallet.metadata.address(&to), plain(&receipt.outcome.fee));
            print(format_args!("Sent {} to {to}, for a fee of {fee}\n{receipt}", self.amount))
        })
    }
}
