//! A line as users describe it.

use std::collections::BTreeMap;

use hermis_sdk::{Distribution, Duration, Time, value};

/// Stations, and how to simulate them. As a `#[param(flatten)]` field it gives a model the
/// parameters of `std:line`. A model can also fill it in itself, and so keep it from its users.
#[value]
#[derive(Clone, Debug, Default)]
#[non_exhaustive]
pub struct Layout {
    /// How to simulate the stations that do not say. Results are the same by every method.
    #[param(default = "auto")]
    pub method: Method,
    /// The stations, in any order.
    pub station: Vec<Station>,
    /// Crews of operators, each with its size.
    #[param(default = {}, min = 1)]
    pub operators: BTreeMap<String, u32>,
}

/// How a station is simulated.
#[value]
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub enum Method {
    /// Fast wherever that is valid.
    #[default]
    Auto,
    /// By recursion, ahead of the clock.
    Fast,
    /// By events, as the clock reaches them.
    Event,
}

/// A buffer, or several, and like servers that each work on one part.
#[value]
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Station {
    /// What other stations and the measures call it.
    pub name: String,
    /// The working time for a part.
    pub service: Distribution<Duration>,
    /// How many parts it can work on at once.
    #[param(default = 1, min = 1, max = 10_000)]
    pub servers: u32,
    /// The waiting places, without those on the servers. If left out, there is no limit.
    pub buffer: Option<i64>,
    /// Parts that enter the line here.
    pub arrivals: Option<Arrivals>,
    /// The next station, or shares such as { m1 = 0.2, done = 0.8 }. If left out, parts are done.
    pub to: Option<Routing>,
    /// For assembly, a buffer for each component, in place of `buffer` and `arrivals`.
    #[param(default = {})]
    pub inputs: BTreeMap<String, Input>,
    /// The time from a server's repair to its next failure, whether it works or not.
    pub failure: Option<Distribution<Duration>>,
    /// How long a repair takes.
    pub repair: Option<Distribution<Duration>>,
    /// Parts that come straight from these stations, or entered the line there, go first, in this
    /// order.
    #[param(default = [])]
    pub priority: Vec<String>,
    /// A crew from `operators`. Each part takes one of them for its service.
    pub operator: Option<String>,
    /// How to simulate it, in place of the line's `method`.
    pub method: Option<Method>,
}

impl Station {
    /// One reliable server with an unlimited buffer, after which parts are done.
    pub fn new(name: impl Into<String>, service: Distribution<Duration>) -> Self {
        Self {
            name: name.into(),
            service,
            servers: 1,
            buffer: None,
            arrivals: None,
            to: None,
            inputs: BTreeMap::new(),
            failure: None,
            repair: None,
            priority: Vec::new(),
            operator: None,
            method: None,
        }
    }
}

/// One component of an assembly.
#[value]
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Input {
    /// The stations that send it. Without these or `arrivals`, it is the one of the input's name.
    pub from: Option<Vec<String>>,
    /// Parts that enter the line here.
    pub arrivals: Option<Arrivals>,
    /// The waiting places. If left out, there is no limit.
    pub buffer: Option<i64>,
    /// How many go into one assembly.
    #[param(default = 1, min = 1, max = 1_000_000)]
    pub take: u32,
}

/// One for each assembly, in an unlimited buffer.
impl Default for Input {
    fn default() -> Self {
        Self { from: None, arrivals: None, buffer: None, take: 1 }
    }
}

/// How parts come from outside the line. One that finds the buffer full waits its turn outside.
#[value]
#[derive(Clone, Debug)]
#[non_exhaustive]
pub enum Arrivals {
    /// A part is there whenever no other waits.
    Unlimited,
    /// Through [`Line::release`](super::Line::release).
    Orders {
        /// The parts for each unit that is released.
        #[param(default = 1, min = 1)]
        each: u32,
    },
    /// Through [`Line::receive`](super::Line::receive), at a [`Dock`](super::Dock).
    Input {
        /// The federate or group that sends them, where there are several docks.
        from: Option<String>,
    },
    /// At these times.
    #[bare]
    Times(Vec<Time>),
    /// The first comes one gap after the start.
    #[bare]
    Gaps(Distribution<Duration>),
}

/// Where parts go next. `done` stands for the end of the line.
#[value]
#[derive(Clone, Debug)]
#[non_exhaustive]
pub enum Routing {
    /// All to one station.
    #[bare]
    Next(String),
    /// At random, in shares that add to 1.
    #[bare]
    Shares(BTreeMap<String, f64>),
}
