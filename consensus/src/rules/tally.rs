//! The acceptance rule: q validators certify a block, or a descendant, in one round.

use std::collections::BTreeMap;

use runoff_primitives::{Hash, Height, Round, ValidatorIndex};

use crate::tree::BlockTree;
use crate::{BitSet, Committee};

/// Who certified each block in each round.
#[derive(Debug, Default)]
pub(crate) struct Tally(BTreeMap<(Round, Hash), BitSet>);

impl Tally {
    /// Counts one certifier. Returns the highest block over the height `above` that a quorum now certifies with it.
    pub(crate) fn add(
        &mut self,
        committee: Committee,
        tree: &BlockTree,
        (round, voter): (Round, ValidatorIndex),
        certifies: Hash,
        above: Height,
    ) -> Option<Hash> {
        let mut supported = tree.ancestry(certifies).take_while(|header| header.height() > above);
        supported.find_map(|header| {
            let voters = self.0.entry((round, header.hash)).or_default();
            voters.insert(voter.get());
            (voters.len() >= committee.quorum()).then_some(header.hash)
        })
    }

    pub(crate) fn prune(&mut self, floor: Round) {
        self.0 = self.0.split_off(&(floor, Hash::default()));
    }
}
