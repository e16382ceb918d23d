//! The host of each node: it runs the machines, and carries out what they ask of the executor and the store.

use std::mem::discriminant;

use rand::RngExt;
use runoff_consensus::{Envelope, ExecutorRequest, MachineId, Notice, Now, StoreRequest};

use super::{Work, World};
use crate::disk::File;
use crate::{Event, Failure, Fault, NodeId};

/// More envelopes than this in one step means that the machines feed each other for ever.
const LONGEST_CASCADE: usize = 1_000_000;
/// Counting what a node holds takes time in proportion to N, so larger chains count only at each tick.
const COUNT_EVERY_STEP_UP_TO: usize = 16;

impl World<'_> {
    fn clock(&self, node: NodeId, started_ms: u64) -> Now {
        let jumps = self.faults.iter().map(|fault| match *fault {
            Fault::ClockJump { node: whose, ms } if whose == node => ms,
            _ => 0,
        });
        let off_ms = jumps.fold(self.nodes[node].skew_ms, i64::saturating_add);
        let unix_ms = (self.start_unix_ms + self.now_ms).saturating_add_signed(off_ms);
        Now { monotonic_ms: self.now_ms - started_ms, unix_ms }
    }

    pub(super) fn work(&mut self, node: NodeId, work: Work) -> Result<(), Failure> {
        let answer = match work {
            Work::Tick(machine) => return self.tick(node, machine),
            Work::Resume => None,
            Work::Execute => self.execute(node)?,
            Work::FinishWrite(file) => self.nodes[node].disk.finish(file).map(|then| *then),
        };
        self.step(node, answer)
    }

    fn tick(&mut self, node: NodeId, machine: MachineId) -> Result<(), Failure> {
        let Some(started_ms) = self.nodes[node].process.as_ref().map(|process| process.started_ms) else {
            return Ok(());
        };
        let (now, process) = (self.clock(node, started_ms), self.nodes[node].process.as_mut());
        if let Some(wait_ms) = process.and_then(|process| process.machines.tick(machine, now, &mut self.outbox)) {
            self.schedule_work(self.now_ms + wait_ms.max(1), node, Work::Tick(machine));
        }
        self.route(node)?;
        self.step(node, None)?;
        if machine == MachineId::VoteGraph { self.count_holdings(node) } else { Ok(()) }
    }

    /// Adds `input` to the mailboxes of `node`, and runs its machines until they rest or pause.
    pub(super) fn step(&mut self, node: NodeId, input: Option<Envelope>) -> Result<(), Failure> {
        let Some(process) = &mut self.nodes[node].process else { return Ok(()) };
        process.mailboxes.extend(input);
        if process.mailboxes.is_empty() {
            return Ok(());
        }
        let started_ms = process.started_ms;
        let now = self.clock(node, started_ms);
        let mut holdings_touched = false;
        for _ in 0..LONGEST_CASCADE {
            let Some(process) = &mut self.nodes[node].process else { return Ok(()) };
            let mailboxes = &mut process.mailboxes;
            let mut next = 0;
            if self.scenario.interleave && mailboxes.len() > 1 {
                let addressee = discriminant(&mailboxes[self.rng.random_range(0..mailboxes.len())]);
                next = mailboxes.iter().position(|envelope| discriminant(envelope) == addressee).unwrap_or(0);
            }
            let Some(envelope) = mailboxes.remove(next) else {
                let count = holdings_touched && self.scenario.validators <= COUNT_EVERY_STEP_UP_TO;
                return if count { self.count_holdings(node) } else { Ok(()) };
            };
            holdings_touched |= matches!(envelope, Envelope::VoteGraph(_) | Envelope::BlockPool(_));
            if let (Some(recorder), Envelope::ComplianceValidator(_)) = (&mut self.recorder, &envelope) {
                recorder.stir(node);
            }
            process.machines.deliver(now, envelope, &mut self.outbox);
            self.route(node)?;
            if self.scenario.interleave && self.rng.random_ratio(1, 16) {
                self.schedule_work(self.now_ms + 1, node, Work::Resume);
                return self.count_holdings(node);
            }
        }
        Err(Failure::Contract { node, what: "its machines never rest".into() })
    }

    /// Empties the outbox that the machines of `node` have just filled.
    pub(super) fn route(&mut self, node: NodeId) -> Result<(), Failure> {
        let mut outbox = std::mem::take(&mut self.outbox);
        for envelope in outbox.drain() {
            match envelope {
                Envelope::Network(transmit) => self.transmit(node, transmit)?,
                Envelope::Store(request) => self.store(node, request)?,
                Envelope::Executor(request) => self.ask_executor(node, request),
                Envelope::Notice(notice) => self.notice(node, &notice)?,
                // A liar knows that its key signs other things, and goes on.
                _ if envelope.shows_own_vote() && !self.honest.contains(node) => {}
                _ => {
                    if let Some(process) = &mut self.nodes[node].process {
                        process.mailboxes.push_back(envelope);
                    }
                }
            }
        }
        self.outbox = outbox;
        Ok(())
    }

    fn notice(&mut self, node: NodeId, notice: &Notice) -> Result<(), Failure> {
        self.emit(Event::Noticed { node, notice });
        match self.honest.contains(node) {
            true => self.checks.notice(node, notice, &self.nodes[node].disk, &self.archive),
            false => Ok(()),
        }
    }

    fn count_holdings(&mut self, node: NodeId) -> Result<(), Failure> {
        let Some(process) = self.nodes[node].process.as_mut().filter(|_| self.honest.contains(node)) else {
            return Ok(());
        };
        let now = process.machines.usage();
        if let Some(usage) = now.iter().find(|usage| usage.held > usage.limit) {
            return Err(Failure::OverBudget { node, usage: *usage });
        }
        let changed = now.iter().zip(&process.usage).filter(|(now, before)| now.limit != before.limit);
        let changed = Vec::from_iter(changed.map(|(now, _)| *now));
        process.usage = now;
        changed.into_iter().for_each(|usage| self.emit(Event::BudgetChanged { node, usage }));
        Ok(())
    }

    fn store(&mut self, node: NodeId, request: StoreRequest) -> Result<(), Failure> {
        let file = match &request {
            StoreRequest::Read(query) => {
                let Ok(answer) = query.answer(&self.nodes[node].disk);
                return answer.map_or(Ok(()), |transmit| self.transmit(node, transmit));
            }
            StoreRequest::WriteRecord { .. } => File::SigningRecord,
            StoreRequest::SaveBlock { .. } => File::BlockLog,
            StoreRequest::Accept { proof, .. } => self.checks.proof(node, proof).map(|()| File::BlockLog)?,
        };
        let slowness = self.faults.iter().map(|fault| match *fault {
            Fault::SlowDisk { node: whose, ms } if whose == node => ms,
            _ => 0,
        });
        let takes_ms = self.rng.random_range(0..=self.scenario.disk_ms + slowness.sum::<u64>());
        let done_ms = self.nodes[node].disk.begin(file, request, self.now_ms + takes_ms);
        self.schedule_work(done_ms, node, Work::FinishWrite(file));
        Ok(())
    }

    fn ask_executor(&mut self, node: NodeId, request: ExecutorRequest) {
        // A leader has its own block checked before anyone else can see it.
        if let ExecutorRequest::Check(block) = &request {
            let known = self.archive.blocks.len();
            let hash = self.archive.add_block(block, self.now_ms);
            if self.archive.blocks.len() > known {
                self.emit(Event::Proposed {
                    node,
                    hash,
                    height: block.header.number,
                    parent: block.header.parent_hash,
                });
            }
        }
        let Some(process) = &mut self.nodes[node].process else { return };
        let takes_ms = self.rng.random_range(0..=self.scenario.execution_ms);
        let done_ms = process.executor_busy_until_ms.max(self.now_ms) + takes_ms;
        process.executor_busy_until_ms = done_ms;
        process.requests.push_back(request);
        self.schedule_work(done_ms, node, Work::Execute);
    }

    fn execute(&mut self, node: NodeId) -> Result<Option<Envelope>, Failure> {
        let broken = |what: &str| Failure::Contract { node, what: what.into() };
        let Some(process) = &mut self.nodes[node].process else { return Ok(None) };
        let (Some(request), executor) = (process.requests.pop_front(), &mut process.executor) else { return Ok(None) };
        match request {
            ExecutorRequest::Build { parent, claim, .. } => {
                Ok(Some(Envelope::block_built(claim, executor.build(parent, claim, self.scenario.load, self.now_ms))))
            }
            ExecutorRequest::Check(block) => {
                let hash = block.header.hash();
                let refused = || self.archive.block(hash).is_some_and(|known| !known.valid).then_some(false);
                let valid = executor.check(hash, &block).or_else(refused);
                let valid = valid.ok_or_else(|| broken("a block came before its parent"))?;
                Ok(Some(Envelope::block_checked(hash, valid.then_some(()).ok_or_else(|| "wrong state root".into()))))
            }
            ExecutorRequest::Commit(blocks) if executor.commit(&blocks) => {
                for hash in blocks {
                    let durable = self.nodes[node].disk.block(hash).and(self.archive.block(hash));
                    let known = durable.ok_or_else(|| broken("it committed a block that is not durable"))?;
                    let height = known.block.header.number;
                    self.nodes[node].tip_made_ms = known.made_ms;
                    self.emit(Event::Committed { node, hash, height });
                    if self.honest.contains(node) {
                        self.checks.accepted(node, hash, &self.archive)?;
                    }
                }
                Ok(None)
            }
            ExecutorRequest::Commit(_) => Err(broken("it committed a block unchecked or out of order")),
        }
    }
}
