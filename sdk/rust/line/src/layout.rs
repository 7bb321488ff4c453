//! A line as users describe it.

use std::collections::BTreeMap;

use hermis_sdk::{Distribution, Duration, Time, value};

/// The stations of a line, and how to simulate them. As a `#[param(flatten)]` field, a layout gives
/// a model the parameters of `std:line`. A model can also build a layout itself, and so hide it
/// from its users.
#[value]
#[derive(Clone, Debug, Default)]
#[non_exhaustive]
pub struct Layout {
    /// How to simulate the stations that have no `method` of their own. Every method gives the same
    /// results.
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

/// A station: one or more buffers, and identical servers that each work on one part at a time.
#[value]
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Station {
    /// The name by which other stations and the measures refer to the station.
    pub name: String,
    /// The working time for a part.
    pub service: Distribution<Duration>,
    /// How many parts the station can work on at once.
    #[param(default = 1, min = 1, max = 10_000)]
    pub servers: u32,
    /// The number of waiting places, not counting the servers. If left out, there is no limit.
    pub buffer: Option<i64>,
    /// Parts that enter the line here.
    pub arrivals: Option<Arrivals>,
    /// The next station, or shares such as { m1 = 0.2, done = 0.8 }. If left out, parts are done.
    pub to: Option<Routing>,
    /// For assembly, a buffer for each component, in place of `buffer` and `arrivals`.
    #[param(default = {})]
    pub inputs: BTreeMap<String, Input>,
    /// The time from a server's repair to its next failure, whether the server is busy or idle.
    pub failure: Option<Distribution<Duration>>,
    /// How long a repair takes.
    pub repair: Option<Distribution<Duration>>,
    /// Parts that come straight from these stations, or entered the line there, go first, in this
    /// order.
    #[param(default = [])]
    pub priority: Vec<String>,
    /// A crew from `operators`. Each part takes one of them for its service.
    pub operator: Option<String>,
    /// How to simulate this station, in place of the line's `method`.
    pub method: Option<Method>,
}

impl Station {
    /// Creates a station with one server that never fails, and an unlimited buffer. Its parts leave
    /// the line.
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
    /// The stations that send the component. If this and `arrivals` are left out, the sender is the
    /// station that has the input's name.
    pub from: Option<Vec<String>>,
    /// Parts that enter the line here.
    pub arrivals: Option<Arrivals>,
    /// The number of waiting places. If left out, there is no limit.
    pub buffer: Option<i64>,
    /// How many parts of this component go into one assembly.
    #[param(default = 1, min = 1, max = 1_000_000)]
    pub take: u32,
}

/// By default, each assembly takes one part from an unlimited buffer.
impl Default for Input {
    fn default() -> Self {
        Self { from: None, arrivals: None, buffer: None, take: 1 }
    }
}

/// How parts come from outside the line. A part that finds the buffer full waits outside.
#[value]
#[derive(Clone, Debug)]
#[non_exhaustive]
pub enum Arrivals {
    /// A new part is available whenever no other part is waiting.
    Unlimited,
    /// Parts are released into the line for each order.
    Orders {
        /// The parts for each unit that is released.
        #[param(default = 1, min = 1)]
        each: u32,
    },
    /// Parts come from another federate, and are received at a dock.
    Input {
        /// The federate or group that sends the parts, if there are several docks.
        from: Option<String>,
    },
    /// Parts come at these times.
    #[bare]
    Times(Vec<Time>),
    /// Parts come after these gaps. The first part comes one gap after the start.
    #[bare]
    Gaps(Distribution<Duration>),
}

/// Where parts go next. `done` stands for the end of the line.
#[value]
#[derive(Clone, Debug)]
#[non_exhaustive]
pub enum Routing {
    /// All parts go to one station.
    #[bare]
    Next(String),
    /// Parts go to stations at random, in shares that add to 1.
    #[bare]
    Shares(BTreeMap<String, f64>),
}
