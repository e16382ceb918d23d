//! What wallets and other clients see: JSON-RPC, `/api/`, the pool, proofs, and the wallet commands.

mod bad_requests;
mod commands;
mod documented;
mod history;
mod limits;
mod overload;
mod pool;
mod proofs;
mod socket;

use runoff_primitives::{Extrinsic, Pair, Scheme, Terms, Transaction, hex};
use serde_json::{Value, json};

use crate::harness::{Chain, Rpc};
use socket::Socket;

const EVENTS_KEY: &str = "0x26aa394eea5630e07c48ae0c9558cef780d41e5e16056765bc8461851072c9d7";

/// A chain of one validator, which runs with these `flags`.
fn lone_node(flags: &[&str]) -> (Chain, Rpc) {
    let mut chain = Chain::create(1, &["--slot-ms", "20"]);
    chain.start_with(0, flags);
    let rpc = chain.rpc(0);
    (chain, rpc)
}

/// `call`, signed by the sr25519 key of `from`.
fn signed(rpc: Rpc, from: &str, call: &[u8], terms: Terms) -> Extrinsic {
    let pair = Pair::from_uri(Scheme::Sr25519, from).unwrap();
    Transaction::sign(&pair, call, terms, &rpc.signing_context()).to_extrinsic()
}

/// Alice's transfer of 1000 to Bob.
fn alices(rpc: Rpc, nonce: u32, tip: u128) -> Extrinsic {
    signed(rpc, "//Alice", &rpc.transfer_call("//Bob", 1000), Terms { tip, ..Terms::immortal(nonce) })
}

fn as_params(extrinsic: &Extrinsic) -> Value {
    json!([hex::encode(extrinsic.encoded())])
}

/// The status and the JSON of a route.
fn api(rpc: Rpc, route: &str) -> (u16, Value) {
    let (status, body) = rpc.get(route);
    (status, serde_json::from_str(&body).unwrap_or_else(|_| panic!("{route} gave {status} and {body:?}")))
}
