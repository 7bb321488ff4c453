//! The way out of the kernel: records wait here until they are committed, and leave in order.

use std::collections::BTreeSet;

use serde::{Deserialize, Serialize};

use crate::message::ENTRY_BYTES;
use crate::{Cause, Duration, Fault, FederateId, Instant, Message, Topology};

/// How much a line of a model's log matters.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize)]
pub enum Level {
    /// For the model's author.
    Debug,
    /// For the user.
    Info,
    /// Something may be wrong.
    Warning,
}

/// Something that a federate did.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub enum Event {
    /// It sent a message.
    Sent(Message),
    /// It added to the time series of a measure.
    Observed {
        /// The measure's index in its model.
        measure: u32,
        /// The part that the value is for. May be empty.
        label: String,
        /// The value.
        value: f64,
    },
    /// It wrote to the log.
    Logged {
        /// How much it matters.
        level: Level,
        /// The model's words, which are not to be trusted.
        text: String,
    },
}

impl Event {
    /// About what it takes to keep.
    pub(crate) fn bytes(&self) -> usize {
        ENTRY_BYTES
            + match self {
                Self::Sent(message) => message.payload.len(),
                Self::Observed { label: text, .. } | Self::Logged { text, .. } => text.len(),
            }
    }
}

/// An event with its place in the run.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Record {
    /// When it happened.
    pub at: Instant,
    /// Who did it.
    pub federate: FederateId,
    /// What happened.
    pub event: Event,
}

/// Which records an observer wants. The others are never made.
#[derive(Clone, Copy, Debug, Default, Serialize, Deserialize)]
pub struct Interest {
    /// Every message.
    pub messages: bool,
    /// Every observation.
    pub observations: bool,
    /// Log lines of this level and above.
    pub log: Option<Level>,
}

/// Receives the committed history of a run, from any of its threads but one at a time.
pub trait Observer: Send {
    /// Which records it wants.
    fn interest(&self) -> Interest;

    /// Takes the next record.
    fn record(&mut self, record: Record);

    /// Hears, often, that all before a time is committed.
    fn progress(&mut self, _committed: Duration) {}
}

/// Wants nothing.
impl Observer for () {
    fn interest(&self) -> Interest {
        Interest::default()
    }

    fn record(&mut self, _: Record) {}
}

/// Keeps everything.
impl Observer for Vec<Record> {
    fn interest(&self) -> Interest {
        Interest { messages: true, observations: true, log: Some(Level::Debug) }
    }

    fn record(&mut self, record: Record) {
        self.push(record);
    }
}

/// Holds records that come in out of order.
///
/// It is also sent every zero-delay message that lies suspiciously deep in its phase, whatever
/// the observer wants, so that it can name the members of an endless loop.
pub(crate) struct Journal<'a> {
    observer: &'a mut dyn Observer,
    interest: Interest,
    pub(crate) waiting: Vec<Record>,
    /// Who sent to whom with no delay, deep in the latest phase that had any such message.
    deep: (Instant, BTreeSet<(FederateId, FederateId)>),
    suspicious_hops: u32,
    released: Instant,
}

impl<'a> Journal<'a> {
    pub(crate) fn new(observer: &'a mut dyn Observer, suspicious_hops: u32) -> Self {
        Self {
            interest: observer.interest(),
            observer,
            waiting: Vec::new(),
            deep: (Instant::ZERO, BTreeSet::new()),
            suspicious_hops,
            released: Instant::ZERO,
        }
    }

    /// Hands over the records before `end`, which must all have come in.
    pub(crate) fn release(&mut self, end: Instant) {
        if end > self.released {
            self.released = end;
            self.release_before((end, FederateId(0)));
            self.observer.progress(Duration(end.time()));
        }
    }

    /// Hands over the records up to a fault, the last being those of the federate that failed. If
    /// the fault is a loop, it gets its members' names.
    pub(crate) fn end_at(&mut self, mut fault: Fault, topology: &Topology) -> Fault {
        self.release_before((fault.at, FederateId(fault.federate.0 + 1)));
        if let Cause::Loop(names) = &mut fault.cause {
            let mut members = self.looping(fault.at);
            members.extend(members.is_empty().then_some(fault.federate));
            *names = members.into_iter().map(|id| topology.name(id).to_owned()).collect();
        }
        fault
    }

    fn release_before(&mut self, end: (Instant, FederateId)) {
        // The sort is stable, and each federate's records come in order.
        self.waiting.sort_by_key(|record| (record.at, record.federate));
        let due = self.waiting.partition_point(|record| (record.at, record.federate) < end);
        for record in self.waiting.drain(..due) {
            if let Event::Sent(message) = &record.event {
                if message.arrival.hops() > self.suspicious_hops {
                    if self.deep.0 != record.at.phase_start() {
                        self.deep = (record.at.phase_start(), BTreeSet::new());
                    }
                    self.deep.1.insert((message.sender, message.receiver));
                }
                if !self.interest.messages {
                    continue;
                }
            }
            self.observer.record(record);
        }
    }

    /// The federates on the zero-delay cycles that led to `at`, without mere onlookers.
    fn looping(&self, at: Instant) -> BTreeSet<FederateId> {
        let mut edges = self.deep.1.clone();
        edges.retain(|_| self.deep.0 == at.phase_start());
        loop {
            let (senders, receivers): (BTreeSet<_>, BTreeSet<_>) = edges.iter().copied().unzip();
            let before = edges.len();
            edges.retain(|(from, to)| receivers.contains(from) && senders.contains(to));
            if edges.len() == before {
                return senders;
            }
        }
    }
}
