//! Nodes whose disks, keys or binaries let them down.

use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering::SeqCst};

use runoff_consensus::Halt;
use runoff_consensus::crypto::{CoinShare, Signature, Signer};
use runoff_fragile_disk::FragileDisk;
use runoff_primitives::ValidatorIndex;
use runoff_runtime::Fault;

use super::witness::start_on;
use super::*;

#[tokio::test]
async fn a_block_is_shown_only_once_a_slow_disk_holds_its_proof() {
    let disk = FragileDisk::default();
    let node = start_on(&disk, config(1, 0, Path::new(""), vec![])).unwrap();
    disk.slow_syncs(Duration::from_millis(25));
    let (client, mut blocks) = (node.client(), node.client().subscribe());
    for _ in 0..5 {
        let height = in_time("a block", blocks.recv()).await.unwrap().block.header.number;
        assert!(client.finality_proof(height).unwrap().is_some());
    }
}

struct BreakableSigner {
    signer: Arc<dyn Signer>,
    broken: AtomicBool,
}

impl Signer for BreakableSigner {
    fn index(&self) -> ValidatorIndex {
        self.signer.index()
    }

    fn sign(&self, message: &[u8]) -> Signature {
        assert!(!self.broken.load(SeqCst), "the key is gone");
        self.signer.sign(message)
    }

    fn share(&self, message: &[u8]) -> CoinShare {
        self.signer.share(message)
    }
}

#[tokio::test]
async fn a_panic_in_one_actor_ends_the_node_and_names_both() {
    let directory = tempfile::tempdir().unwrap();
    let mut config = config(1, 0, directory.path(), vec![]);
    let signer = Arc::new(BreakableSigner { signer: config.signer.unwrap(), broken: false.into() });
    config.signer = Some(signer.clone());
    let node = Node::start(config).unwrap();
    remark(&node, 0).await;

    signer.broken.store(true, SeqCst);
    let error = in_time("the failure", node.failed()).await;
    let NodeError::PartEnded { part: "LeaderScheduler" | "Voter", reason } = &error else { panic!("{error}") };
    assert_eq!(reason, "it panicked: the key is gone");

    // The other actors end by themselves, before anyone calls `stop`.
    let client = node.client();
    in_time("the pool to end", client.pool().failed()).await;
}

#[tokio::test]
async fn a_binary_without_the_chains_runtime_does_not_start_and_spoils_nothing() {
    let directory = tempfile::tempdir().unwrap();
    let config = || config(1, 0, directory.path(), vec![]);
    remark(&Node::start(config()).unwrap(), 0).await;
    let refusal = Node::start(NodeConfig { runtimes: runtimes(2), ..config() }).err();
    assert!(
        matches!(refusal, Some(NodeError::UpgradeNeeded { fault: Fault::MissingRuntime { version: 1, .. }, .. })),
        "{refusal:?}"
    );
    remark(&Node::start(config()).unwrap(), 1).await;
}

#[tokio::test]
async fn a_build_that_gets_another_root_for_a_final_block_stops_and_shows_both() {
    let directory = tempfile::tempdir().unwrap();
    let validator = Node::start(config(1, 0, directory.path(), vec![])).unwrap();
    let config = config(1, 1, directory.path(), vec![validator.client().network().address()]);
    let forgetful = RuntimeBuilder::new::<System>("test", 1).set(&runoff_system::BLOCK_HASH_COUNT, 1);
    let follower = Node::start(NodeConfig { runtimes: forgetful.build().into(), ..config }).unwrap();

    let error = in_time("the halt", follower.failed()).await;
    let NodeError::Halt(Halt::AcceptedBlockInvalid { hash, height, reason }) = &error else { panic!("{error}") };
    reaches(&validator, *height).await;
    let root = validator.client().header(hash).unwrap().unwrap().state_root;
    assert!(reason.contains(&format!("{root}, but executes to 0x")) && reason.contains("System 0x"), "{reason}");
    assert!(follower.client().status().height < *height);
}
