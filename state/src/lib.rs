//! The Merkle key-value state of a Runoff chain.
