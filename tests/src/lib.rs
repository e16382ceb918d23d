//! Whole Runoff nodes, as processes, used from outside.
