//! Runoff pallet: the native token.
