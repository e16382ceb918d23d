//! A Runoff node as a tree of Actix actors.
