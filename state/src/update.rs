//! Applying a batch of changes: each touched node is copied and hashed once, however many keys lie below it.

use std::cell::OnceCell;
use std::sync::Arc;

use crate::StateError;
use crate::bits::{Position, bit, first_difference};
use crate::leaves::{Leaves, MAX_LEAVES_WEIGHT, Pair};
use crate::node::{BRANCH_BYTES, Branch, Node};
use crate::page::{MAX_PAGE_WEIGHT, Page};

/// How many of a great many changes are made at a time, so that old nodes leave memory as new ones come.
pub(crate) const PART: usize = 8192;

/// A key within the limit, and its new value or `None` to remove it.
pub(crate) type Change<'a> = (&'a [u8], Option<&'a [u8]>);

/// A change, with what looking it up in the old tree has shown.
struct Located<'a> {
    key: &'a [u8],
    value: Option<&'a [u8]>,
    parting: OnceCell<Option<Position>>,
}

impl Located<'_> {
    /// Where the key differs from the first in the [`Leaves`] that it leads to from `node`, which is on its way from
    /// the root. So it leaves the shared prefix of any branch on that way whose position is later.
    fn parting(&self, node: &Node) -> Result<Option<Position>, StateError> {
        if let Some(parting) = self.parting.get() {
            return Ok(*parting);
        }
        let parting = node.descend(self.key, &mut Branch::warm_children, |leaves| {
            leaves.warm();
            first_difference(self.key, leaves.pair(0).0)
        })?;
        Ok(*self.parting.get_or_init(|| parting))
    }
}

#[derive(Clone, Copy, PartialEq)]
enum Level {
    AbovePages,
    WithinPage,
}

/// Every slice of changes is in key order. Each step leaves one subtree, or `None`, in [`Update::results`].
enum Step<'a> {
    /// Change a subtree, or make one where there is none.
    Change(Option<Node>, &'a [Located<'a>], Level),
    /// Put a branch over the last two results.
    Join(Position),
    /// Cut the last result into pages, unless it equals the page that it replaces.
    Paginate { replaces: Arc<Page> },
}

/// One batch on its way into a tree. It keeps its own stack, as keys can make a tree thousands of levels deep.
#[derive(Default)]
struct Update<'a> {
    steps: Vec<Step<'a>>,
    results: Vec<Option<Node>>,
    added_bytes: usize,
}

/// The new root, and about how much more memory it holds on to. `changes` are in key order.
pub(crate) fn apply<'a>(
    root: Option<&Node>,
    changes: impl Iterator<Item = Change<'a>>,
) -> Result<(Option<Node>, usize), StateError> {
    let located = Vec::from_iter(changes.map(|(key, value)| Located { key, value, parting: OnceCell::new() }));
    let mut update = Update::default();
    update.steps.push(Step::Change(root.cloned(), &located, Level::AbovePages));
    while let Some(step) = update.steps.pop() {
        match step {
            Step::Change(node, [], _) => update.results.push(node),
            Step::Change(Some(node), changes, level) => update.change(node, changes, level)?,
            Step::Change(None, changes, level) => {
                let built = update.build(&merged(None, changes));
                update.results.push(if level == Level::AbovePages { built.map(paginate) } else { built });
            }
            Step::Join(position) => update.join(position)?,
            Step::Paginate { replaces } => update.replace_page(replaces),
        }
    }
    Ok((update.take_result(), update.added_bytes))
}

impl<'a> Update<'a> {
    fn take_result(&mut self) -> Option<Node> {
        self.results.pop().expect("each step leaves a result")
    }

    fn change(&mut self, node: Node, changes: &'a [Located<'a>], level: Level) -> Result<(), StateError> {
        // If any key leaves a shared prefix, the first or the last leaves it soonest.
        let [first, last] = [&changes[0], &changes[changes.len() - 1]];
        let ends = [first.parting(&node)?.zip(Some(first.key)), last.parting(&node)?.zip(Some(last.key))];
        let parting = ends.into_iter().flatten().min_by_key(|(parting, _)| *parting);
        let (position, [left, right]) = match (&node, parting) {
            (Node::Page(page), _) => {
                let content = Step::Change(Some(page.content()?), changes, Level::WithinPage);
                self.steps.extend([Step::Paginate { replaces: page.clone() }, content]);
                return Ok(());
            }
            (Node::Branch(branch), _) if parting.is_none_or(|(parting, _)| parting >= branch.position) => {
                (branch.position, branch.children.clone().map(Some))
            }
            // A single large value is not copied for the sake of a new neighbour.
            (Node::Leaves(old), _) if parting.is_none() || old.count() > 1 || old.weight() <= MAX_LEAVES_WEIGHT => {
                let new = self.change_leaves(old, changes);
                self.results.push(new);
                return Ok(());
            }
            // Some key leaves the shared prefix, so a new branch goes above this node.
            _ => {
                let (parting, key) = parting.expect("the arms above take every other case");
                (parting, if bit(key, parting) == 0 { [None, Some(node)] } else { [Some(node), None] })
            }
        };
        let (to_left, to_right) = changes.split_at(changes.partition_point(|change| bit(change.key, position) == 0));
        self.steps.push(Step::Join(position));
        self.steps.push(Step::Change(right, to_right, level));
        self.steps.push(Step::Change(left, to_left, level));
        Ok(())
    }

    fn change_leaves(&mut self, old: &Leaves, changes: &[Located]) -> Option<Node> {
        let Some(new) = old.overwritten(changes.iter().map(|change| (change.key, change.value))) else {
            return self.build(&merged(Some(old), changes));
        };
        self.added_bytes += new.weight();
        Some(Node::Leaves(new))
    }

    fn build(&mut self, pairs: &[Pair]) -> Option<Node> {
        Node::of(pairs).inspect(|node| self.added_bytes += node.weight() as usize)
    }

    fn replace_page(&mut self, old: Arc<Page>) {
        let pages = self.take_result().map(|new| {
            if new.hash() == old.hash {
                return Node::Page(old);
            }
            // All that the new page shares with a stored one can no longer leave memory.
            self.added_bytes += size_of::<Page>()
                + if old.is_stored() && old.weight <= MAX_PAGE_WEIGHT { old.weight as usize } else { 0 };
            paginate(new)
        });
        self.results.push(pages);
    }

    fn join(&mut self, position: Position) -> Result<(), StateError> {
        let joined = match (self.take_result(), self.take_result()) {
            (Some(right), Some(left)) => {
                self.added_bytes += BRANCH_BYTES;
                Some(merge_if_small(Node::branch(position, [left, right]))?)
            }
            (right, left) => left.or(right),
        };
        self.results.push(joined);
        Ok(())
    }
}

/// What `old` holds after `changes`.
fn merged<'a>(old: Option<&'a Leaves>, changes: &[Located<'a>]) -> Vec<Pair<'a>> {
    let mut pairs = Vec::with_capacity(changes.len() + old.map_or(0, Leaves::count));
    let mut old = old.into_iter().flat_map(Leaves::pairs).peekable();
    for change in changes {
        while let Some(pair) = old.next_if(|(key, _)| *key <= change.key) {
            pairs.extend(Some(pair).filter(|(key, _)| *key != change.key));
        }
        pairs.extend(change.value.map(|value| (change.key, value)));
    }
    pairs.extend(old);
    pairs
}

/// Cuts a subtree that has no pages into the largest pages that fit.
pub(crate) fn paginate(node: Node) -> Node {
    match &node {
        Node::Branch(branch) if branch.weight > MAX_PAGE_WEIGHT => {
            let [left, right] = &branch.children;
            Node::Branch(Arc::new(Branch { children: [paginate(left.clone()), paginate(right.clone())], ..**branch }))
        }
        _ => Page::unsaved(node),
    }
}

/// Without this, removals would leave pages and buffers of one key each. Half the limit keeps them from splitting
/// again at once.
fn merge_if_small(node: Node) -> Result<Node, StateError> {
    let Node::Branch(branch) = &node else { return Ok(node) };
    match &branch.children {
        [Node::Page(left), Node::Page(right)] if branch.weight <= MAX_PAGE_WEIGHT / 2 => {
            let children = [left.content()?, right.content()?];
            Ok(Page::unsaved(Node::Branch(Arc::new(Branch { children, ..**branch }))))
        }
        [Node::Leaves(left), Node::Leaves(right)] if branch.weight as usize <= MAX_LEAVES_WEIGHT / 2 => {
            Ok(Node::Leaves(Leaves::new(&Vec::from_iter(left.pairs().chain(right.pairs())))))
        }
        _ => Ok(node),
    }
}
