//! One proof of offence for each validator.

use runoff_primitives::{Hash, Header};

use crate::checked::VoteRef;
use crate::machines::voter;
use crate::tree::BlockTree;
use crate::{BitSet, Envelope, Notice, Offence, Outbox, RecordWrite, StoreRequest};

#[derive(Debug, Default)]
pub(super) struct Offences {
    offenders: BitSet,
    double_voters: BitSet,
}

impl Offences {
    /// Takes a proof that is durable already, and says whether it is the first against its offender.
    pub(super) fn restore(&mut self, offence: Offence, out: &mut Outbox) -> bool {
        let Some(offender) = offence.offender() else { return false };
        if matches!(offence, Offence::DoubleVote { .. }) && self.double_voters.insert(offender.get()) {
            out.send(voter::Input::DoubleVoterFound(offender));
        }
        let first = self.offenders.insert(offender.get());
        if first {
            out.notice(Notice::Offence(Box::new(offence)));
        }
        first
    }

    pub(super) fn report(&mut self, offence: Offence, out: &mut Outbox) {
        if let Some(offender) = offence.offender().filter(|_| self.restore(offence.clone(), out)) {
            let mut write = RecordWrite::default();
            write.offence(offender, &offence);
            out.send(Envelope::Store(StoreRequest::WriteRecord { write, then: None }));
        }
    }

    /// Reports two votes whose opening votes differ or, given a `tree`, whose blocks conflict in it.
    pub(super) fn double_vote(&mut self, a: &VoteRef, b: &VoteRef, tree: Option<&BlockTree>, out: &mut Outbox) {
        if !self.double_voters.contains(a.voter.get()) {
            let branches = tree.map(|tree| branches(tree, [a.block, b.block])).unwrap_or_default();
            let votes = Box::new([a.sent.vote.clone(), b.sent.vote.clone()]);
            self.report(Offence::DoubleVote { votes, branches }, out);
        }
    }
}

/// The headers from each block down to the height of the lower one.
fn branches(tree: &BlockTree, blocks: [Hash; 2]) -> [Vec<Header>; 2] {
    let foot = tree.height(blocks[0]).min(tree.height(blocks[1]));
    blocks.map(|block| {
        tree.ancestry(block).take_while(|header| Some(header.height()) >= foot).map(|h| h.header.clone()).collect()
    })
}
