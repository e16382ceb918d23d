//! Turns a Runoff runtime into a command-line node.
