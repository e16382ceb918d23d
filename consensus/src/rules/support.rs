//! What a window of votes says about each block: its count, and whether it is attested.

use std::collections::BTreeMap;

use runoff_primitives::{Hash, Height, Round, ValidatorIndex};

use super::{Graph, Node};
use crate::BitSet;
use crate::tree::BlockTree;

#[derive(Clone, Debug, Default)]
pub(super) struct Backing {
    /// One for each voter and round whose vote supports the block, up to that voter's first double vote.
    pub(super) count: usize,
    /// Everyone who supports it, counted or not.
    pub(super) voters: BitSet,
}

/// The backing of every block of a height greater than `above` that the votes in `window` support.
pub(super) fn backing(
    tree: &BlockTree,
    graph: &Graph,
    window: &[(Round, BitSet)],
    above: Height,
) -> BTreeMap<Hash, Backing> {
    let mut direct: BTreeMap<Hash, Backing> = BTreeMap::new();
    let mut caught = BitSet::default();
    for (round, layer) in window.iter().rev() {
        let mut votes = Vec::from_iter(graph.nodes(*round, layer));
        votes.sort_by_key(|vote| vote.voter);
        for seat in votes.chunk_by(|a, b| a.voter == b.voter) {
            let ValidatorIndex(voter) = seat[0].voter;
            for vote in seat {
                direct.entry(vote.block).or_default().voters.insert(voter.into());
            }
            match furthest_unless_double(tree, seat) {
                Some(tip) if !caught.contains(voter.into()) => direct.entry(tip).or_default().count += 1,
                _ => _ = caught.insert(voter.into()),
            }
        }
    }

    let mut open: BTreeMap<(Height, Hash), Backing> =
        direct.into_iter().filter_map(|(block, backing)| Some(((tree.height(block)?, block), backing))).collect();
    let mut total = BTreeMap::new();
    while let Some(((height, block), backing)) = open.pop_last().filter(|((height, _), _)| *height > above) {
        if let Some(header) = tree.header(block) {
            let parent = open.entry((height.minus(1), header.parent())).or_default();
            parent.count += backing.count;
            parent.voters.add_all(&backing.voters);
        }
        total.insert(block, backing);
    }
    total
}

/// Whether one voter's votes in one round hold a double vote.
pub(crate) fn is_double(tree: &BlockTree, seat: &[&Node]) -> bool {
    furthest_unless_double(tree, seat).is_none()
}

/// The furthest block of one voter's votes in one round, unless they hold a double vote.
fn furthest_unless_double(tree: &BlockTree, seat: &[&Node]) -> Option<Hash> {
    if let [only] = seat {
        return Some(only.block);
    }
    let tip = seat.iter().max_by_key(|vote| tree.height(vote.block))?;
    seat.iter().all(|vote| vote.opening == tip.opening && tree.within(tip.block, vote.block)).then_some(tip.block)
}
