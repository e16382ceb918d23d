//! Reading an account without trusting the node.

use std::path::Path;
use std::time::{Duration, SystemTime, UNIX_EPOCH};

use anyhow::{Context, Result, ensure};
use runoff_chain_spec::{Proven, Verifier};
use runoff_metadata::Metadata;
use runoff_primitives::{AccountId, Hash, Header, hex};
use runoff_runtime::{CODE_KEY, Runtimes};
use runoff_state::{Changes, State};
use serde::Deserialize;
use serde_json::{Value, json};

use super::Connection;
use crate::spec::CheckedSpec;

/// What a running chain's last block may be older than the spec's `maxIdleMs`, counting the error of this clock.
const SLACK: Duration = Duration::from_secs(60);

#[derive(Deserialize)]
struct Finality {
    block: Hash,
    proof: String,
}

#[derive(Deserialize)]
struct Storage {
    proofs: [String; 1],
}

struct Prover {
    connection: Connection,
    verifier: Verifier,
    finality: Finality,
}

impl Prover {
    async fn read(&mut self, key: &[u8]) -> Result<Proven> {
        let params = json!([[hex::encode(key)], self.finality.block]);
        let Storage { proofs: [proof] } = self.connection.call("runoff_getStorageProof", params).await?;
        let proven = self.verifier.verify(&hex::decode(&self.finality.proof)?, &hex::decode(&proof)?, key);
        proven.context("the node is lying, or is on another chain")
    }
}

/// `account`'s entry in a final block of the chain in `spec`, and that block, which is no older than `max_age`.
pub(super) async fn verified_account(
    url: &str,
    account: &AccountId,
    spec: &Path,
    max_age: Option<Duration>,
    runtimes: &Runtimes,
) -> Result<(Value, Header)> {
    let CheckedSpec { spec, genesis, .. } = CheckedSpec::load(spec, runtimes)?;
    let max_age = max_age.unwrap_or(Duration::from_millis(spec.consensus.params.max_idle_ms) + SLACK);
    let mut connection = Connection::open(url).await?;
    let finality = connection.call("runoff_getFinalityProof", json!([])).await?;
    let mut prover = Prover { connection, verifier: Verifier::new(&spec, genesis), finality };

    // The node's metadata could point to another key or swap two fields, so this binary's own is used.
    let code = prover.read(CODE_KEY).await?.value;
    let runtime = runtimes.at(&State::empty().apply(&Changes::from([(CODE_KEY.to_vec(), code)]))?)?;
    let metadata = Metadata::decode(runtime.metadata())?;
    let Proven { header, value } = prover.read(&metadata.account_key(account)?).await?;

    // An old block's proofs are as good as a new one's.
    let made = header.claim().context("the node proved only genesis: it has no block yet, or hides the later ones")?;
    let age = SystemTime::now().duration_since(UNIX_EPOCH)?.saturating_sub(Duration::from_millis(made.time_ms));
    ensure!(
        age <= max_age,
        "the node proved only block {}, which is {} s old: it is behind, or hides the later ones. \
         If the chain has stopped, raise --max-age",
        header.number,
        age.as_secs()
    );
    Ok((metadata.account(account, value.as_deref())?, header))
}
