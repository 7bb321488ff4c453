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
//! in the first replication of the usual seed.

mod host;

use std::sync::Arc;

use hermis_composite::{Composite, Error, Found, Inputs, Plan};
use hermis_sdk::__private::descriptor::{Descriptor, PeerRun};
use hermis_sdk::__private::{Instant, Message, Model, Runner, Setup};
use hermis_sdk::{Duration, Entity, Time};
use host::{Letter, Outside};

/// An entity that the model has sent.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub struct Sent<E> {
    /// When it would arrive over a link with no delay.
    pub arrival: Time,
    /// The index of the peer that it is for.
    pub peer: usize,
    /// What was sent.
    pub entity: E,
}

/// Why a model does not start. It shows as the report that a user would see.
#[derive(Clone, Debug)]
pub struct Refused(String);

impl std::fmt::Display for Refused {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        f.write_str(&self.0)
    }
}

impl std::error::Error for Refused {}

/// A model, with the test in place of its partners. Its log goes to standard output.
///
/// Each method panics at a port, class or measure that the model does not have.
pub struct Bench<M> {
    runner: Runner<M>,
    descriptor: Descriptor,
    outside: Outside,
    /// Everything before this time has run.
    time: u64,
    inbox: Vec<Letter>,
}

fn plan(descriptor: &Descriptor, parameters: &str) -> Result<Plan, Error> {
    let head =
        "experiment.until = '1d'\nfederate.model.model = 'model.wasm'\n[federate.model.params]";
    let inputs =
        Inputs::from_copies([("test".into(), format!("{head}\n{parameters}").into_bytes().into())]);
    let unlinked = Arc::new(Descriptor { ports: Vec::new(), ..descriptor.clone() });
    Composite::read("test".as_ref(), &[], &inputs)?.plan(|_| Ok(Found::Model(unlinked.clone())))
}

impl<M: Model> Bench<M> {
    /// Starts the model with parameters in TOML, and one peer on each port, or more if it must.
    ///
    /// # Panics
    ///
    /// If the parameters are wrong or refused.
    #[track_caller]
    pub fn new(parameters: &str) -> Self {
        Self::with_peers(parameters, &[]).unwrap_or_else(|report| panic!("{report}"))
    }

    /// The same, with other numbers of peers on some ports. Those of `customer` are named
    /// `customer[0]` and so on.
    ///
    /// # Errors
    ///
    /// If the parameters are wrong or refused.
    #[track_caller]
    pub fn with_peers(parameters: &str, peers: &[(&str, usize)]) -> Result<Self, Refused> {
        let descriptor = M::describe();
        descriptor.validate().map_err(|invalid| Refused(invalid.to_string()))?;
        let plan = plan(&descriptor, parameters).map_err(|error| Refused(error.to_string()))?;
        let mut runs = Vec::from_iter((0..).zip(&descriptor.ports).map(|(port, own)| PeerRun {
            port,
            name: own.name.clone(),
            first: Some(0),
            count: own.min_peers.max(1),
        }));
        for (name, count) in peers {
            runs[port(&descriptor, name) as usize].count = *count as u32;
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
        let mut outside = Outside::default();
        let runner = Runner::start(&mut outside, setup).map_err(|refusal| {
            Refused(plan.refusal(id, refusal.parameter(), refusal.reason()).to_string())
        })?;
        Ok(Self { runner, descriptor, outside, time: 0, inbox: Vec::new() })
    }

    #[track_caller]
    fn class<E: Entity>(&self, carried: &[u32]) -> u32 {
        let class = E::declare_class(&mut self.descriptor.classes.clone());
        assert!(carried.contains(&class), "the port does not carry that class that way");
        class
    }

    /// Has an entity arrive now, from a port's first peer. The next [`Self::run`] delivers it.
    #[track_caller]
    pub fn send(&mut self, port: &str, entity: impl Entity) {
        self.send_from(port, 0, entity);
    }

    /// The same, from the peer of an index.
    #[track_caller]
    pub fn send_from<E: Entity>(&mut self, port: &str, peer: usize, entity: E) {
        let port = self::port(&self.descriptor, port);
        let class = self.class::<E>(&self.descriptor.ports[port as usize].needs);
        let payload = postcard::to_allocvec(&entity).expect("an entity can be encoded");
        self.inbox.push(Letter { port, peer: peer as u32, class, arrival: self.time, payload });
    }

    /// Runs all that happens from now until just before the end of a span.
    pub fn run(&mut self, span: Duration) {
        self.time += span.as_micros();
        let is_batched = |letter: &Letter| self.descriptor.ports[letter.port as usize].batched;
        loop {
            let pushed = self.inbox.iter().find(|letter| !is_batched(letter));
            let pushed = pushed.map(|letter| (letter.arrival, 0));
            let own = self.runner.next_event().map(|at| (at.time, at.step));
            let polled = self.outside.polls.first().map(|poll| poll.0);
            let first = [pushed, own, polled].into_iter().flatten().min();
            let Some(at @ (time, step)) = first.filter(|at| at.0 < self.time) else { return };
            let polls = Vec::from_iter(self.outside.polls.extract_if(.., |poll| poll.0 == at));
            self.outside.now = Instant { time, step };
            self.runner.enter(self.outside.now, self.outside.horizon());
            let is_due = |letter: &mut Letter| {
                letter.arrival <= time
                    && (!is_batched(letter) || polls.contains(&(at, letter.port)))
            };
            for Letter { port, peer, class, arrival, payload } in self.inbox.extract_if(.., is_due)
            {
                let message = Message { port, peer, class, arrived: arrival, payload: &payload };
                self.runner.deliver(&mut self.outside, &message);
            }
            self.runner.run(&mut self.outside);
        }
    }

    /// Takes the entities of a class that have left by a port, in the order of sending.
    #[track_caller]
    pub fn sent<E: Entity>(&mut self, port: &str) -> Vec<Sent<E>> {
        let port = self::port(&self.descriptor, port);
        let class = self.class::<E>(&self.descriptor.ports[port as usize].gives);
        let sent =
            self.outside.sent.extract_if(.., |letter| (letter.port, letter.class) == (port, class));
        Vec::from_iter(sent.map(|letter| Sent {
            arrival: Time::START + Duration::from_micros(letter.arrival),
            peer: letter.peer as usize,
            entity: postcard::from_bytes(&letter.payload).expect("the model encoded it"),
        }))
    }

    /// The value of a measure such as `shipped` or `shipped[bolts]`, if it has one yet. Durations
    /// are in microseconds.
    #[track_caller]
    pub fn measure(&self, name: &str) -> Option<f64> {
        let measures = &self.descriptor.measures;
        let is_known = measures.iter().any(|known| name.split('[').next() == Some(&known.name));
        assert!(is_known, "the model has no measure `{name}`");
        let mut readings = self.runner.measures(&mut Outside::default(), self.time).into_iter();
        readings
            .find(|(index, label, _)| measures[*index as usize].labelled(label) == name)
            .map(|reading| reading.2)
    }

    /// The model itself.
    pub fn model(&self) -> &M {
        self.runner.model()
    }
}

#[track_caller]
fn port(descriptor: &Descriptor, name: &str) -> u32 {
    let index = descriptor.ports.iter().position(|port| port.name == name);
    index.unwrap_or_else(|| panic!("the model has no port `{name}`")) as u32
}
