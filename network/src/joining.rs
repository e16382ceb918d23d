//! How a node finds its peers, and what it tells them of itself.

use std::fmt;
use std::io;
use std::net::{IpAddr, SocketAddr};
use std::sync::Arc;
use std::time::SystemTime;

use futures::future::BoxFuture;
use runoff_primitives::ValidatorIndex;

use crate::{BootNode, Endpoint};

/// The most addresses that a node advertises.
pub const MAX_PUBLIC_ADDRESSES: usize = 4;
/// The most nodes that a validator lists as its own.
pub const MAX_SENTRIES: usize = 4;

/// Looks a DNS name up.
pub type Resolver = fn(String) -> BoxFuture<'static, io::Result<Vec<IpAddr>>>;

/// The keys of a chain's validators, with which each says which nodes are its own.
pub trait Validators: Send + Sync {
    /// Whether `validator` signed `message`.
    fn verify(&self, validator: ValidatorIndex, message: &[u8], signature: &[u8; 64]) -> bool;
    /// Which validator this node is, if any.
    fn own_index(&self) -> Option<ValidatorIndex>;
    /// That validator's signature on `message`.
    fn sign(&self, message: &[u8]) -> Option<[u8; 64]>;
}

impl fmt::Debug for dyn Validators {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Validators").field("own_index", &self.own_index()).finish()
    }
}

/// How a node joins its chain's network. By default it discovers peers, and advertises where it listens.
#[derive(Clone, Debug)]
pub struct Joining {
    /// What peers' logs call this node.
    pub name: Option<String>,
    /// Sockets to listen on besides [`Config::listen`](crate::Config::listen).
    pub also_listen: Vec<SocketAddr>,
    /// What to advertise in place of the sockets listened on. The first [`MAX_PUBLIC_ADDRESSES`] are used.
    pub public_addresses: Vec<Endpoint>,
    /// Peers to keep dialling. These addresses of theirs are not advertised.
    pub reserved_nodes: Vec<BootNode>,
    /// Makes the node private: it links to its reserved nodes alone, and advertises no address. If it is a
    /// validator, the first [`MAX_SENTRIES`] of them stand in for it.
    pub reserved_only: bool,
    /// Whether to advertise and dial discovered addresses in private ranges, such as 10.0.0.0/8.
    pub allow_private_ip: bool,
    /// Without these, no peer is known as a validator's.
    pub validators: Option<Arc<dyn Validators>>,
    /// The system's by default.
    pub resolver: Resolver,
    /// The system's by default.
    pub clock: fn() -> SystemTime,
}

impl Default for Joining {
    fn default() -> Self {
        Self {
            name: None,
            also_listen: Vec::new(),
            public_addresses: Vec::new(),
            reserved_nodes: Vec::new(),
            reserved_only: false,
            allow_private_ip: false,
            validators: None,
            resolver: |name| {
                Box::pin(async { Ok(tokio::net::lookup_host((name, 0)).await?.map(|socket| socket.ip()).collect()) })
            },
            clock: SystemTime::now,
        }
    }
}

/// What `clock` shows, in milliseconds after the Unix epoch.
pub(crate) fn unix_ms(clock: fn() -> SystemTime) -> u64 {
    clock().duration_since(SystemTime::UNIX_EPOCH).map_or(0, |time| u64::try_from(time.as_millis()).unwrap_or(u64::MAX))
}
