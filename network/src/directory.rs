//! Which nodes are validators', and where those are.
//!
//! Anyone can crowd a Kademlia table with made-up keys, so validators do not rely on one to find each other. Each
//! signs a listing of its nodes: itself, or its sentries. Each listed node signs its own addresses. Every node keeps
//! the latest of both and passes them on, so strangers can neither add to the directory nor displace any of it.

use std::collections::{BTreeMap, BTreeSet};
use std::sync::Arc;
use std::time::SystemTime;

use parity_scale_codec::{Decode, Encode};
use runoff_primitives::{Hash, PeerId, ValidatorIndex};

use crate::joining::unix_ms;
use crate::{Config, Endpoint, MAX_PUBLIC_ADDRESSES, MAX_SENTRIES, NodeKey, Validators, identity};

/// As long as the tags of consensus, and different from them, since a validator signs both with one key.
const SIGNING_TAG: &[u8; 11] = b"runoff/node";
/// How often a node outdates a record of its own that it does not agree with. Two copies would go on for ever.
const MAX_CORRECTIONS: u32 = 4;

#[derive(Clone, Debug, PartialEq, Eq, Encode, Decode)]
enum Claim {
    #[codec(index = 0)]
    Listing { validator: ValidatorIndex, nodes: Vec<PeerId> },
    #[codec(index = 1)]
    Addresses { node: PeerId, endpoints: Vec<String> },
}

/// Who signs a claim. Listings sort first, as addresses mean nothing without them.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
enum Author {
    Validator(ValidatorIndex),
    Node(PeerId),
}

impl Claim {
    fn author(&self) -> Author {
        match self {
            Self::Listing { validator, .. } => Author::Validator(*validator),
            Self::Addresses { node, .. } => Author::Node(*node),
        }
    }

    fn listed(&self) -> &[PeerId] {
        if let Self::Listing { nodes, .. } = self { nodes } else { &[] }
    }
}

/// A signed claim. It replaces its author's earlier one.
#[derive(Clone, Debug, PartialEq, Eq, Encode, Decode)]
pub(crate) struct Record {
    claim: Claim,
    issued_ms: u64,
    signature: [u8; 64],
}

/// Why a record cannot have come from an honest peer.
#[derive(Debug, PartialEq, Eq, thiserror::Error)]
pub(crate) enum BadRecord {
    #[error("it sent a directory record with a false signature")]
    Signature,
    #[error("it sent a directory record with too many entries")]
    TooLong,
}

pub(crate) struct Directory {
    genesis_hash: Hash,
    key: NodeKey,
    validators: Option<Arc<dyn Validators>>,
    clock: fn() -> SystemTime,
    /// What this node lists if it is a validator.
    own_nodes: Vec<PeerId>,
    own_endpoints: Vec<String>,
    corrections_left: u32,
    /// Each record, with the revision from which peers are to be sent it.
    records: BTreeMap<Author, (u64, Record)>,
    listed: BTreeSet<PeerId>,
    revision: u64,
}

impl Directory {
    pub(crate) fn new(config: &Config) -> Self {
        let mut own_nodes = vec![config.key.peer_id()];
        if config.joining.reserved_only {
            let mut seen = BTreeSet::new();
            let sentries = config.joining.reserved_nodes.iter().map(|node| node.peer);
            own_nodes = sentries.filter(|peer| seen.insert(*peer)).take(MAX_SENTRIES).collect();
        }
        let mut directory = Self {
            genesis_hash: config.genesis_hash,
            key: config.key.clone(),
            validators: config.joining.validators.clone(),
            clock: config.joining.clock,
            own_nodes,
            own_endpoints: Vec::new(),
            corrections_left: MAX_CORRECTIONS,
            records: BTreeMap::new(),
            listed: BTreeSet::new(),
            revision: 0,
        };
        directory.publish();
        directory
    }

    /// Sets where this node says it is, whenever it is listed.
    pub(crate) fn advertise<'a>(&mut self, endpoints: impl Iterator<Item = &'a Endpoint>) {
        self.own_endpoints = endpoints.take(MAX_PUBLIC_ADDRESSES).map(ToString::to_string).collect();
        self.corrections_left = MAX_CORRECTIONS;
        self.publish();
    }

    pub(crate) fn is_listed(&self, node: PeerId) -> bool {
        self.listed.contains(&node)
    }

    /// The nodes that this one keeps links to, and where they are: if it is listed itself, all the others that are.
    pub(crate) fn colleagues(&self) -> BTreeMap<PeerId, Vec<Endpoint>> {
        let own = self.key.peer_id();
        let endpoints = |node| match self.records.get(&Author::Node(node)).map(|(_, record)| &record.claim) {
            Some(Claim::Addresses { endpoints, .. }) => endpoints.iter().filter_map(|text| text.parse().ok()).collect(),
            _ => Vec::new(),
        };
        let others = self.listed.iter().filter(|node| **node != own && self.is_listed(own));
        others.map(|node| (*node, endpoints(*node))).collect()
    }

    /// What a peer lacks that has been sent everything up to `revision`, and the revision after that. The listings
    /// that name this node come first, since they may be what earns it a place.
    pub(crate) fn since(&self, revision: u64) -> (Vec<Record>, u64) {
        let (own, new) = (self.key.peer_id(), self.records.values().filter(|(since, _)| *since > revision));
        let mut records = Vec::from_iter(new.map(|(_, record)| record.clone()));
        records.sort_by_key(|record| !record.claim.listed().contains(&own));
        (records, self.revision)
    }

    /// Takes a peer's record, and says whether it was news.
    pub(crate) fn take(&mut self, record: Record) -> Result<bool, BadRecord> {
        let Some(validators) = &self.validators else { return Ok(false) };
        let held = self.records.get(&record.claim.author());
        if held.is_some_and(|(_, held)| held.issued_ms >= record.issued_ms) {
            return Ok(false);
        }
        let message = self.message(&record.claim, record.issued_ms);
        let is_signed = match &record.claim {
            Claim::Listing { nodes, .. } if nodes.len() > MAX_SENTRIES => return Err(BadRecord::TooLong),
            Claim::Listing { validator, .. } => validators.verify(*validator, &message, &record.signature),
            Claim::Addresses { endpoints, .. } if endpoints.len() > MAX_PUBLIC_ADDRESSES => {
                return Err(BadRecord::TooLong);
            }
            Claim::Addresses { node, .. } if !self.is_listed(*node) => return Ok(false),
            Claim::Addresses { node, .. } => {
                identity::public_key(*node).is_some_and(|key| key.verify(&message, &record.signature))
            }
        };
        if !is_signed {
            return Err(BadRecord::Signature);
        }
        self.insert(record);
        self.publish();
        Ok(true)
    }

    fn message(&self, claim: &Claim, issued_ms: u64) -> Vec<u8> {
        (SIGNING_TAG, self.genesis_hash, claim, issued_ms).encode()
    }

    fn insert(&mut self, record: Record) {
        self.revision += 1;
        // A peer that did not have these nodes listed has thrown their addresses away.
        for node in record.claim.listed() {
            self.records.entry(Author::Node(*node)).and_modify(|(since, _)| *since = self.revision);
        }
        let author = record.claim.author();
        self.records.insert(author, (self.revision, record));
        if let Author::Validator(_) = author {
            self.listed = self.records.values().flat_map(|(_, record)| record.claim.listed()).copied().collect();
            self.records.retain(|author, _| !matches!(author, Author::Node(node) if !self.listed.contains(node)));
        }
    }

    /// Makes sure that the directory holds what this node has to say.
    fn publish(&mut self) {
        let Some(validators) = self.validators.clone() else { return };
        if let Some(validator) = validators.own_index() {
            self.issue(Claim::Listing { validator, nodes: self.own_nodes.clone() }, |message| validators.sign(message));
        }
        let (key, node) = (self.key.clone(), self.key.peer_id());
        if self.is_listed(node) && !self.own_endpoints.is_empty() {
            self.issue(Claim::Addresses { node, endpoints: self.own_endpoints.clone() }, |message| key.sign(message));
        }
    }

    /// A record from an earlier run is outdated even if the clock was far ahead then.
    fn issue(&mut self, claim: Claim, sign: impl FnOnce(&[u8]) -> Option<[u8; 64]>) {
        let mut issued_ms = unix_ms(self.clock);
        if let Some((_, held)) = self.records.get(&claim.author()) {
            if held.claim == claim || self.corrections_left == 0 {
                return;
            }
            self.corrections_left -= 1;
            issued_ms = issued_ms.max(held.issued_ms.saturating_add(1));
        }
        if let Some(signature) = sign(&self.message(&claim, issued_ms)) {
            self.insert(Record { claim, issued_ms, signature });
        }
    }
}

#[cfg(test)]
mod tests {
    use std::time::Duration;

    use super::*;
    use crate::tests::{id, member};

    fn at_port(config: &Config, port: u16) -> Directory {
        let mut directory = Directory::new(config);
        directory.advertise([Endpoint::Socket(([127, 0, 0, 1], port).into())].iter());
        directory
    }

    fn tell(from: &Directory, to: &mut Directory) {
        from.since(0).0.into_iter().for_each(|record| _ = to.take(record).unwrap());
    }

    #[test]
    fn the_signed_bytes_are_those_of_version_1() {
        let directory = Directory::new(&Config { genesis_hash: Hash([1; 32]), ..member(3, None, &[]) });
        let signed =
            |claim: &[&[u8]]| [&b"runoff/node"[..], &[1; 32], &claim.concat(), &[9, 0, 0, 0, 0, 0, 0, 0]].concat();
        let listing = Claim::Listing { validator: ValidatorIndex(2), nodes: vec![PeerId([3; 32])] };
        assert_eq!(directory.message(&listing, 9), signed(&[&[0, 2, 0, 4], &[3; 32]]));
        let addresses = Claim::Addresses { node: PeerId([3; 32]), endpoints: vec!["/a".into()] };
        assert_eq!(directory.message(&addresses, 9), signed(&[&[1], &[3; 32], &[4, 8], b"/a"]));
    }

    #[test]
    fn only_what_validators_vouch_for_is_kept() {
        let (mut ours, theirs) = (at_port(&member(1, Some(0), &[]), 1), at_port(&member(2, Some(1), &[]), 2));
        let [listing, addresses] = <[Record; 2]>::try_from(theirs.since(0).0).unwrap();
        assert_eq!(ours.take(addresses.clone()), Ok(false), "its node is not listed yet");

        let listing_of = |nodes| Record { claim: Claim::Listing { validator: ValidatorIndex(1), nodes }, ..listing };
        assert_eq!(ours.take(listing_of(vec![id(9)])), Err(BadRecord::Signature));
        assert_eq!(ours.take(listing_of(vec![id(9); MAX_SENTRIES + 1])), Err(BadRecord::TooLong));
        assert_eq!([(); 2].map(|()| ours.take(listing_of(vec![id(2)]))), [Ok(true), Ok(false)]);

        let moved = Claim::Addresses { node: id(2), endpoints: vec!["/ip4/127.0.0.1/tcp/9".into()] };
        assert_eq!(ours.take(Record { claim: moved, ..addresses }), Err(BadRecord::Signature));
        assert_eq!(ours.take(addresses), Ok(true));
        assert_eq!(ours.colleagues()[&id(2)][0].port(), 2);

        let mut foreign = Directory::new(&Config { genesis_hash: Hash([1; 32]), ..member(3, None, &[]) });
        assert_eq!(foreign.take(listing_of(vec![id(2)])), Err(BadRecord::Signature));
    }

    #[test]
    fn a_new_node_key_replaces_one_listed_under_a_fast_clock() {
        let mut fast = member(2, Some(1), &[]);
        fast.joining.clock = || SystemTime::now() + Duration::from_secs(3600);
        let (mut ours, mut moved) = (at_port(&member(1, Some(0), &[]), 1), at_port(&member(3, Some(1), &[]), 3));
        tell(&at_port(&fast, 2), &mut ours);
        tell(&ours, &mut moved);
        tell(&moved, &mut ours);
        assert_eq!(ours.colleagues(), BTreeMap::from([(id(3), vec![Endpoint::Socket(([127, 0, 0, 1], 3).into())])]));
        assert_eq!(ours.since(0).0.len(), 4, "the old node's addresses are gone");
    }

    #[test]
    fn two_copies_of_a_validator_stop_outdating_each_other() {
        let (mut first, mut second) = (at_port(&member(1, Some(0), &[]), 1), at_port(&member(2, Some(0), &[]), 2));
        let mut argue = || {
            for _ in 0..2 * MAX_CORRECTIONS {
                tell(&first, &mut second);
                tell(&second, &mut first);
            }
            (first.revision, second.revision)
        };
        assert_eq!(argue(), argue());
    }
}
