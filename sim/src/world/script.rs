//! What a script can do to a run, besides letting time pass.

use runoff_consensus::Transmit;
use runoff_consensus::wire::Message;
use runoff_primitives::{Block, Hash, Slot};

use super::World;
use crate::execution::{child, transaction};
use crate::network::Parcel;
use crate::{Failure, NodeId};

impl World<'_> {
    /// A valid child of `parent`, by the first leader of `slot`. No node knows of it yet.
    pub(crate) fn seal_block(&mut self, parent: Hash, slot: Slot) -> Block {
        let leader = self.chain.committee().in_turn(slot.0);
        let parent = &self.archive.block(parent).expect("a script builds on its own blocks").block.header;
        let body = vec![transaction(slot.0, 16)].into();
        let Block { header, body } = child(parent, self.chain.params().claim(slot, leader), body);
        let block = Block { header: self.chain.seal(header, &*self.signers[leader.get()]), body };
        self.archive.add_block(&block, self.now_ms);
        block
    }

    /// Hands a validator `message` at once, whatever the faults, as if the next validator had sent it.
    pub(crate) fn inject(&mut self, to: NodeId, message: &Message) -> Result<(), Failure> {
        let packet = self.pack((to + 1) % self.scenario.validators, &Transmit::new(Vec::new(), message));
        self.receive(Parcel { packet, to, life: self.nodes[to].life })
    }
}
