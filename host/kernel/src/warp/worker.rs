//! One worker: its federates, and the steps that a scheduler takes with them.

use std::collections::VecDeque;

use crossbeam_channel::Receiver;

use super::Shared;
use super::gvt::Reporter;
use super::history::History;
use super::pace::Pace;
use super::packet::{Cancel, Packet};
use super::window::Window;
use crate::agenda::Agenda;
use crate::node::Node;
use crate::options::Slice;
use crate::{Context, Fault, Federate, Instant, Message, Statistics, Stress};

/// The bytes of uncommitted history past which a worker stops speculating.
const BUDGET: usize = 8 << 20;
/// The most calls between requests for GVT.
const CALLS_PER_ROUND: usize = 256;

/// A logical process: a federate that can go back.
struct Process<'a, F: Federate> {
    node: &'a mut Node<F>,
    history: History<F::Snapshot>,
    pace: Pace,
}

/// What came of trying to run a federate.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Step {
    Ran,
    /// There is work, but it lies outside the window.
    Throttled,
    Idle,
}

pub(super) struct Worker<'a, 'j, F: Federate> {
    index: usize,
    shared: &'a Shared<'a, 'j>,
    processes: Vec<Process<'a, F>>,
    agenda: Agenda,
    context: Context,
    inlet: Receiver<Packet>,
    /// Cancels for its own federates, which wait here so that rollbacks do not nest.
    cancels: VecDeque<Cancel>,
    pub(super) reporter: Reporter<'a>,
    pub(super) window: Window,
    gvt: Instant,
    pub(super) finished: bool,
    /// How many of its federates hold a fault.
    faults: usize,
    /// An upper bound on the bytes of uncommitted history.
    held: usize,
    calls_since_round: usize,
    calls_since_collection: usize,
    stress: Option<fastrand::Rng>,
    forces_rollbacks: bool,
    statistics: Statistics,
}

impl<'a, 'j, F: Federate> Worker<'a, 'j, F> {
    pub(super) fn new(
        index: usize,
        nodes: Vec<&'a mut Node<F>>,
        inlet: Receiver<Packet>,
        context: Context,
        shared: &'a Shared<'a, 'j>,
        stress: Option<Stress>,
    ) -> Self {
        let process = |node| Process { node, history: History::new(), pace: Pace::default() };
        Self {
            index,
            shared,
            agenda: Agenda::new(nodes.iter().map(|node| node.due())),
            processes: nodes.into_iter().map(process).collect(),
            context,
            inlet,
            cancels: VecDeque::new(),
            reporter: Reporter::new(&shared.rounds, index),
            window: Window::new(1 << 20),
            gvt: Instant::ZERO,
            finished: false,
            faults: 0,
            held: 0,
            calls_since_round: 0,
            calls_since_collection: 0,
            stress: stress.map(|stress| fastrand::Rng::with_seed(stress.seed ^ index as u64)),
            forces_rollbacks: stress.is_some_and(|stress| stress.rollbacks),
            statistics: Statistics { threads: 1, ..Statistics::default() },
        }
    }

    /// Takes one packet from the channel, if there is one.
    #[inline]
    pub(super) fn receive(&mut self) -> Result<bool, Fault> {
        match self.inlet.try_recv() {
            Ok(Packet::Message(message)) => self.deliver(message)?,
            Ok(Packet::Cancel(cancel)) => self.cancels.push_back(cancel),
            Err(_) => return Ok(false),
        }
        Ok(true)
    }

    /// Carries out one waiting cancel, if there is one.
    #[inline]
    pub(super) fn cancel(&mut self) -> Result<bool, Fault> {
        let Some(cancel) = self.cancels.pop_front() else { return Ok(false) };
        let index = self.shared.homes[cancel.receiver.index()].1 as usize;
        if let Some(point) = self.processes[index].history.misled(&cancel) {
            self.roll_back(index, point)?;
        }
        let node = &mut self.processes[index].node;
        node.mailbox.remove(|message| cancel.voids(message));
        self.agenda.set(index, node.due());
        Ok(true)
    }

    /// How many packets it has yet to deal with.
    pub(super) fn backlog(&self) -> usize {
        self.inlet.len() + self.cancels.len()
    }

    /// Deals with everything that has come in.
    #[inline]
    pub(super) fn drain(&mut self) -> Result<(), Fault> {
        while self.receive()? {}
        while self.cancel()? {}
        Ok(())
    }

    #[inline]
    fn deliver(&mut self, message: Message) -> Result<(), Fault> {
        let index = self.shared.homes[message.receiver.index()].1 as usize;
        let process = &self.processes[index];
        if let Some(point) = process.history.missed(process.node, &message) {
            self.roll_back(index, point)?;
        }
        let node = &mut self.processes[index].node;
        if !message.batched && node.fault.is_none() {
            self.agenda.hasten(index, message.arrival);
        }
        node.mailbox.put(message);
        Ok(())
    }

    #[inline]
    fn post(&mut self, worker: usize, packet: Packet) {
        let instant = packet.instant();
        // Every worker keeps its end of the channel until all have stopped.
        let _ = self.shared.channels[worker].send(packet);
        self.reporter.note_sent(instant);
    }

    fn roll_back(&mut self, index: usize, point: Instant) -> Result<(), Fault> {
        assert!(point >= self.gvt, "a rollback reached behind GVT");
        let began = std::time::Instant::now();
        let Process { node, history, .. } = &mut self.processes[index];
        if node.fault.is_some() {
            self.faults -= 1;
            self.statistics.faults_undone += 1;
        }
        let mut cancels = Vec::new();
        let cancelled = history.roll_back(node, &mut self.context, point, &mut cancels)?;
        self.agenda.set(index, node.due());
        self.statistics.rollbacks += 1;
        self.statistics.cancelled += cancelled as u64;
        self.statistics.cancel_messages += cancels.len() as u64;
        for cancel in cancels {
            match self.shared.homes[cancel.receiver.index()].0 as usize {
                worker if worker == self.index => self.cancels.push_back(cancel),
                worker => self.post(worker, Packet::Cancel(cancel)),
            }
        }
        if self.stress.is_none() {
            self.window.wasted(began.elapsed());
        }
        Ok(())
    }

    /// Runs one slice of the federate that is due first.
    #[inline]
    pub(super) fn step(&mut self) -> Result<Step, Fault> {
        let (at, index) = self.agenda.first();
        // The instant at GVT can always run, so the whole run cannot stall.
        let reach = if self.held > BUDGET { self.gvt.next() } else { self.window.end(self.gvt) };
        let limit = reach.min(self.shared.end);
        if at >= limit {
            self.reporter.open();
            return Ok(if at < self.shared.end { Step::Throttled } else { Step::Idle });
        }
        self.calls_since_round += 1;
        self.calls_since_collection += 1;
        if self.calls_since_round >= CALLS_PER_ROUND || at >= self.window.middle(self.gvt) {
            self.reporter.open();
        }

        let Process { node, history, pace } = &mut self.processes[index];
        let by_chance = self.stress.as_mut().is_some_and(|random| random.u8(..16) == 0);
        if history.unsaved_calls().is_none_or(|calls| by_chance || pace.is_due(calls)) {
            self.held += history.save(node);
            self.statistics.snapshots += 1;
            pace.saved();
        }
        let inbox = history.take_inbox(node, at);
        let mut slice = Slice::new(at, node.horizon(self.agenda.first_without(index)).min(limit));
        if let Some(random) = &mut self.stress {
            if random.bool() {
                slice.until = node.mailbox.next().min(limit);
            }
            slice = slice.cut(random);
        }
        self.held += history.advance(node, &mut self.context, slice, inbox);
        pace.ran(slice.instants - self.context.instants_left);
        self.faults += usize::from(node.fault.is_some());
        self.agenda.set(index, node.due());
        self.dispatch()?;
        if self.forces_rollbacks {
            self.force_rollback(index, at)?;
        }
        Ok(Step::Ran)
    }

    /// Sends what the last call left in the context.
    #[inline]
    fn dispatch(&mut self) -> Result<(), Fault> {
        if self.context.outgoing.is_empty() {
            return Ok(());
        }
        // A delivery can roll a federate back, which needs the context.
        let mut outgoing = std::mem::take(&mut self.context.outgoing);
        for message in outgoing.drain(..).map(|outgoing| outgoing.message) {
            match self.shared.homes[message.receiver.index()].0 as usize {
                worker if worker == self.index => self.deliver(message)?,
                worker => self.post(worker, Packet::Message(message)),
            }
        }
        self.context.outgoing = outgoing;
        Ok(())
    }

    /// Now and then undoes some of the call just made at `at`, often at first and later seldom.
    fn force_rollback(&mut self, index: usize, at: Instant) -> Result<(), Fault> {
        let rarity = 3 + self.statistics.rollbacks.min(20_000) / 200;
        let Some(random) = &mut self.stress else { return Ok(()) };
        let last = self.processes[index].node.last;
        let point = if random.bool() { at } else { last };
        if random.u64(..rarity) == 0 && point > Instant::ZERO {
            self.roll_back(index, point)?;
        }
        Ok(())
    }

    /// Reports in the open round. The channel must have been emptied since it was seen open.
    pub(super) fn report(&mut self) {
        let cancels = self.cancels.iter().map(|cancel| cancel.earliest);
        let pending = cancels.fold(self.agenda.first().0, Instant::min);
        let failed = self.processes.iter().filter(|process| process.node.fault.is_some());
        let fault = failed.take(self.faults).map(|process| process.node.last).min();
        self.reporter.report(pending, fault.unwrap_or(Instant::NEVER));
        self.calls_since_round = 0;
    }

    /// Takes in the outcome of a round, if one has ended. True if GVT has moved.
    #[inline]
    pub(super) fn learn(&mut self) -> bool {
        let Some(outcome) = self.reporter.outcome() else { return false };
        let moved = outcome.gvt > self.gvt;
        self.gvt = self.gvt.max(outcome.gvt);
        self.finished = outcome.failed || outcome.gvt >= self.shared.end;
        let due = match &mut self.stress {
            Some(random) => random.usize(..self.processes.len()) < 4,
            None => self.calls_since_collection >= 1024 + 4 * self.processes.len(),
        };
        if self.finished || moved && (due || self.held > BUDGET) {
            self.collect();
        }
        moved
    }

    /// Fossil collection.
    fn collect(&mut self) {
        let mut records = Vec::new();
        let collect = |process: &mut Process<F>| process.history.collect(self.gvt, &mut records);
        self.held = self.processes.iter_mut().map(collect).sum();
        self.shared.commit(self.index, &mut records, self.gvt);
        self.calls_since_collection = 0;
        if self.held > BUDGET / 2 {
            self.window.halve();
        }
    }

    /// Takes in what was still on its way when the run ended, for a later run to find.
    pub(super) fn finish(mut self) -> Result<Statistics, Fault> {
        if self.gvt >= self.shared.end {
            self.drain()?;
        }
        Ok(self.statistics)
    }
}
