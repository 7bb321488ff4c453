//! Reference models B.1, C.1 and D.1: local copies of a resource, events or data that several
//! federates share.
//!
//! Every change goes to one owning federate, which puts simultaneous changes in order and tells all
//! the copies with no delay. The copies therefore agree at each time, once the zero-delay messages
//! of that time have been delivered.

use std::collections::BTreeMap;

use hermis_descriptor::ReferenceModel;

use crate::{Context, Duration, Peer, Port, entity, value};

/// Units of a shared resource that a federate asks for, and gives back.
#[entity]
#[derive(Clone, Debug)]
pub struct Claim {
    /// The number of units that the federate waits to get together.
    pub acquire: u64,
    /// The number of units that the federate gives back.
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

/// A local copy of a shared pool, such as a pool of workers. Its port has `std:resource` as its
/// only peer.
#[derive(Clone, Default)]
pub struct SharedResource {
    port: Port<ResourceState, Claim>,
    free: u64,
}

impl SharedResource {
    /// Creates the copy for a port. The copy learns the number of free units one step later.
    pub fn new(cx: &mut Context, port: &Port<ResourceState, Claim>) -> Self {
        port.follow(cx, ReferenceModel::SharedResource);
        Self { port: port.clone(), free: 0 }
    }

    /// Asks for `units`, which must be above zero. [`Self::receive`] tells when this federate has
    /// been given them.
    pub fn acquire(&self, cx: &mut Context, units: u64) {
        self.port.send(cx, Peer::FIRST, Claim { acquire: units, release: 0 });
    }

    /// Gives units back.
    pub fn release(&self, cx: &mut Context, units: u64) {
        self.port.send(cx, Peer::FIRST, Claim { acquire: 0, release: units });
    }

    /// Updates the copy from the port's handler, and returns how many more calls to
    /// [`Self::acquire`] have now been met.
    pub fn receive(&mut self, state: ResourceState) -> u64 {
        self.free = state.free;
        state.met
    }

    /// Units that no one holds.
    pub fn free(&self) -> u64 {
        self.free
    }
}

/// An event that happens to all the federates that share it.
#[entity]
#[derive(Clone, Debug)]
pub struct SharedEvent {
    /// The name of the event.
    pub name: String,
}

/// Raises events for all the federates that share them. Its port has `std:events` as its only peer.
///
/// The port's handler gets every event, including this federate's own. All the federates get the
/// events in the same order.
#[derive(Clone, Default)]
pub struct SharedEvents(Port<SharedEvent, SharedEvent>);

impl SharedEvents {
    /// Creates the helper for a port.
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
    /// Replaces the number. Of two replacements at one instant, the one whose sender's name sorts
    /// last wins.
    Set(f64),
    /// Adds to the number. If several additions come at one instant, all of them count.
    Add(f64),
}

/// A change that a federate asks for.
#[entity]
#[derive(Clone, Debug)]
pub struct DataChange {
    /// The name of the shared number.
    pub key: String,
    /// What to do to the number.
    pub change: Change,
}

/// The new value of a shared number.
#[entity]
#[derive(Clone, Debug)]
pub struct DataValue {
    /// The name of the shared number.
    pub key: String,
    /// The number's new value.
    pub value: f64,
}

/// A local copy of a shared table of numbers. Its port has `std:data` as its only peer.
///
/// A change reaches this copy when it reaches all the others: at the same time, two steps later.
/// Read in a later [phase](crate::Timer::set_in_phase) to see all the changes of a time.
#[derive(Clone, Default)]
pub struct SharedData {
    port: Port<DataValue, DataChange>,
    values: BTreeMap<String, f64>,
}

impl SharedData {
    /// Creates the copy for a port. The copy learns the initial values one step later.
    pub fn new(cx: &mut Context, port: &Port<DataValue, DataChange>) -> Self {
        port.follow(cx, ReferenceModel::SharedData);
        Self { port: port.clone(), values: BTreeMap::new() }
    }

    /// Changes a number in all copies.
    pub fn change(&self, cx: &mut Context, key: &str, change: Change) {
        self.port.send(cx, Peer::FIRST, DataChange { key: key.into(), change });
    }

    /// Updates the copy. Call this from the port's handler.
    pub fn receive(&mut self, DataValue { key, value }: DataValue) {
        self.values.insert(key, value);
    }

    /// Returns the number named `key`, if it has ever been given a value.
    pub fn get(&self, key: &str) -> Option<f64> {
        self.values.get(key).copied()
    }
}
