//! What a station starts its parts from: input buffers, and arrivals of its own.

use std::collections::{BTreeMap, VecDeque};

use hermis_sdk::entities::Part;
use hermis_sdk::irm::{Buffer, Offer, Places, Priority, Ties};
use hermis_sdk::prelude::*;

#[value]
enum Arrivals {
    #[bare]
    Times(Vec<Time>),
    #[bare]
    Gaps(Distribution<Duration>),
}

#[value]
struct Input {
    from: Option<Vec<String>>,
    buffer: Option<u32>,
    #[param(default = 1, min = 1)]
    take: u32,
}

#[value]
struct PriorityChange {
    at: Time,
    priority: Vec<String>,
}

#[value]
pub(crate) struct Feeding {
    /// Parts that enter the factory here: a list of times, or a distribution of gaps. With neither
    /// these nor an input, it is never starved. With both, a part takes one of each.
    arrivals: Option<Arrivals>,
    /// The places in the one buffer that all senders fill, parts on their way included. At 0, a part
    /// is sent for when the first stage is empty. Without it, there is no limit.
    buffer: Option<u32>,
    /// For assembly, a buffer for each component. A part will `take` so many from each. Its
    /// senders, `from`, are by default the federate or group of the component's name.
    #[param(default = {})]
    inputs: BTreeMap<String, Input>,
    /// Senders or groups of them, in the order in which what arrives at one time is queued.
    #[param(default = [])]
    priority: Vec<String>,
    /// Other orders, each from a time on.
    #[param(default = [])]
    priority_changes: Vec<PriorityChange>,
    /// The phase in which ties are settled. Where zero-delay parts can come through another
    /// station with a priority, it must be above that one's by 2.
    #[param(default = 1, min = 1, max = 254)]
    priority_phase: u32,
}

impl Feeding {
    pub(crate) fn next_arrival(
        &mut self,
        cx: &Context,
        came: usize,
        stream: &mut Stream,
    ) -> Option<Time> {
        match self.arrivals.as_mut()? {
            Arrivals::Times(times) => times.get(came).copied(),
            Arrivals::Gaps(gaps) => Some(cx.now() + gaps.sample_once(stream)?),
        }
    }

    fn validate(&self) -> Result<(), Refusal> {
        let unsorted =
            |parameter| Err(Refusal::new(parameter, "the times are not in rising order"));
        match &self.arrivals {
            Some(Arrivals::Times(times)) if !times.iter().is_sorted() => unsorted("arrivals"),
            Some(Arrivals::Gaps(gaps)) if gaps.is_always_zero() && !gaps.is_list() => {
                Err(Refusal::new("arrivals", "the gap must be above zero"))
            }
            _ if !self.priority_changes.is_sorted_by_key(|change| change.at) => {
                unsorted("priority-changes")
            }
            _ if self.buffer.is_some() && !self.inputs.is_empty() => {
                Err(Refusal::new("buffer", "each of its `inputs` has a `buffer` of its own"))
            }
            _ => Ok(()),
        }
    }
}

struct Component {
    buffer: Buffer<Part>,
    take: u32,
    /// With no buffer, the places are those on the first stage.
    on_stage: bool,
}

#[measures]
pub(crate) struct Feed {
    /// Mean parts that wait, in each input's buffer and of its own arrivals.
    #[measure]
    queue: ByPart<Level>,
    /// The mean time that each sender's parts spent there.
    #[measure]
    time_in_queue: ByPart<Tally<Duration>>,
    /// Of its own arrivals, with how many of those there have been.
    trend: site::BacklogTrend,
    arrivals: u64,
    components: Vec<Component>,
    /// By sender.
    component_of: Vec<usize>,
    /// When each of its own arrivals came, if it has any.
    own: Option<VecDeque<Time>>,
    /// Each from a time on.
    priorities: Vec<(Time, Priority)>,
    phase: u8,
    /// Requests, and parts.
    ties: [Ties<Offer<Part>>; 2],
}

impl Feed {
    pub(crate) fn open(
        &mut self,
        cx: &mut Context,
        port: &Port<Offer<Part>, Places>,
        feeding: &Feeding,
    ) -> Result<(), Refusal> {
        feeding.validate()?;
        self.own = feeding.arrivals.as_ref().map(|_| VecDeque::new());
        port.peers().for_each(|sender| self.time_in_queue.add_part(&port.peer_name(sender)));
        let mut component_of = vec![None; port.peer_count()];
        if feeding.inputs.is_empty() && port.is_linked() {
            component_of.fill(Some(0));
            self.add(cx, port, ("", port.peers().collect()), feeding.buffer, 1);
        } else if feeding.buffer.is_some() {
            return Err(Refusal::new("buffer", "its port `input` is not linked"));
        }
        for (name, Input { from, buffer, take }) in &feeding.inputs {
            let (parameter, mut senders) = (format!("inputs.{name}"), Vec::new());
            for name in from.as_deref().unwrap_or(std::slice::from_ref(name)) {
                senders.extend(port.peers_named(&parameter, name)?);
            }
            let index = self.components.len();
            if senders.iter().any(|sender| component_of[sender.index()].replace(index).is_some()) {
                return Err(Refusal::new(&parameter, "a sender can fill only one buffer"));
            } else if senders.is_empty()
                || buffer.is_some_and(|places| (1..*take).contains(&places))
            {
                return Err(Refusal::new(&parameter, "it could never hold enough for one part"));
            }
            self.add(cx, port, (name, senders), *buffer, *take);
        }
        for (sender, component) in port.peers().zip(component_of) {
            let missing =
                || Refusal::new("inputs", format!("`{}` fills none", port.peer_name(sender)));
            self.component_of.push(component.ok_or_else(missing)?);
        }

        if self.own.is_some() {
            let label = if port.is_linked() { "(arrivals)" } else { "" };
            self.queue.add_part(label);
            self.time_in_queue.add_part(label);
        }

        if !feeding.priority.is_empty() || !feeding.priority_changes.is_empty() {
            self.priorities
                .push((Time::START, Priority::new(cx, port, "priority", &feeding.priority)?));
        }
        for (index, PriorityChange { at, priority }) in feeding.priority_changes.iter().enumerate()
        {
            let parameter = format!("priority-changes.{index}.priority");
            self.priorities.push((*at, Priority::new(cx, port, &parameter, priority)?));
        }
        self.phase = feeding.priority_phase as u8;
        Ok(())
    }

    fn add(
        &mut self,
        cx: &mut Context,
        port: &Port<Offer<Part>, Places>,
        (name, senders): (&str, Vec<Peer>),
        places: Option<u32>,
        take: u32,
    ) {
        let buffer = Buffer::new(cx, port, senders, places.map(|places| places.max(take).into()));
        self.components.push(Component { buffer, take, on_stage: places == Some(0) });
        self.queue.add_part(name);
    }

    /// Whether it never runs short.
    pub(crate) fn is_endless(&self) -> bool {
        self.own.is_none() && self.components.is_empty()
    }

    pub(crate) fn arrive(&mut self, cx: &mut Context) {
        self.own.get_or_insert_default().push_back(cx.now());
        let queue = &mut self.queue[self.components.len()];
        self.trend.note(cx, queue.get());
        self.arrivals += 1;
        queue.add(cx, 1.0);
    }

    /// Warns if its own arrivals pile up.
    pub(crate) fn closing_warning(&self, cx: &Context) -> Option<String> {
        let figures = site::BacklogFigures {
            orders: self.arrivals as f64,
            units_ordered: self.arrivals as f64,
            final_backlog: self.own.as_ref()?.len() as f64,
            mean_backlog: self.queue[self.components.len()].mean(cx)?,
        };
        self.trend.warning(cx, "", figures)
    }

    /// Takes what has come from a sender. If it must hold that for ties, it gives their phase.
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
        self.ties[usize::from(matches!(offer, Offer::Entity(_)))].hold(offer, from);
        Some(self.phase)
    }

    /// Lets in the requests that it holds, or the parts.
    pub(crate) fn untie(&mut self, cx: &mut Context, parts: bool) {
        let current = self.priorities.partition_point(|(from, _)| *from <= cx.now()) - 1;
        for (offer, from) in self.ties[usize::from(parts)].release(&self.priorities[current].1) {
            self.admit(cx, offer, from);
        }
    }

    fn admit(&mut self, cx: &mut Context, offer: Offer<Part>, from: Peer) {
        let index = self.component_of[from.index()];
        self.components[index].buffer.receive(cx, offer, from);
        self.queue[index].set(cx, self.components[index].buffer.waiting() as f64);
    }

    /// Whether it has all that a part takes.
    pub(crate) fn is_ready(&self) -> bool {
        self.own.as_ref().is_none_or(|own| !own.is_empty())
            && self.components.iter().all(|c| c.buffer.waiting() >= c.take as usize)
    }

    /// Takes that out of the buffers.
    pub(crate) fn assemble(&mut self, cx: &mut Context) -> Part {
        let mut entered = cx.now();
        if let Some(arrived) = self.own.as_mut().and_then(VecDeque::pop_front) {
            self.queue[self.components.len()].add(cx, -1.0);
            self.time_in_queue[self.component_of.len()].record(cx, cx.now() - arrived);
            entered = arrived;
        }
        for (index, Component { buffer, take, on_stage }) in self.components.iter_mut().enumerate()
        {
            for queued in (0..*take).filter_map(|_| buffer.take()) {
                entered = entered.min(queued.entity.entered);
                self.time_in_queue[queued.from.index()].record(cx, cx.now() - queued.arrived);
            }
            self.queue[index].set(cx, buffer.waiting() as f64);
            if !*on_stage {
                buffer.release(cx, (*take).into());
            }
        }
        Part { entered }
    }

    /// Notes that the first stage has become empty.
    pub(crate) fn vacate(&mut self, cx: &mut Context) {
        for component in self.components.iter_mut().filter(|component| component.on_stage) {
            component.buffer.release(cx, component.take.into());
        }
    }
}
