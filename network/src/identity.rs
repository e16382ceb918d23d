//! Node keys.

use std::fmt;

use libp2p::identity::{self, ed25519};
use runoff_primitives::PeerId;

/// The ed25519 secret that a node authenticates its links with.
#[derive(Clone)]
pub struct NodeKey(ed25519::Keypair);

impl NodeKey {
    /// The key with this secret `seed`.
    pub fn from_seed(seed: [u8; 32]) -> Self {
        Self(ed25519::SecretKey::try_from_bytes(seed).expect("any 32 bytes are a seed").into())
    }

    /// The name that peers know this node by.
    pub fn peer_id(&self) -> PeerId {
        PeerId(self.0.public().to_bytes())
    }

    pub(crate) fn sign(&self, message: &[u8]) -> Option<[u8; 64]> {
        self.0.sign(message).try_into().ok()
    }

    pub(crate) fn keypair(&self) -> identity::Keypair {
        self.0.clone().into()
    }
}

impl fmt::Debug for NodeKey {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "NodeKey({})", self.peer_id())
    }
}

/// The ed25519 key inside a libp2p peer id, if it holds one.
pub(crate) fn from_libp2p(peer: &libp2p::PeerId) -> Option<PeerId> {
    let key = identity::PublicKey::try_decode_protobuf(peer.as_ref().digest()).ok()?;
    (key.to_peer_id() == *peer).then_some(PeerId(key.try_into_ed25519().ok()?.to_bytes()))
}

/// Nobody can prove a key that is not on the curve, so that gives `None`.
pub(crate) fn public_key(peer: PeerId) -> Option<identity::PublicKey> {
    ed25519::PublicKey::try_from_bytes(&peer.0).ok().map(Into::into)
}
