//! Whole actor trees in this process, on loopback.

mod failures;
mod indexing;
mod power;
mod running;
mod snapshots;
mod witness;

use std::path::Path;
use std::time::Duration;

use parity_scale_codec::Encode;
use runoff_consensus::crypto::PublicKeys;
use runoff_consensus::{Committee, Params};
use runoff_network::{BootNode, NodeKey};
use runoff_primitives::{Extrinsic, Hash, Header, Height, Pair, Scheme, SigningContext, Terms, Transaction};
use runoff_runtime::{Development, RuntimeBuilder, Runtimes};
use runoff_state::State;
use runoff_system::{Call, System};

use crate::{Client, Limits, Node, NodeConfig, NodeError};

fn runtimes(spec_version: u32) -> Runtimes {
    RuntimeBuilder::new::<System>("test", spec_version).build().into()
}

/// Node `index` of a chain of `size` validators. An index past the last validator only follows.
fn config(size: usize, index: usize, data_dir: &Path, boot_nodes: Vec<BootNode>) -> NodeConfig {
    let (validators, secrets) = PublicKeys::deal(Committee::new(size).unwrap(), b"test");
    let runtimes = runtimes(1);
    let changes = runtimes.genesis(&runtimes.development_genesis(&Development::new(vec![])), &[]).unwrap();
    let genesis_state = State::empty().apply(&changes).unwrap();
    let genesis = Header::genesis(genesis_state.root(), Hash::default());
    NodeConfig {
        data_dir: data_dir.join(index.to_string()),
        network: network(genesis.hash(), index, boot_nodes),
        genesis,
        genesis_state,
        params: Params { slot_ms: 40, max_idle_ms: 80, ..Params::default() },
        signer: secrets.get(index).map(|secrets| validators.signer(secrets).unwrap()),
        validators,
        runtimes,
        history: Default::default(),
        // Every block is saved and nothing is cached, so that all paths to the disk are busy.
        limits: Limits { state_cache_bytes: 0, save_interval: Duration::ZERO, ..Limits::default() },
    }
}

fn network(genesis_hash: Hash, index: usize, boot_nodes: Vec<BootNode>) -> runoff_network::Config {
    let (key, listen) = (NodeKey::from_seed([index as u8; 32]), ([127, 0, 0, 1], 0).into());
    runoff_network::Config {
        key,
        genesis_hash,
        listen,
        boot_nodes,
        joining: Default::default(),
        limits: Default::default(),
    }
}

async fn in_time<T>(what: &str, future: impl Future<Output = T>) -> T {
    tokio::time::timeout(Duration::from_secs(120), future)
        .await
        .unwrap_or_else(|_| panic!("gave up waiting for {what}"))
}

async fn until(what: &str, node: &Node, condition: impl Fn(Client) -> bool) {
    let met = async {
        while !condition(node.client()) {
            tokio::time::sleep(Duration::from_millis(5)).await;
        }
    };
    tokio::select! {
        () = in_time(what, met) => {}
        error = node.failed() => panic!("the node failed while waiting for {what}: {error}"),
    }
}

async fn reaches(node: &Node, height: Height) {
    until(&format!("height {height}"), node, |client| client.status().height >= height).await;
}

fn alice() -> Pair {
    Pair::from_uri(Scheme::Ed25519, "//Alice").unwrap()
}

fn alices_nonce(client: &Client) -> u32 {
    client.runtimes().latest().nonce(client.head().at(client.chain()), &alice().account()).unwrap()
}

fn signed_remark(client: &Client, nonce: u32) -> Extrinsic {
    let (genesis_hash, call) = (client.genesis_hash(), (0u8, Call::Remark { remark: vec![7] }).encode());
    let context = SigningContext { spec_version: 1, transaction_version: 1, genesis_hash, birth_hash: genesis_hash };
    Transaction::sign(&alice(), &call, Terms::immortal(nonce), &context).to_extrinsic()
}

/// Has Alice make a remark through `node`, and waits until it is final there.
async fn remark(node: &Node, nonce: u32) -> Extrinsic {
    let client = node.client();
    let extrinsic = signed_remark(&client, nonce);
    client.pool().submit(extrinsic.clone(), client.status().height).await.unwrap();
    until("a remark", node, |client| alices_nonce(&client) > nonce).await;
    extrinsic
}
