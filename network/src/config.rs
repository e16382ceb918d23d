//! What a node tells the network before it starts.

use std::net::SocketAddr;

use runoff_primitives::Hash;

use crate::{BootNode, Joining, NodeKey};

/// A kind of traffic. Each has its own stream, queue and limits, so bulk never waits in front of a vote.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub enum Channel {
    /// Small and urgent: votes, coin shares, greetings.
    Votes,
    /// Blocks, and answers to requests for them.
    Blocks,
    /// Batches of pending transactions.
    Transactions,
    /// Snapshots of the state, and how much history a node keeps.
    Sync,
}

impl Channel {
    /// Every channel.
    pub const ALL: [Self; 4] = [Self::Votes, Self::Blocks, Self::Transactions, Self::Sync];

    /// The channel's name in protocol names and logs.
    pub const fn name(self) -> &'static str {
        match self {
            Self::Votes => "votes",
            Self::Blocks => "blocks",
            Self::Transactions => "transactions",
            Self::Sync => "sync",
        }
    }
}

/// One channel's limits, for each peer. A queue always has room for one message of the largest size.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct ChannelLimits {
    /// A peer that sends a longer message is disconnected. Every node of a chain needs the same value.
    pub max_message_bytes: u32,
    /// How much may wait to be written. What does not fit is dropped and counted.
    pub outgoing_bytes: u32,
    /// How much may be read and still hold its [`Permit`](crate::Permit). Beyond that, reading pauses.
    pub incoming_bytes: u32,
}

impl ChannelLimits {
    /// Room for four of the largest messages going out and two coming in.
    pub const fn for_messages_of(max_message_bytes: u32) -> Self {
        Self {
            max_message_bytes,
            outgoing_bytes: max_message_bytes.saturating_mul(4),
            incoming_bytes: max_message_bytes.saturating_mul(2),
        }
    }
}

/// Everything that peers can make the network hold.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Limits {
    /// For [`Channel::Votes`].
    pub votes: ChannelLimits,
    /// For [`Channel::Blocks`].
    pub blocks: ChannelLimits,
    /// For [`Channel::Transactions`].
    pub transactions: ChannelLimits,
    /// For [`Channel::Sync`].
    pub sync: ChannelLimits,
    /// How many guests that dialled this node may be linked. A guest is any peer but a boot node, a reserved node
    /// or, if this node is a validator's, another validator's.
    pub in_peers: usize,
    /// How many guests that this node dialled may be linked.
    pub out_peers: usize,
}

impl Default for Limits {
    fn default() -> Self {
        Self {
            votes: ChannelLimits::for_messages_of(1 << 20),
            blocks: ChannelLimits::for_messages_of(8 << 20),
            transactions: ChannelLimits::for_messages_of(1 << 20),
            sync: ChannelLimits { max_message_bytes: 18 << 20, outgoing_bytes: 18 << 20, incoming_bytes: 18 << 20 },
            in_peers: 32,
            out_peers: 8,
        }
    }
}

impl Limits {
    /// The limits of `channel`.
    pub const fn of(&self, channel: Channel) -> ChannelLimits {
        match channel {
            Channel::Votes => self.votes,
            Channel::Blocks => self.blocks,
            Channel::Transactions => self.transactions,
            Channel::Sync => self.sync,
        }
    }
}

/// The settings of one node's network.
#[derive(Clone, Debug)]
pub struct Config {
    /// The key that names this node.
    pub key: NodeKey,
    /// The chain. Peers with another genesis hash are dropped.
    pub genesis_hash: Hash,
    /// Where to accept connections. Port 0 takes a free one.
    pub listen: SocketAddr,
    /// The peers to keep dialling. An entry for this node itself is skipped.
    pub boot_nodes: Vec<BootNode>,
    /// How else it finds peers.
    pub joining: Joining,
    /// What peers can make this node hold.
    pub limits: Limits,
}
