//! A distributed run on threads, over a transport that delays signals at random.

use std::collections::{BTreeMap, VecDeque};
use std::sync::mpsc::{Receiver, Sender, channel};

use hermis_kernel::{
    Batch, Command, Coordinator, CoordinatorTransport, Federate, FederateId, Halt, Message,
    Observer, Partition, PartitionTransport, Partitioning, PoolLabel, Pools, ReceivedReport,
    Report, RunSetup, Signal, Validator, Wait,
};

/// The sender's number in an envelope from the coordinator.
const COORDINATOR: u32 = u32::MAX;

/// Accepts everything, and keeps nothing private.
struct AcceptAll;

impl Validator for AcceptAll {
    fn accepts_entity(&self, _: &Message) -> bool {
        true
    }

    fn declares_measure(&self, _: FederateId, _: u32) -> bool {
        true
    }

    fn is_private(&self, _: FederateId) -> bool {
        false
    }
}

struct Envelope<T> {
    from: u32,
    /// `None` says that the sender has closed the connection.
    contents: Option<T>,
}

/// Keeps the order of each sender's envelopes, but mixes the senders at random.
struct DelayingInbox<T> {
    incoming: Receiver<Envelope<T>>,
    held_by_sender: BTreeMap<u32, VecDeque<T>>,
    random: fastrand::Rng,
}

impl<T> DelayingInbox<T> {
    fn new(incoming: Receiver<Envelope<T>>, random: fastrand::Rng) -> Self {
        Self { incoming, held_by_sender: BTreeMap::new(), random }
    }

    fn receive(&mut self, wait: Wait) -> Result<Option<T>, ()> {
        let must_block = wait == Wait::ForSignal && self.held_by_sender.is_empty();
        let first = must_block.then(|| self.incoming.recv().unwrap());
        for Envelope { from, contents } in first.into_iter().chain(self.incoming.try_iter()) {
            self.held_by_sender.entry(from).or_default().push_back(contents.ok_or(())?);
        }
        if self.held_by_sender.is_empty() || self.random.u8(..3) == 0 {
            return Ok(None);
        }
        let choice = self.random.usize(..self.held_by_sender.len());
        let contents = self.held_by_sender.values_mut().nth(choice).unwrap().pop_front().unwrap();
        self.held_by_sender.retain(|_, held| !held.is_empty());
        Ok(Some(contents))
    }
}

/// Changes a batch in transit, in its JSON form.
pub(crate) type Tampering = fn(&mut serde_json::Value);

struct PartitionEnd {
    own_partition: u32,
    inbox: DelayingInbox<Signal>,
    partitions: Vec<Sender<Envelope<Signal>>>,
    coordinator: Sender<Envelope<ReceivedReport>>,
    tampering: Option<Tampering>,
}

impl PartitionTransport for PartitionEnd {
    type Error = ();

    fn send_batch(&mut self, partition: u32, batch: Batch) {
        let mut json = serde_json::to_value(batch).unwrap();
        if let Some(tamper) = self.tampering {
            tamper(&mut json);
        }
        let from = self.own_partition;
        let signal = Signal::Batch { from, batch: serde_json::from_value(json).unwrap() };
        let _ = self.partitions[partition as usize].send(Envelope { from, contents: Some(signal) });
    }

    fn send_report(&mut self, report: Report) {
        let from = self.own_partition;
        let contents = Some(ReceivedReport { partition: from, report });
        let _ = self.coordinator.send(Envelope { from, contents });
    }

    fn receive(&mut self, wait: Wait) -> Result<Option<Signal>, ()> {
        self.inbox.receive(wait)
    }
}

pub(crate) struct CoordinatorEnd {
    inbox: DelayingInbox<ReceivedReport>,
    partitions: Vec<Sender<Envelope<Signal>>>,
}

impl CoordinatorTransport for CoordinatorEnd {
    type Error = ();

    fn send_command(&mut self, partition: u32, command: Command) {
        let contents = Some(Signal::Command(command));
        let _ = self.partitions[partition as usize].send(Envelope { from: COORDINATOR, contents });
    }

    fn receive(&mut self) -> Result<Option<ReceivedReport>, ()> {
        self.inbox.receive(Wait::ForSignal)
    }
}

impl Drop for CoordinatorEnd {
    fn drop(&mut self) {
        for partition in &self.partitions {
            let _ = partition.send(Envelope { from: COORDINATOR, contents: None });
        }
    }
}

pub(crate) struct DistributedOutcome<T> {
    /// What the function that drove the coordinator returned.
    pub(crate) result: T,
    /// The protocol violations that the partitions found.
    pub(crate) violations: Vec<&'static str>,
}

/// Assigns the pools to partitions at random, and lets `drive` run their coordinator.
pub(crate) fn run_distributed<F: Federate, O: Observer, T>(
    setup: RunSetup,
    federates: Vec<F>,
    seed: u64,
    tampering: Option<Tampering>,
    observer: &mut O,
    drive: impl FnOnce(&mut Coordinator<'_, CoordinatorEnd>, &mut O) -> T,
) -> DistributedOutcome<T> {
    let mut random = fastrand::Rng::with_seed(seed);
    let count = 2 + seed as u32 % 3;
    let pool_partitions = Vec::from_iter(federates.iter().map(|_| random.u32(..count)));
    let ids = (0..setup.topology.names().len() as u32).map(FederateId);
    let partition_of = ids.map(|id| pool_partitions[setup.pools.place(id).pool as usize]).collect();
    let partitioning = &Partitioning { partition_of, count, interest: observer.interest() };
    let mut members = Vec::from_iter((0..count).map(|_| Vec::new()));
    for (federate, partition) in federates.into_iter().zip(&pool_partitions) {
        members[*partition as usize].push(federate);
    }
    let (partitions, signals): (Vec<_>, Vec<_>) = (0..count).map(|_| channel()).unzip();
    let (coordinator, reports) = channel();
    std::thread::scope(|scope| {
        let threads =
            (0..).zip(members).zip(signals).map(|((own_partition, federates), signals)| {
                let mut transport = PartitionEnd {
                    own_partition,
                    inbox: DelayingInbox::new(signals, random.fork()),
                    partitions: partitions.clone(),
                    coordinator: coordinator.clone(),
                    tampering,
                };
                // A partition knows only its own pools.
                let labels = setup.pools.labels().iter().zip(&partitioning.partition_of);
                let labels = labels.map(|(label, partition)| PoolLabel {
                    kind: label.kind.filter(|_| *partition == own_partition),
                    ..*label
                });
                let setup = RunSetup {
                    pools: Pools::from_labels(labels.collect()).into(),
                    ..setup.clone()
                };
                scope.spawn(move || {
                    let mut partition =
                        Partition::start(setup, partitioning, own_partition, federates, &AcceptAll);
                    let halt = partition.serve(&mut transport);
                    let _ = transport
                        .coordinator
                        .send(Envelope { from: own_partition, contents: None });
                    if let Halt::ProtocolViolation { what, .. } = halt { Some(what) } else { None }
                })
            });
        let threads = Vec::from_iter(threads);
        let transport = CoordinatorEnd { inbox: DelayingInbox::new(reports, random), partitions };
        let topology = setup.topology.clone();
        let started = Coordinator::start(
            topology,
            setup.limits,
            partitioning,
            &AcceptAll,
            transport,
            observer,
        );
        let result = drive(&mut started.unwrap(), observer);
        let violations = threads.into_iter().filter_map(|thread| thread.join().unwrap()).collect();
        DistributedOutcome { result, violations }
    })
}
