//! A deterministic simulator for Runoff's consensus. `docs/simulator.md` is its manual.
//!
//! This is an internal part of the node. Chain builders should not depend on it: any release may change its API.
//!
//! # Guarantees
//! It drives the machines that the node runs, through the same routing and with the same bytes on the wire, from
//! one seeded queue. It holds no rule of the protocol. One [`Scenario`] always gives one sequence of [`Event`]s,
//! and the first broken promise ends the run as a [`Failure`].
//!
//! # What it assumes
//! Computing takes no time. Execution is a stand-in, and so are signatures unless the scenario asks for real ones.
//!
//! ```
//! use runoff_sim::{Fault, Lie, Scenario};
//!
//! let scenario = Scenario { validators: 7, slots: 30, demand_progress: true, ..Scenario::default() };
//! let outcome = scenario.with_liars(2, &[Lie::DoubleVote]).with_fault(5..10, Fault::Crash { node: 0 }).run()?;
//! assert_eq!(outcome.failure, None);
//! assert!(outcome.figures.accepted_blocks > 0);
//! # Ok::<(), runoff_sim::ScenarioError>(())
//! ```

mod archive;
mod checks;
mod disk;
mod event;
mod execution;
mod fuzz;
mod keys;
mod liars;
mod network;
mod outcome;
pub mod paper;
mod parallel;
mod scenario;
mod scheduler;
#[cfg(test)]
mod tests;
mod trace;
mod world;

pub use checks::Failure;
pub use event::Event;
pub use fuzz::FuzzReport;
pub use liars::Lie;
pub use outcome::{Figures, Milestone, Outcome, Times};
pub use scenario::{Cut, Fault, Load, NodeId, Scenario, ScenarioError, Topology};
pub use trace::Trace;
