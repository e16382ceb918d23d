//! The validators' processes and files.

use std::cell::{Cell, RefCell};
use std::fs::{self, File};
use std::io::{ErrorKind, Write};
use std::net::SocketAddrV4;
use std::path::{Path, PathBuf};
use std::process::{Child, Command, Stdio};

use anyhow::{Context, Result};
use rustix::process::{Pid, Signal, kill_process};
use serde_json::{Value, json};

use crate::bank::Bank;
use crate::history::Crash;
use crate::machine::succeed;
use crate::network::Network;
use crate::plan::{Action, Plan};
use crate::run::{Job, Mode};

/// A small disk takes memory only for what it holds.
const SMALL_DISK_SIZE: &str = "size=8g";
const STATES_KEPT: u32 = 64;

/// A node's process. Dropping it is `kill -9`.
struct Process(Child);

impl Drop for Process {
    fn drop(&mut self) {
        drop((self.0.kill(), self.0.wait()));
        // libfaketime removes these only at an orderly exit.
        for name in ["faketime_shm", "sem.faketime_sem"] {
            drop(fs::remove_file(format!("/dev/shm/{name}_{}", self.0.id())));
        }
    }
}

#[derive(Default)]
struct Host {
    process: RefCell<Option<Process>>,
    /// How often it has been wiped.
    disk: Cell<u32>,
    disk_is_full: Cell<bool>,
    extra_flags: RefCell<Vec<String>>,
}

/// A host for each validator, and one more for a twin.
pub(crate) struct Cluster {
    job: Job,
    hosts: Vec<Host>,
    pub(crate) network: Network,
    crashes: RefCell<Vec<Crash>>,
}

impl Cluster {
    /// Writes the files of a new chain, with the clocks and disks that `plan` needs, and starts nothing.
    pub(crate) async fn create(job: &Job, plan: &Plan, bank: &Bank) -> Result<Self> {
        let hosts = Vec::from_iter((0..=job.validators).map(|_| Host::default()));
        let network = if job.machine.has_namespaces {
            Network::in_namespaces(hosts.len()).await?
        } else {
            Network::on_loopback()?
        };
        let cluster = Self { job: job.clone(), hosts, network, crashes: RefCell::default() };
        cluster.write_spec(bank).await?;
        let mut small_disks = Vec::new();
        for action in plan.actions() {
            match action {
                Action::SetClocks { offsets_ms } => {
                    offsets_ms.iter().try_for_each(|(node, _)| cluster.set_clock(*node, 0))?
                }
                Action::FillDisk { node } if !small_disks.contains(node) => small_disks.push(*node),
                _ => {}
            }
        }
        for node in small_disks {
            fs::create_dir(cluster.database(node))?;
            cluster.mount_disk(node, SMALL_DISK_SIZE).await?;
        }
        Ok(cluster)
    }

    async fn write_spec(&self, bank: &Bank) -> Result<()> {
        let mut devnet = tokio::process::Command::new(&self.job.node);
        devnet.args(["devnet", "--init-only", "--validators", &self.job.validators.to_string(), "--base-path"]);
        succeed(devnet.arg(&self.job.folder)).await?;
        let mut spec: Value = serde_json::from_slice(&fs::read(self.spec())?)?;
        for node in 0..self.job.validators {
            let address = &mut spec["bootNodes"][node];
            let (_, peer_id) = address.as_str().and_then(|text| text.split_once("/p2p/")).context("no boot node")?;
            *address = json!(format!("{}/p2p/{peer_id}", multiaddress(self.network.peer_address(node))));
        }
        bank.write_genesis(&mut spec["genesis"]);
        Ok(fs::write(self.spec(), spec.to_string())?)
    }

    fn spec(&self) -> PathBuf {
        self.job.folder.join("chain-spec.json")
    }

    fn base_path(&self, host: usize) -> PathBuf {
        self.job.folder.join(format!("node{host}"))
    }

    pub(crate) fn database(&self, host: usize) -> PathBuf {
        self.base_path(host).join("db")
    }

    /// All that the host's nodes have logged.
    pub(crate) fn log(&self, host: usize) -> String {
        String::from_utf8_lossy(&fs::read(self.base_path(host).with_extension("log")).unwrap_or_default()).into_owned()
    }

    pub(crate) fn disk(&self, host: usize) -> u32 {
        self.hosts[host].disk.get()
    }

    pub(crate) fn process_id(&self, host: usize) -> Option<u32> {
        self.hosts[host].process.borrow().as_ref().map(|process| process.0.id())
    }

    /// Also notes a node that has ended with no good reason.
    pub(crate) fn is_running(&self, host: usize) -> bool {
        let mut process = self.hosts[host].process.borrow_mut();
        if let Some(status) = process.as_mut().and_then(|process| process.0.try_wait().ok()?) {
            let last_line = self.log(host).lines().rfind(|line| !line.starts_with(char::is_numeric)).map(str::to_owned);
            let last_line = last_line.unwrap_or_default();
            let names_full_disk = status.code() == Some(1) && last_line.contains("No space left on device");
            if !(names_full_disk && self.hosts[host].disk_is_full.get()) {
                self.crashes.borrow_mut().push(Crash { node: host, how: format!("{status}: {last_line}") });
            }
            *process = None;
        }
        process.is_some()
    }

    pub(crate) fn take_crashes(&self) -> Vec<Crash> {
        (0..self.hosts.len()).for_each(|host| _ = self.is_running(host));
        self.crashes.take()
    }

    /// Does nothing if the node is running.
    pub(crate) fn start(&self, host: usize) -> Result<()> {
        if self.is_running(host) {
            return Ok(());
        }
        let has_namespaces = self.job.machine.has_namespaces;
        let mut command = Command::new("env");
        if has_namespaces {
            command.args(["nsenter", &format!("--net=/run/netns/host{host}"), "env"]);
        }
        let clock = self.base_path(host).with_extension("clock");
        if let Some(library) = self.job.machine.libfaketime.as_ref().filter(|_| clock.exists()) {
            let setting = |name, path: &Path| format!("{name}={}", path.display());
            command.arg(setting("LD_PRELOAD", library)).arg(setting("FAKETIME_TIMESTAMP_FILE", &clock));
            command.args(["FAKETIME_NO_CACHE=1", "FAKETIME_DONT_FAKE_MONOTONIC=1", "NO_FAKE_STAT=1"]);
        }
        command.arg(&self.job.node).args(["run", "--validator", "--exit-with-stdin", "--chain"]).arg(self.spec());
        command.arg("--base-path").arg(self.base_path(host));
        command.args(["--listen-addr", &multiaddress(self.network.peer_address(host))]);
        command.args(["--rpc-port", &self.network.rpc_address(host).port().to_string()]);
        command.args(has_namespaces.then_some("--rpc-external")).args(&*self.hosts[host].extra_flags.borrow());
        if let Mode::Soak { blocks_pruning } = self.job.mode {
            command.args([format!("--blocks-pruning={blocks_pruning}"), format!("--state-pruning={STATES_KEPT}")]);
        }
        let log = File::options().create(true).append(true).open(self.base_path(host).with_extension("log"))?;
        command.stdin(Stdio::piped()).stdout(log.try_clone()?).stderr(log);
        self.hosts[host].process.replace(Some(Process(command.spawn()?)));
        Ok(())
    }

    /// Says whether the node was running.
    pub(crate) fn signal(&self, host: usize, signal: Signal) -> bool {
        let process = self.is_running(host).then(|| Pid::from_raw(self.process_id(host)? as i32)).flatten();
        process.is_some_and(|process| kill_process(process, signal).is_ok())
    }

    /// `kill -9` of these nodes at once. Says whether any was running.
    pub(crate) fn kill(&self, hosts: &[usize]) -> bool {
        let killed = hosts.iter().filter(|host| self.signal(**host, Signal::KILL)).count();
        hosts.iter().for_each(|host| drop(self.hosts[*host].process.take()));
        killed > 0
    }

    pub(crate) fn set_clock(&self, host: usize, offset_ms: i64) -> Result<()> {
        // Renamed into place, as the node reads the file whenever it reads the time.
        let draft = self.job.folder.join("clock.new");
        fs::write(&draft, format!("{:+.3}\n", offset_ms as f64 / 1000.0))?;
        Ok(fs::rename(draft, self.base_path(host).with_extension("clock"))?)
    }

    async fn mount_disk(&self, host: usize, options: &str) -> Result<()> {
        let mut mount = tokio::process::Command::new("mount");
        succeed(mount.args(["-t", "tmpfs", "-o", options, "disk"]).arg(self.database(host))).await.map(drop)
    }

    /// Shrinks the host's small disk to a little more than it holds, and fills the rest.
    pub(crate) async fn fill_disk(&self, host: usize) -> Result<()> {
        const MARGIN_BYTES: u64 = 64 << 20;
        let disk = rustix::fs::statvfs(self.database(host))?;
        self.hosts[host].disk_is_full.set(true);
        let size = (disk.f_blocks - disk.f_bfree) * disk.f_frsize + MARGIN_BYTES;
        self.mount_disk(host, &format!("remount,size={size}")).await?;
        let (mut filler, zeros) = (File::create(self.database(host).join("filler"))?, vec![0; 1 << 20]);
        loop {
            match filler.write_all(&zeros) {
                Err(error) if error.kind() == ErrorKind::StorageFull => return Ok(()),
                written => written?,
            }
        }
    }

    /// Also kills the node, which could otherwise still be on its way out because of the full disk.
    pub(crate) async fn make_room(&self, host: usize) -> Result<()> {
        self.mount_disk(host, &format!("remount,{SMALL_DISK_SIZE}")).await?;
        drop(fs::remove_file(self.database(host).join("filler")));
        self.kill(&[host]);
        self.hosts[host].disk_is_full.set(false);
        Ok(())
    }

    /// Kills the node and deletes all but its keys.
    pub(crate) fn wipe(&self, host: usize, fast_sync: bool) -> Result<()> {
        self.kill(&[host]);
        fs::read_dir(self.database(host))?.try_for_each(|file| fs::remove_file(file?.path()))?;
        self.hosts[host].disk.update(|disk| disk + 1);
        self.hosts[host].extra_flags.replace(Vec::from_iter(fast_sync.then(|| "--sync=fast".into())));
        Ok(())
    }

    /// Kills `node`, and copies its keys and database to the spare host, which it gives.
    pub(crate) async fn copy_to_spare(&self, node: usize, same_node_key: bool) -> Result<usize> {
        let spare = self.job.validators;
        self.kill(&[node]);
        let mut copy = tokio::process::Command::new("cp");
        succeed(copy.arg("-a").arg(self.base_path(node)).arg(self.base_path(spare))).await?;
        let own_key = (!same_node_key).then(|| format!("--node-key={}", "7".repeat(64)));
        self.hosts[spare].extra_flags.replace(Vec::from_iter(own_key));
        Ok(spare)
    }
}

fn multiaddress(address: SocketAddrV4) -> String {
    format!("/ip4/{}/tcp/{}", address.ip(), address.port())
}
