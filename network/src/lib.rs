//! Authenticated, encrypted links between Runoff nodes.
