//! Applying a batch of changes: each touched node is copied and hashed once, however many keys lie below it.

use std::sync::Arc;

use crate::StateError;
use crate::bits::{Position, bit, first_difference};
use crate::node::{BRANCH_BYTES, Branch, Entry, Node};
use crate::page::{MAX_PAGE_WEIGHT, Page};

/// A key, and its new value or `None` to remove it.
pub(crate) type Change<'a> = (&'a [u8], Option<&'a [u8]>);
type Outcome = Result<Option<Node>, StateError>;

#[derive(Clone, Copy, PartialEq)]
enum Level {
    AbovePages,
    WithinPage,
}

/// One batch on its way into a tree. Every slice of changes is in key order.
#[derive(Default)]
pub(crate) struct Update {
    /// About how much memory the new nodes take.
    pub(crate) added_bytes: usize,
}

impl Update {
    pub(crate) fn run(&mut self, root: Option<&Node>, changes: &[Change]) -> Outcome {
        match root {
            Some(root) => self.change(root, None, changes, Level::AbovePages),
            None => Ok(self.build(changes).map(paginate)),
        }
    }

    /// `sample` is any leaf below `node`, if one is at hand. It stands for the prefix that all keys there share.
    fn change(&mut self, node: &Node, sample: Option<&Entry>, changes: &[Change], level: Level) -> Outcome {
        let (Some((first, value)), Some((last, _))) = (changes.first(), changes.last()) else {
            return Ok(Some(node.clone()));
        };
        let Some(sample) = sample else {
            return self.change(node, Some(&node.nearest(first)?), changes, level);
        };
        let parting = [first, last].into_iter().filter_map(|key| first_difference(key, sample.key())).min();
        let (position, sides) = match (node, parting) {
            (Node::Page(page), _) => {
                self.added_bytes += size_of::<Page>();
                let content = self.change(&page.content()?, Some(sample), changes, Level::WithinPage)?;
                return Ok(content.map(|new| if new.hash() == page.hash { node.clone() } else { paginate(new) }));
            }
            (Node::Leaf(_), None) => return Ok(value.map(|value| self.leaf(first, value))),
            (Node::Branch(branch), _) if parting.is_none_or(|parting| parting >= branch.position) => {
                (branch.position, [Some(&branch.children[0]), Some(&branch.children[1])])
            }
            // Some key leaves the shared prefix, so a new branch goes above this node.
            (_, parting) => {
                let position = parting.expect("the arms above take every case in which no key parts");
                (position, [0, 1].map(|side| (side == bit(sample.key(), position)).then_some(node)))
            }
        };
        let mut children = [None, None];
        for (side, changes) in split(changes, position).into_iter().enumerate() {
            children[side] = match sides[side] {
                Some(child) => {
                    self.change(child, (side == bit(sample.key(), position)).then_some(sample), changes, level)?
                }
                None if level == Level::AbovePages => self.build(changes).map(paginate),
                None => self.build(changes),
            };
        }
        self.join(position, children).map(merge_small_pages).transpose()
    }

    /// A subtree, without pages, of the values that `changes` sets.
    fn build(&mut self, changes: &[Change]) -> Option<Node> {
        let ((first, value), (last, _)) = (changes.first()?, changes.last()?);
        let Some(position) = first_difference(first, last) else {
            return value.map(|value| self.leaf(first, value));
        };
        let [left, right] = split(changes, position);
        let children = [self.build(left), self.build(right)];
        self.join(position, children)
    }

    fn leaf(&mut self, key: &[u8], value: &[u8]) -> Node {
        let entry = Entry::new(key, value);
        self.added_bytes += entry.memory_bytes();
        Node::Leaf(entry)
    }

    fn join(&mut self, position: Position, children: [Option<Node>; 2]) -> Option<Node> {
        match children {
            [Some(left), Some(right)] => {
                self.added_bytes += BRANCH_BYTES;
                Some(Node::branch(position, [left, right]))
            }
            [left, right] => left.or(right),
        }
    }
}

/// Parts changes whose keys agree before `position` by their bit there.
fn split<'a, 'b>(changes: &'a [Change<'b>], position: Position) -> [&'a [Change<'b>]; 2] {
    changes.split_at(changes.partition_point(|(key, _)| bit(key, position) == 0)).into()
}

/// Cuts a subtree that has no pages into the largest pages that fit.
fn paginate(node: Node) -> Node {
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
