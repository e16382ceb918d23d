//! Injecting one fault, and healing it.

use std::time::{Duration, SystemTime};

use anyhow::Result;
use rustix::process::Signal;
use tokio::time::{Instant, sleep, sleep_until, timeout_at};

use crate::history::Evidence;
use crate::plan::{Action, Fault, Kind, Way};
use crate::rpc::Connection;
use crate::run::{Run, wait_until};

/// How long a twin may take to start, and then to be found out.
const TWIN_PATIENCE: Duration = Duration::from_secs(30);

impl Run<'_> {
    /// Says whether the fault was seen to take effect.
    pub(crate) async fn inject(&self, Fault { kind, after, lasts, action }: &Fault) -> Result<bool> {
        sleep(*after).await;
        self.note(format_args!("{kind} for {lasts:?}: {action:?}"));
        let (cluster, end) = (&self.cluster, Instant::now() + *lasts);
        let fired = match action {
            Action::Kill { nodes } => {
                let fired = cluster.kill(nodes);
                sleep_until(end).await;
                nodes.iter().try_for_each(|node| cluster.start(*node))?;
                fired
            }
            Action::Pause { nodes } => {
                let paused = nodes.iter().filter(|node| cluster.signal(**node, Signal::STOP)).count();
                sleep_until(end).await;
                nodes.iter().for_each(|node| _ = cluster.signal(*node, Signal::CONT));
                paused > 0
            }
            Action::Drop { ways, percent } => {
                let filter = cluster.network.drop_packets(ways, *percent).await?;
                sleep_until(end).await;
                filter.remove().await?
            }
            Action::Delay { node, ms, jitter_ms } => {
                let detour = cluster.network.delay(*node, *ms, *jitter_ms, &self.job.folder).await?;
                sleep_until(end).await;
                detour.remove().await?
            }
            Action::SetClocks { offsets_ms } => {
                offsets_ms.iter().try_for_each(|(node, offset_ms)| cluster.set_clock(*node, *offset_ms))?;
                let fired = timeout_at(end, self.see_clock_off(offsets_ms[0])).await.is_ok();
                sleep_until(end).await;
                offsets_ms.iter().try_for_each(|(node, _)| cluster.set_clock(*node, 0))?;
                fired
            }
            Action::FillDisk { node } => self.fill_disk(*node, *lasts).await?,
            Action::Wipe { node, fast_sync } => {
                self.history.borrow_mut().wiped.insert(*node);
                cluster.wipe(*node, *fast_sync)?;
                sleep_until(end).await;
                cluster.start(*node)?;
                true
            }
            Action::Twin { node, same_node_key, ways } => self.run_twin(*node, *same_node_key, ways, *lasts).await?,
        };
        self.note(format_args!("{kind} healed{}", if fired { "" } else { ", and was not seen to take effect" }));
        Ok(fired)
    }

    /// Waits until the node's `Date` header shows the offset.
    async fn see_clock_off(&self, (node, offset_ms): (usize, i64)) {
        const DAY_MS: i64 = 86_400_000;
        /// The header is rounded down to a second, and is up to half a second old.
        const LAG_MS: std::ops::Range<i64> = 0..2000;
        loop {
            sleep(Duration::from_millis(600)).await;
            let Ok(connection) = Connection::open(self.cluster.network.rpc_address(node)).await else { continue };
            let now_ms = SystemTime::UNIX_EPOCH.elapsed().unwrap_or_default().as_millis() as i64;
            let lag_ms = |second_of_day: i64| (now_ms + offset_ms - second_of_day * 1000).rem_euclid(DAY_MS);
            if connection.second_of_day.is_some_and(|second| LAG_MS.contains(&lag_ms(second))) {
                return;
            }
        }
    }

    async fn fill_disk(&self, node: usize, lasts: Duration) -> Result<bool> {
        let complaints = || self.cluster.log(node).matches("No space left on device").count();
        let (before, end) = (complaints(), Instant::now() + lasts);
        self.cluster.fill_disk(node).await?;
        if wait_until(lasts, || !self.cluster.is_running(node)).await {
            // As a service manager would, while there is still no room.
            self.cluster.start(node)?;
        }
        sleep_until(end).await;
        self.cluster.make_room(node).await?;
        self.cluster.start(node)?;
        Ok(complaints() > before)
    }

    async fn run_twin(&self, node: usize, same_node_key: bool, ways: &[Way], lasts: Duration) -> Result<bool> {
        let cluster = &self.cluster;
        let can_split = self.job.machine.lacks(Kind::Partition).is_none();
        let filter = if can_split { Some(cluster.network.drop_packets(ways, 100).await?) } else { None };
        let twin = cluster.copy_to_spare(node, same_node_key).await?;
        self.history.borrow_mut().twinned = Some(node);
        [node, twin].into_iter().try_for_each(|host| cluster.start(host))?;
        let started = wait_until(TWIN_PATIENCE, || cluster.log(twin).contains("Serving JSON-RPC")).await;
        sleep(lasts).await;
        if let Some(filter) = filter {
            filter.remove().await?;
        }
        let is_found =
            |wanted: &[Evidence]| self.evidence_in_logs().any(|(key, sign)| key == node && wanted.contains(&sign));
        wait_until(TWIN_PATIENCE, || is_found(&[Evidence::Logged, Evidence::StoppedSigning])).await;
        wait_until(Duration::from_secs(2), || is_found(&[Evidence::Logged])).await;
        // What the node's message tells its operator to do.
        cluster.kill(&[twin, node]);
        cluster.start(node)?;
        Ok(started)
    }
}
