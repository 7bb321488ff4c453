//! A federate's view of the kernel during one call.

use std::sync::Arc;

use hermis_topology::{FederatePort, Peer};

use crate::digest::HashChain;
use crate::jitter_keys::JitterKeys;
use crate::mailbox::Poll;
use crate::message::ENTRY_BYTES;
use crate::meter::Meter;
use crate::outgoing::Outgoing;
use crate::queue_limit::QueueLimit;
use crate::slice::Slice;
use crate::{
    Cause, Duration, Event, FederateId, Instant, Interest, Level, Limits, Message, Payload, Record,
    Topology,
};

/// A call is asked to return once its outputs take this many bytes, so that the kernel can pass
/// them on.
const CALL_OUTPUT_BYTES: usize = 256 * ENTRY_BYTES;

/// The state of an LP that is needed to send its messages.
#[derive(Clone, Copy)]
pub(crate) struct SenderState {
    pub(crate) id: FederateId,
    /// The minimum delay of a message from another LP that would wake this one.
    pub(crate) lookahead: Duration,
    /// The hash of all the messages that the LP has sent.
    pub(crate) chain: HashChain,
    /// The number of times that the LP has rolled back.
    pub(crate) rollbacks: u64,
}

impl SenderState {
    /// The state of an LP that has sent nothing.
    pub(crate) fn new(id: FederateId, lookahead: Duration) -> Self {
        Self { id, lookahead, chain: HashChain::default(), rollbacks: 0 }
    }
}

/// The messages, polls, observations and log lines of one instant, counted against the limits.
#[derive(Default)]
struct InstantOutputs {
    count: u32,
    bytes: usize,
}

/// The host's side of the federate interface. Each thread has one context, which it lends to a
/// federate for the length of a call.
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
    /// The number of further instants that the current call may run.
    pub(crate) instants_left: u32,
    instant_outputs: InstantOutputs,
    /// The approximate memory that is needed to keep the current call and its outputs.
    call_bytes: usize,
    /// Whether the call repeats an earlier one after a rollback. Its outputs are then suppressed,
    /// because they have been made once already.
    pub(crate) is_coasting_forward: bool,
    pub(crate) outgoing: Vec<Outgoing>,
    pub(crate) polls: Vec<Poll>,
    pub(crate) records: Vec<Record>,
    /// An empty buffer for the next call's inbox, which is kept to avoid an allocation.
    pub(crate) inbox_buffer: Vec<Message>,
    pub(crate) meter: Meter,
    pub(crate) queue_limit: QueueLimit,
}

#[expect(clippy::missing_errors_doc, reason = "the errors are described once, on the type")]
impl Context {
    pub(crate) fn new(
        topology: Arc<Topology>,
        limits: Limits,
        interest: Interest,
        jitter_keys: JitterKeys,
    ) -> Self {
        Self {
            topology,
            limits,
            interest,
            jitter_keys,
            sender: SenderState::new(FederateId(0), Duration::ZERO),
            now: Instant::ZERO,
            horizon: Instant::ZERO,
            instants_left: 0,
            instant_outputs: InstantOutputs::default(),
            call_bytes: 0,
            is_coasting_forward: false,
            outgoing: Vec::new(),
            polls: Vec::new(),
            records: Vec::new(),
            inbox_buffer: Vec::new(),
            meter: Meter::default(),
            queue_limit: QueueLimit::new(limits, CALL_OUTPUT_BYTES),
        }
    }

    /// Creates a context with the same settings for another thread.
    pub(crate) fn fork(&self) -> Self {
        let mut fork =
            Self::new(self.topology.clone(), self.limits, self.interest, self.jitter_keys.clone());
        fork.meter.mode = self.meter.mode;
        fork.queue_limit = self.queue_limit;
        fork
    }

    /// Merges in the counts and timings of the contexts that were forked for one leg.
    pub(crate) fn join(&mut self, forks: Vec<Self>) {
        self.queue_limit = QueueLimit::nearest_to_check(forks.iter().map(|fork| fork.queue_limit))
            .unwrap_or(self.queue_limit);
        forks.into_iter().for_each(|fork| self.meter.merge(fork.meter));
    }

    /// The approximate memory that is needed to keep the last call with its messages and records.
    #[inline]
    pub(crate) fn call_bytes(&self) -> usize {
        self.call_bytes
    }

    /// Prepares for a call that runs `slice` of the LP that `sender` belongs to.
    #[inline]
    pub(crate) fn begin_call(&mut self, sender: SenderState, slice: Slice) -> Result<(), Cause> {
        self.sender = sender;
        self.call_bytes = ENTRY_BYTES;
        self.horizon = slice.until;
        self.instants_left = slice.max_instants;
        self.move_to(slice.at).map(drop)
    }

    /// Makes `at` the current instant. Returns whether the call may continue beyond it.
    #[inline]
    fn move_to(&mut self, at: Instant) -> Result<bool, Cause> {
        self.now = at;
        self.instant_outputs = InstantOutputs::default();
        self.jitter_keys.new_instant();
        if at.step_in_phase() > self.limits.steps {
            return Err(Cause::Loop(Vec::new()));
        }
        self.instants_left -= 1;
        let may_continue = self.instants_left > 0 && self.call_bytes < CALL_OUTPUT_BYTES;
        if !may_continue {
            self.horizon = at.next();
        }
        Ok(may_continue)
    }

    /// Drops the messages of an instant that has failed, of which there may be very many. They
    /// would either arrive after the fault, or be cancelled together with it.
    #[cold]
    pub(crate) fn discard_failed_instant(&mut self) {
        let kept = self.outgoing.partition_point(|outgoing| outgoing.sent_at < self.now);
        self.sender.chain =
            self.outgoing.get(kept).map_or(self.sender.chain, |first| first.chain_before);
        self.outgoing.truncate(kept);
        self.outgoing.shrink_to_fit();
    }

    /// Whether the observer wants observations.
    pub fn wants_observations(&self) -> bool {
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

    /// Makes `at` the current instant. Returns false if the horizon now lies just after `at`.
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
        if self.instant_outputs.count == outputs {
            return Err(Cause::Flood(format!("{outputs} times")));
        }
        self.instant_outputs.count += 1;
        self.instant_outputs.bytes += bytes;
        if self.instant_outputs.bytes > output_bytes {
            return Err(Cause::Flood(format!("{output_bytes} bytes")));
        }
        Ok(())
    }

    fn record(&mut self, event: Event) {
        self.call_bytes += event.bytes();
        self.records.push(Record { at: self.now, federate: self.sender.id, event });
    }

    /// Sends an entity to a peer of a port. Returns the new horizon, which the earliest possible
    /// reply may have brought closer.
    #[inline]
    pub fn send(
        &mut self,
        port: u32,
        peer: u32,
        class: u32,
        delay: Duration,
        payload: &[u8],
    ) -> Result<Instant, Cause> {
        if self.is_coasting_forward {
            return Ok(self.horizon);
        }
        if payload.len() > self.limits.payload {
            return Err(Cause::TooLarge(self.limits.payload));
        }
        self.count_output(payload.len())?;
        let sender = self.sender.id;
        let Some(Peer { federate: receiver, route }) = self.topology.resolve(sender, port, peer)
        else {
            return Err(Cause::NoSuchPeer { port, peer });
        };
        let direction = &route.direction;
        let converted = direction.converter.convert(class, payload);
        let Some((class, payload)) = converted.map_err(Cause::BadEntity)? else {
            return Ok(self.horizon);
        };
        let mut total_delay = delay.0.checked_add(direction.delay.0);
        if let Some(jitter) = &direction.jitter {
            let key = self.jitter_keys.next_key(&self.topology, sender, receiver, self.now);
            let random_delay = jitter.draw(key);
            total_delay = total_delay.and_then(|fixed| fixed.checked_add(random_delay.0));
        }
        let arrival =
            total_delay.map_or(Instant::NEVER, |total_delay| self.now.after(Duration(total_delay)));
        if arrival == Instant::NEVER {
            return Err(Cause::Overflow(Duration(total_delay.unwrap_or(delay.0))));
        }
        let chain_before = self.sender.chain;
        let message = Message {
            arrival,
            sender,
            receiver,
            port: route.far.port,
            peer: self.topology.peer_index(
                FederatePort { federate: receiver, port: route.far.port },
                FederatePort { federate: sender, port },
            ),
            class,
            payload: Payload::new(),
            priority: direction.priority,
            batched: direction.batched,
            serial: chain_before.length,
            rollbacks: self.sender.rollbacks,
        };
        self.sender.chain.extend(&message, &payload);
        // The payload is copied in last, because moving bytes that were just written stalls the
        // processor.
        let Outgoing { message, .. } =
            self.outgoing.push_mut(Outgoing { sent_at: self.now, chain_before, message });
        message.payload.extend_from_slice(&payload);
        let earliest_reply =
            if receiver == sender { arrival } else { arrival.after(self.sender.lookahead) };
        self.horizon = self.horizon.min(earliest_reply);
        // The journal needs the messages deep in a phase, to name the members of an endless loop.
        if self.interest.messages || arrival.step_in_phase() > self.limits.steps / 2 {
            let sent = Event::Sent(message.clone());
            self.record(sent);
        }
        self.call_bytes += ENTRY_BYTES + payload.len();
        Ok(self.horizon)
    }

    /// Schedules a delivery from a batched port at `at`, and returns the new horizon.
    pub fn poll(&mut self, port: u32, at: Instant) -> Result<Instant, Cause> {
        if self.is_coasting_forward {
            return Ok(self.horizon);
        }
        self.count_output(0)?;
        if !self.topology.is_batched(self.sender.id, port) {
            return Err(Cause::NotBatched(port));
        }
        if at <= self.now {
            return Err(Cause::Backwards(at));
        }
        self.call_bytes += ENTRY_BYTES;
        self.polls.push(Poll { at, port, scheduled_at: self.now });
        self.horizon = self.horizon.min(at);
        Ok(self.horizon)
    }

    /// Adds a value to the time series of a measure.
    #[inline]
    pub fn observe(&mut self, measure: u32, label: &str, value: f64) -> Result<(), Cause> {
        self.count_output(label.len())?;
        if self.interest.observations && !self.is_coasting_forward {
            self.record(Event::Observed { measure, label: label.into(), value });
        }
        Ok(())
    }

    /// Writes a line to the log.
    pub fn log(&mut self, level: Level, text: &str) -> Result<(), Cause> {
        self.count_output(text.len())?;
        if self.interest.log.is_some_and(|minimum_level| level >= minimum_level)
            && !self.is_coasting_forward
        {
            self.record(Event::Logged { level, text: text.into() });
        }
        Ok(())
    }
}
