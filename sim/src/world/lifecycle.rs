//! Nodes that start and crash, links that come and go, and the faults that cause it.

use std::collections::VecDeque;

use rand::RngExt;
use runoff_consensus::{Envelope, MachineId, Machines};

use super::{Process, Step, Work, World};
use crate::disk::Disk;
use crate::execution::Executor;
use crate::network::peer_id;
use crate::{Cut, Event, Failure, Fault, Lie, NodeId, Topology};

impl World<'_> {
    pub(super) fn is_down(&self, node: NodeId) -> bool {
        self.faults.contains(&Fault::Crash { node }) || self.faults.contains(&Fault::Wipe { node })
    }

    pub(super) fn start(&mut self, node: NodeId) -> Result<(), Failure> {
        let validator = self.nodes[node].validator;
        if validator.and_then(|own| self.liars.get(&own)).is_some_and(|liar| liar.tells(Lie::Silent)) {
            return Ok(());
        }
        let recovered = self.nodes[node].disk.recover();
        let executor = Executor::new(recovered.accepted.as_ref().map_or(self.chain.genesis(), |proof| &proof.header));
        let signer = validator.map(|own| self.signers[own.get()].clone());
        let machines = Machines::recover(&self.chain, peer_id(node), signer, recovered, &mut self.outbox)
            .map_err(|error| Failure::Contract { node, what: error.to_string() })?;
        self.nodes[node].process = Some(Box::new(Process {
            usage: machines.usage(),
            machines,
            mailboxes: VecDeque::new(),
            executor,
            requests: VecDeque::new(),
            executor_busy_until_ms: 0,
            started_ms: self.now_ms,
        }));
        if let Some(recorder) = &mut self.recorder {
            recorder.start(node, self.now_ms);
        }
        self.emit(Event::Started { node, again: self.nodes[node].life > 0, height: self.nodes[node].disk.height() });
        self.route(node)?;
        MachineId::ALL.iter().for_each(|machine| self.schedule_work(self.now_ms, node, Work::Tick(*machine)));
        self.step(node, None)
    }

    fn crash(&mut self, node: NodeId) {
        let crashed = &mut self.nodes[node];
        crashed.life += 1;
        crashed.process = None;
        crashed.disk.lose_power(&mut self.rng);
        (0..self.nodes.len()).for_each(|peer| self.network.link(node, peer).connected_to = None);
    }

    /// Peers take a moment to notice a change, and what was sent before it may still arrive.
    fn update_links_soon(&mut self) {
        let at_ms = self.now_ms + self.rng.random_range(0..=2 * self.scenario.delay_ms.end());
        self.schedule(at_ms, Step::UpdateLinks);
    }

    pub(super) fn begin_fault(&mut self, place: usize) -> Result<(), Failure> {
        let fault = &self.scenario.faults[place].1;
        self.emit(Event::FaultBegan(place, fault));
        let repeated = self.faults.contains(fault);
        self.faults.push(fault.clone());
        match *fault {
            Fault::Crash { node } => self.crash(node),
            Fault::Wipe { node } => {
                self.crash(node);
                self.nodes[node].disk = Disk::default();
                self.checks.excuse(node);
            }
            Fault::Partition { cut: Cut::Disconnect, .. } => {}
            Fault::HostileScheduler if !repeated => return self.scheduler_turn(),
            _ => return Ok(()),
        }
        self.update_links_soon();
        Ok(())
    }

    pub(super) fn end_fault(&mut self, place: usize) -> Result<(), Failure> {
        let fault = &self.scenario.faults[place].1;
        self.emit(Event::FaultEnded(place, fault));
        if let Some(active) = self.faults.iter().position(|active| active == fault) {
            self.faults.remove(active);
        }
        match *fault {
            Fault::Crash { node } | Fault::Wipe { node } if !self.is_down(node) => self.start(node)?,
            Fault::Partition { cut: Cut::Disconnect, .. } => {}
            _ => return Ok(()),
        }
        self.update_links_soon();
        Ok(())
    }

    fn are_neighbours(&self, a: NodeId, b: NodeId) -> bool {
        let (committee, size) = (self.chain.committee(), self.scenario.validators);
        let [a, b] = [a, b].map(|node| self.network.original(node));
        let (low, high) = (a.min(b), a.max(b));
        match self.scenario.topology {
            _ if low == high || low >= size => false,
            _ if high >= size => (low + high) % size <= committee.faulty(),
            Topology::Full => true,
            Topology::Ring => high - low == 1 || high - low == size - 1,
        }
    }

    /// Tells each node of every link that has come up or gone down since it was last told.
    pub(super) fn update_links(&mut self) -> Result<(), Failure> {
        for near in 0..self.nodes.len() {
            for far in 0..self.nodes.len() {
                let cut = self.faults.iter().any(|fault| self.network.cut(fault, near, far) == Some(Cut::Disconnect));
                let up = self.are_neighbours(near, far) && !cut && !self.is_down(near) && !self.is_down(far);
                let now = up.then_some(self.nodes[far].life);
                let before = std::mem::replace(&mut self.network.link(near, far).connected_to, now);
                if before != now {
                    self.step(near, before.map(|_| Envelope::disconnected(peer_id(far))))?;
                    self.step(near, now.map(|_| Envelope::connected(peer_id(far))))?;
                }
            }
        }
        Ok(())
    }
}
