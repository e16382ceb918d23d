//! `devnet`: a local chain, with a process for each validator.

mod cluster;
mod layout;
mod plan;

use std::fmt::Write;
use std::path::PathBuf;

use anyhow::{Context, Result, bail};
use runoff_network::BootNode;
use runoff_primitives::Hash;
use runoff_runtime::Runtimes;

pub(crate) use self::cluster::{Cluster, Report};
pub(crate) use self::layout::Layout;
pub(crate) use self::plan::Plan;
use crate::files;
use crate::keystore::Keystore;
use crate::ports::{DEFAULT_PEER_PORT, DEFAULT_RPC_PORT, Ports};
use crate::run::ensure_unused;
use crate::spec::CheckedSpec;
use crate::terminal::{block_on, counted, print, shell_word, stop_signal};

#[derive(clap::Args)]
pub(crate) struct Devnet {
    #[command(flatten)]
    plan: Plan,
    /// Keep the chain in this folder, or resume the one that is there [default: a temporary folder]
    #[arg(long, short = 'd', value_name = "DIR")]
    base_path: Option<PathBuf>,
    /// The first validator's RPC port; the others count up from it
    #[arg(long, value_name = "PORT", default_value_t = DEFAULT_RPC_PORT)]
    rpc_port: u16,
    /// The first validator's peer port; the others count up from it [default: 30333, or as before]
    #[arg(long, value_name = "PORT")]
    port: Option<u16>,
    /// Write the chain spec and the keystores, and exit
    #[arg(long)]
    init_only: bool,
}

/// A devnet whose files are in place.
struct Prepared {
    layout: Layout,
    ports: Vec<Ports>,
    genesis_hash: Hash,
}

impl Devnet {
    pub(crate) fn run(self, runtimes: &Runtimes) -> Result<()> {
        block_on(async {
            let stop = stop_signal()?;
            let (layout, temporary) = Layout::at(self.base_path.as_deref())?;
            let devnet =
                if layout.spec().exists() { self.resume(layout, runtimes)? } else { self.create(layout, runtimes)? };
            if self.init_only {
                let _ = temporary.map(tempfile::TempDir::keep);
                return print(devnet.instructions());
            }
            let mut cluster = Cluster::spawn(&devnet.layout, &devnet.ports)?;
            let outcome = tokio::select! {
                // Ctrl-C reaches the validators too, and their exits are then no news.
                biased;
                () = stop => Ok(()),
                outcome = devnet.supervise(&mut cluster, temporary.is_some()) => outcome,
            };
            cluster.stop().await;
            outcome
        })
    }

    fn ports(&self, validators: usize, default_peer_port: u16) -> Result<Vec<Ports>> {
        let ports = Ports { rpc: self.rpc_port, peer: self.port.unwrap_or(default_peer_port) }.series(validators)?;
        if !self.init_only {
            ports.iter().try_for_each(|ports| ports.claim().map(drop))?;
        }
        Ok(ports)
    }

    fn create(&self, layout: Layout, runtimes: &Runtimes) -> Result<Prepared> {
        let ports = self.ports(self.plan.size(), DEFAULT_PEER_PORT)?;
        let (spec, secrets) = self.plan.deal(runtimes, Vec::new())?;
        let genesis_hash = spec.build_genesis(runtimes).context("the development genesis is invalid")?.header.hash();
        layout.create(spec, &secrets, &ports)?;
        Ok(Prepared { layout, ports, genesis_hash })
    }

    fn resume(&self, layout: Layout, runtimes: &Runtimes) -> Result<Prepared> {
        let CheckedSpec { mut spec, genesis, boot_nodes } = CheckedSpec::load(&layout.spec(), runtimes)?;
        let cannot_resume = || format!("cannot resume the chain in {}", layout.0.display());
        self.plan.check_against(&spec.consensus).with_context(cannot_resume)?;
        let validators = spec.consensus.keys.committee().size();
        for node in (0..validators).map(|index| layout.node(index)) {
            ensure_unused(&node)?;
            Keystore::in_base_path(&node).signer(&spec.consensus.keys).with_context(cannot_resume)?;
        }
        let ports =
            self.ports(validators, boot_nodes.first().map_or(DEFAULT_PEER_PORT, |node| node.endpoint.port()))?;

        let addresses = layout.addresses(&ports)?;
        if !addresses.iter().all(|address| boot_nodes.contains(address)) {
            let others = boot_nodes.iter().filter(|node| addresses.iter().all(|address| address.peer != node.peer));
            spec.boot_nodes = addresses.iter().chain(others).map(BootNode::to_string).collect();
            files::replace_public(&layout.spec(), &spec.to_json())?;
        }
        Ok(Prepared { layout, ports, genesis_hash: genesis.header.hash() })
    }
}

impl Prepared {
    /// Shows one validator's log, and the others' trouble. The devnet goes on while any validator does.
    async fn supervise(&self, cluster: &mut Cluster, is_temporary: bool) -> Result<()> {
        cluster.ready().await?;
        print(self.banner(&cluster.process_ids, is_temporary))?;
        let mut running = Vec::from_iter(0..self.ports.len());
        while let Some((index, report)) = cluster.next().await {
            match report {
                Report::Logged(line) if running.first() == Some(&index) || !line.contains(" INFO ") => {
                    print(format_args!("node{index}  {line}"))?;
                }
                Report::Logged(_) => {}
                Report::Exited(cause) => {
                    running.retain(|other| *other != index);
                    print(format_args!(
                        "node{index} has stopped ({cause}). To bring it back:\n  {}",
                        self.command(index)
                    ))?;
                }
            }
        }
        bail!("every validator has stopped")
    }

    fn banner(&self, process_ids: &[u32], is_temporary: bool) -> String {
        let mut text = format!("A chain of {} is running.\n\n", counted(self.ports.len(), "validator"));
        for (index, (ports, process_id)) in self.ports.iter().zip(process_ids).enumerate() {
            let _ = writeln!(text, "  node{index}  {}  (process {process_id})", ports.url());
        }
        let (program, folder) = (program(), self.layout.0.display());
        let fate = if is_temporary { " (deleted on exit; --base-path keeps a chain)" } else { "" };
        let url = if self.ports[0].rpc == DEFAULT_RPC_PORT {
            String::new()
        } else {
            format!(" --url {}", self.ports[0].url())
        };
        let _ = write!(text, "\nExplorer:       http://127.0.0.1:{}/", self.ports[0].rpc);
        format!(
            "{text}\nGenesis hash:   {}\nSpec and logs:  {folder}{fate}\n\nIn another terminal, try:\n\n  \
             {program} transfer --from //Alice --to //Bob --amount 1000{url}\n  {program} balance //Bob{url}\n\n\
             Ctrl-C stops every validator.\n",
            self.genesis_hash
        )
    }

    fn instructions(&self) -> String {
        let commands = String::from_iter((0..self.ports.len()).map(|index| format!("\n  {}", self.command(index))));
        let spec = self.layout.spec();
        format!(
            "Chain spec:    {}\nGenesis hash:  {}\n\nTo run each validator:\n{commands}",
            spec.display(),
            self.genesis_hash
        )
    }

    fn command(&self, index: usize) -> String {
        let args = self.layout.run_args(index, self.ports[index]);
        args.iter().fold(program(), |command, arg| format!("{command} {}", shell_word(arg.display())))
    }
}

/// This program, as another terminal can run it.
fn program() -> String {
    let typed = PathBuf::from(std::env::args_os().next().unwrap_or_default());
    let is_on_path = typed.components().count() == 1;
    shell_word(if is_on_path { typed } else { std::path::absolute(&typed).unwrap_or(typed) }.display())
}
