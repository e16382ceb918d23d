//! Reading entries in key order.

use std::ops::Range;

use crate::StateError;
use crate::bits::{bit, first_difference};
use crate::leaves::{Entry, Leaves};
use crate::node::Node;

/// The buffers at the bottom of some subtrees, in key order. It ends after an error.
pub(crate) struct Bottom {
    /// Subtrees still to be read, the next one last.
    pub(crate) pending: Vec<Node>,
}

impl Iterator for Bottom {
    type Item = Result<Leaves, StateError>;

    fn next(&mut self) -> Option<Self::Item> {
        loop {
            match self.pending.pop()? {
                Node::Leaves(leaves) => return Some(Ok(leaves)),
                Node::Branch(branch) => self.pending.extend(branch.children.iter().rev().cloned()),
                Node::Page(page) => match page.content() {
                    Ok(content) => self.pending.push(content),
                    Err(error) => {
                        self.pending.clear();
                        return Some(Err(error));
                    }
                },
            }
        }
    }
}

/// The entries of a state from some key on, in key order. It ends after an error.
pub struct Entries {
    current: Option<(Leaves, Range<usize>)>,
    later: Bottom,
}

impl Entries {
    pub(crate) fn starting_at(root: Option<&Node>, start: &[u8]) -> Result<Self, StateError> {
        let mut entries = Self { current: None, later: Bottom { pending: Vec::new() } };
        let Some(mut node) = root.cloned() else { return Ok(entries) };
        let (parting, pending) = (first_difference(start, node.nearest(start)?.key()), &mut entries.later.pending);
        loop {
            node = match &node {
                Node::Page(page) => page.content()?,
                Node::Branch(branch) if parting.is_none_or(|parting| branch.position < parting) => {
                    let side = bit(start, branch.position);
                    if side == 0 {
                        pending.push(branch.children[1].clone());
                    }
                    branch.children[side].clone()
                }
                // Here `start` leaves the tree: it is before everything in this subtree, or after.
                Node::Branch(_) => {
                    pending.extend(parting.is_some_and(|parting| bit(start, parting) == 0).then_some(node));
                    return Ok(entries);
                }
                Node::Leaves(leaves) => {
                    let first = leaves.pairs().take_while(|(key, _)| *key < start).count();
                    entries.current = Some((leaves.clone(), first..leaves.count()));
                    return Ok(entries);
                }
            };
        }
    }
}

impl Iterator for Entries {
    type Item = Result<Entry, StateError>;

    fn next(&mut self) -> Option<Self::Item> {
        loop {
            if let Some((leaves, indices)) = &mut self.current
                && let Some(index) = indices.next()
            {
                return Some(Ok(leaves.clone().into_entry(index)));
            }
            match self.later.next()? {
                Ok(leaves) => self.current = Some((leaves.clone(), 0..leaves.count())),
                Err(error) => return Some(Err(error)),
            }
        }
    }
}
