//! A federate's view of the kernel during one call.

use std::sync::Arc;

use crate::digest::HashChain;
use crate::jitter_keys::JitterKeys;
use crate::mailbox::Poll;
use crate::message::ENTRY_BYTES;
use crate::meter::Meter;
use crate::options::Slice;
use crate::outgoing::Outgoing;
use crate::queue_limit::QueueLimit;
use crate::{
    Cause, Duration, Event, FederateId, Instant, Interest, Level, Limits, Message, Payload, Record,
    Topology,
};

/// When its outputs take this many bytes, a call is asked to return, so that they can move on.
const FULL: usize = 256 * ENTRY_BYTES;

/// What the context needs to know of the federate that it serves.
#[derive(Clone, Copy)]
pub(crate) struct SenderState {
    pub(crate) id: FederateId,
    pub(crate) lookahead: Duration,
    pub(crate) chain: HashChain,
    pub(crate) rollbacks: u64,
}

/// The host's side of the federate interface. Each thread has one, lent to a federate per call.
///
/// An error from any method is a fault, which the federate must return at once.
pub struct Context {
    pub(crate) topology: Arc<Topology>,
    limits: Limits,
    interest: Interest,
    jitter_keys: JitterKeys,
    pub(crate) sender: SenderState,
    now: Instant,
    horizon: Instant,
    pub(crate) instants_left: u32,
    /// Outputs, and their bytes, in the current instant.
    outputs: (u32, usize),
    /// What it takes to keep this call with its outputs.
    bytes: usize,
    /// A replay has had its effects once already.
    pub(crate) is_coasting: bool,
    pub(crate) outgoing: Vec<Outgoing>,
    pub(crate) polls: Vec<Poll>,
    pub(crate) records: Vec<Record>,
    /// Kept only to save allocating it.
    pub(crate) inbox: Vec<Message>,
    pub(crate) meter: Meter,
    pub(crate) queue_limit: QueueLimit,
}

#[expect(clippy::missing_errors_doc, reason = "said once, on the type")]
impl Context {
    pub(crate) fn new(
        topology: Arc<Topology>,
        limits: Limits,
        interest: Interest,
        jitter_keys: JitterKeys,
    ) -> Self {
        let (id, chain) = (FederateId(0), HashChain::default());
        Self {
            topology,
            limits,
            interest,
            jitter_keys,
            sender: SenderState { id, lookahead: Duration::ZERO, chain, rollbacks: 0 },
            now: Instant::ZERO,
            horizon: Instant::ZERO,
            instants_left: 0,
            outputs: (0, 0),
            bytes: 0,
            is_coasting: false,
            outgoing: Vec::new(),
            polls: Vec::new(),
            records: Vec::new(),
            inbox: Vec::new(),
            meter: Meter::default(),
            queue_limit: QueueLimit::new(limits, FULL),
        }
    }

    /// One like it for another thread.
    pub(crate) fn fork(&self) -> Self {
        let mut fork =
            Self::new(self.topology.clone(), self.limits, self.interest, self.jitter_keys.clone());
        (fork.meter.metering, fork.queue_limit) = (self.meter.metering, self.queue_limit);
        fork
    }

    /// Takes back what the forks of one leg have counted.
    pub(crate) fn join(&mut self, forks: Vec<Self>) {
        self.queue_limit = QueueLimit::nearest(forks.iter().map(|fork| fork.queue_limit))
            .unwrap_or(self.queue_limit);
        forks.into_iter().for_each(|fork| self.meter.merge(fork.meter));
    }

    /// About what it takes to keep the last call with its messages and records.
    #[inline]
    pub(crate) fn bytes(&self) -> usize {
        self.bytes
    }

    #[inline]
    pub(crate) fn begin(&mut self, sender: SenderState, slice: Slice) -> Result<(), Cause> {
        self.sender = sender;
        self.bytes = ENTRY_BYTES;
        self.horizon = slice.until;
        self.instants_left = slice.instants;
        self.move_to(slice.at).map(drop)
    }

    #[inline]
    fn move_to(&mut self, at: Instant) -> Result<bool, Cause> {
        self.now = at;
        self.outputs = (0, 0);
        self.jitter_keys.new_instant();
        if at.hops() > self.limits.steps {
            return Err(Cause::Loop(Vec::new()));
        }
        self.instants_left -= 1;
        let go_on = self.instants_left > 0 && self.bytes < FULL;
        if !go_on {
            self.horizon = at.next();
        }
        Ok(go_on)
    }

    /// Drops the messages of an instant that has failed, which may be a flood. They would arrive
    /// after the fault, or else be cancelled with it.
    #[cold]
    pub(crate) fn take_back(&mut self) {
        let kept = self.outgoing.partition_point(|outgoing| outgoing.sent < self.now);
        self.sender.chain = self.outgoing.get(kept).map_or(self.sender.chain, |first| first.before);
        self.outgoing.truncate(kept);
        self.outgoing.shrink_to_fit();
    }

    /// Whether the observer wants observations.
    pub fn keeps_series(&self) -> bool {
        self.interest.observations
    }

    /// The current instant.
    #[inline]
    pub fn now(&self) -> Instant {
        self.now
    }

    /// The first instant that the federate may not run.
    #[inline]
    pub fn horizon(&self) -> Instant {
        self.horizon
    }

    /// Makes `at` the current instant. False means that the horizon now lies just after it.
    #[inline]
    pub fn enter(&mut self, at: Instant) -> Result<bool, Cause> {
        if self.now < at && at < self.horizon {
            self.move_to(at)
        } else if at == self.now {
            Ok(at.next() < self.horizon)
        } else if at < self.now {
            Err(Cause::Backwards(at))
        } else {
            Err(Cause::PastHorizon)
        }
    }

    #[inline]
    fn count_output(&mut self, bytes: usize) -> Result<(), Cause> {
        let Limits { outputs, output_bytes, .. } = self.limits;
        if self.outputs.0 == outputs {
            return Err(Cause::Flood(format!("{outputs} times")));
        }
        self.outputs = (self.outputs.0 + 1, self.outputs.1 + bytes);
        if self.outputs.1 > output_bytes {
            return Err(Cause::Flood(format!("{output_bytes} bytes")));
        }
        Ok(())
    }

    fn record(&mut self, event: Event) {
        self.bytes += event.bytes();
        self.records.push(Record { at: self.now, federate: self.sender.id, event });
    }

    /// Sends an entity to a peer of a port, and gives the horizon from here on.
    #[inline]
    pub fn send(
        &mut self,
        port: u32,
        peer: u32,
        class: u32,
        delay: Duration,
        payload: &[u8],
    ) -> Result<Instant, Cause> {
        if self.is_coasting {
            return Ok(self.horizon);
        }
        if payload.len() > self.limits.payload {
            return Err(Cause::TooLarge(self.limits.payload));
        }
        self.count_output(payload.len())?;
        let sender = self.sender.id;
        let Some((route, receiver)) = self.topology.resolve(sender, port, peer) else {
            return Err(Cause::NoSuchPeer { port, peer });
        };
        let direction = &route.direction;
        let converted = direction.converter.convert(class, payload);
        let Some((class, payload)) = converted.map_err(Cause::BadEntity)? else {
            return Ok(self.horizon);
        };
        let mut total = delay.0.checked_add(direction.delay.0);
        if let Some(jitter) = &direction.jitter {
            let drawn =
                jitter.draw(self.jitter_keys.next(&self.topology, [sender, receiver], self.now));
            total = total.and_then(|total| total.checked_add(drawn.0));
        }
        let arrival = total.map_or(Instant::NEVER, |total| self.now.after(Duration(total)));
        if arrival == Instant::NEVER {
            return Err(Cause::Overflow(Duration(total.unwrap_or(delay.0))));
        }
        let before = self.sender.chain;
        let message = Message {
            arrival,
            sender,
            receiver,
            port: route.far.port,
            peer: self.topology.peer_of((receiver, route.far.port), (sender, port)),
            class,
            payload: Payload::new(),
            priority: direction.priority,
            batched: direction.batched,
            serial: before.length,
            rollbacks: self.sender.rollbacks,
        };
        self.sender.chain.extend(&message, &payload);
        // The payload is copied in last, since to move bytes that were just written stalls.
        let Outgoing { message, .. } =
            self.outgoing.push_mut(Outgoing { sent: self.now, before, message });
        message.payload.extend_from_slice(&payload);
        let reply = if receiver == sender { arrival } else { arrival.after(self.sender.lookahead) };
        self.horizon = self.horizon.min(reply);
        if self.interest.messages || arrival.hops() > self.limits.steps / 2 {
            let sent = Event::Sent(message.clone());
            self.record(sent);
        }
        self.bytes += ENTRY_BYTES + payload.len();
        Ok(self.horizon)
    }

    /// Books a delivery from a batched port, and gives the horizon from here on.
    pub fn poll(&mut self, port: u32, at: Instant) -> Result<Instant, Cause> {
        if self.is_coasting {
            return Ok(self.horizon);
        }
        self.count_output(0)?;
        if !self.topology.is_batched(self.sender.id, port) {
            return Err(Cause::NotBatched(port));
        }
        if at <= self.now {
            return Err(Cause::Backwards(at));
        }
        self.bytes += ENTRY_BYTES;
        self.polls.push(Poll { at, port, booked: self.now });
        self.horizon = self.horizon.min(at);
        Ok(self.horizon)
    }

    /// Adds a value to the time series of a measure.
    #[inline]
    pub fn observe(&mut self, measure: u32, label: &str, value: f64) -> Result<(), Cause> {
        self.count_output(label.len())?;
        if self.interest.observations && !self.is_coasting {
            self.record(Event::Observed { measure, label: label.into(), value });
        }
        Ok(())
    }

    /// Writes a line to the log.
    pub fn log(&mut self, level: Level, text: &str) -> Result<(), Cause> {
        self.count_output(text.len())?;
        if self.interest.log.is_some_and(|least| level >= least) && !self.is_coasting {
            self.record(Event::Logged { level, text: text.into() });
        }
        Ok(())
    }
}
