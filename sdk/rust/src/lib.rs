//! Write a supply-chain model for hermis as a plain struct.
//!
//! ```
//! use hermis_sdk::entities::{Order, Shipment};
//! use hermis_sdk::prelude::*;
//!
//! /// Ships each order after a random picking time.
//! #[model]
//! struct Warehouse {
//!     /// Orders come in and goods go out.
//!     #[port]
//!     customer: Port<Order, Shipment>,
//!     /// How long an order takes to pick.
//!     #[param(default = "exponential(2h)")]
//!     picking: Distribution<Duration>,
//!     #[stream]
//!     pickers: Stream,
//!     #[timer]
//!     picked: Timer<(Peer, f64)>,
//!     /// Units shipped.
//!     #[measure]
//!     shipped: Total,
//! }
//!
//! impl Warehouse {
//!     fn on_customer(&mut self, cx: &mut Context, order: Order, from: Peer) {
//!         let time = self.picking.sample(&mut self.pickers);
//!         self.picked.set(cx, time, (from, order.quantity));
//!     }
//!
//!     fn on_picked(&mut self, cx: &mut Context, (to, quantity): (Peer, f64)) {
//!         self.customer.send(cx, to, Shipment { quantity });
//!         self.shipped.add(cx, quantity);
//!     }
//! }
//! ```
//!
//! [`macro@model`] lists what a field can be. There is no code for saving or undoing: the host
//! copies the model's memory. A panic ends the run with its text and the simulated time.
//!
//! # Order of events
//!
//! At each instant a model gets its messages first, by link priority, then sender's name, then
//! order of sending. Its timers for that instant follow, in the order in which they were set.
//! A message with no delay arrives at the same time, one step later.
//! [`Timer::set_in_phase`] wakes a model after all such messages have settled.

extern crate self as hermis_sdk;

#[cfg(target_arch = "wasm32")]
mod component;
mod context;
mod distribution;
pub mod entities;
mod entity;
mod measure;
mod port;
mod runner;
mod stream;
mod time;
mod timer;
mod value;

pub use context::Context;
pub use distribution::Distribution;
pub use entity::{Entities, Entity};
pub use hermis_sdk_macros::{entity, model, value};
pub use measure::{Computed, Level, Quantity, Tally, Total};
pub use port::{Peer, Port};
pub use stream::Stream;
pub use time::{Duration, Rate, Time};
pub use timer::{Timer, TimerId};
pub use value::{Refusal, Value};

/// All that most models need.
pub mod prelude {
    pub use crate::{
        Computed, Context, Distribution, Duration, Level, Peer, Port, Rate, Refusal, Stream, Tally,
        Time, Timer, TimerId, Total, entity, model, value,
    };
}

/// What the macros expand to. It may change in any release.
#[doc(hidden)]
pub mod __private {
    pub use hermis_descriptor as descriptor;
    pub use serde;

    #[cfg(target_arch = "wasm32")]
    pub use crate::component::{Component, bindings};
    pub use crate::context::{Host, LogLevel};
    pub use crate::entity::{declare_class, decode, encode};
    pub use crate::measure::Measure;
    pub use crate::runner::{Message, Model, NoStart, Runner, Setup};
    pub use crate::time::Instant;
    pub use crate::timer::earliest;
    pub use crate::value::field;
}
