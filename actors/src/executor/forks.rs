//! The last committed block and the checked blocks above it, each with its state in memory.

use std::cmp::Reverse;
use std::collections::{BTreeMap, BTreeSet, VecDeque};

use runoff_primitives::{Block, Body, Hash, Header, Slot};
use runoff_runtime::Executed;

use crate::{AcceptedBlock, Head};

/// A block comes back for its check right after it is sealed, so few are ever waited for.
const REMEMBERED_BUILDS: usize = 4;

pub(super) struct Forks {
    committed: Head,
    /// Each as it will be shown if it is accepted. The budgets of consensus bound how many there are.
    checked: BTreeMap<Hash, AcceptedBlock>,
    /// Unsealed headers that this node built, newest first, with what their blocks did.
    built: VecDeque<(Header, Executed)>,
}

impl Forks {
    pub(super) fn new(committed: Head) -> Self {
        Self { committed, checked: BTreeMap::new(), built: VecDeque::new() }
    }

    pub(super) fn committed(&self) -> &Head {
        &self.committed
    }

    pub(super) fn get(&self, hash: &Hash) -> Option<Head> {
        if *hash == self.committed.hash {
            Some(self.committed.clone())
        } else {
            self.checked.get(hash).map(AcceptedBlock::head)
        }
    }

    /// The bodies of `hash` and of its ancestors that are not committed.
    pub(super) fn bodies_up_to(&self, hash: &Hash) -> Vec<Body> {
        let line =
            std::iter::successors(self.checked.get(hash), |child| self.checked.get(&child.block.header.parent_hash));
        line.map(|checked| checked.block.body.clone()).collect()
    }

    /// The highest descendant of `ancestor` from a slot before `slot`, and among those the earliest; or else `ancestor`.
    pub(super) fn deepest_before(&self, ancestor: Hash, slot: Slot) -> Hash {
        let mut parents_first = Vec::from_iter(self.checked.values().filter_map(|checked| {
            let (header, own_slot) = (&checked.block.header, checked.block.header.claim()?.slot);
            (own_slot < slot).then_some((header.number, Reverse(own_slot), header.parent_hash, checked.hash))
        }));
        parents_first.sort();
        let mut family = BTreeSet::from([ancestor]);
        let descendants =
            parents_first.iter().filter(|(.., parent, hash)| family.contains(parent) && family.insert(*hash));
        descendants.last().map_or(ancestor, |(.., hash)| *hash)
    }

    pub(super) fn remember_built(&mut self, header: Header, executed: Executed) {
        self.built.truncate(REMEMBERED_BUILDS - 1);
        self.built.push_front((header, executed));
    }

    /// What the block did, if this node built it. Consensus has matched the body to the header, so that is enough.
    pub(super) fn take_built(&mut self, sealed: &Header) -> Option<Executed> {
        let unsealed = sealed.unsealed();
        let index = self.built.iter().position(|(header, _)| *header == unsealed)?;
        self.built.remove(index).map(|(_, executed)| executed)
    }

    pub(super) fn insert(&mut self, hash: Hash, block: Block, Executed { state, events, receipts, .. }: Executed) {
        self.checked.insert(hash, AcceptedBlock { hash, block, state, events, receipts });
    }

    /// Commits `hashes`, oldest first, and forgets whatever does not descend from the last.
    pub(super) fn commit(&mut self, hashes: &[Hash]) -> Vec<AcceptedBlock> {
        let take = |hash| self.checked.remove(hash).expect("consensus commits only blocks that passed their check");
        let accepted = Vec::from_iter(hashes.iter().map(take));
        if let Some(last) = accepted.last() {
            self.committed = last.head();
        }

        let mut parents_first = Vec::from_iter(self.checked.values());
        parents_first.sort_by_key(|checked| checked.block.header.number);
        let mut alive = BTreeSet::from([self.committed.hash]);
        for checked in parents_first {
            if alive.contains(&checked.block.header.parent_hash) {
                alive.insert(checked.hash);
            }
        }
        self.checked.retain(|hash, _| alive.contains(hash));
        self.built.retain(|(header, _)| alive.contains(&header.parent_hash));
        accepted
    }
}

#[cfg(test)]
mod tests {
    use runoff_primitives::{Digest, Extrinsic, SlotClaim};
    use runoff_state::State;

    use super::*;

    fn executed() -> Executed {
        Executed { state: State::empty(), changes: BTreeMap::new(), events: Default::default(), receipts: vec![] }
    }

    fn forks() -> Forks {
        Forks::new(Head::new(Header::genesis(Hash::default(), Hash::default()), State::empty()))
    }

    fn add(forks: &mut Forks, parent_hash: Hash, tag: u8) -> Hash {
        let (parent, body) =
            (forks.get(&parent_hash).unwrap().header, Body::from(vec![Extrinsic::from_content(&[tag; 3])]));
        let claim = SlotClaim { slot: Slot(tag.into()), time_ms: 0, author: Default::default() };
        let digest = Digest { logs: vec![claim.into()] };
        let (number, extrinsics_root) = (parent.number.next(), body.root());
        let header = Header { parent_hash, number, extrinsics_root, digest, ..(*parent).clone() };
        let hash = header.hash();
        forks.insert(hash, Block { header, body }, executed());
        hash
    }

    #[test]
    fn committing_keeps_only_descendants() {
        let mut forks = forks();
        let genesis = forks.committed().hash;
        let [winner, loser] = [1, 2].map(|tag| add(&mut forks, genesis, tag));
        let [child, orphan] = [winner, loser].map(|parent| add(&mut forks, parent, 3));
        let grandchild = add(&mut forks, child, 4);
        assert_eq!(forks.bodies_up_to(&grandchild).len(), 3);

        assert_eq!(forks.commit(&[winner])[0].hash, winner);
        let kept = [genesis, winner, loser, child, orphan, grandchild].map(|hash| forks.get(&hash).is_some());
        assert_eq!(kept, [false, true, false, true, false, true]);
        assert_eq!(forks.bodies_up_to(&grandchild).len(), 2);
    }

    #[test]
    fn a_leader_builds_on_the_deepest_descendant_from_an_earlier_slot() {
        let mut forks = forks();
        let genesis = forks.committed().hash;
        let [chosen, rival] = [1, 2].map(|slot| add(&mut forks, genesis, slot));
        let [child, late_child] = [3, 4].map(|slot| add(&mut forks, chosen, slot));
        let grandchild = add(&mut forks, late_child, 7);
        let rivals_child = add(&mut forks, rival, 3);
        add(&mut forks, rivals_child, 4);
        assert_eq!(
            [3, 4, 7, 8].map(|slot| forks.deepest_before(chosen, Slot(slot))),
            [chosen, child, child, grandchild]
        );
    }

    #[test]
    fn a_built_block_is_known_under_its_seal_and_no_other_is() {
        let mut forks = forks();
        let header = (*forks.committed().header).clone();
        forks.remember_built(header.clone(), executed());
        assert!(forks.take_built(&Header { state_root: Hash([1; 32]), ..header.clone() }.sealed(&[0; 64])).is_none());
        assert!(forks.take_built(&header.sealed(&[0; 64])).is_some());
    }
}
