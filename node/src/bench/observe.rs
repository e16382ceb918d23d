//! Watching blocks become final. While the load lasts only headers are read, which takes no time from the nodes.

use std::cell::RefCell;
use std::time::{Duration, SystemTime, UNIX_EPOCH};

use anyhow::{Context, Result};
use parity_scale_codec::Decode;
use runoff_primitives::{Body, DigestItem, Hash, SlotClaim, hex};
use serde::Deserialize;
use serde_json::{Value, json};
use tokio::time::Instant;

use crate::wallet::Connection;

/// A node's word that a block is final.
pub(super) struct Announcement {
    pub(super) height: u64,
    pub(super) at: Instant,
    /// The time since its slot began; `None` if the block has no transactions.
    pub(super) since_proposal: Option<Duration>,
}

/// One node's announcements, in order.
#[derive(Default)]
pub(super) struct Announcements(pub(super) RefCell<Vec<Announcement>>);

pub(super) async fn subscribe(url: &str) -> Result<Connection> {
    let mut connection = Connection::open(url).await?;
    connection.call::<Value>("chain_subscribeFinalizedHeads", json!([])).await?;
    // The head of the moment, which was final before the trial.
    connection.notification().await?;
    Ok(connection)
}

impl Announcements {
    /// Notes announcements until dropped.
    pub(super) async fn note(&self, mut subscription: Connection) -> Result<()> {
        let empty_root = Body::default().root();
        loop {
            let header = &subscription.notification().await?["result"];
            let (at, now) = (Instant::now(), SystemTime::now().duration_since(UNIX_EPOCH)?);
            let digits = header["number"].as_str().context("a header has no number")?;
            let height = u64::from_str_radix(digits.trim_start_matches("0x"), 16)?;
            let has_transactions = Hash::deserialize(&header["extrinsicsRoot"])? != empty_root;
            let slot_start = slot_start(header).context("a header has no slot")?;
            let since_proposal = has_transactions.then(|| now.saturating_sub(slot_start));
            self.0.borrow_mut().push(Announcement { height, at, since_proposal });
        }
    }

    /// When the node announced `height`.
    pub(super) fn time_of(&self, height: u64) -> Option<Instant> {
        let all = self.0.borrow();
        all.get(all.partition_point(|announcement| announcement.height < height)).map(|announcement| announcement.at)
    }

    /// The height and time of the last block that had transactions.
    pub(super) fn last_busy(&self) -> Option<(u64, Instant)> {
        let all = self.0.borrow();
        all.iter().rfind(|announcement| announcement.since_proposal.is_some()).map(|last| (last.height, last.at))
    }
}

/// After the Unix epoch.
fn slot_start(header: &Value) -> Option<Duration> {
    let item = hex::decode(header["digest"]["logs"][0].as_str()?).ok()?;
    let DigestItem::PreRuntime(_, claim) = Decode::decode(&mut &item[..]).ok()? else { return None };
    Some(Duration::from_millis(SlotClaim::decode(&mut &claim[..]).ok()?.time_ms))
}
