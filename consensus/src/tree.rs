//! The fork tree. The block pool changes it, and the other machines read snapshots of it.

use std::cmp::Reverse;
use std::collections::{BTreeMap, BTreeSet};

use runoff_primitives::{Hash, Height, Slot};

use crate::checked::HeaderRef;

/// What this node knows of a block whose header it holds.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Standing {
    /// Accepted, executed and durable.
    Committed,
    /// Executed and durable, but not committed.
    Valid,
    /// Not executed yet.
    Unchecked,
    /// Refused by the runtime, or descended from a block that was.
    Invalid,
    /// In conflict with the committed chain.
    Dead,
}

#[derive(Clone, Debug)]
struct Entry {
    header: HeaderRef,
    standing: Standing,
}

/// Ranks chains alike on every node: the longer, then the earlier slot, then the lower hash.
pub(crate) type Rank = (Height, Reverse<Slot>, Reverse<Hash>);

/// Connected headers, from a root on the committed chain.
#[derive(Clone, Debug)]
pub(crate) struct BlockTree {
    blocks: BTreeMap<Hash, Entry>,
    /// Pairs of parent and child.
    edges: BTreeSet<(Hash, Hash)>,
    root: HeaderRef,
    committed: HeaderRef,
    /// The highest block here with a finality proof. It is, or descends from, the committed one.
    pub(crate) accepted: HeaderRef,
    /// A vote is set aside while a block that it names leaves the committed chain below this.
    pub(crate) history_floor: Height,
    /// How often the tree was pruned, so that the vote graph can tell when its request has been carried out.
    pub(crate) prunings: u64,
}

impl BlockTree {
    pub(crate) fn new(committed: HeaderRef) -> Self {
        Self {
            blocks: BTreeMap::from([(
                committed.hash,
                Entry { header: committed.clone(), standing: Standing::Committed },
            )]),
            edges: BTreeSet::new(),
            root: committed.clone(),
            accepted: committed.clone(),
            committed,
            history_floor: Height(0),
            prunings: 0,
        }
    }

    pub(crate) fn root(&self) -> &HeaderRef {
        &self.root
    }

    pub(crate) fn committed(&self) -> &HeaderRef {
        &self.committed
    }

    pub(crate) fn header(&self, block: Hash) -> Option<&HeaderRef> {
        self.blocks.get(&block).map(|entry| &entry.header)
    }

    pub(crate) fn headers(&self) -> impl Iterator<Item = &HeaderRef> {
        self.blocks.values().map(|entry| &entry.header)
    }

    pub(crate) fn height(&self, block: Hash) -> Option<Height> {
        self.header(block).map(|header| header.height())
    }

    pub(crate) fn standing(&self, block: Hash) -> Option<Standing> {
        self.blocks.get(&block).map(|entry| entry.standing)
    }

    /// Whether the executor holds the state after `block`, so that a child can be built or checked.
    pub(crate) fn is_executed_tip(&self, block: Hash) -> bool {
        block == self.committed.hash || self.standing(block) == Some(Standing::Valid)
    }

    /// Whether an honest node may vote for `block`. A dead block can never be accepted, so it needs no body.
    pub(crate) fn counts_as_validated(&self, block: Hash) -> bool {
        matches!(self.standing(block), Some(Standing::Committed | Standing::Valid | Standing::Dead))
    }

    pub(crate) fn children(&self, block: Hash) -> impl Iterator<Item = Hash> + '_ {
        self.edges.range((block, Hash([0; 32]))..=(block, Hash([u8::MAX; 32]))).map(|(_, child)| *child)
    }

    /// `block`, its parent, and so on down to the root.
    pub(crate) fn ancestry(&self, block: Hash) -> impl Iterator<Item = &HeaderRef> {
        std::iter::successors(self.header(block), |header| self.header(header.parent()))
    }

    /// `block` and those of its descendants that are reached through blocks that `enter` allows, parents first.
    pub(crate) fn subtree(&self, block: Hash, enter: impl Fn(Hash) -> bool) -> Vec<Hash> {
        let mut found = vec![block];
        let mut next = 0;
        while let Some(&parent) = found.get(next) {
            found.extend(self.children(parent).filter(|child| enter(*child)));
            next += 1;
        }
        found
    }

    /// Whether `block` is `branch` or descends from it.
    pub(crate) fn within(&self, block: Hash, branch: Hash) -> bool {
        block == branch
            || self.height(branch).is_some_and(|height| {
                self.ancestry(block).find(|header| header.height() <= height).is_some_and(|at| at.hash == branch)
            })
    }

    pub(crate) fn conflict(&self, a: Hash, b: Hash) -> bool {
        !self.within(a, b) && !self.within(b, a)
    }

    /// Whether `block` is here, and leaves the committed chain no lower than the history floor.
    pub(crate) fn is_in_reach(&self, block: Hash) -> bool {
        match self.standing(block) {
            None => false,
            Some(Standing::Valid | Standing::Unchecked | Standing::Invalid) => true,
            Some(_) if self.root.height() >= self.history_floor => true,
            Some(Standing::Committed | Standing::Dead) => (self.ancestry(block))
                .find(|header| self.standing(header.hash) == Some(Standing::Committed))
                .is_some_and(|fork| fork.height() >= self.history_floor),
        }
    }

    /// The highest block that `at_least` of `blocks` lie within.
    pub(crate) fn deepest(&self, blocks: impl Iterator<Item = Hash>, at_least: usize) -> Option<Hash> {
        // Nearly all votes of a round name one or two blocks, so count repeats before looking anything up.
        let mut named: Vec<(Hash, usize)> = Vec::new();
        for block in blocks {
            match named.iter_mut().find(|(seen, _)| *seen == block) {
                Some((_, times)) => *times += 1,
                None => named.push((block, 1)),
            }
        }
        let mut support: BTreeMap<(Height, Hash), usize> =
            named.into_iter().filter_map(|(block, times)| Some(((self.height(block)?, block), times))).collect();
        while let Some(((height, block), times)) = support.pop_last() {
            if times >= at_least {
                return Some(block);
            }
            if block != self.root.hash {
                *support.entry((height.minus(1), self.header(block)?.parent())).or_default() += times;
            }
        }
        None
    }

    /// How `block` ranks among its siblings, by the valid chain that it starts.
    pub(crate) fn rank(&self, block: Hash) -> Option<Rank> {
        let header = self.header(block)?;
        let executed = |child| matches!(self.standing(child), Some(Standing::Valid | Standing::Committed));
        let top = self.height(*self.subtree(block, executed).last()?)?;
        Some((top, Reverse(header.slot), Reverse(block)))
    }

    /// The end of the best valid chain from `block`.
    pub(crate) fn best_valid_leaf(&self, mut block: Hash) -> Hash {
        loop {
            let executed = |child: &Hash| matches!(self.standing(*child), Some(Standing::Valid | Standing::Committed));
            block = match Vec::from_iter(self.children(block).filter(executed))[..] {
                [] => return block,
                [only] => only,
                ref rivals => rivals.iter().copied().max_by_key(|child| self.rank(*child)).unwrap_or(block),
            };
        }
    }

    /// Whether the parent of `header` is here, one height lower and of an earlier slot.
    pub(crate) fn fits(&self, header: &HeaderRef) -> bool {
        let follows = |parent: &HeaderRef| header.height() == parent.height().next() && header.slot > parent.slot;
        self.header(header.parent()).is_some_and(follows)
    }

    /// Adds a header that [fits](Self::fits) under its parent.
    pub(crate) fn attach(&mut self, header: &HeaderRef) {
        let parent = &self.blocks[&header.parent()];
        let standing = match parent.standing {
            Standing::Committed if parent.header.hash != self.committed.hash => Standing::Dead,
            Standing::Committed | Standing::Valid => Standing::Unchecked,
            inherited => inherited,
        };
        self.edges.insert((header.parent(), header.hash));
        self.blocks.entry(header.hash).or_insert(Entry { header: header.clone(), standing });
    }

    /// Adds the root's parent, as the new root.
    pub(crate) fn extend_root(&mut self, header: &HeaderRef) {
        assert_eq!(header.hash, self.root.parent(), "only the root's parent extends the root");
        self.edges.insert((header.hash, self.root.hash));
        self.blocks.insert(header.hash, Entry { header: header.clone(), standing: Standing::Committed });
        self.root = header.clone();
    }

    pub(crate) fn set_standing(&mut self, block: Hash, standing: Standing) {
        if let Some(entry) = self.blocks.get_mut(&block) {
            entry.standing = standing;
        }
    }

    /// Gives `block` and all its descendants `standing`.
    pub(crate) fn condemn(&mut self, block: Hash, standing: Standing) {
        for descendant in self.subtree(block, |_| true) {
            self.set_standing(descendant, standing);
        }
    }

    /// Makes a child of the committed block the committed block.
    pub(crate) fn commit(&mut self, block: Hash) {
        let header = self.blocks[&block].header.clone();
        assert_eq!(header.parent(), self.committed.hash, "blocks are committed in order");
        for rival in Vec::from_iter(self.children(header.parent()).filter(|child| *child != block)) {
            self.condemn(rival, Standing::Dead);
        }
        self.set_standing(block, Standing::Committed);
        self.committed = header;
    }

    /// Drops the dead blocks and old committed blocks that are not needed to relate `keep` to the rest.
    /// The root rises no higher than `root_ceiling`.
    pub(crate) fn prune(&mut self, keep: impl Iterator<Item = Hash>, root_ceiling: Height) {
        let mut lowest = root_ceiling.min(self.committed.height());
        let mut dead_but_named = BTreeSet::new();
        for block in keep {
            for header in self.ancestry(block) {
                match self.standing(header.hash) {
                    Some(Standing::Dead) if dead_but_named.insert(header.hash) => continue,
                    Some(Standing::Committed) => lowest = lowest.min(header.height()),
                    _ => {}
                }
                break;
            }
        }
        if let Some(root) = self.ancestry(self.committed.hash).take_while(|header| header.height() >= lowest).last() {
            self.root = root.clone();
        }
        self.blocks.retain(|hash, entry| match entry.standing {
            Standing::Committed => entry.header.height() >= lowest,
            Standing::Dead => dead_but_named.contains(hash),
            _ => true,
        });
        self.edges.retain(|(parent, child)| self.blocks.contains_key(parent) && self.blocks.contains_key(child));
        self.prunings += 1;
    }
}
