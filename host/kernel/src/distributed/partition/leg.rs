//! One leg of a partition. The partition alternates between serving its transport and running its
//! LPs.

use std::collections::VecDeque;
use std::sync::atomic::Ordering;
use std::sync::{Mutex, MutexGuard};
use std::time::{Duration as RealTime, Instant as RealInstant};

use crossbeam_channel::{Receiver, Sender};

use super::{COORDINATOR, Partition, PartitionTransport, Signal, UNEXPECTED_COMMAND, Wait};
use crate::conservative::null_messages::NullMessages;
use crate::distributed::neighbours::Neighbours;
use crate::distributed::{
    Command, CommandKind, GvtReport, GvtUpdate, Halt, Report, ReportKind, Validator,
};
use crate::gvt::{GvtRounds, LocalMinimum};
use crate::journal::Journal;
use crate::meter::MeterMode;
use crate::time_warp::optimism_window::OptimismWindow;
use crate::worker::shared_state::{Clocks, SharedJournal, SharedState};
use crate::worker::{Packet, Progress, Worker};
use crate::{Duration, Fault, Federate, Instant, Interest, Mode, Observer, Options, Record};

/// How long the LPs run before the transport is served again. Longer bursts need fewer batches, but
/// cause more rollbacks.
const BURST_TIME: RealTime = RealTime::from_micros(500);
/// How often a partition that has work sends a report, and collects its committed records.
const REPORT_INTERVAL: RealTime = RealTime::from_millis(4);
/// A wait costs far more over a network than between threads, so the optimism window starts wide.
/// Its first width is the first leg's length divided by this.
const FIRST_WINDOW_DIVISOR: u64 = 256;

fn lock<T>(mutex: &Mutex<T>) -> MutexGuard<'_, T> {
    mutex.lock().expect("only one thread uses the mutex")
}

/// Collects committed records until they are sent to the coordinator.
struct RecordCollector<'a>(&'a Mutex<Vec<Record>>);

impl Observer for RecordCollector<'_> {
    /// The coordinator needs the messages of an endless loop, whatever its own observer wants.
    fn interest(&self) -> Interest {
        Interest { messages: true, ..Interest::default() }
    }

    fn record(&mut self, record: Record) {
        lock(self.0).push(record);
    }
}

struct Leg<'a, 'j, F: Federate> {
    own_partition: usize,
    worker: Worker<'a, 'j, F>,
    shared: &'a SharedState<'a, 'j>,
    neighbours: &'a mut Neighbours,
    validator: &'a dyn Validator,
    /// The channel that brings the packets of other partitions to the worker.
    to_worker: Sender<Packet>,
    /// The channel that brings the worker's packets for other partitions.
    from_worker: Receiver<Packet>,
    committed_records: &'a Mutex<Vec<Record>>,
    /// The values of GVT that wait for batches which are still in transit.
    gvt_updates: VecDeque<GvtUpdate>,
    /// The instant of a committed fault, in any partition.
    committed_fault: Option<Instant>,
    /// The last report for GVT, without its list of sent batches.
    last_report: Option<GvtReport>,
    last_report_time: RealInstant,
    last_collection_time: RealInstant,
}

impl<F: Federate> Leg<'_, '_, F> {
    fn handle_signal<E>(&mut self, signal: Signal) -> Result<(), Halt<E>> {
        match signal {
            Signal::Batch { from, batch } => {
                let topology = self.shared.topology;
                let packets =
                    self.neighbours.unpack(from, batch, self.worker.gvt, topology, self.validator);
                for packet in packets.map_err(|what| Halt::violation(from, what))? {
                    let _ = self.to_worker.send(packet);
                }
                self.forward_null_message(from as usize);
            }
            Signal::Command(Command(CommandKind::Gvt(update))) => {
                self.gvt_updates.push_back(update)
            }
            Signal::Command(_) => return Err(Halt::violation(COORDINATOR, UNEXPECTED_COMMAND)),
        }
        Ok(())
    }

    /// Lets the worker see the latest null message from a partition.
    fn forward_null_message(&self, partition: usize) {
        if let Some(clocks) = &self.shared.null_message_clocks {
            clocks.set(partition, self.neighbours.null_messages[partition]);
        }
    }

    /// Applies the values of GVT whose required batches have all been received.
    fn apply_gvt_updates<E>(&mut self) -> Result<(), Halt<E>> {
        while let Some(GvtUpdate { outcome, .. }) = self
            .gvt_updates
            .pop_front_if(|update| self.neighbours.has_received(&update.required_batches))
        {
            if outcome.gvt > self.worker.local_minimum().pending {
                return Err(Halt::violation(
                    COORDINATOR,
                    "a GVT beyond work that is yet to be done",
                ));
            }
            if self.last_collection_time.elapsed() >= REPORT_INTERVAL {
                // The coordinator's journal waits for every partition, so an idle partition must
                // collect fossils too.
                self.shared.fossil_collections.fetch_add(1, Ordering::Relaxed);
                self.last_collection_time = RealInstant::now();
            }
            self.worker.advance_gvt(outcome);
            self.committed_fault = outcome.fault;
        }
        Ok(())
    }

    /// Runs LPs for one burst, or until only a signal can let them continue.
    fn run_burst(&mut self) -> Result<Progress, Fault> {
        let began = RealInstant::now();
        let worker = &mut self.worker;
        loop {
            if !worker.has_safe_work() {
                worker.process_incoming()?;
            }
            match worker.run_next_lp()? {
                progress if progress != Progress::Ran && worker.backlog() == 0 => {
                    return Ok(progress);
                }
                _ if began.elapsed() >= BURST_TIME => return Ok(Progress::Ran),
                _ => {}
            }
        }
    }

    /// Sends the worker's packets and null message to the other partitions. Then it sends a report,
    /// if one is due or if the burst has ended in a wait.
    fn send_batches_and_report(
        &mut self,
        progress: Progress,
        transport: &mut impl PartitionTransport,
    ) {
        self.worker.send_null_message();
        let LocalMinimum { pending, fault } = self.worker.local_minimum();
        self.from_worker.try_iter().for_each(|packet| self.neighbours.enqueue(packet));
        let clocks = self.shared.null_message_clocks.as_ref();
        let null_message = clocks.map_or(0, |clocks| clocks.get(self.own_partition));
        // Without this limit, idle partitions on a cycle would advance each other's null messages
        // for ever.
        let null_message = null_message.min(self.shared.end.time());
        self.neighbours.send_batches(null_message, |to, batch| transport.send_batch(to, batch));

        let is_blocked = progress != Progress::Ran;
        let is_due = self.last_report_time.elapsed() >= REPORT_INTERVAL;
        if !is_blocked && !is_due {
            return;
        }
        let received = self.neighbours.received_batches();
        let mut report = GvtReport { pending, fault, is_blocked, sent: Vec::new(), received };
        let has_changed = self.last_report.replace(report.clone()).as_ref() != Some(&report);
        report.sent = std::mem::take(&mut self.neighbours.unreported_batches);
        let records = std::mem::take(&mut *lock(self.committed_records));
        if is_due || has_changed || !report.sent.is_empty() || !records.is_empty() {
            let complete_before = lock(&self.shared.journal).complete_before[self.own_partition];
            transport.send_report(Report::new(
                ReportKind::Gvt(report),
                records,
                complete_before,
                self.validator,
            ));
            self.last_report_time = RealInstant::now();
        }
    }

    fn run<T: PartitionTransport>(
        &mut self,
        early_batches: Vec<Signal>,
        transport: &mut T,
    ) -> Result<(), Halt<T::Error>> {
        (0..self.neighbours.partition_count())
            .for_each(|partition| self.forward_null_message(partition));
        early_batches.into_iter().try_for_each(|signal| self.handle_signal(signal))?;
        let mut progress = Progress::Ran;
        loop {
            let began = RealInstant::now();
            let mut wait = if progress == Progress::Ran { Wait::No } else { Wait::ForSignal };
            while let Some(signal) = transport.receive(wait).map_err(Halt::Transport)? {
                self.handle_signal(signal)?;
                wait = Wait::No;
            }
            if progress != Progress::Ran {
                self.worker.note_wait_begun(progress);
                self.worker.note_wait_time(progress, began.elapsed());
            }
            self.worker.process_incoming().map_err(Halt::Fault)?;
            self.apply_gvt_updates()?;
            if self.worker.is_finished {
                return Ok(());
            }
            progress = self.run_burst().map_err(Halt::Fault)?;
            self.send_batches_and_report(progress, transport);
        }
    }
}

impl<F: Federate> Partition<'_, F> {
    /// Runs the LPs up to `until`. `early_batches` holds the batches that came before the command
    /// to run.
    pub(super) fn run_leg<T: PartitionTransport>(
        &mut self,
        until: Duration,
        options: &Options,
        early_batches: Vec<Signal>,
        transport: &mut T,
    ) -> Result<(), Halt<T::Error>> {
        let own_partition = self.own_partition as usize;
        let count = self.neighbours.partition_count();
        let validator = self.validator;
        let topology = self.context.topology.clone();
        let committed_records = &Mutex::default();
        let mut collector = RecordCollector(committed_records);
        let mut journal = Journal::new(&mut collector, u32::MAX);
        let (to_worker, incoming) = crossbeam_channel::unbounded();
        let (outgoing, from_worker) = crossbeam_channel::unbounded();
        // The records of other partitions do not pass through this journal, so it must not wait for
        // them.
        let mut complete_before = vec![Instant::NEVER; count];
        complete_before[own_partition] = Instant::ZERO;
        let needs_null_messages = options.mode == Mode::Conservative || topology.has_opt_outs();
        let shared = &SharedState {
            end: Instant::at(until),
            options,
            topology: &topology,
            locations: &self.locations,
            channels: vec![outgoing; count],
            gvt_rounds: GvtRounds::new(count),
            null_message_clocks: needs_null_messages.then(|| Clocks::new(count)),
            local_times: None,
            journal: Mutex::new(SharedJournal { journal: &mut journal, complete_before }),
            fossil_collections: Default::default(),
            is_aborted: Default::default(),
        };
        let clocks = shared.null_message_clocks.as_ref();
        let null_messages = NullMessages::new(clocks, own_partition, &self.neighbours.lookaheads);
        let window =
            OptimismWindow::new(self.window_width.unwrap_or(until.0 / FIRST_WINDOW_DIVISOR + 1));
        self.context.meter.mode = if options.profile { MeterMode::Profile } else { MeterMode::Off };
        let lps = self.lps.iter_mut().collect();
        let context = self.context.fork();
        let mut worker =
            Worker::new(own_partition, lps, incoming, context, shared, null_messages, window);
        worker.gvt = Instant::at(self.time);
        let began = RealInstant::now();
        let mut leg = Leg {
            own_partition,
            worker,
            shared,
            neighbours: &mut self.neighbours,
            validator,
            to_worker,
            from_worker,
            committed_records,
            gvt_updates: VecDeque::new(),
            committed_fault: None,
            last_report: None,
            last_report_time: began,
            last_collection_time: began,
        };
        leg.run(early_batches, transport)?;

        let Leg { worker, committed_fault, .. } = leg;
        self.window_width = Some(worker.window.width());
        self.time = until;
        self.has_failed = committed_fault.is_some();
        let finished = worker.finish().map_err(Halt::Fault)?;
        self.context.join(vec![finished.context]);
        if let Some(at) = committed_fault {
            lock(&shared.journal).journal.release_before(at.next());
        }
        let records = std::mem::take(&mut *lock(committed_records));
        let end = committed_fault.unwrap_or(shared.end);
        let paused = self.paused_report(finished.statistics, end);
        transport.send_report(Report::new(paused, records, end, validator));
        Ok(())
    }
}
