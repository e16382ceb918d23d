//! One run: the nodes, the queue of what happens next, and the loop.

mod host;
mod lifecycle;
mod script;
mod tracing;
mod wire;

use std::collections::{BTreeMap, VecDeque};
use std::panic::{AssertUnwindSafe, catch_unwind};
use std::sync::Arc;

use rand::{RngExt, SeedableRng};
use rand_chacha::ChaCha8Rng;
use runoff_consensus::crypto::Signer;
use runoff_consensus::{BitSet, Chain, Checker, Envelope, ExecutorRequest, MachineId, Machines, Outbox, Usage};
use runoff_primitives::{Hash, Header, ValidatorIndex, sha256};

use crate::archive::Archive;
use crate::checks::Checks;
use crate::disk::{Disk, File};
use crate::execution::Executor;
use crate::keys::Keys;
use crate::liars::Liar;
use crate::network::{Network, Parcel};
use crate::outcome::Meter;
use crate::scheduler::Scheduler;
use crate::trace::Recorder;
use crate::{Event, Failure, Fault, Figures, Lie, NodeId, Outcome, Scenario, ScenarioError};

/// Every honest node must accept a new block within this long of healing.
const PROGRESS_SLOTS: u64 = 200;
/// Then budgets get this long to shrink while the liars go on, and this long more with the liars silent. Honest votes
/// that link many double votes can rightly keep a budget up, and it takes 4W rounds for those to be pruned.
const SHRINKING_SLOTS: [u64; 2] = [100, 600];
/// The slot in which a run starts is this, plus a little that depends on the seed.
const FIRST_SLOT: u64 = 1 << 30;

/// Something that is due at some moment.
enum Step {
    /// Void if the node has crashed since this `life`.
    Local {
        node: NodeId,
        life: u32,
        work: Work,
    },
    Arrive(Parcel),
    BeginFault(usize),
    EndFault(usize),
    UpdateLinks,
    SchedulerTurn,
}

enum Work {
    Tick(MachineId),
    Execute,
    FinishWrite(File),
    Resume,
}

struct Node {
    /// Its key, unless it is a follower.
    validator: Option<ValidatorIndex>,
    disk: Disk,
    skew_ms: i64,
    /// How often it has crashed.
    life: u32,
    /// None while it is down, and for a silent liar.
    process: Option<Box<Process>>,
    /// When the last block that it committed was made.
    tip_made_ms: u64,
}

/// What a crash loses.
struct Process {
    machines: Machines,
    mailboxes: VecDeque<Envelope>,
    executor: Executor,
    requests: VecDeque<ExecutorRequest>,
    executor_busy_until_ms: u64,
    started_ms: u64,
    usage: Vec<Usage>,
}

type Observer<'a> = &'a mut dyn FnMut(u64, Event<'_>);

pub(crate) struct World<'a> {
    scenario: &'a Scenario,
    observer: Observer<'a>,
    pub(crate) chain: Arc<Chain>,
    pub(crate) signers: Vec<Arc<dyn Signer>>,
    pub(crate) rng: ChaCha8Rng,
    pub(crate) now_ms: u64,
    start_unix_ms: u64,
    queue: BTreeMap<u64, VecDeque<Step>>,
    nodes: Vec<Node>,
    honest: BitSet,
    halves: [Vec<NodeId>; 2],
    liars: BTreeMap<ValidatorIndex, Liar>,
    network: Network,
    checker: Checker,
    outbox: Outbox,
    /// The faults that have begun and not ended.
    faults: Vec<Fault>,
    scheduler: Scheduler,
    pub(crate) archive: Archive,
    checks: Checks,
    meter: Meter,
    figures: Option<Figures>,
    recorder: Option<Recorder>,
}

impl Scenario {
    /// Runs it.
    pub fn run(&self) -> Result<Outcome, ScenarioError> {
        self.run_observed(|_, _| ())
    }

    /// Runs it, and shows `observer` every event with its time in milliseconds.
    pub fn run_observed(&self, observer: impl FnMut(u64, Event<'_>)) -> Result<Outcome, ScenarioError> {
        self.run_scripted(observer, |_| Ok(()))
    }

    /// Lets `script` direct the start of the run.
    pub(crate) fn run_scripted(
        &self,
        mut observer: impl FnMut(u64, Event<'_>),
        script: impl FnOnce(&mut World<'_>) -> Result<(), Failure>,
    ) -> Result<Outcome, ScenarioError> {
        Ok(World::new(self, &mut observer)?.play(script))
    }
}

fn panic_message(panic: &dyn std::any::Any) -> String {
    let text = panic.downcast_ref::<String>().map(String::as_str).or(panic.downcast_ref::<&str>().copied());
    text.unwrap_or("no message").to_owned()
}

impl<'a> World<'a> {
    fn new(scenario: &'a Scenario, observer: Observer<'a>) -> Result<Self, ScenarioError> {
        let committee = scenario.check()?;
        let Scenario { seed, validators, followers, ref params, skew_ms, .. } = *scenario;
        let mut rng = ChaCha8Rng::seed_from_u64(seed);
        let Keys { verifier, signers } =
            if scenario.real_keys { Keys::real(committee, seed) } else { Keys::cheap(committee) };
        let genesis = Header::genesis(Hash::default(), sha256(&[&seed.to_le_bytes()]));
        let chain = Chain::new(genesis, params.clone(), committee, verifier.clone());

        let liars = BitSet::from_iter(scenario.liars.keys().map(|liar| liar.get()));
        let twins = scenario.liars.iter().filter(|(_, lies)| lies.contains(&Lie::Twins)).map(|(liar, _)| liar.get());
        let originals = Vec::from_iter((0..validators + followers).chain(twins));
        let nodes = Vec::from_iter(originals.iter().map(|original| Node {
            validator: (*original < validators).then_some(ValidatorIndex(*original as u16)),
            disk: Disk::default(),
            skew_ms: rng.random_range(-(skew_ms as i64)..=skew_ms as i64),
            life: 0,
            process: None,
            tip_made_ms: 0,
        }));
        let honest = BitSet::from_iter((0..nodes.len()).filter(|node| !liars.contains(originals[*node])));
        let honest_first = Vec::from_iter(honest.iter().chain((0..nodes.len()).filter(|node| !honest.contains(*node))));
        let honest_validators = honest.iter().filter(|node| *node < validators).collect();
        let new_liar =
            |(liar, lies): (&ValidatorIndex, &Vec<Lie>)| (*liar, Liar::new(signers[liar.get()].clone(), lies));
        Ok(Self {
            scenario,
            observer,
            now_ms: 0,
            start_unix_ms: (FIRST_SLOT + rng.random_range(0..validators as u64)) * params.slot_ms,
            rng,
            queue: BTreeMap::new(),
            nodes,
            halves: [0, 1].map(|half| honest_first.iter().copied().skip(half).step_by(2).collect()),
            liars: scenario.liars.iter().map(new_liar).collect(),
            network: Network::new(scenario, originals),
            checker: Checker::new(&chain),
            outbox: Outbox::default(),
            faults: Vec::new(),
            scheduler: Scheduler::new(honest_validators, chain.genesis_hash(), params.slot_ms),
            archive: Archive::new(chain.genesis()),
            checks: Checks::new(&chain, verifier, liars),
            meter: Meter::new(honest.clone(), scenario.load),
            figures: None,
            recorder: None,
            honest,
            signers,
            chain,
        })
    }

    fn play(&mut self, script: impl FnOnce(&mut World<'_>) -> Result<(), Failure>) -> Outcome {
        let result = catch_unwind(AssertUnwindSafe(|| {
            self.begin()?;
            script(self)?;
            self.finish()
        }));
        let failure = result.map_or_else(|panic| Some(Failure::Panic(panic_message(&*panic))), Result::err);
        Outcome {
            figures: self.figures.take().unwrap_or_else(|| self.meter.figures()),
            reached: std::mem::take(&mut self.meter.reached),
            failure: failure.map(|failure| (self.now_ms, failure)),
        }
    }

    /// The one place that every event passes.
    fn emit(&mut self, event: Event<'_>) {
        self.meter.observe(self.now_ms, event, &self.archive);
        self.scheduler.observe(event);
        (self.observer)(self.now_ms, event);
    }

    fn schedule(&mut self, at_ms: u64, step: Step) {
        self.queue.entry(at_ms).or_default().push_back(step);
    }

    fn schedule_work(&mut self, at_ms: u64, node: NodeId, work: Work) {
        self.schedule(at_ms, Step::Local { node, life: self.nodes[node].life, work });
    }

    fn begin(&mut self) -> Result<(), Failure> {
        let healing_ms = self.scenario.length_ms();
        for (place, (when, _)) in self.scenario.faults.iter().enumerate() {
            if when.start < when.end.min(healing_ms) {
                self.schedule(when.start, Step::BeginFault(place));
                self.schedule(when.end.min(healing_ms), Step::EndFault(place));
            }
        }
        (0..self.nodes.len()).try_for_each(|node| self.start(node))?;
        self.update_links()
    }

    /// Takes every step that is due by `end_ms`.
    pub(crate) fn run_until(&mut self, end_ms: u64) -> Result<(), Failure> {
        while let Some(mut due) = self.queue.first_entry().filter(|due| *due.key() <= end_ms) {
            self.now_ms = *due.key();
            match due.get_mut().pop_front() {
                None => {
                    due.remove();
                    self.record();
                }
                Some(Step::Local { node, life, work }) if life == self.nodes[node].life => self.work(node, work)?,
                Some(Step::Local { .. }) => {}
                Some(Step::Arrive(parcel)) => self.arrive(parcel)?,
                Some(Step::BeginFault(place)) => self.begin_fault(place)?,
                Some(Step::EndFault(place)) => self.end_fault(place)?,
                Some(Step::UpdateLinks) => self.update_links()?,
                Some(Step::SchedulerTurn) => self.scheduler_turn()?,
            }
        }
        self.now_ms = end_ms.max(self.now_ms);
        Ok(())
    }

    fn finish(&mut self) -> Result<(), Failure> {
        self.run_until(self.scenario.length_ms())?;
        self.figures = Some(self.meter.figures());
        if !self.scenario.demand_progress {
            return Ok(());
        }
        self.emit(Event::Healed);
        // Catching up on blocks from before is not progress.
        let healed_ms = self.now_ms;
        self.await_each_honest_node(PROGRESS_SLOTS, |node, Node { disk, tip_made_ms, .. }| {
            (*tip_made_ms < healed_ms).then(|| Failure::Stall { node, height: disk.height(), slots: PROGRESS_SLOTS })
        })?;
        let still_grown = |node, Node { process, .. }: &Node| {
            let grown = process.as_ref()?.usage.iter().find(|usage| usage.limit > usage.base)?;
            Some(Failure::BudgetStuck { node, usage: *grown })
        };
        match self.await_each_honest_node(SHRINKING_SLOTS[0], still_grown) {
            Err(Failure::BudgetStuck { .. }) => {
                self.liars.clear();
                self.await_each_honest_node(SHRINKING_SLOTS[1], still_grown)
            }
            other => other,
        }
    }

    /// Runs until `complaint` has been silent about each honest node at the end of some slot.
    fn await_each_honest_node(
        &mut self,
        slots: u64,
        complaint: impl Fn(NodeId, &Node) -> Option<Failure>,
    ) -> Result<(), Failure> {
        let mut waiting = Vec::from_iter(self.honest.iter());
        for _ in 0..slots {
            waiting.retain(|node| complaint(*node, &self.nodes[*node]).is_some());
            if waiting.is_empty() {
                break;
            }
            self.run_until(self.now_ms + self.scenario.params.slot_ms)?;
        }
        waiting.into_iter().find_map(|node| complaint(node, &self.nodes[node])).map_or(Ok(()), Err)
    }
}
