//! A part's run up to one time: it takes turns at its wire and at its federates.

use std::collections::VecDeque;
use std::sync::atomic::Ordering;
use std::sync::{Mutex, MutexGuard};
use std::time::{Duration as RealTime, Instant as Now};

use crossbeam_channel::{Receiver, Sender};

use super::{OUT_OF_TURN, Partition, PartitionTransport, Signal, report};
use crate::conservative::null_messages::{NullMessageClocks, NullMessages};
use crate::distributed::neighbours::Neighbours;
use crate::distributed::{Command, CommandKind, Halt, Position, ReportKind, Validator};
use crate::gvt;
use crate::gvt::GvtOutcome;
use crate::journal::Journal;
use crate::meter::Metering;
use crate::time_warp::window::Window;
use crate::worker::Packet;
use crate::worker::team::SharedState;
use crate::worker::{Step, Worker};
use crate::{Duration, Fault, Federate, Instant, Interest, Mode, Observer, Options, Record};

/// How long it runs before it attends to the wire. Longer turns save messages and cause rollbacks.
const TURN: RealTime = RealTime::from_micros(500);
/// How often it reports while it has work, and hands in records.
const REPORT_EVERY: RealTime = RealTime::from_millis(4);
/// NoNextLeg a network a wait costs far more than in one process, so the window starts as this share of
/// the first leg.
const FIRST_WINDOW: u64 = 256;

fn lock<T>(mutex: &Mutex<T>) -> MutexGuard<'_, T> {
    mutex.lock().expect("one thread uses it")
}

/// Committed records, on their way to the coordinator.
struct RecordCollector<'a>(&'a Mutex<Vec<Record>>);

impl Observer for RecordCollector<'_> {
    /// The coordinator needs the messages of a loop, whatever its own observer wants.
    fn interest(&self) -> Interest {
        Interest { messages: true, ..Interest::default() }
    }

    fn record(&mut self, record: Record) {
        lock(self.0).push(record);
    }
}

struct Leg<'a, 'j, F: Federate> {
    own: usize,
    worker: Worker<'a, 'j, F>,
    shared: &'a SharedState<'a, 'j>,
    neighbours: &'a mut Neighbours,
    validator: &'a dyn Validator,
    /// The far ends of the worker's channels.
    inward: Sender<Packet>,
    outlet: Receiver<Packet>,
    committed: &'a Mutex<Vec<Record>>,
    /// Those that wait for batches which are still on their way.
    outcomes: VecDeque<(GvtOutcome, Vec<(u32, u64)>)>,
    /// The instant of a committed fault.
    fault: Option<Instant>,
    /// Its last report, without the batches.
    told: Option<Position>,
    reported: Now,
    collected: Now,
}

impl<F: Federate> Leg<'_, '_, F> {
    fn take<E>(&mut self, signal: Signal) -> Result<(), Halt<E>> {
        match signal {
            Signal::Batch(from, batch) => {
                let (gvt, topology) = (self.worker.gvt, self.shared.topology);
                let packets = self.neighbours.unpack((from, batch), gvt, topology, self.validator);
                for packet in packets.map_err(|what| Halt::ProtocolViolation(from, what))? {
                    let _ = self.inward.send(packet);
                }
                self.copy_clock(from as usize);
            }
            Signal::Command(Command(CommandKind::Gvt(outcome, owed))) => {
                self.outcomes.push_back((outcome, owed))
            }
            Signal::Command(_) => return Err(Halt::ProtocolViolation(0, OUT_OF_TURN)),
        }
        Ok(())
    }

    fn copy_clock(&self, part: usize) {
        self.shared.clocks.as_ref().inspect(|clocks| clocks.set(part, self.neighbours.quiet[part]));
    }

    fn learn_gvt<E>(&mut self) -> Result<(), Halt<E>> {
        while let Some((outcome, _)) =
            self.outcomes.pop_front_if(|(_, owed)| self.neighbours.has_all(owed))
        {
            if outcome.gvt > self.worker.position().0 {
                return Err(Halt::ProtocolViolation(0, "a GVT beyond work that is yet to be done"));
            }
            if self.collected.elapsed() >= REPORT_EVERY {
                // The coordinator's journal waits for every part, so an idle one collects too.
                self.shared.collections.fetch_add(1, Ordering::Relaxed);
                self.collected = Now::now();
            }
            self.worker.accept_gvt(outcome);
            self.fault = outcome.fault;
        }
        Ok(())
    }

    /// Runs for one turn, or until only a signal can let it go on.
    fn turn(&mut self) -> Result<Step, Fault> {
        let (began, worker) = (Now::now(), &mut self.worker);
        loop {
            if !worker.has_safe_work() {
                worker.drain()?;
            }
            match worker.step()? {
                step if step != Step::Ran && worker.backlog() == 0 => return Ok(step),
                _ if began.elapsed() >= TURN => return Ok(Step::Ran),
                _ => {}
            }
        }
    }

    fn speak(&mut self, is_blocked: bool, wire: &mut impl PartitionTransport) {
        self.worker.send_null_message();
        let (pending, fault) = self.worker.position();
        self.outlet.try_iter().for_each(|packet| self.neighbours.post(packet));
        let quiet = self.shared.clocks.as_ref().map_or(0, |clocks| clocks.get(self.own));
        // Idle parts on a cycle would otherwise raise each other's for ever.
        let quiet = quiet.min(self.shared.end.time());
        self.neighbours.batches(quiet).into_iter().for_each(|(to, batch)| wire.send(to, batch));

        let is_due = self.reported.elapsed() >= REPORT_EVERY;
        if !is_blocked && !is_due {
            return;
        }
        let received = self.neighbours.received.clone().into_iter().collect();
        let mut position = Position { pending, fault, is_blocked, sent: Vec::new(), received };
        let is_news = self.told.replace(position.clone()).as_ref() != Some(&position);
        position.sent = std::mem::take(&mut self.neighbours.sent);
        let records = std::mem::take(&mut *lock(self.committed));
        if is_due || is_news || !position.sent.is_empty() || !records.is_empty() {
            let recorded = lock(&self.shared.journal).1[self.own];
            wire.report(report(ReportKind::Position(position), records, recorded, self.validator));
            self.reported = Now::now();
        }
    }

    fn run<W: PartitionTransport>(
        &mut self,
        early: Vec<Signal>,
        wire: &mut W,
    ) -> Result<(), Halt<W::Error>> {
        (0..self.neighbours.quiet.len()).for_each(|part| self.copy_clock(part));
        early.into_iter().try_for_each(|signal| self.take(signal))?;
        let mut step = Step::Ran;
        loop {
            let (began, mut must_wait) = (Now::now(), step != Step::Ran);
            while let Some(signal) =
                wire.receive(std::mem::take(&mut must_wait)).map_err(Halt::Lost)?
            {
                self.take(signal)?;
            }
            if step != Step::Ran {
                self.worker.waited(None, step);
                self.worker.waited(Some(began.elapsed()), step);
            }
            self.worker.drain().map_err(Halt::Fault)?;
            self.learn_gvt()?;
            if self.worker.finished {
                return Ok(());
            }
            step = self.turn().map_err(Halt::Fault)?;
            self.speak(step != Step::Ran, wire);
        }
    }
}

impl<F: Federate> Partition<'_, F> {
    /// `early` holds the batches that came before the order to run.
    pub(super) fn leg<W: PartitionTransport>(
        &mut self,
        until: Duration,
        options: &Options,
        early: Vec<Signal>,
        wire: &mut W,
    ) -> Result<(), Halt<W::Error>> {
        let (own, count, validator) =
            (self.own as usize, self.neighbours.quiet.len(), self.validator);
        let (topology, committed) = (self.context.topology.clone(), &Mutex::default());
        let mut collector = RecordCollector(committed);
        let mut journal = Journal::new(&mut collector, u32::MAX);
        let [(inward, inlet), (outward, outlet)] = [(); 2].map(|()| crossbeam_channel::unbounded());
        let mut marks = vec![Instant::NEVER; count];
        marks[own] = Instant::ZERO;
        let waits = options.mode == Mode::Conservative || topology.has_opt_outs();
        let shared = &SharedState {
            end: Instant::at(until),
            options,
            topology: &topology,
            homes: self.homes.clone(),
            channels: vec![outward; count],
            rounds: gvt::GvtRounds::new(count),
            clocks: waits.then(|| NullMessageClocks::new(count)),
            journal: Mutex::new((&mut journal, marks)),
            collections: Default::default(),
            abandoned: Default::default(),
        };
        let null_messages = NullMessages::new(shared.clocks.as_ref(), own, &self.neighbours.delays);
        let window = Window::new(self.window.unwrap_or(until.0 / FIRST_WINDOW + 1));
        self.context.meter.metering =
            if options.profile { Metering::Profile } else { Metering::Off };
        let (processes, neighbours) = (self.processes.iter_mut().collect(), &mut self.neighbours);
        let mut worker =
            Worker::new(own, processes, inlet, self.context.fork(), shared, null_messages, window);
        worker.gvt = Instant::at(self.time);
        let (outcomes, fault, told) = Default::default();
        let [reported, collected] = [Now::now(); 2];
        let mut leg = Leg {
            own,
            worker,
            shared,
            neighbours,
            validator,
            inward,
            outlet,
            committed,
            outcomes,
            fault,
            told,
            reported,
            collected,
        };
        leg.run(early, wire)?;

        let Leg { worker, fault, .. } = leg;
        (self.window, self.time, self.has_failed) =
            (Some(worker.window.width()), until, fault.is_some());
        let (statistics, fork) = worker.finish().map_err(Halt::Fault)?;
        self.context.join(vec![fork]);
        fault.inspect(|at| lock(&shared.journal).0.release(at.next()));
        let (records, end) = (std::mem::take(&mut *lock(committed)), fault.unwrap_or(shared.end));
        wire.report(report(self.rest(statistics, end), records, end, validator));
        Ok(())
    }
}
