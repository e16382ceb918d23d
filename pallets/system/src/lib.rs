//! Runoff pallet: accounts, nonces, events and block hashes.
