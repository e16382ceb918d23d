//! `/api/votes`: the vote graph, as changes since a viewer last asked.

use std::collections::BTreeSet;
use std::sync::Arc;
use std::time::{Duration, Instant, SystemTime};

use runoff_actors::Client;
use runoff_consensus::ComplianceValidator;
use runoff_consensus::watch::{Block, Catalogue, Change, Sheet, Terms, Viewpoint};
use serde::Serialize;
use tokio::sync::Mutex;

use crate::error::{Code, RpcError, RpcResult, excerpt};

/// The least time between two copies of the graph, however many ask.
const LOOK_EVERY: Duration = Duration::from_millis(100);
/// After a look, this many times its length must pass, so looking takes at most a fifth of a core.
const REST_PER_WORK: u32 = 4;
/// The votes that one look may explain, times the number of validators.
const WORK_PER_LOOK: usize = 100_000;

#[derive(Default)]
pub(crate) struct Feed(Arc<Mutex<Watched>>);

#[derive(Default)]
struct Watched {
    next_look: Option<Instant>,
    /// Names an unbroken series of looks. Indices mean nothing outside their series.
    series: u128,
    looks: u64,
    catalogue: Catalogue,
    viewpoint: Viewpoint,
    /// The changes to what the catalogue holds, a few for each vote or block, with the look that found each.
    changes: Vec<(u64, Change)>,
    /// The last look of which some change has been dropped.
    dropped: u64,
}

#[derive(Serialize)]
struct Update<'a> {
    next: String,
    fresh: bool,
    terms: Terms,
    rounds: Vec<&'a Sheet>,
    blocks: Vec<&'a Block>,
    changes: Vec<Change>,
}

impl Feed {
    /// All that has changed since the update whose `next` is `after`; or else all that is held.
    pub(crate) async fn update(&self, client: &Client, after: Option<&str>) -> RpcResult {
        let bad = |text| RpcError::invalid_params(format_args!("after: {:?} is not an update's `next`", excerpt(text)));
        let after = after.map(|text| parse_cursor(text).ok_or_else(|| bad(text))).transpose()?;
        let committee = client.health().committee;
        let mut watched = self.0.clone().lock_owned().await;
        let mut copy = None;
        if watched.next_look.is_none_or(|due| due <= Instant::now()) {
            watched.next_look = Some(Instant::now() + LOOK_EVERY);
            copy = client.votes().await;
        }
        let work = actix_web::web::block(move || {
            if let Some(copy) = copy {
                watched.look(&copy, WORK_PER_LOOK / committee.size());
            }
            serde_json::to_value(watched.update(after, Terms::new(committee)))
        });
        work.await.ok().and_then(Result::ok).ok_or_else(|| Code::Internal.because("Internal error: no vote graph"))
    }
}

fn parse_cursor(text: &str) -> Option<(u128, u64)> {
    let (series, look) = text.split_once('-')?;
    Some((series.parse().ok()?, look.parse().ok()?))
}

impl Watched {
    fn look(&mut self, node: &ComplianceValidator, allowance: usize) {
        let started = Instant::now();
        if !self.catalogue.trim_to(node) {
            let now = SystemTime::UNIX_EPOCH.elapsed().unwrap_or_default().as_micros();
            *self = Self { series: now.max(self.series + 1), ..Self::default() };
        }
        let Self { catalogue, viewpoint, changes, looks, dropped, .. } = self;
        let is_held = |change: &Change| match *change {
            Change::Vote(round, ..) => catalogue.sheet(round).is_some(),
            Change::Block(id, _) => catalogue.block(id).is_some(),
        };
        for (look, _) in changes.extract_if(.., |(_, change)| !is_held(change)) {
            *dropped = look.max(*dropped);
        }
        *looks += 1;
        changes.extend(catalogue.look(viewpoint, node, allowance).into_iter().map(|change| (*looks, change)));
        self.next_look = Some(Instant::now() + LOOK_EVERY.max(REST_PER_WORK * started.elapsed()));
    }

    fn update(&self, after: Option<(u128, u64)>, terms: Terms) -> Update<'_> {
        let can_follow =
            |(series, look): &(u128, u64)| *series == self.series && (self.dropped..=self.looks).contains(look);
        let after = after.filter(can_follow).map(|(_, look)| look);
        let changes =
            Vec::from_iter(self.changes.iter().filter(|(look, _)| Some(*look) > after).map(|(_, change)| *change));
        let (mut rounds, mut blocks) = (BTreeSet::new(), BTreeSet::new());
        for change in &changes {
            match *change {
                Change::Vote(round, ..) => rounds.insert(round),
                Change::Block(id, _) => blocks.insert(id),
            };
        }
        Update {
            next: format!("{}-{}", self.series, self.looks),
            fresh: after.is_none(),
            terms,
            rounds: rounds.into_iter().filter_map(|round| self.catalogue.sheet(round)).collect(),
            blocks: blocks.into_iter().filter_map(|id| self.catalogue.block(id)).collect(),
            changes,
        }
    }
}
