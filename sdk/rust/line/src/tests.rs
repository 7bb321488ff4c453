//! Tests every method against a plain implementation of the rules, and against Duse's thesis.

mod networks;
mod reference;
mod thesis;

use std::collections::BTreeMap;

use super::deadlock::Deadlock;
use super::driver::Driver;
use super::engine::Report;
use super::event_list::Micros;
use super::plan::Plan;
use super::station_log::{Sums, Visit, Window};
use super::{Exit, Layout};
use hermis_sdk::Stream;

/// An input from the model to its line.
#[derive(Clone, Copy, Debug)]
enum ModelInput {
    Release(u64),
    /// A part arrives at the network's only dock.
    Receive,
    LetOut,
    StopHolding,
}

/// One test case: a line, and the inputs that it gets.
#[derive(Clone, Debug)]
struct Trial {
    layout: Layout,
    exit: Exit,
    /// The model's inputs, in the order of their times.
    inputs: Vec<TimedInput>,
    window: Window,
    seed: u64,
}

#[derive(Clone, Copy, Debug)]
struct TimedInput {
    time: Micros,
    input: ModelInput,
}

/// A report that the model has got, with stations given by name.
#[derive(Debug, PartialEq)]
enum NamedReport {
    /// A part has left the line from `station`. The other fields identify the part.
    Done { time: Micros, station: String, origin: String, number: u32, entered: Micros },
    /// Parts have been taken from the dock's buffer.
    Taken { time: Micros },
}

/// All that happened at one station.
#[derive(Debug)]
struct StationHistory {
    /// The completed visits, sorted.
    visits: Vec<Visit>,
    sums: Sums,
}

/// All that happened before the end of a trial.
#[derive(Debug, Default)]
struct History {
    /// The history of each station, by name.
    stations: BTreeMap<String, StationHistory>,
    reports: Vec<NamedReport>,
    /// The deadlock that the engine found. The reference leaves this empty.
    deadlock: Option<Deadlock>,
}

impl Trial {
    fn stream(&self) -> Stream {
        Stream::__new((self.seed, 0), "line")
    }

    /// Runs the engine as a federate would, except that it goes on past a deadlock.
    fn run(&self) -> History {
        let plan = Plan::new(self.layout.clone()).unwrap();
        let until = self.window.until;
        let mut driver = Driver::new(&plan, &self.stream(), self.exit, self.window);
        let mut history = History::default();
        let mut inputs = self.inputs.iter().peekable();
        let mut now = 0;
        while now < until {
            while let Some(TimedInput { input, .. }) = inputs.next_if(|next| next.time == now) {
                match input {
                    ModelInput::Release(units) => driver.release(now, *units),
                    ModelInput::Receive => {
                        driver.receive(now, driver.entry_points.docks[0].route, now / 2)
                    }
                    ModelInput::LetOut => driver.let_out(now),
                    ModelInput::StopHolding => driver.stop_holding(now),
                }
            }
            while let Some(report) = driver.advance(now) {
                let name = |station: usize| driver.engine.stations[station].name.clone();
                history.reports.push(match report {
                    Report::Done { station, part } => NamedReport::Done {
                        time: now,
                        station: name(station),
                        origin: name(part.origin as usize),
                        number: part.number,
                        entered: part.entered,
                    },
                    Report::Taken { .. } => NamedReport::Taken { time: now },
                });
            }
            let next = driver.next_time(now).unwrap_or(Some(now + 1));
            now = next
                .into_iter()
                .chain(inputs.peek().map(|input| input.time))
                .min()
                .unwrap_or(until);
        }
        for (index, state) in driver.engine.stations.iter().enumerate() {
            let visits = state.log.summed.iter().chain(&state.log.visits).copied();
            let visits = visits.chain(driver.engine.tandem_visits(index));
            let mut visits = Vec::from_iter(visits.filter(|visit| visit.left < until));
            if !state.log.visits_include_wait {
                visits.iter_mut().for_each(|visit| visit.joined = 0);
            }
            visits.sort_unstable();
            let sums = driver.engine.sums(index, self.window);
            history.stations.insert(state.name.clone(), StationHistory { visits, sums });
        }
        history.deadlock = driver.engine.deadlock().filter(|deadlock| deadlock.since < until);
        history
    }
}
