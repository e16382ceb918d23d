//! Chains for developers.

use runoff_consensus::crypto::{PublicKeys, SecretKeys};
use runoff_consensus::{Committee, Params};
use runoff_primitives::{AccountId, DEFAULT_SS58_PREFIX};
use runoff_runtime::{Development, Runtimes};
use serde_json::Map;

use crate::{ChainSpec, ChainType, Consensus};

impl Consensus {
    /// The one validator of the built-in development chain, and its secrets, which anyone can work out.
    pub fn development() -> (Self, SecretKeys) {
        let (keys, mut secrets) = PublicKeys::deal(Committee::new(1).expect("one is enough"), b"runoff development");
        (Self { params: Params::default(), keys }, secrets.remove(0))
    }
}

impl ChainSpec {
    /// A chain with no boot nodes yet, which funds the development accounts and `accounts`.
    pub fn development(consensus: Consensus, runtimes: &Runtimes, accounts: Vec<AccountId>) -> Self {
        let properties =
            [("ss58Format", DEFAULT_SS58_PREFIX.into()), ("tokenDecimals", 12.into()), ("tokenSymbol", "UNIT".into())];
        Self {
            name: "Runoff Devnet".into(),
            id: "devnet".into(),
            chain_type: ChainType::Development,
            boot_nodes: Vec::new(),
            properties: Map::from_iter(properties.map(|(key, value)| (key.to_owned(), value))),
            genesis: runtimes.development_genesis(&Development::new(consensus.signing_keys()).funding(accounts)),
            consensus,
        }
    }
}
