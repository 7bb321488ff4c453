//! A run in parts on threads, with a post office between them that holds signals up at random.

use std::collections::{BTreeMap, VecDeque};
use std::sync::Arc;
use std::sync::mpsc::{Receiver, Sender, channel};

use hermis_kernel::{
    Batch, Command, Coordinator, CoordinatorTransport, Federate, FederateId, Halt, Limits, Message,
    Observer, Partition, PartitionTransport, Partitioning, Report, Signal, Topology, Validator,
};

struct Open;

impl Validator for Open {
    fn admits(&self, _: &Message) -> bool {
        true
    }

    fn declares(&self, _: FederateId, _: u32) -> bool {
        true
    }

    fn conceals(&self, _: FederateId) -> bool {
        false
    }
}

/// Keeps each sender's order, and no other.
struct Inbox<T> {
    inlet: Receiver<(u32, Option<T>)>,
    held: BTreeMap<u32, VecDeque<T>>,
    random: fastrand::Rng,
}

impl<T> Inbox<T> {
    fn take(&mut self, wait: bool) -> Result<Option<(u32, T)>, ()> {
        let first = (wait && self.held.is_empty()).then(|| self.inlet.recv().unwrap());
        for (from, letter) in first.into_iter().chain(self.inlet.try_iter()) {
            self.held.entry(from).or_default().push_back(letter.ok_or(())?);
        }
        if self.held.is_empty() || self.random.u8(..3) == 0 {
            return Ok(None);
        }
        let from = *self.held.keys().nth(self.random.usize(..self.held.len())).unwrap();
        let letter = self.held.get_mut(&from).unwrap().pop_front().unwrap();
        self.held.retain(|_, letters| !letters.is_empty());
        Ok(Some((from, letter)))
    }
}

/// Changes a batch on its way, as JSON.
pub(crate) type Forgery = fn(&mut serde_json::Value);

struct Line {
    own: u32,
    inbox: Inbox<Signal>,
    parts: Vec<Sender<(u32, Option<Signal>)>>,
    coordinator: Sender<(u32, Option<Report>)>,
    forgery: Option<Forgery>,
}

impl PartitionTransport for Line {
    type Error = ();

    fn send(&mut self, part: u32, batch: Batch) {
        let mut written = serde_json::to_value(batch).unwrap();
        self.forgery.inspect(|forge| forge(&mut written));
        let signal = Signal::Batch(self.own, serde_json::from_value(written).unwrap());
        let _ = self.parts[part as usize].send((self.own, Some(signal)));
    }

    fn report(&mut self, report: Report) {
        let _ = self.coordinator.send((self.own, Some(report)));
    }

    fn receive(&mut self, wait: bool) -> Result<Option<Signal>, ()> {
        Ok(self.inbox.take(wait)?.map(|(_, signal)| signal))
    }
}

pub(crate) struct Stand {
    inbox: Inbox<Report>,
    parts: Vec<Sender<(u32, Option<Signal>)>>,
}

impl CoordinatorTransport for Stand {
    type Error = ();

    fn order(&mut self, part: u32, order: Command) {
        let _ = self.parts[part as usize].send((u32::MAX, Some(Signal::Command(order))));
    }

    fn receive(&mut self) -> Result<Option<(u32, Report)>, ()> {
        self.inbox.take(true)
    }
}

impl Drop for Stand {
    fn drop(&mut self) {
        self.parts.iter().for_each(|part| drop(part.send((u32::MAX, None))));
    }
}

/// Deals federates out at random, and gives what `speculation` does and each breach that a part found.
pub(crate) fn divide<F: Federate, O: Observer, T>(
    (topology, limits): (Arc<Topology>, Limits),
    federates: Vec<F>,
    (seed, forgery): (u64, Option<Forgery>),
    observer: &mut O,
    speculation: impl FnOnce(&mut Coordinator<'_, Stand>, &mut O) -> T,
) -> (T, Vec<&'static str>) {
    let (mut random, count) = (fastrand::Rng::with_seed(seed), 2 + seed as u32 % 3);
    let parts = Vec::from_iter(federates.iter().map(|_| random.u32(..count)));
    let partitioning = &Partitioning { parts, count, interest: observer.interest() };
    let mut shares = Vec::from_iter((0..count).map(|_| Vec::new()));
    federates
        .into_iter()
        .zip(&partitioning.parts)
        .for_each(|(it, part)| shares[*part as usize].push(it));
    let (parts, inlets): (Vec<_>, Vec<_>) = (0..count).map(|_| channel()).unzip();
    let (coordinator, inlet) = channel();
    std::thread::scope(|scope| {
        let threads = (0..).zip(shares).zip(inlets).map(|((own, share), inlet)| {
            let inbox = Inbox { inlet, held: BTreeMap::new(), random: random.fork() };
            let (parts, coordinator, topology) =
                (parts.clone(), coordinator.clone(), topology.clone());
            let mut line = Line { own, inbox, parts, coordinator, forgery };
            scope.spawn(move || {
                let mut part = Partition::start(
                    hermis_kernel::RunSetup { topology, limits, link_key: (0, 0) },
                    (partitioning, own),
                    share,
                    &Open,
                );
                let halt = part.serve(&mut line);
                let _ = line.coordinator.send((own, None));
                if let Halt::ProtocolViolation(_, what) = halt { Some(what) } else { None }
            })
        });
        let threads = Vec::from_iter(threads);
        let stand = Stand { inbox: Inbox { inlet, held: BTreeMap::new(), random }, parts };
        let coordinator =
            Coordinator::start((topology, limits), (partitioning, &Open), stand, observer);
        let outcome = speculation(&mut coordinator.unwrap(), observer);
        (outcome, threads.into_iter().filter_map(|thread| thread.join().unwrap()).collect())
    })
}
