//! One worker, and its part in GVT. A scheduler calls its steps in any order.

mod receive;
mod run;

use std::collections::{BTreeSet, VecDeque};
use std::sync::atomic::Ordering;

use crossbeam_channel::Receiver;

pub(super) use run::Step;

use super::Shared;
use super::gvt::{Outcome, Reporter};
use super::history::History;
use super::null::{Promise, Watch};
use super::pace::Pace;
use super::packet::{Cancel, Packet};
use super::window::Window;
use crate::agenda::Agenda;
use crate::node::Node;
use crate::outgoing::Outgoing;
use crate::{Context, Fault, Federate, FederateId, Instant, Message, Mode, Record, Statistics};

/// A logical process: a federate, and its means of going back.
struct Process<'a, F: Federate> {
    node: &'a mut Node<F>,
    /// Whether it runs only what is safe.
    cautious: bool,
    /// Absent if it has always been cautious.
    past: Option<Box<(History<F::Snapshot>, Pace)>>,
    /// If it sends no speculative messages, those that wait to be safe.
    withheld: Option<Box<Withheld>>,
}

type Withheld = VecDeque<Outgoing>;

/// The memory that work beyond GVT takes up.
struct Holdings {
    budget: usize,
    /// An upper bound, made exact at each fossil collection.
    bytes: usize,
    /// What cautious federates have sent, in lots: the last instant of each, and its bytes.
    lots: Vec<(Instant, usize)>,
    open_lot: (Instant, usize),
}

/// Aligned so that no two workers write to one cache line.
#[repr(align(128))]
pub(super) struct Worker<'a, 'j, F: Federate> {
    index: usize,
    shared: &'a Shared<'a, 'j>,
    processes: Vec<Process<'a, F>>,
    agenda: Agenda,
    /// When each process sent its first withheld message. Absent if none withholds any.
    withholding: Option<Agenda>,
    context: Context,
    inlet: Receiver<Packet>,
    /// In the conservative mode, the messages for each worker that go with the next null message.
    outboxes: Vec<Vec<Message>>,
    /// Cancels for its own federates, which wait here so that rollbacks do not nest.
    cancels: VecDeque<Cancel>,
    /// Records that no rollback can undo.
    records: Vec<Record>,
    pub(super) reporter: Reporter<'a>,
    watch: Watch<'a>,
    promise: Promise,
    pub(super) window: Window,
    pub(super) gvt: Instant,
    pub(super) finished: bool,
    /// The faults that its federates hold: when, and which.
    faults: BTreeSet<(Instant, usize)>,
    held: Holdings,
    calls_since_round: usize,
    calls_since_collection: usize,
    collections: u64,
    /// For the profile: what it last reported, and when it last learnt GVT.
    laggard: Option<((Instant, usize), std::time::Instant)>,
    stress: Option<fastrand::Rng>,
    statistics: Statistics,
}

impl<'a, 'j, F: Federate> Worker<'a, 'j, F> {
    pub(super) fn new(
        index: usize,
        nodes: Vec<&'a mut Node<F>>,
        inlet: Receiver<Packet>,
        context: Context,
        shared: &'a Shared<'a, 'j>,
        watch: Watch<'a>,
        window: Window,
    ) -> Self {
        let options = shared.options;
        let agenda = Agenda::new(nodes.iter().map(|node| node.due()));
        let processes = nodes.into_iter().map(|node| {
            let conduct = shared.topology.conduct(node.sender.id);
            let optimistic = options.mode == Mode::Optimistic && conduct.rollback;
            Process {
                cautious: !optimistic,
                past: optimistic.then(|| Box::new((History::new(), Pace::new(node.instants)))),
                withheld: (optimistic && !conduct.speculative_messages).then(Box::default),
                node,
            }
        });
        let processes: Vec<_> = processes.collect();
        let withholds = processes.iter().any(|process| process.withheld.is_some());
        let budget = options.memory / shared.channels.len();
        Self {
            index,
            shared,
            agenda,
            withholding: withholds.then(|| Agenda::new(processes.iter().map(|_| Instant::NEVER))),
            processes,
            context,
            inlet,
            outboxes: shared
                .channels
                .iter()
                .filter(|_| options.mode == Mode::Conservative)
                .map(|_| Vec::new())
                .collect(),
            cancels: VecDeque::new(),
            records: Vec::new(),
            reporter: Reporter::new(&shared.rounds, index),
            watch,
            promise: Promise::NONE,
            window,
            gvt: Instant::ZERO,
            finished: false,
            faults: BTreeSet::new(),
            held: Holdings { budget, bytes: 0, lots: Vec::new(), open_lot: (Instant::ZERO, 0) },
            calls_since_round: 0,
            calls_since_collection: 0,
            collections: 0,
            laggard: options.profile.then(|| ((Instant::NEVER, 0), std::time::Instant::now())),
            stress: options.stress.map(|s| fastrand::Rng::with_seed(s.seed ^ index as u64)),
            statistics: Statistics::default(),
        }
    }

    /// The worker of a federate, and its index there.
    #[inline]
    fn home(&self, federate: FederateId) -> (usize, usize) {
        let (worker, index) = self.shared.homes[federate.index()];
        (worker as usize, index as usize)
    }

    #[inline]
    fn post(&mut self, worker: usize, packet: Packet) {
        let instant = packet.instant();
        // Every worker keeps its end of the channel until all have stopped.
        let _ = self.shared.channels[worker].send(packet);
        self.reporter.note_sent(instant);
    }

    #[inline]
    fn first_withheld(&self) -> Instant {
        self.withholding.as_ref().map_or(Instant::NEVER, |withholding| withholding.first().0)
    }

    /// The first instant at which it has anything to run, cancel or let go.
    #[inline]
    fn pending(&self) -> Instant {
        self.agenda.first().0.min(self.first_chore())
    }

    #[inline]
    fn first_chore(&self) -> Instant {
        self.cancels.iter().map(|cancel| cancel.earliest).fold(self.first_withheld(), Instant::min)
    }

    /// Whether all that it has to run comes after a fault that it holds. Running that would be in
    /// vain, and could cost a time-out for each member of a group.
    #[inline]
    fn is_past_fault(&self) -> bool {
        self.faults.first().is_some_and(|fault| self.agenda.first() > *fault)
    }

    fn empty_outboxes(&mut self) {
        for worker in 0..self.outboxes.len() {
            let outbox = &mut self.outboxes[worker];
            let packet = match outbox.len() {
                0 => continue,
                1 => Packet::Message(outbox.remove(0)),
                count => Packet::Bundle(std::mem::replace(outbox, Vec::with_capacity(count))),
            };
            self.post(worker, packet);
        }
    }

    /// Sends a null message if the others may soon need one.
    #[inline]
    pub(super) fn announce_if_overdue(&mut self) {
        if self.watch.is_overdue(self.agenda.first().0) {
            self.announce();
        }
    }

    /// Sends a null message, if there is news.
    #[inline]
    pub(super) fn announce(&mut self) {
        if self.shared.clocks.is_some() {
            self.empty_outboxes();
            let quiet = self.pending().min(self.promise.sealed);
            self.statistics.null_messages += u64::from(self.watch.announce(quiet));
        }
    }

    /// Sends what waits in its outboxes. Then it gives the first instant that it has yet to deal
    /// with, and its earliest held fault.
    pub(super) fn position(&mut self) -> (Instant, Instant) {
        self.empty_outboxes();
        let fault = self.faults.first().map_or(Instant::NEVER, |(at, _)| *at);
        // Whatever undoes the fault lies at or before it, and so holds GVT for what waits on it.
        let next = if self.is_past_fault() { fault.next() } else { self.agenda.first().0 };
        self.calls_since_round = 0;
        if let Some((first, _)) = &mut self.laggard {
            *first = self.agenda.first();
        }
        (next.min(self.first_chore()), fault)
    }

    /// Reports in the open round. The channel must have been emptied since it was seen open.
    pub(super) fn report(&mut self) {
        let (pending, fault) = self.position();
        self.reporter.report(pending, fault);
    }

    /// Takes in the outcome of a round, if one has ended. True if GVT has moved.
    #[inline]
    pub(super) fn learn(&mut self) -> bool {
        self.reporter.outcome().is_some_and(|outcome| self.take(outcome))
    }

    /// Takes in a new GVT. True if it has moved.
    pub(super) fn take(&mut self, outcome: Outcome) -> bool {
        let moved = outcome.gvt > self.gvt;
        self.gvt = self.gvt.max(outcome.gvt);
        self.finished = outcome.fault.is_some() || outcome.gvt >= self.shared.end;
        self.statistics.gvt_rounds += u64::from(self.index == 0);
        if let Some(((at, index), since)) = &mut self.laggard {
            let round = std::mem::replace(since, std::time::Instant::now()).elapsed();
            if *at == outcome.gvt && !self.finished {
                self.context.meter.usage(self.processes[*index].node.sender.id).holding_gvt +=
                    round;
            }
        }
        let due = match &mut self.stress {
            Some(random) => random.usize(..self.processes.len()) < 4,
            None => self.calls_since_collection >= 256 + 8 * self.processes.len(),
        };
        // The journal waits for every worker, so one with little to do follows the busiest.
        let behind = self.shared.collections.load(Ordering::Relaxed) > self.collections;
        if self.finished || moved && (due || behind || self.held.bytes > self.held.budget) {
            self.collect(outcome.fault.unwrap_or(self.gvt));
        }
        moved
    }

    /// Fossil collection. The journal may release the records before `mark`.
    fn collect(&mut self, mark: Instant) {
        let (gvt, held) = (self.gvt, &mut self.held);
        held.lots.push(std::mem::replace(&mut held.open_lot, (Instant::ZERO, 0)));
        held.lots.retain(|(last, _)| *last >= gvt);
        held.bytes = held.lots.iter().map(|(_, bytes)| bytes).sum();
        for (history, _) in
            self.processes.iter_mut().filter_map(|process| process.past.as_deref_mut())
        {
            held.bytes += history.collect(gvt, &mut self.records);
        }
        self.shared.commit(self.index, &mut self.records, mark);
        self.calls_since_collection = 0;
        self.collections += 1;
        let most = self.shared.collections.fetch_max(self.collections, Ordering::Relaxed);
        self.collections = self.collections.max(most);
        if held.bytes > held.budget / 2 {
            self.window.halve();
        }
    }

    /// Charges a part of a wait, or notes that one begins, to the federate that is due first.
    pub(super) fn waited(&mut self, time: Option<std::time::Duration>, step: Step) {
        if step == Step::Throttled {
            self.window.waited(time.unwrap_or_default(), time.is_none());
        }
        let (at, index) = self.agenda.first();
        if self.shared.options.profile && at < self.shared.end {
            let usage = self.context.meter.usage(self.processes[index].node.sender.id);
            usage.waiting += time.unwrap_or_default();
        }
    }

    /// Whether waits are worth timing.
    pub(super) fn times(&self, step: Step) -> bool {
        step == Step::Throttled || self.shared.options.profile
    }

    /// Takes in what was still on its way when the run ended, for a later run to find.
    pub(super) fn finish(mut self) -> Result<(Statistics, Context), Fault> {
        if self.gvt >= self.shared.end {
            self.drain()?;
        }
        Ok((self.statistics, self.context))
    }
}
