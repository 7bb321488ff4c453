//! Joins a model to the WIT bindings, inside WebAssembly.

mod describe;
pub(crate) mod pool;

use std::cell::RefCell;
use std::marker::PhantomData;
use std::mem::ManuallyDrop;
use std::thread::LocalKey;

use bindings::exports::hermis::federate::model::Guest;
use bindings::hermis::federate::{host, types};

use hermis_descriptor::{PeerRun, ReferenceModel};

use crate::context::{Failure, Host, LogLevel};
use crate::payload::ShortBuffer;
use crate::runner::{Message, Model, Runner, Setup};
use crate::time::Instant;

/// The bindings that wit-bindgen generates. That crate is responsible for the soundness of their
/// `unsafe` code.
#[allow(missing_docs, unsafe_code, unreachable_pub, clippy::all, clippy::pedantic)]
#[allow(clippy::undocumented_unsafe_blocks)]
pub mod bindings {
    wit_bindgen::generate!({ path: "../../../wit", pub_export_macro: true });
}

impl From<Instant> for types::Instant {
    fn from(Instant { time, step }: Instant) -> Self {
        Self { time, step: step as u32 }
    }
}

impl From<types::Instant> for Instant {
    fn from(types::Instant { time, step }: types::Instant) -> Self {
        Self { time, step: step.into() }
    }
}

/// The host, as a component reaches it through its imports.
pub struct Imports;

impl Host for Imports {
    #[inline]
    fn now(&mut self, at: Instant) -> bool {
        host::now(at.into())
    }

    #[inline]
    fn send(&mut self, port: u32, peer: u32, class: u32, delay: u64, payload: &[u8]) -> Instant {
        host::send(port, peer, class, delay, payload).into()
    }

    fn poll(&mut self, port: u32, at: Instant) -> Instant {
        host::poll(port, at.into()).into()
    }

    #[inline]
    fn observe(&mut self, measure: u32, label: &str, value: f64) {
        host::observe(measure, label, value);
    }

    fn log(&mut self, level: LogLevel, text: &str) {
        let level = match level {
            LogLevel::Debug => types::Level::Debug,
            LogLevel::Info => types::Level::Info,
            LogLevel::Warning => types::Level::Warning,
        };
        host::log(level, text);
    }

    fn follow(&mut self, port: u32, model: ReferenceModel) {
        let model = match model {
            ReferenceModel::BoundedReceiver => types::ReferenceModel::BoundedReceiver,
            ReferenceModel::InputPriority => types::ReferenceModel::InputPriority,
            ReferenceModel::SharedResource => types::ReferenceModel::SharedResource,
            ReferenceModel::SharedEvent => types::ReferenceModel::SharedEvent,
            ReferenceModel::SharedData => types::ReferenceModel::SharedData,
        };
        host::follow(port, model);
    }
}

impl Imports {
    /// Sends an entity whose payload is the first `length` bytes of `buffer`, through the outbox if
    /// this instance is a pool. It returns the new horizon.
    #[inline(always)]
    pub(crate) fn send_from(
        &mut self,
        port: u32,
        peer: u32,
        class: u32,
        delay: u64,
        buffer: &ShortBuffer,
        length: usize,
    ) -> Instant {
        if pool::CONTROL.is_open() {
            pool::CONTROL.send(port, peer, class, delay, buffer, length);
            // A pool keeps one horizon for all its members.
            return Instant::NEVER;
        }
        self.send(port, peer, class, delay, &buffer[..length])
    }
}

/// A model whose runner is stored in a static. A static cannot be generic, so the macro declares
/// it.
pub trait Exported: Model {
    /// Returns the static that stores the model's runner.
    fn slot() -> &'static LocalKey<RunnerSlot<Self>>;
}

/// The storage for a runner. The runner is never dropped, so no call has to check whether it has
/// been.
pub type RunnerSlot<M> = RefCell<Option<ManuallyDrop<Runner<M>>>>;

#[inline(always)]
fn with_runner<M: Exported, T>(call: impl FnOnce(&mut Runner<M>) -> T) -> T {
    M::slot().with_borrow_mut(
        #[inline(always)]
        |runner| call(runner.as_mut().expect("the host calls `start` first")),
    )
}

fn report_panics() {
    std::panic::set_hook(Box::new(|panic| {
        if let Some(Failure(reason)) = panic.payload().downcast_ref() {
            return host::fail(reason);
        }
        let text = panic.payload_as_str().unwrap_or("no message");
        // Only the file's name is shown, because its folders would reveal the vendor's machine.
        let location = panic.location().map(|at| {
            let file = at.file().rsplit(['/', '\\']).next().unwrap_or_default();
            format!(" ({file}:{})", at.line())
        });
        host::fail(&format!("it panicked: {text}{}", location.unwrap_or_default()));
    }));
}

/// Removes the first message from an inbox, whose layout the WIT gives. The payload that it returns
/// runs on to the end of the inbox, so that a reader can take several bytes at a time.
#[inline(always)]
fn next_message<'a>(inbox: &mut &'a [u8]) -> Option<Message<'a>> {
    let (words, rest) = inbox.split_first_chunk::<16>()?;
    let (arrived, rest) = rest.split_first_chunk()?;
    let [port, peer, class, length] =
        [0, 1, 2, 3].map(|n| u32::from_le_bytes(words.as_chunks().0[n]));
    *inbox = &rest[length as usize..];
    Some(Message { port, peer, class, arrived: u64::from_le_bytes(*arrived), payload: rest })
}

fn start_runner<M: Model>(setup: types::Setup) -> Result<Runner<M>, types::Refusal> {
    let types::Setup { name, key, warm_up, start_date, parameters, peers, series, attributes } =
        setup;
    let until = attributes.iter().find(|(name, _)| name == "until");
    let run = |types::PeerRun { port, name, first, count }| PeerRun { port, name, first, count };
    let peers = Vec::from_iter(peers.into_iter().map(run));
    let setup = Setup {
        name: &name,
        key,
        warm_up,
        until: until.and_then(|(_, digits)| digits.parse().ok()),
        start: start_date,
        parameters: &parameters,
        peers: &peers,
        series,
    };
    Runner::start(&mut Imports, setup)
        .map_err(|crate::Refusal { parameter, reason }| types::Refusal { parameter, reason })
}

fn read_measures<M: Model>(runner: &Runner<M>, at: u64) -> Vec<types::Reading> {
    let reading = |(measure, label, value)| types::Reading { measure, label, value };
    runner.measures(&mut Imports, at).into_iter().map(reading).collect()
}

/// The exports of a component that runs `M`.
pub struct Component<M>(PhantomData<M>);

impl<M: Exported> Guest for Component<M> {
    fn describe() -> types::Descriptor {
        report_panics();
        describe::lower(M::describe())
    }

    fn start(setup: types::Setup) -> Result<Option<types::Instant>, types::Refusal> {
        report_panics();
        let runner = start_runner::<M>(setup)?;
        let next = runner.next_event();
        M::slot().set(Some(ManuallyDrop::new(runner)));
        Ok(next.map(Into::into))
    }

    fn advance(
        at: types::Instant,
        until: types::Instant,
        inbox: Vec<u8>,
    ) -> Option<types::Instant> {
        with_runner(|runner: &mut Runner<M>| {
            runner.enter(at.into(), until.into());
            let mut rest = &inbox[..];
            while let Some(message) = next_message(&mut rest) {
                runner.deliver(&mut Imports, &message);
            }
            // The inbox is freed before any later instant runs, so that the heap is the same
            // however the host divides the run into calls.
            drop(inbox);
            runner.run(&mut Imports).map(Into::into)
        })
    }

    fn measures(at: u64) -> Vec<types::Reading> {
        with_runner(|runner: &mut Runner<M>| read_measures(runner, at))
    }
}
