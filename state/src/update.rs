//! Applying a batch of changes: each touched node is copied and hashed once, however many keys lie below it.

use std::sync::Arc;

use crate::StateError;
use crate::bits::{Position, bit, first_difference};
use crate::node::{BRANCH_BYTES, Branch, Entry, Node};
use crate::page::{MAX_PAGE_WEIGHT, Page};

/// A key, and its new value or `None` to remove it.
pub(crate) type Change<'a> = (&'a [u8], Option<&'a [u8]>);

#[derive(Clone, Copy, PartialEq)]
enum Level {
    AbovePages,
    WithinPage,
}

/// Every slice of changes is in key order. Each step leaves one subtree, or `None`, in [`Update::results`].
enum Step<'a> {
    /// Change a subtree. `sample` is any leaf below it, and stands for the prefix that all keys there share.
    Change { node: Node, sample: Option<Entry>, changes: &'a [Change<'a>], level: Level },
    /// Make a subtree, without pages, of the values that are set.
    Build(&'a [Change<'a>]),
    /// Put a branch over the last two results.
    Join(Position),
    /// Cut the last result into pages, unless it equals the page that it replaces.
    Paginate { replaces: Option<Node> },
}

/// One batch on its way into a tree. It keeps its own stack, as keys can make a tree thousands of levels deep.
#[derive(Default)]
struct Update<'a> {
    steps: Vec<Step<'a>>,
    results: Vec<Option<Node>>,
    added_bytes: usize,
}

/// The new root, and about how much memory the new nodes take.
pub(crate) fn apply(root: Option<&Node>, changes: &[Change]) -> Result<(Option<Node>, usize), StateError> {
    let mut update = Update::default();
    update.plan(root, None, changes, Level::AbovePages);
    while let Some(step) = update.steps.pop() {
        match step {
            Step::Change { node, sample, changes, level } => update.change(node, sample, changes, level)?,
            Step::Build(changes) => update.build(changes),
            Step::Join(position) => update.join(position)?,
            Step::Paginate { replaces } => {
                let content = update.take_result();
                let pages =
                    content.map(|new| replaces.filter(|old| old.hash() == new.hash()).unwrap_or_else(|| paginate(new)));
                update.added_bytes += size_of::<Page>();
                update.results.push(pages);
            }
        }
    }
    Ok((update.take_result(), update.added_bytes))
}

impl<'a> Update<'a> {
    fn take_result(&mut self) -> Option<Node> {
        self.results.pop().expect("each step leaves a result")
    }

    fn plan(&mut self, node: Option<&Node>, sample: Option<Entry>, changes: &'a [Change<'a>], level: Level) {
        match node {
            Some(node) => self.steps.push(Step::Change { node: node.clone(), sample, changes, level }),
            None if level == Level::WithinPage => self.steps.push(Step::Build(changes)),
            None => self.steps.extend([Step::Paginate { replaces: None }, Step::Build(changes)]),
        }
    }

    fn change(
        &mut self,
        node: Node,
        sample: Option<Entry>,
        changes: &'a [Change<'a>],
        level: Level,
    ) -> Result<(), StateError> {
        let (Some((first, _)), Some((last, _))) = (changes.first(), changes.last()) else {
            self.results.push(Some(node));
            return Ok(());
        };
        if let Node::Page(page) = &node {
            let content = Step::Change { node: page.content()?, sample, changes, level: Level::WithinPage };
            self.steps.extend([Step::Paginate { replaces: Some(node) }, content]);
            return Ok(());
        }
        let sample = sample.map_or_else(|| node.nearest(first), Ok)?;
        let parting = [first, last].into_iter().filter_map(|key| first_difference(key, sample.key())).min();
        let (position, sides) = match (&node, parting) {
            (Node::Branch(branch), _) if parting.is_none_or(|parting| parting >= branch.position) => {
                (branch.position, branch.children.each_ref().map(Some))
            }
            // Some key leaves the shared prefix, so a new branch goes above this node.
            (_, Some(parting)) => (parting, [0, 1].map(|side| (side == bit(sample.key(), parting)).then_some(&node))),
            // A leaf, and the one change is to its key.
            (_, None) => {
                self.build(changes);
                return Ok(());
            }
        };
        let [left, right] = split(changes, position);
        let (left_sample, right_sample) =
            if bit(sample.key(), position) == 0 { (Some(sample), None) } else { (None, Some(sample)) };
        self.steps.push(Step::Join(position));
        self.plan(sides[1], right_sample, right, level);
        self.plan(sides[0], left_sample, left, level);
        Ok(())
    }

    fn build(&mut self, changes: &'a [Change<'a>]) {
        match changes {
            [] | [(_, None)] => self.results.push(None),
            [(key, Some(value))] => {
                let entry = Entry::new(key, value);
                self.added_bytes += entry.memory_bytes();
                self.results.push(Some(Node::Leaf(entry)));
            }
            [(first, _), .., (last, _)] => {
                let position = first_difference(first, last).expect("a batch holds each key once");
                let [left, right] = split(changes, position);
                self.steps.extend([Step::Join(position), Step::Build(right), Step::Build(left)]);
            }
        }
    }

    fn join(&mut self, position: Position) -> Result<(), StateError> {
        let joined = match (self.take_result(), self.take_result()) {
            (Some(right), Some(left)) => {
                self.added_bytes += BRANCH_BYTES;
                Some(merge_small_pages(Node::branch(position, [left, right]))?)
            }
            (right, left) => left.or(right),
        };
        self.results.push(joined);
        Ok(())
    }
}

/// Parts changes whose keys agree before `position` by their bit there.
fn split<'a, 'b>(changes: &'a [Change<'b>], position: Position) -> [&'a [Change<'b>]; 2] {
    changes.split_at(changes.partition_point(|(key, _)| bit(key, position) == 0)).into()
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

/// Without this, removals would leave pages of one key each. Half the limit keeps a page from splitting again at once.
fn merge_small_pages(node: Node) -> Result<Node, StateError> {
    let Node::Branch(branch) = &node else { return Ok(node) };
    match &branch.children {
        [Node::Page(left), Node::Page(right)] if branch.weight <= MAX_PAGE_WEIGHT / 2 => {
            let children = [left.content()?, right.content()?];
            Ok(Page::unsaved(Node::Branch(Arc::new(Branch { children, ..**branch }))))
        }
        _ => Ok(node),
    }
}
