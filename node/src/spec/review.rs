//! What is well formed in a spec, and would still stop or endanger its chain.

use std::collections::BTreeSet;
use std::net::IpAddr;
use std::time::{SystemTime, UNIX_EPOCH};

use runoff_chain_spec::{ChainSpec, ChainType, Consensus, RELAUNCH_KEY, SpecError};
use runoff_consensus::{Committee, Params};
use runoff_metadata::Metadata;
use runoff_primitives::{AccountId, DEV_NAMES, DEV_PHRASE, Hash, Header, Pair, Scheme, ValidatorIndex, twox_128};
use runoff_runtime::{At, Chain, Runtimes, ValidatorKey};
use runoff_state::State;
use serde_json::{Map, Value};

use crate::terminal::counted;

const NO_SECRET: &str = "whose secret is public, and a Live chain refuses it: make one with `key generate`";

/// What a spec and a draft have in common.
pub(super) struct Review<'a> {
    pub(super) is_live: bool,
    pub(super) boot_nodes: Vec<String>,
    pub(super) properties: &'a Map<String, Value>,
    pub(super) params: &'a Params,
    pub(super) validators: Vec<ValidatorKey>,
    pub(super) validators_field: &'static str,
    pub(super) genesis: &'a Value,
    pub(super) state: &'a State,
}

impl<'a> Review<'a> {
    pub(super) fn new<C>(
        spec: &'a ChainSpec<C>,
        params: &'a Params,
        validators: Vec<ValidatorKey>,
        state: &'a State,
    ) -> Self {
        Self {
            is_live: spec.chain_type == ChainType::Live,
            boot_nodes: spec.boot_nodes.clone(),
            properties: &spec.properties,
            params,
            validators,
            validators_field: "consensus.validators",
            genesis: &spec.genesis,
            state,
        }
    }

    pub(super) fn committee(&self) -> Committee {
        Committee::new(self.validators.len()).expect("the validators have been counted")
    }

    /// Runs `work` on a stand-in for block 0, as a draft has no header yet.
    fn at_genesis<T>(&self, work: impl FnOnce(At<'_>) -> anyhow::Result<T>) -> Result<T, SpecError> {
        let header = Header::genesis(self.state.root(), Hash::default());
        let chain = Chain::new(header.hash(), self.validators.clone(), self.params.max_block_bytes);
        let outcome = work(At { chain: &chain, header: &header, state: self.state });
        outcome.map_err(|error| SpecError::field("genesis", format_args!("the chain could not start: {error}")))
    }

    pub(super) fn refuse_dangers(&self, runtimes: &Runtimes) -> Result<(), SpecError> {
        let now_ms = SystemTime::now().duration_since(UNIX_EPOCH).unwrap_or_default().as_millis() as u64;
        let claim = self.params.claim(self.params.slot_at(now_ms), ValidatorIndex(0));
        self.at_genesis(|at| Ok(runtimes.at(at.state)?.build_block(at, claim)?.finish()?))?;
        if self.is_live { self.refuse_development_keys() } else { Ok(()) }
    }

    fn refuse_development_keys(&self) -> Result<(), SpecError> {
        let known = development_accounts();
        if let Some(index) = self.validators.iter().position(|key| known.contains(&AccountId(*key))) {
            let field = format_args!("{}[{index}].signingKey", self.validators_field);
            return Err(SpecError::field(field, format_args!("it is a development key, {NO_SECRET}")));
        }
        // Anyone can pay //Alice, so that an exported state holds her account must not block a relaunch.
        let mut sections = self.genesis.as_object().into_iter().flatten().filter(|(name, _)| *name != RELAUNCH_KEY);
        let listed = sections.find_map(|(name, section)| {
            find_account(section, &known).map(|(path, account)| (format!("genesis.{name}{path}"), account))
        });
        let root = self.state.get(&[twox_128(b"Sudo"), twox_128(b"Key")].concat()).ok().flatten();
        let root = root.and_then(|bytes| bytes[..].try_into().ok()).map(AccountId).filter(|key| known.contains(key));
        match listed.or(root.map(|account| ("genesis.sudo.key".into(), account))) {
            Some((path, account)) => Err(SpecError::field(
                path.escape_debug(),
                format_args!("{account} is a development account, {NO_SECRET}"),
            )),
            None => Ok(()),
        }
    }

    /// What a node will run with, but its operators should know of. Each starts with its field.
    pub(super) fn warnings(&self, runtimes: &Runtimes) -> anyhow::Result<Vec<String>> {
        let (runtime, mut warnings) = (runtimes.at(self.state)?, Vec::new());
        let (metadata, anyone) = (Metadata::decode(runtime.metadata())?, AccountId([0; 32]));
        let (_, prefix) = AccountId::from_ss58(&metadata.address(&anyone))?;
        if self.properties.get("ss58Format").and_then(Value::as_u64).is_some_and(|format| format != u64::from(prefix)) {
            warnings
                .push(format!("properties.ss58Format: the runtime says {prefix}, so wallets will differ on addresses"));
        }
        if self.is_live {
            warnings.extend(self.consensus_risks().chain(self.boot_node_risks()));
            warnings.extend(self.at_genesis(|at| Ok(runtime.review(at)?))?.iter().map(ToString::to_string));
        }
        Ok(warnings)
    }

    fn consensus_risks(&self) -> impl Iterator<Item = String> {
        let Params { slot_ms, max_idle_ms, max_unaccepted, max_block_bytes, .. } = *self.params;
        let backlog_gib = (u64::from(max_unaccepted) * u64::from(max_block_bytes)) >> 30;
        let risks = [
            (self.committee().faulty() == 0)
                .then(|| format!("{}: with fewer than 4, the chain stops if any one does", self.validators_field)),
            (slot_ms < 50).then(|| format!("consensus.slotMs: {slot_ms} ms is too short for validators in different cities")),
            (max_idle_ms < 1000).then(|| format!("consensus.maxIdleMs: an empty block every {max_idle_ms} ms fills disks")),
            (backlog_gib >= 4).then(|| {
                format!("consensus.maxUnaccepted: if finality stalls, that many full blocks take {backlog_gib} GiB of memory")
            }),
        ];
        risks.into_iter().flatten()
    }

    fn boot_node_risks(&self) -> Vec<String> {
        let is_local = |address: &&String| {
            let host = address.split('/').nth(2).unwrap_or_default();
            host == "localhost" || host.parse::<IpAddr>().is_ok_and(|ip| ip.is_loopback())
        };
        let local = self.boot_nodes.iter().filter(is_local).count();
        let peers = BTreeSet::from_iter(self.boot_nodes.iter().map(|address| address.trim().rsplit('/').next()));
        let needed = self.committee().faulty() + 1;
        let risks = [
            (local > 0)
                .then(|| format!("bootNodes: {} on loopback, which no other machine can dial", counted(local, "node"))),
            (peers.len() < needed)
                .then(|| format!("bootNodes: list at least {needed}, or nodes may find no way in without --bootnodes")),
        ];
        risks.into_iter().flatten().collect()
    }
}

/// Whoever can flip the coin ahead of time can hold a chain up for ever.
pub(super) fn refuse_weak_coin(spec: &ChainSpec) -> Result<(), SpecError> {
    let keys = &spec.consensus.keys;
    let problem =
        if spec.chain_type == ChainType::Live && keys.group_key() == Consensus::development().0.keys.group_key() {
            "it is the development key, whose secret is public"
        } else if runoff_ceremony::too_few_can_flip(keys) {
            "it is shared so that faulty validators could flip the coin alone"
        } else {
            return Ok(());
        };
    Err(SpecError::field("consensus.coinGroupKey", format_args!("{problem}: make one with `key ceremony`")))
}

/// The keys that Substrate's tools and this one offer for development, in every scheme.
fn development_accounts() -> BTreeSet<AccountId> {
    let named = DEV_NAMES.iter().flat_map(|name| [format!("//{name}"), format!("//{name}//stash")]);
    let uris = named.chain(["//One", "//Two", DEV_PHRASE].map(String::from));
    let pairs = uris
        .flat_map(|uri| [Scheme::Sr25519, Scheme::Ed25519, Scheme::Ecdsa].map(|scheme| Pair::from_uri(scheme, &uri)));
    let validators = Consensus::development().0.signing_keys().into_iter().map(AccountId);
    pairs.map(|pair| pair.expect("a development name is a path").account()).chain(validators).collect()
}

/// The first of the `known` accounts that `value` names, and the path to it.
fn find_account(value: &Value, known: &BTreeSet<AccountId>) -> Option<(String, AccountId)> {
    let named = |text: &str| Some((String::new(), text.trim().parse().ok().filter(|account| known.contains(account))?));
    match value {
        Value::String(text) => named(text),
        Value::Array(items) => items.iter().enumerate().find_map(|(index, item)| {
            find_account(item, known).map(|(path, account)| (format!("[{index}]{path}"), account))
        }),
        Value::Object(fields) => fields.iter().find_map(|(key, field)| {
            named(key).or_else(|| find_account(field, known)).map(|(path, account)| (format!(".{key}{path}"), account))
        }),
        _ => None,
    }
}
