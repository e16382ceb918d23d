//! States kept for good, as pieces stored by hash. States that are partly equal share those parts.

use std::sync::Arc;

use runoff_primitives::Hash;

use crate::node::{Node, empty_hash};
use crate::page::Page;
use crate::piece::{Opened, Piece};
use crate::{State, StateError};

/// Where archived pieces are read back from. What it returns is checked against the hash.
pub trait PieceSource: Send + Sync {
    /// The piece that was archived under `hash`.
    fn piece(&self, hash: Hash) -> Result<Piece, Box<dyn std::error::Error + Send + Sync>>;
}

/// Where pieces are archived. A piece must become durable together with all that are added after it.
pub trait PieceSink {
    /// Why it failed.
    type Error;

    /// Whether the piece `hash` was added before.
    fn contains(&mut self, hash: Hash) -> Result<bool, Self::Error>;
    /// Adds a piece, or fails with the reason why the state could not be read.
    fn add(&mut self, hash: Hash, piece: Result<Piece, StateError>) -> Result<(), Self::Error>;
}

impl State {
    /// Adds the pieces of this state that `sink` lacks: one for each dozen keys or so, and for each branch above.
    pub fn archive<S: PieceSink>(&self, sink: &mut S) -> Result<(), S::Error> {
        let mut pending = Vec::from_iter(self.root.clone());
        while let Some(node) = pending.pop() {
            if sink.contains(node.hash())? {
                continue;
            }
            match &node {
                Node::Branch(branch) => {
                    sink.add(branch.hash, Ok(Piece::branch(branch.position, &branch.children)))?;
                    pending.extend(branch.children.clone());
                }
                Node::Leaves(leaves) => sink.add(leaves.hash(), Piece::entries(&node))?,
                Node::Page(page) => match page.content() {
                    Ok(content) => pending.push(content),
                    Err(error) => sink.add(page.hash, Err(error))?,
                },
            }
        }
        Ok(())
    }

    /// The archived state with this `root`. It keeps nothing in memory, so each read goes to `source`. It cannot be saved.
    pub fn archived(source: Arc<dyn PieceSource>, root: Hash) -> Self {
        Self { root: (root != empty_hash()).then(|| Page::archived(root, 0, source)), ..State::empty() }
    }
}

/// The node `hash`, with any children left unread.
pub(crate) fn read(source: &Arc<dyn PieceSource>, hash: Hash) -> Result<Node, StateError> {
    let failed = |cause: String| StateError::Archive { hash, cause };
    let piece = source.piece(hash).map_err(|error| failed(error.to_string()))?;
    match piece.open().filter(|opened| opened.hash() == hash).ok_or_else(|| failed("it is damaged".into()))? {
        Opened::Subtree(node) => Ok(node),
        Opened::Branch(fork) => {
            let children = fork.children.map(|(hash, weight)| Page::archived(hash, weight, source.clone()));
            Ok(Node::branch(fork.position, children))
        }
    }
}
