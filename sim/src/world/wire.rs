//! A message's way from one node's machines, past the liars and the network, to another's.

use std::rc::Rc;

use runoff_consensus::Transmit;
use runoff_consensus::wire::{Message, SentVote};

use super::{Step, World};
use crate::liars::{Liar, Plot};
use crate::network::{Packet, Parcel, node_id, peer_id};
use crate::scheduler::TURN_MS;
use crate::{Event, Failure, Fault, Lie, NodeId};

impl World<'_> {
    /// Takes what the machines of `from` want sent.
    pub(super) fn transmit(&mut self, from: NodeId, transmit: Transmit) -> Result<(), Failure> {
        if self.honest.contains(from) {
            return self.send(from, transmit);
        }
        let Ok(message) = Message::from_bytes(&transmit.bytes) else { return Ok(()) };
        let to = Vec::from_iter(transmit.peers.iter().map(node_id));
        self.lie(from, |liar, plot| liar.filter(plot, &to, message))
    }

    /// Lets the liar at `node` act, and sends what comes of it.
    fn lie(&mut self, node: NodeId, act: impl FnOnce(&mut Liar, &mut Plot<'_>)) -> Result<(), Failure> {
        let liar = self.nodes[node].validator.and_then(|validator| self.liars.get_mut(&validator));
        let Some(liar) = liar.filter(|liar| !liar.tells(Lie::Silent)) else { return Ok(()) };
        let mut plot = Plot {
            chain: &self.chain,
            archive: &mut self.archive,
            rng: &mut self.rng,
            now_ms: self.now_ms,
            accepted: self.checks.accepted,
            halves: &self.halves,
            sends: Vec::new(),
        };
        act(liar, &mut plot);
        plot.sends.into_iter().try_for_each(|transmit| self.send(node, transmit))
    }

    pub(super) fn pack(&mut self, from: NodeId, Transmit { lane, bytes, .. }: &Transmit) -> Rc<Packet> {
        let checked = self.checker.check(peer_id(from), bytes);
        Rc::new(Packet { from, lane: *lane, bytes: bytes.len(), message: Message::from_bytes(bytes).ok(), checked })
    }

    fn send(&mut self, from: NodeId, transmit: Transmit) -> Result<(), Failure> {
        let mut to = Vec::from_iter(transmit.peers.iter().map(node_id));
        to.retain(|to| self.network.link(from, *to).connected_to.is_some());
        if to.is_empty() {
            return Ok(());
        }
        let packet = self.pack(from, &transmit);
        self.emit(Event::Sent { from, to: &to, bytes: packet.bytes, message: packet.message.as_ref() });
        for to in to {
            let Some(life) = self.network.link(from, to).connected_to else { continue };
            let arrivals = self.network.arrivals(self.now_ms, (&packet, to), &self.faults, &mut self.rng);
            for at_ms in arrivals.into_iter().flatten() {
                self.schedule(at_ms, Step::Arrive(Parcel { packet: packet.clone(), to, life }));
            }
        }
        self.inspect(&packet)
    }

    /// Checks what an honest node sent, and shows new votes to the archive and the liars.
    fn inspect(&mut self, packet: &Packet) -> Result<(), Failure> {
        let (node, honest) = (packet.from, self.honest.contains(packet.from));
        if let Err(rejection) = &packet.checked {
            return if honest {
                Err(Failure::HonestMessageRejected { node, rejection: rejection.clone() })
            } else {
                Ok(())
            };
        }
        let disk = &self.nodes[node].disk;
        match &packet.message {
            Some(Message::Votes { votes, .. }) => votes.iter().try_for_each(|vote| self.inspect_vote(node, vote)),
            Some(Message::Block(block)) if honest => self.checks.header(node, &block.header, disk),
            Some(Message::Headers(headers)) if honest => {
                headers.iter().try_for_each(|header| self.checks.header(node, header, disk))
            }
            _ => Ok(()),
        }
    }

    fn inspect_vote(&mut self, sender: NodeId, sent: &SentVote) -> Result<(), Failure> {
        let own = self.nodes[sender].validator == Some(sent.vote.ballot.voter);
        if !(own && self.archive.add_vote(sent) && self.honest.contains(sender)) {
            return Ok(());
        }
        self.meter.count_vote(sent);
        self.checks.own_vote(sent, &self.nodes[sender].disk, &self.archive)?;
        let listeners = self.scenario.liars.keys().filter(|_| sent.vote.ballot.opening().is_some());
        listeners.into_iter().try_for_each(|node| self.lie(node.get(), |liar, plot| liar.overhear(plot, sent)))
    }

    pub(super) fn arrive(&mut self, parcel: Parcel) -> Result<(), Failure> {
        let hostile = self.faults.contains(&Fault::HostileScheduler);
        let parcel = if hostile { self.scheduler.intercept(parcel, self.now_ms) } else { Some(parcel) };
        parcel.map_or(Ok(()), |parcel| self.receive(parcel))
    }

    pub(super) fn scheduler_turn(&mut self) -> Result<(), Failure> {
        let released = if self.faults.contains(&Fault::HostileScheduler) {
            self.schedule(self.now_ms + TURN_MS, Step::SchedulerTurn);
            let down = (0..self.nodes.len()).filter(|node| self.is_down(*node)).collect();
            self.scheduler.release(self.now_ms, &self.archive, &down)
        } else {
            self.scheduler.release_all()
        };
        released.into_iter().try_for_each(|parcel| self.receive(parcel))
    }

    pub(super) fn receive(&mut self, Parcel { packet, to, life }: Parcel) -> Result<(), Failure> {
        let Packet { from, bytes, ref message, ref checked, .. } = *packet;
        if life != self.nodes[to].life || self.network.link(to, from).connected_to.is_none() {
            return Ok(());
        }
        self.emit(Event::Received { from, to, bytes, message: message.as_ref(), rejection: checked.as_ref().err() });
        if let Some(Message::Request(request)) = message {
            self.lie(to, |liar, plot| liar.answer(plot, from, request))?;
        }
        match checked {
            Ok(envelope) if self.nodes[to].process.is_some() => self.step(to, Some(envelope.clone())),
            _ => Ok(()),
        }
    }
}
