//! Reading entries in key order.

use crate::StateError;
use crate::bits::{bit, first_difference};
use crate::node::{Entry, Node};

/// The entries of a state from some key on, in key order. It ends after an error.
pub struct Entries {
    /// Subtrees still to be read, the next one last.
    pending: Vec<Node>,
}

impl Entries {
    pub(crate) fn all(root: &Node) -> Self {
        Self { pending: vec![root.clone()] }
    }

    pub(crate) fn starting_at(root: Option<&Node>, start: &[u8]) -> Result<Self, StateError> {
        let mut pending = Vec::new();
        let Some(mut node) = root.cloned() else { return Ok(Self { pending }) };
        let parting = first_difference(start, node.nearest(start)?.key());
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
                _ => break,
            };
        }
        // Here `start` leaves the tree: it is before everything in this subtree, or after.
        if parting.is_none_or(|parting| bit(start, parting) == 0) {
            pending.push(node);
        }
        Ok(Self { pending })
    }
}

impl Iterator for Entries {
    type Item = Result<Entry, StateError>;

    fn next(&mut self) -> Option<Self::Item> {
        loop {
            match self.pending.pop()? {
                Node::Leaf(entry) => return Some(Ok(entry)),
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
