//! A federate's view of the kernel during one call.

use std::sync::Arc;

use hermis_topology::{Destination, FederatePort};

use crate::jitter_keys::JitterKeys;
use crate::mailbox::{BatchedPort, Poll};
use crate::message::{ENTRY_BYTES, PortKind};
use crate::meter::Meter;
use crate::outgoing::Outgoing;
use crate::queue_limit::QueueLimit;
use crate::sender::{Member, SenderState};
use crate::slice::Slice;
use crate::{
    Cause, Duration, Event, Fault, FederateId, Instant, Interest, Level, Limits, Message, Payload,
    PayloadSource, Pools, Record, RunSetup, Topology,
};

/// A call is asked to return once its outputs take this many bytes, so that the kernel can pass
/// them on.
const CALL_OUTPUT_BYTES: usize = 256 * ENTRY_BYTES;

/// One federate's messages, polls, observations and log lines in one instant, counted against the
/// limits.
#[derive(Default)]
struct InstantOutputs {
    count: u32,
    bytes: usize,
}

#[cold]
fn flood(limit: usize, unit: &str) -> Cause {
    Cause::Flood(format!("{limit} {unit}"))
}

/// The host's side of the federate interface. Each thread has one context, which it lends to a
/// federate for the length of a call.
///
/// An error from any method is a fault, which the federate must return at once.
pub struct Context {
    pub(crate) topology: Arc<Topology>,
    pub(crate) pools: Arc<Pools>,
    limits: Limits,
    interest: Interest,
    jitter_keys: JitterKeys,
    pub(crate) sender: Box<SenderState>,
    now: Instant,
    /// The member that is running.
    member: u32,
    horizon: Instant,
    /// The most instants that the current call should run.
    max_instants: u32,
    /// The instants that the current call has run, summed over the members.
    pub(crate) instants_run: u32,
    instant_outputs: InstantOutputs,
    /// The approximate memory that is needed to keep the current call and its outputs.
    call_bytes: usize,
    /// Whether the call repeats an earlier one after a rollback. Its outputs are then suppressed,
    /// because they have been made once already.
    pub(crate) is_coasting_forward: bool,
    pub(crate) outgoing: Vec<Outgoing>,
    pub(crate) polls: Vec<Poll>,
    pub(crate) records: Vec<Record>,
    pub(crate) meter: Meter,
    pub(crate) queue_limit: QueueLimit,
}

#[expect(clippy::missing_errors_doc, reason = "the errors are described once, on the type")]
impl Context {
    pub(crate) fn new(setup: &RunSetup, interest: Interest, jitter_keys: JitterKeys) -> Self {
        let limits = setup.limits;
        Self {
            topology: setup.topology.clone(),
            pools: setup.pools.clone(),
            limits,
            interest,
            jitter_keys,
            sender: Box::default(),
            now: Instant::ZERO,
            member: 0,
            horizon: Instant::ZERO,
            max_instants: 0,
            instants_run: 0,
            instant_outputs: InstantOutputs::default(),
            call_bytes: 0,
            is_coasting_forward: false,
            outgoing: Vec::new(),
            polls: Vec::new(),
            records: Vec::new(),
            meter: Meter::default(),
            queue_limit: QueueLimit::new(limits, CALL_OUTPUT_BYTES),
        }
    }

    /// Creates a context with the same settings for another thread.
    pub(crate) fn fork(&self) -> Self {
        let setup = RunSetup {
            topology: self.topology.clone(),
            pools: self.pools.clone(),
            limits: self.limits,
            link_key: self.jitter_keys.key,
        };
        let mut fork = Self::new(&setup, self.interest, JitterKeys::new(setup.link_key));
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

    /// Prepares for a call that runs `slice`, beginning with `member`. The LP must have lent its
    /// sender state.
    #[inline]
    pub(crate) fn begin_call(&mut self, slice: Slice, member: u32) -> Result<(), Cause> {
        self.call_bytes = ENTRY_BYTES;
        self.horizon = slice.until;
        self.max_instants = slice.max_instants;
        self.instants_run = 0;
        self.member = member;
        self.move_to(slice.at).map(drop)
    }

    #[inline]
    fn begin_turn(&mut self, at: Instant) -> Result<(), Cause> {
        self.now = at;
        self.instant_outputs = InstantOutputs::default();
        self.jitter_keys.new_turn();
        if at.step_in_phase() > self.limits.steps {
            return Err(Cause::Loop(Vec::new()));
        }
        Ok(())
    }

    /// Makes `at` the current instant. Returns whether the call may continue beyond it.
    #[inline]
    fn move_to(&mut self, at: Instant) -> Result<bool, Cause> {
        self.begin_turn(at)?;
        self.instants_run += 1;
        let may_continue = self.instants_run < self.max_instants && !self.has_much_output();
        if !may_continue {
            self.horizon = at.next();
        }
        Ok(may_continue)
    }

    /// Returns the fault of the member that is running, and drops the messages of its instant, of
    /// which there may be very many. They would either arrive after the fault, or be cancelled
    /// together with it.
    #[cold]
    pub(crate) fn end_in_fault(&mut self, cause: Cause) -> Box<Fault> {
        while let Some(last) = self.outgoing.pop_if(|outgoing| outgoing.sent_at >= self.now) {
            self.sender.undo_send(last.member, last.chain_before);
        }
        self.outgoing.shrink_to_fit();
        Box::new(Fault { at: self.now, federate: self.federate(), cause })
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

    /// The member that is running.
    #[inline]
    pub fn member(&self) -> u32 {
        self.member
    }

    /// A federate's index among the members of its pool.
    #[inline]
    pub fn member_of(&self, federate: FederateId) -> u32 {
        self.pools.place(federate).member
    }

    /// Says that a member of a pool is running at an instant. Turns must go in the order of
    /// instants, and then of members. A pool need not mention a turn that has no output, unless
    /// that turn is the last of the call or fails.
    #[inline(always)]
    pub fn enter_turn(&mut self, at: Instant, member: u32) -> Result<(), Cause> {
        if at == self.now && member == self.member {
            return Ok(());
        }
        if member as usize >= self.sender.members.len() || at == self.now && member < self.member {
            return Err(Cause::OutOfTurn);
        }
        self.member = member;
        if at < self.now {
            return Err(Cause::Backwards(at));
        }
        if at > self.now && at >= self.horizon {
            return Err(Cause::PastHorizon);
        }
        self.begin_turn(at)
    }

    /// Says how many turns a pool has taken in this call.
    #[inline]
    pub fn count_turns(&mut self, turns: u32) {
        let most = self.max_instants.saturating_add(self.sender.members.len() as u32);
        self.instants_run = turns.clamp(1, most);
    }

    /// The number of turns after which a pool should begin no further instant.
    #[inline]
    pub fn max_turns(&self) -> u32 {
        self.max_instants
    }

    /// Whether a pool could be in this turn without breaking a rule.
    pub fn allows_turn(&self, at: Instant, member: u32) -> bool {
        (member as usize) < self.sender.members.len()
            && (at == self.now || at < self.horizon)
            && at.step_in_phase() <= self.limits.steps
    }

    /// Lets a pool begin no further instant, if its call has made much output. Call this whenever
    /// all that the pool has sent so far has been passed on.
    pub fn limit_output(&mut self) -> Result<(), Cause> {
        if self.has_much_output() {
            self.horizon = self.now.next();
        }
        // Each member has the limits of an instant, but a pool must not multiply those without
        // bound.
        if self.call_bytes > self.queue_limit.most_bytes() {
            return Err(Cause::QueueOverflow(
                self.topology.name(self.federate()).into(),
                self.limits.queue,
            ));
        }
        Ok(())
    }

    /// Whether the call has made so much output that it should begin no further instant.
    #[inline]
    fn has_much_output(&self) -> bool {
        self.call_bytes >= CALL_OUTPUT_BYTES
    }

    /// A message that is sent with a delay never brings the horizon closer than that delay plus
    /// this one. A pool that tells the host of its messages only later needs this bound.
    #[inline]
    pub fn reply_delay(&self) -> Duration {
        if self.is_coasting_forward { Duration(u64::MAX) } else { self.sender.reply_delay }
    }

    /// The federate that is running.
    #[inline]
    pub fn federate(&self) -> FederateId {
        self.sender.members[self.member as usize].id
    }

    #[inline(always)]
    fn count_output(&mut self, bytes: usize) -> Result<(), Cause> {
        let Limits { outputs, output_bytes, .. } = self.limits;
        if self.instant_outputs.count == outputs {
            return Err(flood(outputs as usize, "times"));
        }
        self.instant_outputs.count += 1;
        self.instant_outputs.bytes += bytes;
        if self.instant_outputs.bytes > output_bytes {
            return Err(flood(output_bytes, "bytes"));
        }
        Ok(())
    }

    fn record(&mut self, event: Event) {
        self.call_bytes += event.bytes();
        self.records.push(Record { at: self.now, federate: self.federate(), event });
    }

    /// Sends an entity to a peer of a port. Returns the new horizon, which the earliest possible
    /// reply may have brought closer.
    #[inline(always)]
    pub fn send<'a>(
        &mut self,
        port: u32,
        peer: u32,
        class: u32,
        delay: Duration,
        payload: impl Into<PayloadSource<'a>>,
    ) -> Result<Instant, Cause> {
        let payload = payload.into();
        if self.is_coasting_forward {
            return Ok(self.horizon);
        }
        if payload.length > self.limits.payload {
            return Err(Cause::TooLarge(self.limits.payload));
        }
        self.count_output(payload.length)?;
        let SenderState { members, serial, rollback_tag, lookahead, .. } = &mut *self.sender;
        let Member { id: sender, ref mut chain } = members[self.member as usize];
        let Some(Destination { receiver, peer: peer_at_receiver, direction }) =
            self.topology.resolve(FederatePort { federate: sender, port }, peer)
        else {
            return Err(Cause::NoSuchPeer { port, peer });
        };
        let FederatePort { federate: receiver, port: receiver_port } = receiver;
        let converted;
        let unchanged = direction.converter.pass_unchanged(class, payload.memory, payload.length);
        let (class, payload) = match unchanged {
            Some(class) => (class, payload),
            None => {
                converted = direction
                    .converter
                    .convert(class, payload.bytes())
                    .map_err(Cause::BadEntity)?;
                let Some((class, payload)) = &converted else { return Ok(self.horizon) };
                (*class, payload.into())
            }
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
        let message = Message {
            arrival,
            sender,
            receiver,
            port: receiver_port,
            peer: peer_at_receiver,
            class,
            payload: Payload::copied(payload),
            priority: direction.priority,
            port_kind: PortKind::at_end_of(direction),
            serial: *serial,
            rollback_tag: *rollback_tag,
        };
        *serial += 1;
        let outgoing =
            Outgoing { sent_at: self.now, member: self.member, chain_before: *chain, message };
        let Outgoing { message, .. } = self.outgoing.push_mut(outgoing);
        chain.extend(message, payload.bytes());
        // A batched message wakes no one, so it can cause no reply that was not possible before.
        if !message.is_batched() && arrival < self.horizon {
            let is_to_own_pool = self.pools.place(receiver).pool == self.pools.place(sender).pool;
            let earliest_reply = if is_to_own_pool { arrival } else { arrival.after(*lookahead) };
            self.horizon = self.horizon.min(earliest_reply);
        }
        // The journal needs the messages deep in a phase, to name the members of an endless loop.
        if self.interest.messages || arrival.step_in_phase() > self.limits.steps / 2 {
            let sent = Event::Sent(message.clone());
            self.record(sent);
        }
        self.call_bytes += ENTRY_BYTES + payload.length;
        Ok(self.horizon)
    }

    /// Schedules a delivery from a batched port at `at`, and returns the new horizon.
    pub fn poll(&mut self, port: u32, at: Instant) -> Result<Instant, Cause> {
        if self.is_coasting_forward {
            return Ok(self.horizon);
        }
        self.count_output(0)?;
        let federate = self.federate();
        if !self.topology.is_batched(federate, port) {
            return Err(Cause::NotBatched(port));
        }
        if at <= self.now {
            return Err(Cause::Backwards(at));
        }
        self.call_bytes += ENTRY_BYTES;
        self.polls.push(Poll { at, port: BatchedPort { federate, port }, scheduled_at: self.now });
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
