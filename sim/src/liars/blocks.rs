//! Lies about blocks.

use rand::RngExt;
use runoff_consensus::wire::Message;
use runoff_primitives::{Block, Body, Hash, Slot};

use super::{Liar, Lie, Plot};
use crate::NodeId;
use crate::execution::{child, transaction};

/// What is wrong with a forged block, besides that the liar may have signed others for its slot.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Flaw {
    None,
    Invalid,
    BodyWithheld,
}

impl Liar {
    /// Makes a child of `parent`, in the first slot from `earliest` on in which that is possible.
    pub(super) fn forge(&mut self, plot: &mut Plot<'_>, parent: Hash, earliest: Slot, flaw: Flaw) -> Block {
        let body = vec![transaction(plot.rng.random(), 16)].into();
        self.forge_with(plot, (parent, body), earliest, flaw)
    }

    fn forge_with(&mut self, plot: &mut Plot<'_>, (parent, body): (Hash, Body), earliest: Slot, flaw: Flaw) -> Block {
        let (chain, own) = (plot.chain, self.signer.index());
        let parent = &plot.archive.block(parent).expect("every sealed block is in the archive").block.header;
        let mut slot = earliest.max(parent.slot().next());
        while chain.leader_rank(slot, own).is_none() {
            slot = slot.next();
        }
        let Block { mut header, body } = child(parent, chain.params().claim(slot, own), body);
        header.state_root.0[31] ^= u8::from(flaw == Flaw::Invalid);
        let block = Block { header: chain.seal(header, &*self.signer), body };
        self.forged.insert(plot.archive.add_block(&block, plot.now_ms), flaw != Flaw::BodyWithheld);
        block
    }

    /// The top of a new chain of `length` blocks on `parent`.
    pub(super) fn forge_chain(&mut self, plot: &mut Plot<'_>, parent: Hash, length: usize, flaw: Flaw) -> Hash {
        (0..length).fold(parent, |parent, _| self.forge(plot, parent, Slot(0), flaw).header.hash())
    }

    /// Another block for the same slot and parent, of the same size if it has any transactions.
    fn rival_of(&mut self, plot: &mut Plot<'_>, Block { header, body }: &Block, flaw: Flaw) -> Block {
        let mut transactions = body.to_vec();
        let bytes = transactions.pop().map_or(0, |last| last.encoded().len());
        transactions.push(transaction(plot.rng.random(), bytes));
        self.forge_with(plot, (header.parent_hash, transactions.into()), header.slot(), flaw)
    }

    pub(super) fn filter_block(&mut self, plot: &mut Plot<'_>, to: &[NodeId], block: Block) {
        let is_own = block.header.claim().is_some_and(|claim| claim.author == self.signer.index());
        if !(is_own && self.proposed.insert(block.header.hash())) {
            if !self.tells(Lie::WithholdBodies) {
                plot.send(to, &Message::Block(block));
            }
            return;
        }
        let flaw = if self.tells(Lie::InvalidBlocks) { Flaw::Invalid } else { Flaw::None };
        let mut shown = vec![(to.to_vec(), block.clone())];
        if self.tells(Lie::DoubleBlock) {
            let (first, second) = to.iter().partition(|node| plot.halves[0].contains(node));
            shown = vec![(second, self.rival_of(plot, &block, flaw)), (first, block)];
        } else if flaw == Flaw::Invalid {
            shown[0].1 = self.rival_of(plot, &block, flaw);
        }
        for (mut to, block) in shown {
            if self.tells(Lie::WithholdBodies) {
                plot.send(&to, &Message::Headers(vec![block.header.clone()]));
                to = plot.one_of(&to);
            }
            plot.send(&to, &Message::Block(block));
        }
    }
}
