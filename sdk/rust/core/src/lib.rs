//! The parts of `hermis-sdk` that every model needs. Use them through that crate.

extern crate self as hermis_sdk;

mod activity;
pub mod adapter;
#[cfg(all(target_arch = "wasm32", not(target_feature = "atomics"), feature = "allocator"))]
mod allocator;
#[cfg(target_arch = "wasm32")]
mod component;
mod context;
pub mod devs;
mod distribution;
pub mod entities;
mod entity;
pub mod irm;
mod measure;
mod one_or_many;
mod payload;
mod port;
pub mod process;
mod quantity;
mod runner;
mod stream;
mod time;
mod timer;
mod value;

pub use activity::Activity;
pub use context::Context;
pub use distribution::Distribution;
pub use entity::{Entities, Entity};
pub use hermis_sdk_macros::{entity, measures, model, value};
pub use measure::{ByPart, Computed, Level, Share, Statistic, Tally, Total};
pub use one_or_many::OneOrMany;
pub use port::{Peer, Port};
pub use quantity::Quantity;
pub use stream::Stream;
pub use time::{Duration, Rate, Time};
pub use timer::{Timer, TimerId};
pub use value::{Refusal, Value};

/// The types and macros that most models need.
pub mod prelude {
    pub use crate::{
        Activity, ByPart, Computed, Context, Distribution, Duration, Level, Peer, Port, Rate,
        Refusal, Share, Stream, Tally, Time, Timer, TimerId, Total, entity, measures, model, value,
    };
}

/// The items that the macros' expansions use. They may change in any release.
#[doc(hidden)]
pub mod __private {
    pub use hermis_descriptor as descriptor;
    pub use serde;

    #[cfg(target_arch = "wasm32")]
    pub use crate::component::pool::{Pool, PoolSlot, Pooled, bindings as pool_bindings};
    #[cfg(target_arch = "wasm32")]
    pub use crate::component::{Component, Exported, RunnerSlot, bindings};
    pub use crate::context::{Failure, Host, LogLevel};
    pub use crate::entity::{declare_class, decode};
    pub use crate::measure::{ComputedValues, Measure, Readings, Series};
    pub use crate::payload::{PayloadReader, PayloadWriter};
    pub use crate::port::PortClasses;
    pub use crate::runner::{Message, Model, OptionalHandlers, Runner, Setup};
    pub use crate::time::Instant;
    pub use crate::timer::{NextTimer, earliest};
    pub use crate::value::{field, flattened};
}

/// Restricts some public traits to the SDK's own types, so that those traits can change.
mod sealed {
    pub trait Sealed {}

    impl Sealed for f64 {}
    impl Sealed for crate::Duration {}
    impl Sealed for crate::Rate {}
    impl Sealed for crate::Total {}
    impl Sealed for crate::Share {}
    impl Sealed for crate::Level {}
    impl<T: crate::Quantity> Sealed for crate::Tally<T> {}
}
