//! The JSON-RPC server of a Runoff node.
