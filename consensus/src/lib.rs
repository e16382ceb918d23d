//! Validated Strong Consensus as pure state machines. `docs/protocol.md` has the rules.
//!
//! This is an internal part of the node. Chain builders should not depend on it: any release may change its API.
//!
//! # Guarantees
//! While at most f = ⌊(N−1)/3⌋ validators lie, no two honest nodes accept conflicting blocks, whatever the delays
//! and clocks, and with any finite delays blocks go on being accepted. A vote or block leaves only once it is
//! durable, and what peers can make a node hold is bounded.
//!
//! # What it assumes
//! Nothing here touches a socket, a disk, a thread or a clock. A host passes peers' bytes through a [`Checker`],
//! delivers each [`Envelope`] to its [`Machine`] in causal order, and carries out what is addressed to the
//! network, the executor and the store. The same inputs always give the same outputs.
//!
//! ```
//! use runoff_consensus::judge::{Case, CaseVote};
//! use runoff_primitives::Round;
//!
//! // A lone validator votes for A, then certifies it.
//! let vote = |id: &str, round, links: &[&str], certifies: &str| CaseVote {
//!     id: id.into(),
//!     round: Round(round),
//!     block: "A".into(),
//!     links: links.iter().map(|link| link.to_string()).collect(),
//!     certifies: Some(certifies.into()),
//!     ..CaseVote::default()
//! };
//! let votes = vec![vote("first", 1, &[], "G"), vote("second", 2, &["first"], "A")];
//! let case = Case { validators: 1, blocks: [("A".into(), "G".into())].into(), votes, ..Case::default() };
//! assert_eq!(case.judge()?.accepted, "A");
//! # Ok::<(), runoff_consensus::judge::CaseError>(())
//! ```

mod bits;
mod budget;
mod chain;
mod checked;
mod checker;
pub mod crypto;
mod host;
pub mod judge;
mod machines;
mod offence;
mod params;
mod proof;
mod record;
mod retry;
mod routing;
mod rules;
mod slots;
#[cfg(test)]
mod tests;
mod tree;
pub mod watch;
pub mod wire;

pub use bits::BitSet;
pub use budget::Usage;
pub use chain::Chain;
pub use checker::{Checker, Rejection};
pub use host::{
    ChainLog, ExecutorRequest, Halt, Lane, LogQuery, Notice, Now, Record, RecordWrite, Recovered, Report, StoreRequest,
    Transmit,
};
pub use machines::acceptance::AcceptanceEngine;
pub use machines::blocks::BlockPool;
pub use machines::coin::CommonCoin;
pub use machines::compliance::ComplianceValidator;
pub use machines::leader::LeaderScheduler;
pub use machines::peers::PeerManager;
pub use machines::voter::Voter;
pub use machines::votes::VoteGraph;
pub use offence::{Offence, OffenceError};
pub use params::{Committee, MAX_VALIDATORS, Params, Spread};
pub use proof::{FinalityProof, ProofError};
pub use record::RecordError;
pub use routing::{
    AcceptanceEngineInput, BlockPoolInput, CommonCoinInput, ComplianceValidatorInput, Envelope, LeaderSchedulerInput,
    Machine, MachineId, Machines, Outbox, PeerManagerInput, VoteGraphInput, VoterInput,
};
pub use rules::Violation;
