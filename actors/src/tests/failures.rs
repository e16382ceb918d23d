//! Nodes whose disks, keys or binaries let them down.

use std::io;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering::SeqCst};

use redb::backends::InMemoryBackend;
use redb::{BackendError, StorageBackend};
use runoff_consensus::crypto::{CoinShare, Signature, Signer};
use runoff_primitives::ValidatorIndex;
use runoff_runtime::Fault;
use runoff_storage::{Disk, FileKind};

use super::*;

#[derive(Debug, Default)]
struct UnreliableFile {
    bytes: InMemoryBackend,
    full: AtomicBool,
    sync_time: Duration,
}

impl StorageBackend for UnreliableFile {
    fn len(&self) -> Result<u64, BackendError> {
        self.bytes.len()
    }

    fn read(&self, offset: u64, out: &mut [u8]) -> Result<(), BackendError> {
        self.bytes.read(offset, out)
    }

    fn set_len(&self, length: u64) -> Result<(), BackendError> {
        self.bytes.set_len(length)
    }

    fn sync_data(&self) -> Result<(), BackendError> {
        std::thread::sleep(self.sync_time);
        self.bytes.sync_data()
    }

    fn write(&self, offset: u64, data: &[u8]) -> Result<(), BackendError> {
        if self.full.load(SeqCst) {
            Err(io::Error::other("the disk is full").into())
        } else {
            self.bytes.write(offset, data)
        }
    }
}

#[tokio::test]
async fn a_failed_write_ends_the_node_and_it_resumes_with_all_that_it_showed() {
    let files: [Arc<UnreliableFile>; 4] = Default::default();
    let start = || {
        let disk = Disk::from_backends(|kind| files[kind as usize].clone());
        Node::start_on(disk, config(1, 0, Path::new(""), vec![])).unwrap()
    };
    let mut node = start();
    for (nonce, kind) in (0..).zip([FileKind::Signing, FileKind::Blocks, FileKind::State, FileKind::Index]) {
        remark(&node, nonce).await;
        files[kind as usize].full.store(true, SeqCst);
        let reason = in_time("the failure", node.failed()).await.to_string();
        assert!(reason.contains(kind.file_name()) && reason.contains("the disk is full"), "{reason}");
        let client = node.client();
        assert_eq!(node.stop().unwrap_err().to_string(), reason);

        files[kind as usize].full.store(false, SeqCst);
        node = start();
        assert_eq!(node.client().block_hash(client.head().header.number), Ok(Some(client.head().hash)));
    }
    remark(&node, files.len() as u32).await;
}

#[tokio::test]
async fn a_block_is_shown_only_once_a_slow_disk_holds_its_proof() {
    let disk = Disk::from_backends(|_| {
        Arc::new(UnreliableFile { sync_time: Duration::from_millis(25), ..Default::default() })
    });
    let node = Node::start_on(disk, config(1, 0, Path::new(""), vec![])).unwrap();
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
