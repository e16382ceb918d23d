//! What each node holds in memory, descriptors and disk during a soak, and whether that levels off.

use std::collections::BTreeMap;
use std::fmt;
use std::fs::{self, File};
use std::io::Write;
use std::os::unix::fs::MetadataExt;
use std::time::Duration;

use anyhow::{Context, Result};
use serde::{Deserialize, Serialize};
use tokio::time::{Instant, sleep};

use crate::cluster::Cluster;
use crate::run::Job;

const SAMPLE_INTERVAL: Duration = Duration::from_millis(500);
const MAX_GROWTH: f64 = 1.1;
const MEMORY: &str = "memory, MB";
const DESCRIPTORS: &str = "descriptors";
/// The blocks that the files take up. A file's length may be more.
const DISK: &str = "disk, MB";

/// For each node and measure, samples at even intervals.
pub(crate) type Samples = BTreeMap<(usize, String), Vec<f64>>;

/// Also writes each sample to `usage.csv`.
pub(crate) async fn sample_until(end: Instant, cluster: &Cluster, job: &Job) -> Result<Samples> {
    let (mut samples, mut file, start) = (Samples::new(), File::create(job.folder.join("usage.csv"))?, Instant::now());
    while Instant::now() < end {
        let mut lines = String::new();
        for node in 0..job.validators {
            for (measure, value) in sample(cluster, node).with_context(|| format!("cannot measure node {node}"))? {
                lines += &format!("{:.1},{node},\"{measure}\",{value}\n", start.elapsed().as_secs_f64());
                samples.entry((node, measure)).or_default().push(value);
            }
        }
        file.write_all(lines.as_bytes())?;
        sleep(SAMPLE_INTERVAL).await;
    }
    Ok(samples)
}

fn sample(cluster: &Cluster, node: usize) -> Result<Vec<(String, f64)>> {
    let process = format!("/proc/{}", cluster.process_id(node).context("it has ended")?);
    let status = fs::read_to_string(format!("{process}/status"))?;
    let resident = status.lines().find_map(|line| line.strip_prefix("VmRSS:")).context("it has ended")?;
    let kibibytes: f64 = resident.trim().trim_end_matches(" kB").parse()?;
    let mut values = Vec::new();
    for file in fs::read_dir(cluster.database(node))? {
        let (name, bytes) = file.and_then(|file| Ok((file.file_name(), file.metadata()?.blocks() * 512)))?;
        values.extend((bytes > 0).then(|| (format!("disk, MB of {}", name.display()), bytes as f64 / 1e6)));
    }
    values.push((DISK.into(), values.iter().map(|(_, megabytes)| megabytes).sum()));
    values.push((MEMORY.into(), kibibytes * 1024.0 / 1e6));
    values.push((DESCRIPTORS.into(), fs::read_dir(format!("{process}/fd"))?.count() as f64));
    Ok(values)
}

/// The highest values of one node's measure in the middle and the last third of a soak.
#[derive(Serialize, Deserialize)]
pub(crate) struct Peaks {
    node: usize,
    measure: String,
    middle: f64,
    last: f64,
}

impl Peaks {
    pub(crate) fn of(samples: &Samples) -> Vec<Self> {
        let peaks = |((node, measure), values): (&(usize, String), &Vec<f64>)| {
            let third = |n: usize| values[values.len() * n / 3..values.len() * (n + 1) / 3].iter().copied();
            let [middle, last] = [1, 2].map(|n| third(n).fold(0.0, f64::max));
            Self { node: *node, measure: measure.clone(), middle, last }
        };
        samples.iter().map(peaks).collect()
    }

    /// Single files are only shown, to tell which one made the disk grow.
    pub(crate) fn grew(&self) -> bool {
        [MEMORY, DESCRIPTORS, DISK].contains(&self.measure.as_str()) && self.last > self.middle * MAX_GROWTH
    }
}

impl fmt::Display for Peaks {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let Self { node, measure, middle, last } = self;
        let percent = (last / middle - 1.0) * 100.0;
        write!(f, "node {node}, {measure}: {middle:.1} in the middle third, {last:.1} in the last ({percent:+.1}%)")
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn only_a_last_peak_over_a_tenth_above_the_middle_one_is_growth() {
        for measure in [MEMORY, DESCRIPTORS, DISK] {
            let grew = |values: [f64; 6]| Peaks::of(&[((0, measure.into()), values.into())].into())[0].grew();
            assert!(!grew([1.0, 50.0, 100.0, 20.0, 109.0, 30.0]));
            assert!(grew([500.0, 50.0, 100.0, 20.0, 111.0, 30.0]));
            assert!(grew([500.0, 50.0, 20.0, 100.0, 30.0, 111.0]));
        }
    }
}
