//! Putting a state together from pieces that strangers send.

use std::collections::BTreeMap;

use runoff_primitives::Hash;

use crate::State;
use crate::node::{Node, empty_hash};
use crate::piece::{Opened, Piece};
use crate::update::paginate;

/// A piece that is still missing.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Want {
    /// Where [`State::piece`] finds it.
    pub path: Vec<bool>,
    /// The hash that it must have.
    pub hash: Hash,
    /// About how much of the state lies in and below it, out of [`Want::WHOLE`].
    pub share: u32,
}

impl Want {
    /// The share of the whole state.
    pub const WHOLE: u32 = u32::MAX;
}

/// The piece is not the one that was asked for.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
#[error("the piece does not have the hash {0}, which the state root commits to")]
pub struct WrongPiece(pub Hash);

/// The pieces so far, by hash. So those of one state also serve a later one, wherever the two are equal.
#[derive(Default)]
pub struct Assembly {
    known: BTreeMap<Hash, Opened>,
}

impl Assembly {
    /// Takes back a piece that was kept from earlier. False if it is malformed.
    pub fn restore(&mut self, piece: &Piece) -> bool {
        piece.open().map(|opened| self.known.insert(opened.hash(), opened)).is_some()
    }

    /// What the state with this `root` still lacks, as far as the pieces so far show.
    pub fn missing(&self, root: Hash) -> Vec<Want> {
        if root == empty_hash() {
            return Vec::new();
        }
        self.missing_from(Want { path: Vec::new(), hash: root, share: Want::WHOLE })
    }

    /// Checks and takes the answer to `want`, and returns what is missing below it.
    pub fn add(&mut self, want: &Want, piece: &Piece) -> Result<Vec<Want>, WrongPiece> {
        let opened = piece.open().filter(|opened| opened.hash() == want.hash).ok_or(WrongPiece(want.hash))?;
        self.known.insert(want.hash, opened);
        Ok(self.missing_from(want.clone()))
    }

    fn missing_from(&self, top: Want) -> Vec<Want> {
        let (mut pending, mut missing) = (vec![top], Vec::new());
        while let Some(want) = pending.pop() {
            match self.known.get(&want.hash) {
                None => missing.push(want),
                Some(Opened::Subtree(_)) => {}
                Some(Opened::Branch(fork)) => {
                    let [left, right] = fork.children.map(|(_, weight)| u64::from(weight));
                    let left_share = (u64::from(want.share) * left / (left + right).max(1)) as u32;
                    for (turn, share) in [(false, left_share), (true, want.share - left_share)] {
                        let path = [&want.path[..], &[turn]].concat();
                        pending.push(Want { path, hash: fork.children[usize::from(turn)].0, share });
                    }
                }
            }
        }
        missing
    }

    /// The state with this `root`, in memory and tied to no store. None while a piece is missing.
    pub fn finish(&self, root: Hash) -> Option<State> {
        let root = if root == empty_hash() { None } else { Some(self.subtree(root)?) };
        Some(State::to_be_saved(root))
    }

    fn subtree(&self, hash: Hash) -> Option<Node> {
        Some(match self.known.get(&hash)? {
            Opened::Subtree(node) => paginate(node.clone()),
            Opened::Branch(fork) => {
                Node::branch(fork.position, [self.subtree(fork.children[0].0)?, self.subtree(fork.children[1].0)?])
            }
        })
    }
}

#[cfg(test)]
mod tests {
    use parity_scale_codec::{Decode, Encode};
    use runoff_primitives::sha256;

    use super::*;

    fn accounts(count: u32) -> State {
        let account = |n: u32| (sha256(&[&n.encode()]).encode(), Some([n; 20].encode()));
        // A value that is larger than any piece of several keys.
        State::from_changes((0..count).map(account).chain([(vec![7], Some(vec![1; 2 << 20]))]).collect()).unwrap()
    }

    /// Returns how many pieces it took.
    fn fetch(assembly: &mut Assembly, source: &State) -> usize {
        let (mut wants, mut pieces) = (assembly.missing(source.root()), 0);
        while let Some(want) = wants.pop() {
            assert!(assembly.finish(source.root()).is_none());
            let below = assembly.add(&want, &source.piece(&want.path).unwrap().unwrap()).unwrap();
            assert!(below.iter().map(|want| u64::from(want.share)).sum::<u64>() <= want.share.into());
            wants.extend(below);
            pieces += 1;
        }
        pieces
    }

    #[test]
    fn pieces_add_up_to_the_state_and_serve_a_later_one() {
        let (first, mut assembly) = (accounts(30_000), Assembly::default());
        let at_first = fetch(&mut assembly, &first);
        let copy = assembly.finish(first.root()).unwrap();
        assert_eq!((copy.root(), copy.keys(&[], None, usize::MAX).unwrap().len()), (first.root(), 30_001));

        let change = [(vec![200], Some(vec![1]))].into();
        let second = first.apply(&change).unwrap();
        assert_eq!(copy.apply(&change).unwrap().root(), second.root());
        assert!(at_first > 20 && fetch(&mut assembly, &second) < 8);
    }

    #[test]
    fn an_altered_or_misplaced_piece_is_refused() {
        let (state, mut assembly) = (accounts(10_000), Assembly::default());
        let mut wants = assembly.missing(state.root());
        while let Some(want) = wants.pop() {
            let piece = state.piece(&want.path).unwrap().unwrap();
            let mut bytes = piece.encode();
            // In a branch, this is a child's hash; among entries, a key.
            bytes[6] ^= 1;
            let others =
                [Piece::decode(&mut &bytes[..]).ok(), state.piece(&[&want.path[..], &[true]].concat()).unwrap()];
            for other in others.iter().flatten() {
                assert_eq!(assembly.add(&want, other), Err(WrongPiece(want.hash)));
            }
            wants.extend(assembly.add(&want, &piece).unwrap());
        }
        assert_eq!(state.piece(&[true; 500]), Ok(None));
    }
}
