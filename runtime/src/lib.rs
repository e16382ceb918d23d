//! The pallet framework of Runoff.
