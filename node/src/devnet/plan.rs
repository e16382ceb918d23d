//! The chain that a devnet runs: its flags, and its spec.

use anyhow::{Context, Result, ensure};
use runoff_chain_spec::{ChainSpec, Consensus};
use runoff_consensus::crypto::{PublicKeys, SecretKeys};
use runoff_consensus::{Committee, Params, Spread};
use runoff_primitives::AccountId;
use runoff_runtime::Runtimes;

use crate::secrets::random;

const DEFAULT_VALIDATORS: u16 = 4;
/// Each is a process with a link to every other.
const MAX_VALIDATORS: i64 = 128;

/// A flag that is left out takes its default in a new chain, and the spec's value in a resumed one.
#[derive(clap::Args)]
pub(crate) struct Plan {
    /// How many validators to run [default: 4]
    #[arg(long, value_name = "N", value_parser = clap::value_parser!(u16).range(1..=MAX_VALIDATORS))]
    validators: Option<u16>,
    /// The length of a slot, in milliseconds [default: 100]
    #[arg(long, value_name = "MS", value_parser = clap::value_parser!(u64).range(Consensus::SLOT_MS))]
    slot_ms: Option<u64>,
    /// How many validators lead each slot [default: 1]
    #[arg(long, value_name = "L", value_parser = clap::value_parser!(u16).range(1..))]
    leaders: Option<u16>,
    /// How votes travel: mesh, gossip or collect [default: mesh]
    #[arg(long, value_name = "MODE")]
    spread: Option<Spread>,
}

impl Plan {
    pub(crate) fn size(&self) -> usize {
        self.validators.unwrap_or(DEFAULT_VALIDATORS).into()
    }

    /// A chain with fresh keys and no boot nodes yet, which funds the development accounts and `accounts`.
    pub(crate) fn deal(&self, runtimes: &Runtimes, accounts: Vec<AccountId>) -> Result<(ChainSpec, Vec<SecretKeys>)> {
        let defaults = Params::default();
        let slot_ms = self.slot_ms.unwrap_or(defaults.slot_ms);
        let params = Params {
            slot_ms,
            leaders_per_slot: self.leaders.unwrap_or(defaults.leaders_per_slot),
            max_idle_ms: defaults.max_idle_ms.max(slot_ms),
            spread: self.spread.unwrap_or(defaults.spread),
            ..defaults
        };
        let (leaders, size) = (params.leaders_per_slot, self.size());
        ensure!(usize::from(leaders) <= size, "--leaders {leaders} is more than --validators {size}");

        let (keys, secrets) = PublicKeys::deal(Committee::new(size).context("no validators")?, &random::<32>()?);
        Ok((ChainSpec::development(Consensus { params, keys }, runtimes, accounts), secrets))
    }

    /// Refuses flags that a chain which already exists cannot honour.
    pub(crate) fn check_against(&self, Consensus { params, keys }: &Consensus) -> Result<()> {
        fn same<T: PartialEq + std::fmt::Display>(flag: &str, given: Option<T>, fixed: T) -> Result<()> {
            let Some(given) = given else { return Ok(()) };
            ensure!(given == fixed, "it has {flag} {fixed}, not {given}: leave the flag out, or use a new --base-path");
            Ok(())
        }
        same("--validators", self.validators.map(usize::from), keys.committee().size())?;
        same("--slot-ms", self.slot_ms, params.slot_ms)?;
        same("--leaders", self.leaders, params.leaders_per_slot)?;
        same("--spread", self.spread.map(Spread::name), params.spread.name())
    }
}
