//! B.1, C.1 and D.1: copies of something that several federates share.
//!
//! Every change goes to one keeper, which puts simultaneous ones in order and tells all copies
//! with no delay. So the copies agree at each time, once its zero-delay messages have settled.

use std::collections::BTreeMap;

use hermis_descriptor::ReferenceModel;

use crate::{Context, Duration, Peer, Port, entity, value};

/// Units of a shared resource that a federate asks for, and gives back.
#[entity]
#[derive(Clone, Debug)]
pub struct Claim {
    /// It waits for this many together.
    pub acquire: u64,
    /// It is done with this many.
    pub release: u64,
}

/// The state of a shared resource.
#[entity]
#[derive(Clone, Debug)]
pub struct ResourceState {
    /// Units that no one holds.
    pub free: u64,
    /// How many more of this federate's claims have been met, oldest first.
    pub met: u64,
}

/// A copy of a pool, such as of workers. Its port has `std:resource` as its one peer.
#[derive(Clone, Default)]
pub struct SharedResource {
    port: Port<ResourceState, Claim>,
    free: u64,
}

impl SharedResource {
    /// It learns of the free units one step later.
    pub fn new(cx: &mut Context, port: &Port<ResourceState, Claim>) -> Self {
        port.follow(cx, ReferenceModel::SharedResource);
        Self { port: port.clone(), free: 0 }
    }

    /// Asks for some units, above zero. [`Self::receive`] tells when they are this federate's.
    pub fn acquire(&self, cx: &mut Context, units: u64) {
        self.port.send(cx, Peer::FIRST, Claim { acquire: units, release: 0 });
    }

    /// Gives units back.
    pub fn release(&self, cx: &mut Context, units: u64) {
        self.port.send(cx, Peer::FIRST, Claim { acquire: 0, release: units });
    }

    /// Takes what has arrived at its port, and gives how many calls to `acquire` are now met.
    pub fn receive(&mut self, state: ResourceState) -> u64 {
        self.free = state.free;
        state.met
    }

    /// Units that no one holds.
    pub fn free(&self) -> u64 {
        self.free
    }
}

/// Something that happens to all who share it.
#[entity]
#[derive(Clone, Debug)]
pub struct SharedEvent {
    /// What happens.
    pub name: String,
}

/// Raises events for all who share them. Its port has `std:events` as its one peer.
///
/// The port's handler gets every event, this federate's own included, in the order that all do.
#[derive(Clone, Default)]
pub struct SharedEvents(Port<SharedEvent, SharedEvent>);

impl SharedEvents {
    /// For a port.
    pub fn new(cx: &mut Context, port: &Port<SharedEvent, SharedEvent>) -> Self {
        port.follow(cx, ReferenceModel::SharedEvent);
        Self(port.clone())
    }

    /// Makes an event happen everywhere, now or after a delay.
    pub fn raise(&self, cx: &mut Context, after: Duration, name: &str) {
        self.0.send_after(cx, Peer::FIRST, after, SharedEvent { name: name.into() });
    }
}

/// What to do to a shared number.
#[value]
#[derive(Clone, Copy, Debug)]
pub enum Change {
    /// Replaces it. Of two at one instant, the last by its sender's name stands.
    Set(f64),
    /// Adds to it. None of several at one instant is lost.
    Add(f64),
}

/// A change that a federate asks for.
#[entity]
#[derive(Clone, Debug)]
pub struct DataChange {
    /// Which number.
    pub key: String,
    /// What to do to it.
    pub change: Change,
}

/// The new value of a shared number.
#[entity]
#[derive(Clone, Debug)]
pub struct DataValue {
    /// Which number.
    pub key: String,
    /// Its value.
    pub value: f64,
}

/// A copy of a table of numbers. Its port has `std:data` as its one peer.
///
/// A change shows here when it does everywhere: at the same time, two steps later. Read in a later
/// [phase](crate::Timer::set_in_phase) to see all changes of a time.
#[derive(Clone, Default)]
pub struct SharedData {
    port: Port<DataValue, DataChange>,
    values: BTreeMap<String, f64>,
}

impl SharedData {
    /// It learns of the opening values one step later.
    pub fn new(cx: &mut Context, port: &Port<DataValue, DataChange>) -> Self {
        port.follow(cx, ReferenceModel::SharedData);
        Self { port: port.clone(), values: BTreeMap::new() }
    }

    /// Changes a number in all copies.
    pub fn change(&self, cx: &mut Context, key: &str, change: Change) {
        self.port.send(cx, Peer::FIRST, DataChange { key: key.into(), change });
    }

    /// Takes what has arrived at its port.
    pub fn receive(&mut self, DataValue { key, value }: DataValue) {
        self.values.insert(key, value);
    }

    /// A number, if it has ever been given a value.
    pub fn get(&self, key: &str) -> Option<f64> {
        self.values.get(key).copied()
    }
}
