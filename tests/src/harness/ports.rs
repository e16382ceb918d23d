//! Ports that no other test uses, and a limit on how many networks run at once.

use std::net::TcpListener;
use std::sync::atomic::{AtomicU32, Ordering};
use std::sync::{Condvar, Mutex, PoisonError};

/// The blocks end below the range from which systems pick the ports of outgoing connections.
const FIRST_PORT: u16 = 12_000;
const BLOCKS: u32 = 400;
const NODES_PER_BLOCK: u16 = 20;

/// Two ports for each of up to twenty nodes. Holding one more port marks the block as taken, for other test
/// processes too, even while its nodes are down.
pub(crate) struct Ports {
    first: u16,
    _marker: TcpListener,
}

impl Ports {
    pub(crate) fn reserve() -> Self {
        static RESERVED: AtomicU32 = AtomicU32::new(0);
        let try_next_block = |_| {
            let block = (std::process::id() % BLOCKS * 37 + RESERVED.fetch_add(1, Ordering::Relaxed)) % BLOCKS;
            let marker = FIRST_PORT + block as u16 * (2 * NODES_PER_BLOCK + 1);
            let bind = |port| TcpListener::bind(("127.0.0.1", port)).ok();
            let ports = Self { first: marker + 1, _marker: bind(marker)? };
            (0..2 * NODES_PER_BLOCK).all(|offset| bind(ports.first + offset).is_some()).then_some(ports)
        };
        (0..BLOCKS).find_map(try_next_block).expect("a free block of ports")
    }

    pub(crate) fn rpc(&self, node: usize) -> u16 {
        assert!(node < usize::from(NODES_PER_BLOCK));
        self.first + node as u16
    }

    pub(crate) fn peer(&self, node: usize) -> u16 {
        self.rpc(node) + NODES_PER_BLOCK
    }

    /// The flags that give `node` its ports, or a devnet its first.
    pub(crate) fn flags(&self, node: usize) -> [String; 4] {
        ["--rpc-port".into(), self.rpc(node).to_string(), "--port".into(), self.peer(node).to_string()]
    }
}

static NETWORKS: Mutex<usize> = Mutex::new(0);
static NETWORK_ENDED: Condvar = Condvar::new();

/// Leave to run a network: there is one for each core, however many test threads there are. A test holds only one.
pub(crate) struct Turn(());

impl Turn {
    pub(crate) fn wait() -> Self {
        let limit = std::thread::available_parallelism().map_or(1, usize::from);
        let running = NETWORKS.lock().unwrap_or_else(PoisonError::into_inner);
        *NETWORK_ENDED.wait_while(running, |running| *running >= limit).unwrap_or_else(PoisonError::into_inner) += 1;
        Self(())
    }
}

impl Drop for Turn {
    fn drop(&mut self) {
        *NETWORKS.lock().unwrap_or_else(PoisonError::into_inner) -= 1;
        NETWORK_ENDED.notify_one();
    }
}
