//! Which faults this machine lets a run inject, and running its tools.

use std::path::PathBuf;
use std::process::Stdio;

use anyhow::{Context, Result, ensure};
use serde::{Deserialize, Serialize};
use tokio::process::Command;

use crate::plan::Kind;

/// Runs a program as the first process of new namespaces, so that nothing outlives it.
pub(crate) const UNSHARE: [&str; 7] =
    ["unshare", "--net", "--mount", "--pid", "--fork", "--kill-child", "--mount-proc"];

#[derive(Clone, Serialize, Deserialize)]
pub(crate) struct Machine {
    pub(crate) has_namespaces: bool,
    has_nftables: bool,
    has_wirefilter: bool,
    pub(crate) libfaketime: Option<PathBuf>,
}

impl Machine {
    pub(crate) async fn probe() -> Self {
        let is_installed = |program: &str| {
            std::env::split_paths(&std::env::var_os("PATH").unwrap_or_default()).any(|path| path.join(program).exists())
        };
        let multiarch = format!("/usr/lib/{}-linux-gnu", std::env::consts::ARCH);
        let libraries = [&multiarch, "/usr/lib", "/usr/lib64", "/usr/local/lib"];
        let mut libfaketime = libraries.iter().map(|folder| PathBuf::from(folder).join("faketime/libfaketimeMT.so.1"));
        Self {
            has_namespaces: tool(&format!("{} ip link add name probe type bridge", UNSHARE.join(" "))).await.is_ok(),
            has_nftables: is_installed("nft"),
            has_wirefilter: is_installed("vde_switch") && is_installed("wirefilter"),
            libfaketime: libfaketime.find(|path| path.exists()),
        }
    }

    /// What is missing for `kind`, if anything.
    pub(crate) fn lacks(&self, kind: Kind) -> Option<&'static str> {
        let drops_packets = matches!(kind, Kind::Partition | Kind::OneWayPartition | Kind::Loss);
        if (drops_packets || matches!(kind, Kind::Delay | Kind::FullDisk)) && !self.has_namespaces {
            Some("root and iproute2, without which the nodes run on loopback")
        } else if drops_packets && !self.has_nftables {
            Some("nftables")
        } else if kind == Kind::Delay && !self.has_wirefilter {
            Some("vde-switch and vde-wirefilter")
        } else if matches!(kind, Kind::ClockSkew | Kind::ClockJump) && self.libfaketime.is_none() {
            Some("libfaketime")
        } else {
            None
        }
    }

    /// The faults that cannot be injected, grouped by the reason.
    pub(crate) fn left_out(&self) -> Vec<String> {
        let mut missing = Vec::from_iter(Kind::ALL.into_iter().filter_map(|kind| Some((self.lacks(kind)?, kind))));
        missing.sort();
        let describe = |group: &[(&str, Kind)]| {
            let kinds = Vec::from_iter(group.iter().map(|(_, kind)| kind.to_string()));
            format!("{}, for lack of {}", kinds.join(", "), group[0].0)
        };
        missing.chunk_by(|a, b| a.0 == b.0).map(describe).collect()
    }
}

/// Runs the words of `line`, and gives what that prints.
pub(crate) async fn tool(line: &str) -> Result<String> {
    let mut words = line.split_whitespace();
    succeed(Command::new(words.next().context("an empty command")?).args(words)).await
}

/// Runs `command` to a successful end, and gives what it prints.
pub(crate) async fn succeed(command: &mut Command) -> Result<String> {
    let output = command.stdin(Stdio::null()).kill_on_drop(true).output().await;
    let command = command.as_std();
    let output = output.with_context(|| format!("cannot run {command:?}"))?;
    ensure!(output.status.success(), "{command:?} failed: {}", String::from_utf8_lossy(&output.stderr).trim());
    Ok(String::from_utf8_lossy(&output.stdout).into_owned())
}
