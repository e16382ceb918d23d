//! The wallet commands. They know a chain only through a node's JSON-RPC and metadata, so they work on any runtime.

mod balance;
mod call;
mod chain;
mod connection;
mod listing;
mod query;
mod secret;
mod send;
mod transfer;
mod verify;

pub(crate) use balance::Balance;
pub(crate) use call::Call;
pub(crate) use chain::Wallet;
pub(crate) use connection::{Connection, RpcError};
pub(crate) use query::Query;
pub(crate) use transfer::Transfer;

/// The flags of every command that talks to a node.
#[derive(clap::Args)]
struct Target {
    /// The node to talk to
    #[arg(long, value_name = "URL", default_value = "ws://127.0.0.1:9944")]
    url: String,
    /// Print one JSON value
    #[arg(long)]
    json: bool,
}

fn parse_amount(text: &str) -> Result<u128, String> {
    text.parse().map_err(|_| format!("an amount is a whole number of the smallest unit, from 0 to {}", u128::MAX))
}
