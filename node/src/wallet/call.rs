//! `call`: sends any pallet's call.

use anyhow::Result;
use runoff_metadata::Pallet;
use runoff_primitives::hex;
use serde_json::json;

use super::connection::plain;
use super::listing::{Entry, list};
use super::send::Sending;
use super::{Target, Wallet};
use crate::terminal::{block_on, print};

#[derive(clap::Args)]
pub(crate) struct Call {
    /// The pallet. Without it, every pallet's calls are listed
    pallet: Option<String>,
    /// The call. Without it, the pallet's calls are listed
    call: Option<String>,
    /// The call's arguments: numbers, addresses, text or 0x hex as they are, and lists, structs and calls as JSON
    #[arg(allow_negative_numbers = true)]
    args: Vec<String>,
    /// Print the call as hex, which another call can take as an argument, and send nothing
    #[arg(long, requires = "call")]
    encode: bool,
    #[command(flatten)]
    sending: Sending,
    #[command(flatten)]
    target: Target,
}

fn calls(pallet: Pallet<'_>) -> Vec<Entry<'_>> {
    pallet.calls().map(|call| Entry::new(call.name(), call, call.docs())).collect()
}

impl Call {
    pub(crate) fn run(self) -> Result<()> {
        block_on(async {
            let mut wallet = Wallet::connect(&self.target.url).await?;
            let (Some(pallet), Some(call)) = (&self.pallet, &self.call) else {
                return list(&wallet.metadata, self.pallet.as_deref(), calls, self.target.json);
            };
            let call = wallet.metadata.pallet(pallet)?.call(call)?.encode(&self.args)?;
            if self.encode {
                let call = hex::encode(call);
                return if self.target.json { print(json!(call)) } else { print(call) };
            }
            let receipt = self.sending.send(&mut wallet, &self.sending.secret.pair()?, &call).await?;
            if self.target.json {
                return print(json!(receipt));
            }
            print(&receipt)?;
            let events = receipt.outcome.events.iter();
            events
                .map(|event| format!("  {}.{} {}", event.pallet, event.name, event.fields))
                .try_for_each(|line| print(plain(&line)))
        })
    }
}
