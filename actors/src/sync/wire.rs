//! The messages of the sync channel: a version byte, then SCALE.

use parity_scale_codec::{Decode, DecodeAll, Encode};
use runoff_network::{Channel, Network};
use runoff_primitives::{Hash, Height, PeerId};
use runoff_state::Piece;
use runoff_storage::Anchor;

const VERSION: u8 = 1;

#[derive(Clone, Debug, PartialEq, Eq, Encode, Decode)]
pub(crate) enum Message {
    #[codec(index = 0)]
    Request(Request),
    #[codec(index = 1)]
    Response(Response),
}

/// Each is answered by the [`Response`] of the same name.
#[derive(Clone, Debug, PartialEq, Eq, Encode, Decode)]
pub(crate) enum Request {
    /// Which blocks do you have?
    #[codec(index = 0)]
    Span,
    /// Hold a recent state, and say which it is.
    #[codec(index = 1)]
    Offer,
    /// Hold the state of this block.
    #[codec(index = 2)]
    Hold(Hash),
    /// Send a piece of that state.
    #[codec(index = 3)]
    Piece { id: u64, block: Hash, path: Vec<bool> },
}

#[derive(Clone, Debug, PartialEq, Eq, Encode, Decode)]
pub(crate) enum Response {
    #[codec(index = 0)]
    Span(Span),
    #[codec(index = 1)]
    Offer(Option<Box<Anchor>>),
    #[codec(index = 2)]
    Hold { block: Hash, is_held: bool },
    #[codec(index = 3)]
    Piece { id: u64, piece: Option<Piece> },
}

/// Tells the answers that are costly to decode from the rest, by their first bytes.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Kind {
    Offer,
    Piece,
    Other,
}

impl Kind {
    /// The numbers are the indices of [`Message`] and [`Response`].
    pub(crate) fn of(bytes: &[u8]) -> Self {
        match bytes {
            [VERSION, 1, 1, ..] => Self::Offer,
            [VERSION, 1, 3, ..] => Self::Piece,
            _ => Self::Other,
        }
    }
}

/// The accepted blocks that a node says it has.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Encode, Decode)]
pub(crate) struct Span {
    pub(crate) oldest: Height,
    pub(crate) newest: Height,
}

impl Span {
    /// If some peers are beyond `height` and all of those have pruned the block after it: the oldest that any has.
    pub(crate) fn gap_after(height: Height, spans: impl Iterator<Item = Self>) -> Option<Height> {
        let oldest = spans.filter(|span| span.newest > height).map(|span| span.oldest).min();
        oldest.filter(|oldest| *oldest > height.next())
    }
}

impl Message {
    pub(crate) fn from_bytes(bytes: &[u8]) -> Result<Self, String> {
        match bytes.split_first() {
            Some((&VERSION, mut rest)) => Self::decode_all(&mut rest).map_err(|_| "it cannot be decoded".into()),
            _ => Err(format!("it is not of version {VERSION}")),
        }
    }

    /// False if it was dropped.
    pub(crate) fn send(&self, network: &Network, peer: PeerId) -> bool {
        network.send(peer, Channel::Sync, (VERSION, self).encode().into())
    }
}

impl Request {
    pub(crate) fn send(self, network: &Network, peer: PeerId) {
        Message::Request(self).send(network, peer);
    }
}
