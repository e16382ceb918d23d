//! Requests, their parameters, and the headers that the guard reads.
#![no_main]

use runoff_rpc::fuzzing::{headers, request};

runoff_fuzz::target!(request, headers);
