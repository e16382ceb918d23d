//! Reading, checking and writing Runoff chain specs.
