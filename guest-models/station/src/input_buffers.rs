//! The queues from which a station starts parts: its input buffers, and its own arrivals.

use std::collections::{BTreeMap, VecDeque};

use hermis_sdk::entities::Part;
use hermis_sdk::irm::{Buffer, Offer, Places, Priority, Ties};
use hermis_sdk::prelude::*;
use site::{BacklogStatistics, BacklogTrend};

#[value]
enum Arrivals {
    #[bare]
    Times(Vec<Time>),
    #[bare]
    Gaps(Distribution<Duration>),
}

/// The buffer for one component of an assembly.
#[value]
struct ComponentParams {
    /// The senders that fill this buffer. The default is the federate or group that has the
    /// component's name.
    from: Option<Vec<String>>,
    /// The capacity of this buffer. If this is not set, there is no limit.
    buffer: Option<u32>,
    /// The number of these components that go into one part.
    #[param(default = 1, min = 1)]
    take: u32,
}

#[value]
struct PriorityChange {
    /// The time from which this priority applies.
    at: Time,
    /// The senders, or groups of senders, in their new order.
    priority: Vec<String>,
}

#[value]
pub(crate) struct InputParams {
    /// The arrivals of parts that enter the factory at this station. Give a list of times, or a
    /// distribution of interarrival times. A station with neither arrivals nor an input is never
    /// starved. A station with both needs one of each to start a part.
    arrivals: Option<Arrivals>,
    /// The capacity of the one input buffer that all senders fill. Parts on their way to the buffer
    /// count toward this. With a capacity of 0, a part may be sent only when the first stage is
    /// empty. If this is not set, there is no limit.
    buffer: Option<u32>,
    /// The components of an assembly by name, each with a buffer of its own. Each part uses `take`
    /// units of each component. `from` lists a component's senders, and defaults to the federate or
    /// group that has the component's name.
    #[param(default = {})]
    inputs: BTreeMap<String, ComponentParams>,
    /// The senders, or groups of senders, in the order in which their simultaneous arrivals are
    /// queued.
    #[param(default = [])]
    priority: Vec<String>,
    /// Later values of `priority`, each with the time from which it applies.
    #[param(default = [])]
    priority_changes: Vec<PriorityChange>,
    /// The phase in which simultaneous arrivals are put in order. If parts can arrive with zero
    /// delay through another station that has a priority, this must be at least 2 above the phase
    /// of that station.
    #[param(default = 1, min = 1, max = 254)]
    priority_phase: u32,
}

impl InputParams {
    /// Returns the time of the station's next own arrival, if there is one.
    pub(crate) fn next_arrival(
        &mut self,
        cx: &Context,
        arrivals_so_far: usize,
        stream: &mut Stream,
    ) -> Option<Time> {
        match self.arrivals.as_mut()? {
            Arrivals::Times(times) => times.get(arrivals_so_far).copied(),
            Arrivals::Gaps(gaps) => Some(cx.now() + gaps.sample_once(stream)?),
        }
    }

    fn validate(&self) -> Result<(), Refusal> {
        let unsorted =
            |parameter| Err(Refusal::new(parameter, "the times are not in rising order"));
        match &self.arrivals {
            Some(Arrivals::Times(times)) if !times.is_sorted() => return unsorted("arrivals"),
            Some(Arrivals::Gaps(gaps)) if gaps.is_always_zero() && !gaps.is_list() => {
                return Err(Refusal::new("arrivals", "the gap must be above zero"));
            }
            _ => {}
        }
        if !self.priority_changes.is_sorted_by_key(|change| change.at) {
            return unsorted("priority-changes");
        }
        if self.buffer.is_some() && !self.inputs.is_empty() {
            return Err(Refusal::new("buffer", "each of its `inputs` has a `buffer` of its own"));
        }
        Ok(())
    }
}

/// The two kinds of message that a sender sends.
#[derive(Clone, Copy)]
pub(crate) enum OfferKind {
    Request,
    Part,
}

impl OfferKind {
    pub(crate) fn of(offer: &Offer<Part>) -> Self {
        match offer {
            Offer::Request => Self::Request,
            Offer::Entity(_) => Self::Part,
        }
    }
}

/// One of the inputs from which a part is made.
struct Component {
    buffer: Buffer<Part>,
    units_per_part: u32,
    /// Whether the user asked for no buffer. The places that senders are given are then those on
    /// the first stage, and stay taken until that stage is empty.
    is_unbuffered: bool,
}

/// A ranking of the senders, and the time from which it applies.
struct TimedPriority {
    from: Time,
    priority: Priority,
}

#[measures]
pub(crate) struct InputBuffers {
    /// The mean queue length: the number of parts that wait in each input buffer, and among the
    /// station's own arrivals.
    #[measure]
    queue: ByPart<Level>,
    /// The mean time that each sender's parts waited in the queue.
    #[measure]
    time_in_queue: ByPart<Tally<Duration>>,
    components: Vec<Component>,
    component_of_sender: Vec<usize>,
    /// The arrival time of each own arrival that waits. This is `None` if the station has no
    /// `arrivals`. In both measures, own arrivals are the last part.
    own_queue: Option<VecDeque<Time>>,
    own_queue_trend: BacklogTrend,
    own_arrival_count: u64,
    /// The rankings, sorted by time. This is empty if the station has no priority.
    priorities: Vec<TimedPriority>,
    priority_phase: u8,
    held_requests: Ties<Offer<Part>>,
    held_parts: Ties<Offer<Part>>,
}

impl InputBuffers {
    pub(crate) fn init(
        &mut self,
        cx: &mut Context,
        port: &Port<Offer<Part>, Places>,
        params: &InputParams,
    ) -> Result<(), Refusal> {
        params.validate()?;
        for sender in port.peers() {
            self.time_in_queue.add_part(&port.peer_name(sender));
        }
        self.init_components(cx, port, params)?;
        if params.arrivals.is_some() {
            self.own_queue = Some(VecDeque::new());
            let label = if port.is_linked() { "(arrivals)" } else { "" };
            self.queue.add_part(label);
            self.time_in_queue.add_part(label);
        }
        self.init_priorities(cx, port, params)
    }

    fn init_components(
        &mut self,
        cx: &mut Context,
        port: &Port<Offer<Part>, Places>,
        params: &InputParams,
    ) -> Result<(), Refusal> {
        let mut component_of_sender = vec![None; port.peer_count()];
        if params.inputs.is_empty() && port.is_linked() {
            component_of_sender.fill(Some(0));
            self.add_component(cx, port, "", port.peers().collect(), params.buffer, 1);
        } else if params.buffer.is_some() {
            return Err(Refusal::new("buffer", "its port `input` is not linked"));
        }
        for (name, ComponentParams { from, buffer, take }) in &params.inputs {
            let parameter = format!("inputs.{name}");
            let mut senders = Vec::new();
            for sender_name in from.as_deref().unwrap_or(std::slice::from_ref(name)) {
                senders.extend(port.peers_named(&parameter, sender_name)?);
            }
            for sender in &senders {
                if component_of_sender[sender.index()].replace(self.components.len()).is_some() {
                    return Err(Refusal::new(&parameter, "a sender can fill only one buffer"));
                }
            }
            if senders.is_empty() || buffer.is_some_and(|capacity| (1..*take).contains(&capacity)) {
                return Err(Refusal::new(&parameter, "it could never hold enough for one part"));
            }
            self.add_component(cx, port, name, senders, *buffer, *take);
        }
        for (sender, component) in port.peers().zip(component_of_sender) {
            let Some(component) = component else {
                let name = port.peer_name(sender);
                let reason = format!("the sender `{name}` fills none of these buffers");
                return Err(Refusal::new("inputs", reason));
            };
            self.component_of_sender.push(component);
        }
        Ok(())
    }

    fn add_component(
        &mut self,
        cx: &mut Context,
        port: &Port<Offer<Part>, Places>,
        name: &str,
        senders: Vec<Peer>,
        capacity: Option<u32>,
        units_per_part: u32,
    ) {
        let places = capacity.map(|capacity| capacity.max(units_per_part).into());
        self.components.push(Component {
            buffer: Buffer::new(cx, port, senders, places),
            units_per_part,
            is_unbuffered: capacity == Some(0),
        });
        self.queue.add_part(name);
    }

    fn init_priorities(
        &mut self,
        cx: &mut Context,
        port: &Port<Offer<Part>, Places>,
        params: &InputParams,
    ) -> Result<(), Refusal> {
        if !params.priority.is_empty() || !params.priority_changes.is_empty() {
            let priority = Priority::new(cx, port, "priority", &params.priority)?;
            self.priorities.push(TimedPriority { from: Time::START, priority });
        }
        for (index, change) in params.priority_changes.iter().enumerate() {
            let parameter = format!("priority-changes.{index}.priority");
            let priority = Priority::new(cx, port, &parameter, &change.priority)?;
            self.priorities.push(TimedPriority { from: change.at, priority });
        }
        self.priority_phase = params.priority_phase as u8;
        Ok(())
    }

    /// Whether the station has neither inputs nor arrivals, so that it can always start a part.
    pub(crate) fn is_never_starved(&self) -> bool {
        self.own_queue.is_none() && self.components.is_empty()
    }

    pub(crate) fn add_own_arrival(&mut self, cx: &mut Context) {
        self.own_queue.get_or_insert_default().push_back(cx.now());
        let queue_length = &mut self.queue[self.components.len()];
        self.own_queue_trend.record(cx, queue_length.get());
        self.own_arrival_count += 1;
        queue_length.add(cx, 1.0);
    }

    /// Returns a warning if the queue of the station's own arrivals keeps growing.
    pub(crate) fn closing_warning(&self, cx: &Context) -> Option<String> {
        let statistics = BacklogStatistics {
            orders: self.own_arrival_count as f64,
            units_ordered: self.own_arrival_count as f64,
            final_backlog: self.own_queue.as_ref()?.len() as f64,
            mean_backlog: self.queue[self.components.len()].mean(cx)?,
        };
        self.own_queue_trend.warning(cx, "", statistics)
    }

    /// Handles a request for a place, or a part. A station with a priority holds the offer until
    /// all simultaneous offers have arrived, and this returns the phase in which to `admit_held`.
    pub(crate) fn receive(
        &mut self,
        cx: &mut Context,
        offer: Offer<Part>,
        from: Peer,
    ) -> Option<u8> {
        if self.priorities.is_empty() {
            self.admit(cx, offer, from);
            return None;
        }
        match OfferKind::of(&offer) {
            OfferKind::Request => {
                self.held_requests.hold(offer, from);
                Some(self.priority_phase)
            }
            // Parts wait one phase longer, because a part whose request is granted in one phase can
            // arrive at the same time as other parts.
            OfferKind::Part => {
                self.held_parts.hold(offer, from);
                Some(self.priority_phase + 1)
            }
        }
    }

    /// Admits the held offers of one kind, in the order of the priority that applies now.
    pub(crate) fn admit_held(&mut self, cx: &mut Context, kind: OfferKind) {
        let current = self.priorities.partition_point(|entry| entry.from <= cx.now()) - 1;
        let held = match kind {
            OfferKind::Request => &mut self.held_requests,
            OfferKind::Part => &mut self.held_parts,
        };
        for (offer, from) in held.release(&self.priorities[current].priority) {
            self.admit(cx, offer, from);
        }
    }

    fn admit(&mut self, cx: &mut Context, offer: Offer<Part>, from: Peer) {
        let index = self.component_of_sender[from.index()];
        self.components[index].buffer.receive(cx, offer, from);
        self.queue[index].set(cx, self.components[index].buffer.waiting() as f64);
    }

    /// Whether everything that one part needs is waiting.
    pub(crate) fn can_assemble(&self) -> bool {
        let has_enough =
            |component: &Component| component.buffer.waiting() >= component.units_per_part as usize;
        self.own_queue.as_ref().is_none_or(|queue| !queue.is_empty())
            && self.components.iter().all(has_enough)
    }

    /// Takes everything that one part needs out of the queues. The part counts as having entered
    /// the factory when the oldest of its components did.
    pub(crate) fn assemble(&mut self, cx: &mut Context) -> Part {
        let mut entered = cx.now();
        if let Some(arrived) = self.own_queue.as_mut().and_then(VecDeque::pop_front) {
            self.queue[self.components.len()].add(cx, -1.0);
            self.time_in_queue[self.component_of_sender.len()].record(cx, cx.now() - arrived);
            entered = arrived;
        }
        for (index, component) in self.components.iter_mut().enumerate() {
            for queued in (0..component.units_per_part).filter_map(|_| component.buffer.take()) {
                entered = entered.min(queued.entity.entered);
                self.time_in_queue[queued.from.index()].record(cx, cx.now() - queued.arrived);
            }
            self.queue[index].set(cx, component.buffer.waiting() as f64);
            if !component.is_unbuffered {
                component.buffer.release(cx, component.units_per_part.into());
            }
        }
        Part { entered }
    }

    /// Frees the places of the unbuffered inputs. Call this when the first stage becomes empty.
    pub(crate) fn free_first_stage(&mut self, cx: &mut Context) {
        for component in self.components.iter_mut().filter(|component| component.is_unbuffered) {
            component.buffer.release(cx, component.units_per_part.into());
        }
    }
}
