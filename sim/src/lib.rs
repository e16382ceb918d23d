//! A deterministic simulator for Runoff's consensus.
