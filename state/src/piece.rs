//! Pieces: parts of a state that can each be checked alone, given the hash that the piece above names.

use parity_scale_codec::{Decode, Encode};
use runoff_primitives::Hash;

use crate::bits::Position;
use crate::node::{Node, branch_hash};
use crate::{State, StateError, page};

/// The most memory that the keys of one piece for a peer take: about 2,400 accounts, or 390 kB encoded.
const MAX_PIECE_WEIGHT: u32 = 1 << 19;

/// One subtree of a state: either all of its keys and values, or the branch at its top.
#[derive(Clone, Debug, PartialEq, Eq, Encode, Decode)]
pub struct Piece(pub(crate) Content);

#[derive(Clone, Debug, PartialEq, Eq, Encode, Decode)]
pub(crate) enum Content {
    #[codec(index = 0)]
    Branch(Fork),
    /// Encoded as a page is.
    #[codec(index = 1)]
    Entries(Vec<u8>),
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Encode, Decode)]
pub(crate) struct Fork {
    pub(crate) position: Position,
    /// Each child's hash and weight. No hash covers the weights, so they serve only for estimates.
    pub(crate) children: [(Hash, u32); 2],
}

/// A piece that has been decoded and hashed.
pub(crate) enum Opened {
    Branch(Fork),
    Subtree(Node),
}

impl Opened {
    pub(crate) fn hash(&self) -> Hash {
        match self {
            Self::Branch(fork) => branch_hash(fork.position, fork.children.map(|(hash, _)| hash)),
            Self::Subtree(node) => node.hash(),
        }
    }
}

impl Piece {
    pub(crate) fn branch(position: Position, children: &[Node; 2]) -> Self {
        let children = children.each_ref().map(|child| (child.hash(), child.weight()));
        Self(Content::Branch(Fork { position, children }))
    }

    pub(crate) fn entries(node: &Node) -> Result<Self, StateError> {
        page::encode(node).map(|bytes| Self(Content::Entries(bytes)))
    }

    pub(crate) fn open(&self) -> Option<Opened> {
        match &self.0 {
            Content::Branch(fork) => Some(Opened::Branch(*fork)),
            Content::Entries(bytes) => page::decode(bytes).map(Opened::Subtree),
        }
    }

    /// The hash of the subtree, unless the piece is malformed.
    pub fn hash(&self) -> Option<Hash> {
        self.open().map(|opened| opened.hash())
    }

    /// The hashes of the pieces directly below this one.
    pub fn children(&self) -> Option<[Hash; 2]> {
        if let Content::Branch(fork) = &self.0 { Some(fork.children.map(|(hash, _)| hash)) } else { None }
    }
}

impl State {
    /// The piece at the end of `path`, which turns right from the root at each `true`. None if the tree ends sooner.
    pub fn piece(&self, path: &[bool]) -> Result<Option<Piece>, StateError> {
        let (Some(mut node), mut turns) = (self.root.clone(), path.iter()) else { return Ok(None) };
        loop {
            node = match &node {
                Node::Page(page) => page.content()?,
                Node::Leaves(_) => return turns.next().is_none().then(|| Piece::entries(&node)).transpose(),
                Node::Branch(branch) => match turns.next() {
                    Some(turn) => branch.children[usize::from(*turn)].clone(),
                    None if branch.weight <= MAX_PIECE_WEIGHT => return Piece::entries(&node).map(Some),
                    None => return Ok(Some(Piece::branch(branch.position, &branch.children))),
                },
            };
        }
    }
}
