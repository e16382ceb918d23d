//! Where the nodes listen, and the faults between them.
//!
//! With namespaces each node has two links. One goes to the bridge `peers`, where the faults are. The other goes to the
//! bridge `clients`, so that clients hear from every side of a partition. Neither bridge has a way out.

use std::cell::Cell;
use std::fs;
use std::net::{Ipv4Addr, SocketAddrV4, TcpListener};
use std::path::Path;
use std::process::Stdio;
use std::time::Duration;

use anyhow::{Context, Result, ensure};
use tokio::process::{Child, Command};
use tokio::time::{Instant, sleep};

use crate::machine::tool;
use crate::plan::Way;

/// Blocks of loopback ports lie above those of the test suite, and below a devnet's.
const FIRST_PORT: u16 = 28_500;
const BLOCKS: u16 = 70;
const HOSTS_PER_BLOCK: u16 = 12;

pub(crate) enum Network {
    Namespaces {
        tables: Cell<u32>,
    },
    /// Holding one port marks those after it as taken, even while their nodes are down.
    Loopback {
        marker: u16,
        _held: TcpListener,
    },
}

impl Network {
    pub(crate) fn on_loopback() -> Result<Self> {
        let try_block = |block| {
            let marker = FIRST_PORT + block * (2 * HOSTS_PER_BLOCK + 1);
            let bind = |port| TcpListener::bind((Ipv4Addr::LOCALHOST, port)).ok();
            let network = Self::Loopback { marker, _held: bind(marker)? };
            (1..=2 * HOSTS_PER_BLOCK).all(|offset| bind(marker + offset).is_some()).then_some(network)
        };
        (0..BLOCKS).find_map(try_block).context("no block of ports is free")
    }

    pub(crate) async fn in_namespaces(hosts: usize) -> Result<Self> {
        ensure!(std::process::id() == 1, "this process has no namespaces of its own");
        // The names of network namespaces and libfaketime's shared memory are files, which other runs must not see.
        for folder in ["/run/netns", "/dev/shm"] {
            fs::create_dir_all(folder)?;
            tool(&format!("mount -t tmpfs private {folder}")).await?;
        }
        let mut lines = Vec::from(["peers", "clients"].map(|name| format!("ip link add name {name} up type bridge")));
        lines.push("ip address add 10.2.0.254/24 dev clients".into());
        for host in 0..hosts {
            lines.push(format!("ip netns add host{host}"));
            for (bridge, subnet) in [("peers", 1), ("clients", 2)] {
                let link = format!("name {bridge}{host} up master {bridge}");
                lines.push(format!("ip link add {link} type veth peer name {bridge} netns host{host}"));
                lines.push(format!("ip -n host{host} address add 10.{subnet}.0.{}/24 dev {bridge}", host + 1));
                lines.push(format!("ip -n host{host} link set dev {bridge} up"));
            }
        }
        for line in lines {
            tool(&line).await?;
        }
        Ok(Self::Namespaces { tables: Cell::new(0) })
    }

    pub(crate) fn peer_address(&self, host: usize) -> SocketAddrV4 {
        match self {
            Self::Namespaces { .. } => SocketAddrV4::new([10, 1, 0, host as u8 + 1].into(), 30333),
            Self::Loopback { marker, .. } => SocketAddrV4::new(Ipv4Addr::LOCALHOST, marker + 1 + 2 * host as u16),
        }
    }

    pub(crate) fn rpc_address(&self, host: usize) -> SocketAddrV4 {
        match self {
            Self::Namespaces { .. } => SocketAddrV4::new([10, 2, 0, host as u8 + 1].into(), 9944),
            Self::Loopback { marker, .. } => SocketAddrV4::new(Ipv4Addr::LOCALHOST, marker + 2 + 2 * host as u16),
        }
    }

    /// Drops `percent` of the packets that go these `ways`.
    pub(crate) async fn drop_packets(&self, ways: &[Way], percent: u32) -> Result<Filter> {
        let Self::Namespaces { tables } = self else { anyhow::bail!("packets are never dropped on loopback") };
        let table = format!("table bridge fault{}", tables.replace(tables.get() + 1));
        let rule = |(from, to): &Way| {
            let [from, to] = [from, to].map(|host| *self.peer_address(*host).ip());
            format!("ip saddr {from} ip daddr {to} numgen random mod 100 <= {} counter drop;", percent - 1)
        };
        let rules = String::from_iter(ways.iter().map(rule));
        tool(&format!("nft add {table} {{ chain between {{ type filter hook forward priority 0; {rules} }}; }}"))
            .await?;
        Ok(Filter(table))
    }

    /// Sends all between `host` and its peers through wirefilter, which works where the kernel has no netem.
    pub(crate) async fn delay(&self, host: usize, ms: u32, jitter_ms: u32, folder: &Path) -> Result<Detour> {
        ensure!(matches!(self, Self::Namespaces { .. }), "packets are never delayed on loopback");
        tool("ip link add name detour up type bridge").await?;
        for (tap, bridge) in [("near", "detour"), ("far", "peers")] {
            tool(&format!("ip tuntap add dev {tap} mode tap")).await?;
            tool(&format!("ip link set dev {tap} up master {bridge}")).await?;
        }
        let start = |line: String| {
            let mut words = line.split(' ');
            let mut command = Command::new(words.next().unwrap_or_default());
            // Both end with their stdin.
            command.args(words).current_dir(folder).stdin(Stdio::piped()).stdout(Stdio::null()).stderr(Stdio::null());
            command.kill_on_drop(true).spawn().with_context(|| format!("cannot run {line}"))
        };
        drop(fs::remove_dir_all(folder.join("switch")));
        let (switch, deadline) =
            (start("vde_switch --hub --tap near --sock switch".into())?, Instant::now() + PATIENCE);
        while !folder.join("switch/ctl").exists() {
            ensure!(Instant::now() < deadline, "vde_switch did not start");
            sleep(Duration::from_millis(10)).await;
        }
        let wire = start(format!("wirefilter -v switch:tap://far -d {ms}+{jitter_ms}"))?;
        tool(&format!("ip link set dev peers{host} master detour")).await?;
        Ok(Detour { host, programs: [wire, switch] })
    }
}

const PATIENCE: Duration = Duration::from_secs(30);

/// A table of nftables that drops packets.
pub(crate) struct Filter(String);

impl Filter {
    /// Says whether it dropped any packet.
    pub(crate) async fn remove(self) -> Result<bool> {
        let rules = tool(&format!("nft list {}", self.0)).await?;
        tool(&format!("nft delete {}", self.0)).await?;
        Ok(rules.split("counter packets ").skip(1).any(|count| !count.starts_with('0')))
    }
}

/// One host's link, led through wirefilter.
pub(crate) struct Detour {
    host: usize,
    programs: [Child; 2],
}

impl Detour {
    /// Says whether the host's traffic came out at the far end.
    pub(crate) async fn remove(mut self) -> Result<bool> {
        /// More than the chatter of an interface that has just come up.
        const LEAST_PACKETS: u64 = 20;
        let devices = fs::read_to_string("/proc/net/dev")?;
        let far = devices.lines().find_map(|line| line.trim().strip_prefix("far:")).context("the tap is gone")?;
        let packets: u64 = far.split_whitespace().nth(1).unwrap_or_default().parse()?;
        tool(&format!("ip link set dev peers{} master peers", self.host)).await?;
        for program in &mut self.programs {
            program.kill().await?;
        }
        for device in ["near", "far", "detour"] {
            tool(&format!("ip link delete dev {device}")).await?;
        }
        Ok(packets >= LEAST_PACKETS)
    }
}
