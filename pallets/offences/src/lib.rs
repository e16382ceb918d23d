//! slashing validators that sign twice
