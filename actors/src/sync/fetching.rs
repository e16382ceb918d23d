//! Fetching the pieces of one state from every peer that holds it.

use std::collections::{BTreeMap, BTreeSet};
use std::time::{Duration, Instant};

use runoff_primitives::{Hash, PeerId};
use runoff_state::{Assembly, Piece, Want};
use runoff_storage::Anchor;

use super::estimate::time_left;
use super::peers::Peers;
use super::wire::Request;

const PIECES_AT_ONCE_PER_PEER: usize = 4;
const PIECE_TIMEOUT: Duration = Duration::from_secs(20);
/// After this, a piece is asked of idle holders as well. Mute ones could otherwise take turns to sit on it.
const PIECE_PATIENCE: Duration = Duration::from_secs(2);
/// How long peers may decline to hold the state before a later one is chosen.
const UNSERVED_TIMEOUT: Duration = Duration::from_secs(4);

struct Asked {
    peer: PeerId,
    want: Want,
    since: Instant,
}

pub(super) struct Fetching {
    pub(super) anchor: Box<Anchor>,
    pub(super) block: Hash,
    holders: BTreeSet<PeerId>,
    wants: Vec<Want>,
    asked: BTreeMap<u64, Asked>,
    /// When a piece last came, or there was last nobody to ask.
    last_hope: Instant,
    started: Instant,
    missing_at_start: u64,
}

impl Fetching {
    pub(super) fn new(anchor: Box<Anchor>, assembly: &Assembly) -> Self {
        let (block, wants) = (anchor.proof.header.hash(), assembly.missing(anchor.proof.header.state_root));
        let (holders, asked, now) = (BTreeSet::new(), BTreeMap::new(), Instant::now());
        let mut this = Self { anchor, block, holders, wants, asked, last_hope: now, started: now, missing_at_start: 0 };
        this.missing_at_start = this.missing();
        this
    }

    fn missing(&self) -> u64 {
        let wants = self.wants.iter().chain(self.asked.values().map(|asked| &asked.want));
        BTreeMap::from_iter(wants.map(|want| (&want.path, u64::from(want.share)))).into_values().sum()
    }

    /// How many pieces `peer` owes.
    pub(super) fn load(&self, peer: PeerId) -> usize {
        self.asked.values().filter(|asked| asked.peer == peer).count()
    }

    fn take_back(&mut self, want: Want) {
        if self.asked.values().map(|asked| &asked.want).chain(&self.wants).all(|other| other.path != want.path) {
            self.wants.push(want);
        }
    }

    fn request(&mut self, peer: PeerId, want: Want, peers: &Peers, next_id: &mut u64) {
        *next_id += 1;
        Request::Piece { id: *next_id, block: self.block, path: want.path.clone() }.send(&peers.network, peer);
        self.asked.insert(*next_id, Asked { peer, want, since: Instant::now() });
    }

    pub(super) fn is_complete(&self) -> bool {
        self.wants.is_empty() && self.asked.is_empty()
    }

    pub(super) fn is_hopeless(&self) -> bool {
        self.asked.is_empty() && self.last_hope.elapsed() >= UNSERVED_TIMEOUT
    }

    pub(super) fn progress(&self) -> String {
        let (whole, missing) = (u64::from(Want::WHOLE), self.missing());
        format!(
            "{}% of the state at block {}, {}",
            whole.saturating_sub(missing) * 100 / whole,
            self.anchor.proof.header.number,
            time_left(self.missing_at_start.saturating_sub(missing), self.started.elapsed(), missing)
        )
    }

    pub(super) fn note_hold(&mut self, peer: PeerId, is_held: bool) {
        if is_held {
            self.holders.insert(peer)
        } else {
            self.holders.remove(&peer)
        };
    }

    /// Returns the piece if it is a good one that was asked of this peer.
    pub(super) fn take(
        &mut self,
        (peer, id): (PeerId, u64),
        piece: Option<Piece>,
        assembly: &mut Assembly,
        peers: &mut Peers,
    ) -> Option<Piece> {
        self.asked.get(&id).filter(|asked| asked.peer == peer)?;
        let Asked { want, .. } = self.asked.remove(&id)?;
        match piece.as_ref().map(|piece| assembly.add(&want, piece)) {
            Some(Ok(below)) => {
                self.asked.retain(|_, other| other.want.path != want.path);
                self.wants.extend(below);
                self.last_hope = Instant::now();
                return piece;
            }
            Some(Err(why)) => peers.lied(peer, "piece of the state", why),
            None => peers.failed(peer),
        }
        self.take_back(want);
        None
    }

    /// Takes back what will not come, and keeps every holder busy.
    pub(super) fn ask(&mut self, peers: &mut Peers, next_id: &mut u64) {
        let now = Instant::now();
        if peers.connected.is_empty() {
            self.last_hope = now;
        }
        for overdue in self.asked.values().filter(|asked| now - asked.since >= PIECE_TIMEOUT) {
            peers.failed(overdue.peer);
        }
        self.holders.retain(|peer| peers.is_usable(*peer));
        for (_, abandoned) in Vec::from_iter(self.asked.extract_if(.., |_, asked| !peers.is_usable(asked.peer))) {
            self.take_back(abandoned.want);
        }

        while let Some(&peer) = self.holders.iter().min_by_key(|peer| self.load(**peer))
            && self.load(peer) < PIECES_AT_ONCE_PER_PEER
            && let Some(want) = self.wants.pop()
        {
            self.request(peer, want, peers, next_id);
        }
        let Some(late) = self.asked.values().find(|asked| now - asked.since >= PIECE_PATIENCE) else { return };
        let late = late.want.clone();
        for idle in Vec::from_iter(self.holders.iter().copied().filter(|peer| self.load(*peer) == 0)) {
            self.request(idle, late.clone(), peers, next_id);
        }
    }
}
