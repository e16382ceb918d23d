//! Whole Runoff nodes, as processes, used from outside. Each file holds the tests of one topic.

mod agreement;
mod bad_commands;
mod bad_peers;
mod bad_transactions;
mod ceremonies;
mod clients;
mod commands;
mod crashes;
mod failure_list;
mod formats;
mod harness;
mod history;
mod joining;
mod keys;
mod monitoring;
mod operators;
mod pallet_rules;
mod restarts;
mod specs;
mod upgrades;
