//! What a Runoff node keeps on disk.
