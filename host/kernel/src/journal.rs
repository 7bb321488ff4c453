//! The journal passes records out of the kernel. Records wait in it until they are committed, and
//! reach the observer in order.

use std::collections::BTreeSet;

use serde::{Deserialize, Serialize};

use crate::message::ENTRY_BYTES;
use crate::{Cause, Duration, Fault, FederateId, Instant, Message, Topology};

/// The importance of a line in a model's log.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize)]
pub enum Level {
    /// The line is for the model's author.
    Debug,
    /// The line is for the user.
    Info,
    /// The line says that something may be wrong.
    Warning,
}

/// Something that a federate did.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub enum Event {
    /// The federate sent a message.
    Sent(Message),
    /// The federate added a value to the time series of a measure.
    Observed {
        /// The measure's index in its model.
        measure: u32,
        /// The label of the series, such as a product's name. It may be empty.
        label: String,
        /// The value.
        value: f64,
    },
    /// The federate wrote to the log.
    Logged {
        /// The importance of the line.
        level: Level,
        /// The model's text, which is untrusted.
        text: String,
    },
}

impl Event {
    /// The approximate memory that is needed to keep this event.
    pub(crate) fn bytes(&self) -> usize {
        ENTRY_BYTES
            + match self {
                Self::Sent(message) => message.payload.len(),
                Self::Observed { label: text, .. } | Self::Logged { text, .. } => text.len(),
            }
    }
}

/// An event, with its instant and its federate.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Record {
    /// The instant of the event.
    pub at: Instant,
    /// The federate that caused the event.
    pub federate: FederateId,
    /// What happened.
    pub event: Event,
}

/// Which records an observer wants. The others are never made.
#[derive(Clone, Copy, Debug, Default, Serialize, Deserialize)]
pub struct Interest {
    /// Whether the observer wants every message.
    pub messages: bool,
    /// Whether the observer wants every observation.
    pub observations: bool,
    /// The lowest level of the log lines that the observer wants, if it wants any.
    pub log: Option<Level>,
}

/// Receives the committed history of a run. Any thread of the run may call the observer, but only
/// one at a time.
pub trait Observer: Send {
    /// Says which records the observer wants.
    fn interest(&self) -> Interest;

    /// Takes the next record.
    fn record(&mut self, record: Record);

    /// Is called often, to say that everything before a time is committed.
    fn progress(&mut self, _committed: Duration) {}
}

/// An observer that wants no records.
impl Observer for () {
    fn interest(&self) -> Interest {
        Interest::default()
    }

    fn record(&mut self, _: Record) {}
}

/// An observer that keeps every record.
impl Observer for Vec<Record> {
    fn interest(&self) -> Interest {
        Interest { messages: true, observations: true, log: Some(Level::Debug) }
    }

    fn record(&mut self, record: Record) {
        self.push(record);
    }
}

/// A sender and its receiver.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
struct Edge {
    sender: FederateId,
    receiver: FederateId,
}

/// Holds records that come in out of order, and releases them in order.
///
/// Whatever the observer wants, the journal also gets every zero-delay message that arrives
/// suspiciously many steps into its phase. From those it can name the members of an endless loop.
pub(crate) struct Journal<'a> {
    observer: &'a mut dyn Observer,
    interest: Interest,
    /// The records that have come in and have not been released.
    pub(crate) pending: Vec<Record>,
    /// The start of the latest phase that had a suspicious message.
    suspicious_phase: Instant,
    /// The senders and receivers of the suspicious messages in that phase.
    suspicious_edges: BTreeSet<Edge>,
    /// A message is suspicious if it arrives more than this many steps into its phase.
    suspicious_steps: u32,
    released_before: Instant,
}

impl<'a> Journal<'a> {
    pub(crate) fn new(observer: &'a mut dyn Observer, suspicious_steps: u32) -> Self {
        Self {
            interest: observer.interest(),
            observer,
            pending: Vec::new(),
            suspicious_phase: Instant::ZERO,
            suspicious_edges: BTreeSet::new(),
            suspicious_steps,
            released_before: Instant::ZERO,
        }
    }

    /// Gives the observer the records before `end`, which must all have come in.
    pub(crate) fn release_before(&mut self, end: Instant) {
        if end > self.released_before {
            self.released_before = end;
            self.release_up_to(end, FederateId(0));
            self.observer.progress(Duration(end.time()));
        }
    }

    /// Gives the observer the records up to a fault, ending with those of the federate that failed.
    /// Returns the fault, with the names of the members filled in if it is a loop.
    pub(crate) fn release_up_to_fault(&mut self, mut fault: Fault, topology: &Topology) -> Fault {
        self.release_up_to(fault.at, FederateId(fault.federate.0 + 1));
        if let Cause::Loop(names) = &mut fault.cause {
            let mut members = self.loop_members(fault.at);
            members.extend(members.is_empty().then_some(fault.federate));
            *names = members.into_iter().map(|id| topology.name(id).to_owned()).collect();
        }
        fault
    }

    /// Releases the records before `at`, and the records at `at` of the federates before
    /// `federate`.
    fn release_up_to(&mut self, at: Instant, federate: FederateId) {
        let end = (at, federate);
        // The sort is stable, and each federate's records come in order.
        self.pending.sort_by_key(|record| (record.at, record.federate));
        let due = self.pending.partition_point(|record| (record.at, record.federate) < end);
        for record in self.pending.drain(..due) {
            if let Event::Sent(message) = &record.event {
                if message.arrival.step_in_phase() > self.suspicious_steps {
                    if self.suspicious_phase != record.at.phase_start() {
                        self.suspicious_phase = record.at.phase_start();
                        self.suspicious_edges.clear();
                    }
                    self.suspicious_edges
                        .insert(Edge { sender: message.sender, receiver: message.receiver });
                }
                if !self.interest.messages {
                    continue;
                }
            }
            self.observer.record(record);
        }
    }

    /// The federates on the zero-delay cycles that led to `at`. Federates that only send into a
    /// cycle, or only receive from one, are left out.
    fn loop_members(&self, at: Instant) -> BTreeSet<FederateId> {
        let mut edges = self.suspicious_edges.clone();
        edges.retain(|_| self.suspicious_phase == at.phase_start());
        loop {
            let senders = BTreeSet::from_iter(edges.iter().map(|edge| edge.sender));
            let receivers = BTreeSet::from_iter(edges.iter().map(|edge| edge.receiver));
            let before = edges.len();
            edges.retain(|edge| {
                receivers.contains(&edge.sender) && senders.contains(&edge.receiver)
            });
            if edges.len() == before {
                return senders;
            }
        }
    }
}
