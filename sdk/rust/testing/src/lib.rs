//! Runs one model natively, so that `cargo test` and a debugger can reach it.
//!
//! ```
//! # use hermis_sdk::entities::{Order, Shipment};
//! # use hermis_sdk::prelude::*;
//! # #[model]
//! # struct Warehouse {
//! #     #[port] customer: Port<Order, Shipment>,
//! #     #[param] picking: Duration,
//! # }
//! # impl Warehouse {
//! #     fn on_customer(&mut self, cx: &mut Context, order: Order, from: Peer) {
//! #         self.customer.send_after(cx, from, self.picking, order.fill(cx));
//! #     }
//! # }
//! let mut bench = hermis_testing::Bench::<Warehouse>::new("picking = '2h'");
//! bench.send("customer", Order::new(3.0));
//! bench.run(Duration::DAY);
//! let sent = bench.sent::<Shipment>("customer");
//! assert_eq!((sent[0].arrival.elapsed(), sent[0].entity.quantity), (Duration::HOUR * 2, 3.0));
//! ```
//!
//! Parameters are read as in a composite. The random streams are those of a federate named `model`
//! in the first replication, with the default seed.

mod host;

use std::sync::Arc;

use hermis_composite::{Composite, Error, Found, Inputs, Plan};
use hermis_sdk::__private::descriptor::{Descriptor, PeerRun};
use hermis_sdk::__private::{Instant, Message, Model, Runner, Setup};
use hermis_sdk::{Duration, Entity, Time};
use host::{Poll, QueuedMessage, TestHost};

/// An entity that the model has sent.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub struct Sent<E> {
    /// When the entity would arrive over a link with no delay.
    pub arrival: Time,
    /// The index of the peer that the entity was sent to.
    pub peer: usize,
    /// What was sent.
    pub entity: E,
}

/// The reason why a model does not start. It is displayed as the report that a user would see.
#[derive(Clone, Debug)]
pub struct Refused(String);

impl std::fmt::Display for Refused {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        f.write_str(&self.0)
    }
}

impl std::error::Error for Refused {}

/// A test bench, which runs one model with the test in place of its partners. The model's log goes
/// to standard output.
///
/// Each method panics if it is given a port, class or measure that the model does not have.
pub struct Bench<M> {
    runner: Runner<M>,
    descriptor: Descriptor,
    host: TestHost,
    /// Everything before this time has run.
    time: u64,
    inbox: Vec<QueuedMessage>,
}

/// Checks parameters by planning a composite that holds only this model.
fn plan(descriptor: &Descriptor, parameters: &str) -> Result<Plan, Error> {
    let head =
        "experiment.until = '1d'\nfederate.model.model = 'model.wasm'\n[federate.model.params]";
    let inputs =
        Inputs::from_copies([("test".into(), format!("{head}\n{parameters}").into_bytes().into())]);
    let unlinked = Arc::new(Descriptor { ports: Vec::new(), ..descriptor.clone() });
    Composite::read("test".as_ref(), &[], &inputs)?.plan(|_| Ok(Found::Model(unlinked.clone())))
}

impl<M: Model> Bench<M> {
    /// Starts the model with parameters in TOML. Each port has one peer, or its minimum number of
    /// peers if that is more.
    ///
    /// # Panics
    ///
    /// Panics if the parameters are invalid, or if the model refuses them.
    #[track_caller]
    pub fn new(parameters: &str) -> Self {
        Self::with_peers(parameters, &[]).unwrap_or_else(|report| panic!("{report}"))
    }

    /// Works like [`Self::new`], but sets the number of peers on the ports that `peers` names. The
    /// peers of a port `customer` are named `customer[0]` and so on.
    ///
    /// # Errors
    ///
    /// Returns an error if the parameters are invalid, or if the model refuses them.
    #[track_caller]
    pub fn with_peers(parameters: &str, peers: &[(&str, usize)]) -> Result<Self, Refused> {
        let descriptor = M::describe();
        descriptor.validate().map_err(|invalid| Refused(invalid.to_string()))?;
        let plan = plan(&descriptor, parameters).map_err(|error| Refused(error.to_string()))?;
        let mut runs =
            Vec::from_iter((0..).zip(&descriptor.ports).map(|(port, declared)| PeerRun {
                port,
                name: declared.name.clone(),
                first: Some(0),
                count: declared.min_peers.max(1),
            }));
        for (name, count) in peers {
            runs[port_index(&descriptor, name) as usize].count = *count as u32;
        }
        runs.retain(|run| run.count > 0);
        let id = plan.ids().next().expect("it has one federate");
        let setup = Setup {
            name: "model",
            key: plan.experiment.key(1, "model"),
            warm_up: 0,
            until: None,
            start: None,
            series: false,
            parameters: plan.federate(id).parameters,
            peers: &runs,
        };
        let mut host = TestHost::default();
        let runner = Runner::start(&mut host, setup).map_err(|refusal| {
            Refused(plan.refusal(id, refusal.parameter(), refusal.reason()).to_string())
        })?;
        Ok(Self { runner, descriptor, host, time: 0, inbox: Vec::new() })
    }

    #[track_caller]
    fn class<E: Entity>(&self, carried: &[u32]) -> u32 {
        let class = E::declare_class(&mut self.descriptor.classes.clone());
        assert!(carried.contains(&class), "the port does not carry that class that way");
        class
    }

    /// Makes an entity arrive now from a port's first peer. The next [`Self::run`] delivers it.
    #[track_caller]
    pub fn send(&mut self, port: &str, entity: impl Entity) {
        self.send_from(port, 0, entity);
    }

    /// Works like [`Self::send`], but the entity comes from the peer with the index `peer`.
    #[track_caller]
    pub fn send_from<E: Entity>(&mut self, port: &str, peer: usize, entity: E) {
        let port = port_index(&self.descriptor, port);
        let class = self.class::<E>(&self.descriptor.ports[port as usize].needs);
        let payload = postcard::to_allocvec(&entity).expect("an entity can be encoded");
        self.inbox.push(QueuedMessage {
            port,
            peer: peer as u32,
            class,
            arrival: self.time,
            payload,
        });
    }

    /// Runs the model from now up to, but not including, the end of `span`.
    pub fn run(&mut self, span: Duration) {
        self.time += span.as_micros();
        let is_batched =
            |message: &QueuedMessage| self.descriptor.ports[message.port as usize].batched;
        loop {
            let unbatched = self.inbox.iter().find(|message| !is_batched(message));
            let next_arrival = unbatched.map(|message| Instant { time: message.arrival, step: 0 });
            let next_poll = self.host.polls.first().map(Poll::at);
            let instants = [next_arrival, self.runner.next_event(), next_poll];
            let first = instants.into_iter().flatten().min_by_key(|at| (at.time, at.step));
            let Some(at) = first.filter(|at| at.time < self.time) else { return };
            let polls = Vec::from_iter(self.host.polls.extract_if(.., |poll| poll.at() == at));
            self.host.now = at;
            self.runner.enter(self.host.now, self.host.horizon());
            let is_due = |message: &mut QueuedMessage| {
                message.arrival <= at.time
                    && (!is_batched(message) || polls.iter().any(|poll| poll.port == message.port))
            };
            for QueuedMessage { port, peer, class, arrival, payload } in
                self.inbox.extract_if(.., is_due)
            {
                let message = Message { port, peer, class, arrived: arrival, payload: &payload };
                self.runner.deliver(&mut self.host, &message);
            }
            self.runner.run(&mut self.host);
        }
    }

    /// Removes and returns the entities of class `E` that the model has sent through a port, in the
    /// order of sending.
    #[track_caller]
    pub fn sent<E: Entity>(&mut self, port: &str) -> Vec<Sent<E>> {
        let port = port_index(&self.descriptor, port);
        let class = self.class::<E>(&self.descriptor.ports[port as usize].gives);
        let sent =
            self.host.sent.extract_if(.., |message| (message.port, message.class) == (port, class));
        Vec::from_iter(sent.map(|message| Sent {
            arrival: Time::START + Duration::from_micros(message.arrival),
            peer: message.peer as usize,
            entity: postcard::from_bytes(&message.payload).expect("the model encoded it"),
        }))
    }

    /// Returns the value of a measure such as `shipped` or `shipped[bolts]`, if it has a value yet.
    /// Durations are in microseconds.
    #[track_caller]
    pub fn measure(&self, name: &str) -> Option<f64> {
        let measures = &self.descriptor.measures;
        let is_known = measures.iter().any(|known| name.split('[').next() == Some(&known.name));
        assert!(is_known, "the model has no measure `{name}`");
        let mut readings = self.runner.measures(&mut TestHost::default(), self.time).into_iter();
        readings
            .find(|(index, label, _)| measures[*index as usize].labelled(label) == name)
            .map(|(_, _, value)| value)
    }

    /// Returns the model, so that a test can inspect its state.
    pub fn model(&self) -> &M {
        self.runner.model()
    }
}

#[track_caller]
fn port_index(descriptor: &Descriptor, name: &str) -> u32 {
    let index = descriptor.ports.iter().position(|port| port.name == name);
    index.unwrap_or_else(|| panic!("the model has no port `{name}`")) as u32
}
