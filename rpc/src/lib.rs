//! The JSON-RPC 2.0 server of a Runoff node: Substrate's methods, over HTTP and WebSocket on one port.
//!
//! This is an internal part of the node. Chain builders should not depend on it: any release may change its API.
//!
//! # Guarantees
//!
//! - Clients see accepted blocks only, so nothing that they see is ever undone.
//! - A block is readable before it is announced, and announced before its transactions are reported final.
//! - Consensus never waits for a client. The server has threads of its own, at a lower priority, and [`RpcLimits`]
//!   bounds what clients can make it hold.
//! - A web page is served only if it is on this machine or among the [`Origins`].
//!
//! It assumes that whoever can reach the port may read the chain and offer transactions. No method touches a key or
//! changes the node. `docs/rpc.md` lists them all.
//!
//! ```
//! use runoff_rpc::{RpcConfig, RpcServer};
//!
//! fn serve(node: &runoff_actors::Node) -> Result<RpcServer, Box<dyn std::error::Error>> {
//!     let config = RpcConfig { origins: "https://wallet.example".parse()?, ..RpcConfig::default() };
//!     Ok(RpcServer::start(std::net::TcpListener::bind("127.0.0.1:9944")?, node.client(), config)?)
//! }
//! assert!("wallet.example".parse::<runoff_rpc::Origins>().is_err());
//! ```
#![allow(unexpected_cfgs, reason = "cargo-fuzz sets `fuzzing`")]

mod api;
mod config;
mod connection;
mod decoded;
mod error;
mod explorer;
mod fragments;
#[cfg(any(test, fuzzing))]
pub mod fuzzing;
mod guard;
mod heads;
mod http;
mod items;
mod jsonrpc;
mod methods;
mod monitor;
mod params;
mod server;
mod service;
mod socket;
mod subscriptions;

pub use config::{RpcConfig, RpcLimits};
pub use guard::{BadOrigin, Origins};
pub use server::{RpcServer, ServerError};
