//! Every method against a plain implementation of the rules, and against the thesis.

mod networks;
mod reference;
mod thesis;

use std::collections::BTreeMap;

use super::calendar::Micros;
use super::deadlock::Deadlock;
use super::engine::Report;
use super::ledger::{Sums, Visit, Window};
use super::plan::Plan;
use super::run::Run;
use super::{Exit, Layout};
use hermis_sdk::Stream;

/// What the model does to its line.
#[derive(Clone, Copy, Debug)]
enum Act {
    Release(u64),
    /// At the dock of the station that the networks give one.
    Receive,
    LetOut,
    StopHolding,
}

#[derive(Clone, Debug)]
struct Trial {
    layout: Layout,
    exit: Exit,
    /// In the order of their times.
    acts: Vec<(Micros, Act)>,
    window: Window,
    seed: u64,
}

/// What the model hears.
#[derive(Debug, PartialEq)]
enum Heard {
    /// From a station, with where the part entered, its number there, and when.
    Done(String, String, u32, Micros),
    Taken,
}

/// All that happened before the end of a trial.
#[derive(Debug, Default)]
struct History {
    /// By station. The visits are sorted.
    stations: BTreeMap<String, (Vec<Visit>, Sums)>,
    news: Vec<(Micros, Heard)>,
}

impl Trial {
    fn stream(&self) -> Stream {
        Stream::__new((self.seed, 0), "line")
    }

    /// Runs the engine as a federate would, except that it goes on past a deadlock.
    fn run(&self) -> (History, Option<Deadlock>) {
        let (plan, until) = (Plan::new(self.layout.clone()).unwrap(), self.window.until);
        let mut run = Run::new(&plan, &self.stream(), self.exit, self.window);
        let (mut history, mut acts) = (History::default(), self.acts.iter().peekable());
        let mut now = 0;
        while now < until {
            while let Some((_, act)) = acts.next_if(|(time, _)| *time == now) {
                match act {
                    Act::Release(units) => run.release(now, *units),
                    Act::Receive => run.receive(now, run.gates.docks[0].lane, now / 2),
                    Act::LetOut => run.let_out(now),
                    Act::StopHolding => run.stop_holding(now),
                }
            }
            while let Some(report) = run.advance(now) {
                let name = |station: usize| run.engine.nodes[station].name.clone();
                history.news.push((
                    now,
                    match report {
                        Report::Done { station, part } => {
                            let origin = name(part.origin as usize);
                            Heard::Done(name(station), origin, part.number, part.entered)
                        }
                        Report::Taken { .. } => Heard::Taken,
                    },
                ));
            }
            let next = run.next_time(now).unwrap_or(Some(now + 1));
            now = next.into_iter().chain(acts.peek().map(|act| act.0)).min().unwrap_or(until);
        }
        for (index, node) in run.engine.nodes.iter().enumerate() {
            let visits = node.ledger.summed.iter().chain(&node.ledger.visits).copied();
            let visits = visits.chain(run.engine.tandem_visits(index));
            let mut visits = Vec::from_iter(visits.filter(|visit| visit.left < until));
            if !node.ledger.visits_wait {
                visits.iter_mut().for_each(|visit| visit.joined = 0);
            }
            visits.sort_unstable();
            let sums = run.engine.sums(index, self.window);
            history.stations.insert(node.name.clone(), (visits, sums));
        }
        (history, run.engine.deadlock().filter(|deadlock| deadlock.since < until))
    }
}
