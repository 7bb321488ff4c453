//! The sandbox's own linking and lifting, against wasmtime's component runtime.

use std::sync::mpsc::{Receiver, Sender, channel};

use bindings::hermis::federate::{host, types};
use hermis_composite::ModelSource;
use hermis_descriptor::{self as descriptor, Descriptor, Shape, Unit};
use hermis_kernel::{Cause, Context, Duration, Federate, Instant, Message, Reading, Run};
use hermis_study::{Mode, Options, Override, Study};
use wasmtime::component::{Component, HasSelf, Linker};
use wasmtime::{Config, Engine, Store};

use crate::support::harness::{Case, guest, root};
use crate::using_the_rust_sdk::courier;

mod bindings {
    wasmtime::component::bindgen!({ path: "../../wit" });
}

type Request = Box<dyn FnOnce(&mut Context) + Send>;

/// A store cannot borrow the context, so the guest runs on a thread and asks for it by channel.
struct Host(Option<Sender<Request>>);

impl Host {
    fn ask<T: Send + 'static>(
        &self,
        call: impl FnOnce(&mut Context) -> Result<T, Cause> + Send + 'static,
    ) -> T {
        let (reply, answer) = channel();
        let request = move |context: &mut Context| reply.send(call(context)).unwrap();
        self.0.as_ref().unwrap().send(Box::new(request)).unwrap();
        answer.recv().unwrap().unwrap()
    }
}

fn lift(at: types::Instant) -> Instant {
    Instant::new(at.time, at.step)
}

fn lower(at: Instant) -> types::Instant {
    types::Instant { time: at.time(), step: at.step() }
}

impl types::Host for Host {}

impl host::Host for Host {
    fn now(&mut self, at: types::Instant) -> bool {
        self.ask(move |context| context.enter(lift(at)))
    }

    fn send(
        &mut self,
        port: u32,
        peer: u32,
        class: u32,
        delay: u64,
        bytes: Vec<u8>,
    ) -> types::Instant {
        lower(self.ask(move |context| context.send(port, peer, class, Duration(delay), &bytes)))
    }

    fn poll(&mut self, port: u32, at: types::Instant) -> types::Instant {
        lower(self.ask(move |context| context.poll(port, lift(at))))
    }

    fn observe(&mut self, measure: u32, label: String, value: f64) {
        self.ask(move |context| context.observe(measure, &label, value));
    }

    fn log(&mut self, _: types::Level, text: String) {
        panic!("the guest logged {text}");
    }

    fn follow(&mut self, _: u32, _: types::ReferenceModel) {}

    fn fail(&mut self, reason: String) {
        panic!("the guest failed: {reason}");
    }
}

struct Reference {
    store: Store<Host>,
    guest: bindings::Federate,
    setup: types::Setup,
    measures: Vec<types::Measure>,
}

impl Reference {
    fn lend(
        &mut self,
        context: &mut Context,
        call: impl FnOnce(&mut Self) -> Option<types::Instant> + Send,
    ) -> Result<Instant, Cause> {
        let (requests, served): (_, Receiver<Request>) = channel();
        self.store.data_mut().0 = Some(requests);
        std::thread::scope(|scope| {
            let guest = scope.spawn(|| {
                let next = std::panic::catch_unwind(std::panic::AssertUnwindSafe(|| call(self)));
                self.store.data_mut().0 = None;
                next
            });
            served.iter().for_each(|request| request(context));
            Ok(guest.join().unwrap().unwrap().map_or(Instant::NEVER, lift))
        })
    }
}

impl Federate for Reference {
    type Snapshot = ();

    fn start(&mut self, context: &mut Context) -> Result<Instant, Cause> {
        self.lend(context, |Self { store, guest, setup, .. }| {
            guest.hermis_federate_model().call_start(store, setup).unwrap().unwrap()
        })
    }

    fn advance(&mut self, context: &mut Context, inbox: &[Message]) -> Result<Instant, Cause> {
        let inbox = inbox.iter().flat_map(|m| {
            let words = [m.port, m.peer, m.class, m.payload.len() as u32].map(u32::to_le_bytes);
            [words.as_flattened(), &m.arrival.time().to_le_bytes(), &m.payload].concat()
        });
        let (at, until, inbox) =
            (lower(context.now()), lower(context.horizon()), Vec::from_iter(inbox));
        self.lend(context, |Self { store, guest, .. }| {
            guest.hermis_federate_model().call_advance(store, at, until, &inbox).unwrap()
        })
    }

    fn measures(&mut self, _: u32, at: Duration) -> Result<hermis_kernel::Readings, Cause> {
        let readings = self.guest.hermis_federate_model().call_measures(&mut self.store, at.0);
        let reading = |types::Reading { measure, value, .. }| Reading {
            name: self.measures[measure as usize].name.clone(),
            measure,
            value,
        };
        Ok(Vec::from_iter(readings.unwrap().into_iter().map(reading)).into())
    }

    fn save(&mut self, _: Option<&()>) -> ((), usize) {
        unreachable!("it runs only sequentially")
    }

    fn restore(&mut self, (): &()) -> Result<(), Cause> {
        unreachable!("it runs only sequentially")
    }
}

fn fields(shapes: &[types::Shape], fields: &[types::Field]) -> Vec<descriptor::Field> {
    let bound = |types::Bound { value, inclusive }| descriptor::Bound { value, inclusive };
    let field = |field: &types::Field| descriptor::Field {
        doc: field.doc.clone(),
        default: field.default.clone(),
        minimum: field.minimum.map(bound),
        maximum: field.maximum.map(bound),
        ..descriptor::Field::new(&field.name, shape(shapes, field.shape))
    };
    fields.iter().map(field).collect()
}

fn shape(shapes: &[types::Shape], id: u32) -> Shape {
    let case = |case: &types::Case| descriptor::Case {
        name: case.name.clone(),
        doc: case.doc.clone(),
        fields: fields(shapes, &case.fields),
        bare: case.bare,
    };
    match &shapes[id as usize] {
        types::Shape::Boolean => Shape::Boolean,
        types::Shape::Unsigned => Shape::Unsigned,
        types::Shape::Signed => Shape::Signed,
        types::Shape::Number => Shape::Number,
        types::Shape::Text => Shape::Text,
        types::Shape::Duration => Shape::Duration,
        types::Shape::Rate => Shape::Rate,
        types::Shape::Optional(id) => Shape::Optional(shape(shapes, *id).into()),
        types::Shape::Sequence(id) => Shape::Sequence(shape(shapes, *id).into()),
        types::Shape::Table(id) => Shape::Table(shape(shapes, *id).into()),
        types::Shape::Group(parts) => Shape::Group(fields(shapes, parts)),
        types::Shape::Choice(cases) => Shape::Choice(cases.iter().map(case).collect()),
    }
}

fn convert(model: types::Descriptor) -> Descriptor {
    let class = |types::EntityClass { name, doc, parent, fields: own, .. }| descriptor::Class {
        name,
        doc,
        parent,
        fields: fields(&model.shapes, &own),
    };
    let port =
        |types::Port {
             name, doc, partner, needs, gives, min_peers, max_peers, batched, ..
         }| {
            descriptor::Port { name, doc, partner, needs, gives, min_peers, max_peers, batched }
        };
    let measure = |types::Measure { name, doc, unit, .. }| descriptor::Measure {
        name,
        doc,
        unit: [Unit::Number, Unit::Duration, Unit::Rate, Unit::SquaredDuration][unit as usize],
    };
    Descriptor {
        model_type: model.model_type,
        doc: model.doc,
        classes: model.classes.into_iter().map(class).collect(),
        ports: model.ports.into_iter().map(port).collect(),
        parameters: fields(&model.shapes, &model.parameters),
        measures: model.measures.into_iter().map(measure).collect(),
    }
}

fn compare(case: &Case, sets: &[&str]) {
    let overrides: Vec<_> = sets.iter().map(|set| Override::set(set)).collect();
    let study = Study::open(&case.path("chain.toml"), &overrides).unwrap();
    let plan = study.plan();
    let engine = Engine::new(Config::new().cranelift_nan_canonicalization(true)).unwrap();
    let mut linker = Linker::new(&engine);
    bindings::Federate::add_to_linker::<_, HasSelf<_>>(&mut linker, |host| host).unwrap();
    // No instance is used as a pool here, so none may flush an outbox.
    let mut pool_host = linker.instance("hermis:federate/pool-host@1.1.0").unwrap();
    pool_host.func_wrap("flush", |_, ()| -> wasmtime::Result<()> { unreachable!() }).unwrap();

    let federates = plan.ids().map(|id| {
        let (federate, name) = (plan.federate(id), plan.topology.name(id));
        let path = match federate.model {
            ModelSource::Standard(name) => root().join(format!("host/study/models/{name}.wasm")),
            other => other.to_string().into(),
        };
        let component = Component::from_file(&engine, path).unwrap();
        let mut store = Store::new(&engine, Host(None));
        let [describer, guest] = [(); 2]
            .map(|()| bindings::Federate::instantiate(&mut store, &component, &linker).unwrap());
        let described = describer.hermis_federate_model().call_describe(&mut store).unwrap();
        assert_eq!(*federate.descriptor, convert(described.clone()));
        let run = |descriptor::PeerRun { port, name, first, count }| types::PeerRun {
            port,
            name,
            first,
            count,
        };
        let setup = types::Setup {
            name: name.into(),
            key: plan.experiment.key(1, name),
            start_date: plan.experiment.start(),
            warm_up: plan.experiment.warm_up.0,
            parameters: federate.parameters.to_vec(),
            peers: plan.peers(id).into_iter().map(run).collect(),
            series: true,
            attributes: Vec::new(),
        };
        Reference { store, guest, setup, measures: described.measures }
    });
    let options = Options::new(Mode::Sequential, 1.try_into().unwrap());
    let mut simulation =
        hermis_kernel::Simulation::start(plan.run_setup(1), federates.collect(), &mut ()).unwrap();
    assert!(simulation.run(plan.experiment.until, &options, &mut ()).unwrap().messages > 20);
    assert_eq!(study.run(&options, &mut ()).unwrap().digest, simulation.results().unwrap().1);
}

#[test]
fn both_runtimes_see_the_same_descriptors_messages_and_measures() {
    compare(&Case::copy("examples/beer-game.toml"), &[]);
    compare(
        &Case::copy("tests/cases/min-max.toml"),
        &["experiment.until=50d", "experiment.warm-up=5d"],
    );
    compare(
        &Case::copy("tests/cases/phold.toml"),
        &["experiment.until=100s", "federate.lp.count=3"],
    );
    compare(&Case::market(50, &format!("model = '{}'", guest("warehouse"))), &[]);
    compare(&courier(), &[]);
}
